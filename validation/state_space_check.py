"""State-space Schaefer fits of real stocks, against chains that share no code with them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mse
from assessment.models.indices import IndexOptions
from mse.files.documents import Document
from mse.fitting.file import FitFile
from operating_models.common.distributions import Lognormal
from operating_models.common.spec import merge
from validation import centred_chains
from validation.comparison import Figure
from validation.families import lognormal

#: What is added to each fit file. Half the usual draws save time, and make the test no easier.
ADDED = {"priors": {"process_sd": lognormal(0.07, 0.5)}, "particles": 4096}
LEVELS = (0.05, 0.5, 0.95)
#: A fit is wrong if a quantile is out by so many posterior SDs, which is about four times the
#: Monte Carlo error of the two methods' outer quantiles.
WRONG = 0.3
_PARAMETERS = ("K", "r", "initial_depletion", "process_sd")
#: The median and log SD of the prior that docs/methods.md gives an index's SD.
INDEX_SD = 0.2, 0.7


class Comparison(NamedTuple):
    """Errors are those of each quantile of a quantity's log, in its posterior SDs."""

    converged: bool
    checked: bool
    errors: dict[str, centred_chains.Floats]


def _stock(file: FitFile) -> centred_chains.Stock:
    """The data and priors of a fit file, which must ask for nothing that the chains lack."""
    spec, *others = file.spec.assessment.hypotheses.values()
    if (
        others
        or getattr(spec, "model", "") != "schaefer"
        or getattr(spec, "errors", "") == "normal"
    ):
        raise ValueError("the chains fit only one Schaefer model, with lognormal errors")
    usual = IndexOptions(errors="lognormal").model_dump()
    plain = all(own.model_dump() == usual for own in spec.options(file.layout).values())
    indices = file.data.indices.values()
    if not plain or any(index.se is not None or index.weights is not None for index in indices):
        raise ValueError("the chains take no index with options, errors or weights of its own")
    priors = []
    for name in _PARAMETERS:
        prior = spec.priors.get(name, 1.0)
        if isinstance(prior, Lognormal) and prior.support == (0, np.inf):
            priors.append((prior.median, prior.sd))
        elif isinstance(prior, float):
            priors.append((prior, 1e-3))  # as good as fixed
        else:
            raise ValueError(f"the chains need a number or an unbounded lognormal for {name}")
    medians, sds = np.array(priors + [INDEX_SD] * len(indices)).T.copy()
    values = [np.where(index.values[0] > 0, index.values[0], np.nan) for index in indices]
    log_indices = np.log([row / row[row > 0][0] for row in values])
    return centred_chains.Stock(file.data.catch[0].copy(), log_indices, np.log(medians), sds)


def compare(table: dict[str, Any]) -> Comparison:
    """Fit the keys of one fit file by both methods."""
    stock = _stock(FitFile.load(Document.open(table)))
    try:
        draws = mse.assess(table).draws
    except mse.RunError:
        return Comparison(converged=False, checked=False, errors={})
    chains, errors = centred_chains.sample(stock, np.random.default_rng(0)), {}
    for name, values in chains.quantities.items():
        ours, theirs = np.quantile(draws[name], LEVELS), np.quantile(values, LEVELS)
        errors[name] = np.log(ours / theirs) / np.log(values).std()
    return Comparison(converged=True, checked=chains.converged, errors=errors)


def _table(path: Path) -> dict[str, Any]:
    table = dict(Document.open(path).table)
    table["data"] = table["data"] | {"file": str(path.parent.resolve() / table["data"]["file"])}
    return merge(table, {"assessment": ADDED})


def summarise(results: list[Comparison]) -> list[Figure]:
    """A fit that the chains could not settle is counted apart, and is left out of the errors."""
    converged = [each for each in results if each.converged]
    checked = [each.errors for each in converged if each.checked]
    wrong = sum(not (np.abs(list(errors.values())) <= WRONG).all() for errors in checked)
    figures = [
        Figure("stocks", len(results)),
        Figure("share that converge", round(len(converged) / len(results), 3), 1.0, 0.05),
        Figure(
            "converged, but the independent chains did not", len(converged) - len(checked), 0, 0
        ),
        Figure("wrong while passing as converged", wrong, 0, 0),
    ]
    for name, label in (("depletion", "depletion"), ("msy", "MSY")) if checked else ():
        sizes = np.abs([errors[name] for errors in checked])
        figures += [
            Figure(f"{label}: worst error, SD", sizes.max().round(3), 0.0, WRONG),
            Figure(f"{label}: RMS error, SD", np.sqrt(np.mean(sizes**2)).round(3), 0.0, 0.1),
        ]
    return figures


def state_space_stocks(folder: Path) -> list[Figure]:
    """Fit each fit file of a folder with process error, and compare the 5, 50 and 95% quantiles."""
    if not (paths := sorted(folder.glob("*.toml"))):
        raise ValueError(f"{folder} holds no fit files")
    return summarise([compare(_table(path)) for path in paths])

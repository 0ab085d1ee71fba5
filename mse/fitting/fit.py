"""The result of a single assessment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from assessment.inference import checks
from assessment.inference.posterior import Component, Posterior, Summary, fit
from assessment.models import misfit
from mse.fitting.decision import decision_table, stochastic_points
from mse.fitting.file import FitFile
from mse.notebook import html
from operating_models.common.arrays import Floats
from operating_models.common.errors import RunError
from operating_models.common.streams import stream


@dataclass(frozen=True)
class Fit:
    """A posterior, and all that the fit file asked to be worked out from it.

    Attributes:
        summary: For each quantity, its `mean`, `sd`, `q05`, `q25`, `median`, `q75`, `q95` and
            `ess`.
        draws: Equally weighted draws of each quantity.
        warnings: Reasons to doubt the result, in plain words.
        notices: Choices made in reading the data.
        diagnostics: For each hypothesis, how well it was sampled and its marginal likelihood.
        model_probabilities: The posterior probability of each hypothesis, if there are several.
        checks: For each index, the p-values of a runs test and a posterior predictive check.
        decision: The rows of the decision table.
        reference_points: The stochastic reference points.
        sensitivity: The summary under each alternative set of priors.
        passes: In multi-pass estimation, the summary after 0, 1, 2 ... passes.
        retrospective: `mohns_rho`, and the hindcast `mase` of each index.
        history: For a fit of catch at age, a row for each year with the median and 90% interval
            of `biomass`, `mean_f` and `recruits`.
    """

    summary: Summary
    draws: dict[str, Floats]
    converged: bool
    warnings: list[str]
    notices: list[str]
    diagnostics: list[dict[str, Any]]
    model_probabilities: dict[str, float]
    checks: list[dict[str, Any]]
    decision: list[dict[str, Any]]
    reference_points: dict[str, float]
    sensitivity: dict[str, Summary]
    passes: list[Summary]
    retrospective: dict[str, Any]
    history: list[dict[str, float]]
    _file: FitFile
    _posterior: Posterior
    _peels: list[Floats]

    def __repr__(self) -> str:
        medians = ", ".join(f"{name}={row['median']:.4g}" for name, row in self.summary.items())
        return f"<Fit with medians {medians}; {len(self.warnings)} warning(s)>"

    def _repr_html_(self) -> str:
        tables = {
            "Posterior": self.summary,
            "Probability of each hypothesis": self.model_probabilities,
            "Decision table": self.decision,
            "How the data were read": self.notices,
        }
        return html(tables, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the draws, as plain values. Parts that were not asked for are left out."""
        always = ("summary", "warnings", "notices", "converged")
        return {
            name: value
            for name, value in vars(self).items()
            if name in always or (value and name != "draws" and not name.startswith("_"))
        }


class ConvergenceError(RunError):
    """A fit did not converge. It is kept in `fit`, for finding out why and not for use."""

    def __init__(self, fit: Fit) -> None:
        reasons = " ".join(fit._posterior.failures)
        is_flawed = any(each.sample.flaws for each in fit._posterior.components.values())
        advice = "" if is_flawed else " Try more particles, or another sampler"
        if fit._file.spec.assessment.fits_catch_at_age:
            advice = " Try more particles, narrower priors or a fixed process_sd"
        super().__init__(f"{fit._file.document.label}: {reasons}{advice}")
        self.fit = fit


def _checks(posterior: Posterior) -> list[dict[str, Any]]:
    return [
        {
            "index": name,
            "hypothesis": hypothesis,
            "runs_p": misfit.runs_test(misfit.residuals(index)),
            "predictive_p": misfit.predictive_p(index),
        }
        for hypothesis, component in posterior.components.items()
        for name, index in component.stock.indices.items()
    ]


def _diagnostics(hypothesis: str, component: Component) -> dict[str, Any]:
    measures = ("ess", "max_weight", "rhat", "log_evidence", "log_evidence_error")
    return {
        "hypothesis": hypothesis or "model",
        "sampler": component.spec.sampling.sampler,
        "probability": component.probability,
        **{measure: float(getattr(component.sample, measure)) for measure in measures},
        "bound_mass": component.bound_mass,
    }


def _history(posterior: Posterior) -> list[dict[str, float]]:
    if not posterior.yearly:
        return []
    data = posterior.data
    rows: list[dict[str, float]] = [{"year": y} for y in range(data.first_year, data.next_year + 1)]
    for name, draws in ({"biomass": posterior.biomass} | posterior.yearly).items():
        levels = np.quantile(draws, [0.5, 0.05, 0.95], axis=1).T.tolist()
        for row, values in zip(rows, [*levels, [np.nan] * 3], strict=False):  # F ends a year sooner
            row.update(zip((name, f"{name}_q05", f"{name}_q95"), values, strict=True))
    return rows


def assess(file: FitFile) -> Fit:
    """Fit the model and, if that converges, do the analyses that rest on it."""
    spec = file.spec
    with file.document.blame():
        posterior = fit(spec.assessment, file.data, spec.seed)
    components = posterior.components
    converged = not posterior.failures
    warnings = posterior.warnings
    sensitivity = {}
    if converged:
        for name, priors in spec.sensitivity.items():
            rng = stream(spec.seed, 0, "reweight")
            sensitivity[name], doubts = checks.reweight(posterior, priors, rng)
            warnings += [f"Sensitivity '{name}': {doubt}." for doubt in doubts]
    peeled = None
    if converged and spec.retrospective:
        peeled = checks.retrospective(spec.assessment, posterior, spec.retrospective)
        if checks.has_depletion_prior(posterior):
            warnings.append(
                f"The prior on depletion is for {file.data.next_year}, so every retrospective peel "
                "keeps it and all the catches. A narrow prior flatters Mohn's rho and the MASE."
            )
    with np.errstate(invalid="ignore", divide="ignore"):
        decision = decision_table(posterior, spec.decision) if converged and spec.decision else []
    points = {}
    if converged and spec.reference_points:
        points = stochastic_points(posterior, spec.reference_points)
    return Fit(
        summary=posterior.summary,
        draws=posterior.draws,
        converged=converged,
        warnings=warnings,
        notices=file.dataset.notices,
        diagnostics=[_diagnostics(*each) for each in components.items()],
        model_probabilities={name: c.probability for name, c in components.items() if name},
        checks=_checks(posterior),
        decision=decision,
        reference_points=points,
        sensitivity=sensitivity,
        passes=next(iter(components.values())).passes,
        retrospective={"mohns_rho": peeled.mohns_rho, "mase": peeled.mase} if peeled else {},
        history=_history(posterior),
        _file=file,
        _posterior=posterior,
        _peels=peeled.biomass if peeled else [],
    )

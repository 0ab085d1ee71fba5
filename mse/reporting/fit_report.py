"""The files that a single assessment leaves: its draws, its tables and one page."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mse.files.spreadsheets import to_csv
from mse.fitting.fit import Fit
from mse.fitting.tables import tables
from mse.reporting.fit_charts import FIGURES
from mse.reporting.formats import render, to_json
from mse.results.location import Location
from mse.results.provenance import versions
from operating_models.common.errors import InputError

FILES = ("draws.nc", "summary.csv", "decision.csv", "history.csv", "report.html")


def require_room(location: Location) -> None:
    if taken := [name for name in location.names() if name in FILES]:
        raise InputError(f"{location.label}: already has a {taken[0]}. Give another --out")
    location.create()


def _netcdf(fit: Fit) -> bytes:
    """The draws as the `posterior` group of an InferenceData file."""
    import xarray

    posterior = fit._posterior
    chains = fit._posterior.chains
    biomass = posterior.biomass
    variables: dict[str, Any] = {
        name.replace("/", "_"): (("draw", "chain"), draws.reshape(-1, chains))
        for name, draws in fit.draws.items()
    }
    by_year = biomass.reshape(len(biomass), -1, chains)
    variables["yearly_biomass"] = ("year", "draw", "chain"), by_year
    coordinates = {
        "chain": range(chains),
        "draw": range(biomass.shape[1] // chains),
        "year": range(posterior.data.first_year, posterior.data.next_year + 1),
    }
    attributes = {
        "inference_library": "bayes-mse",
        "converged": int(fit.converged),
        "warnings": "\n".join(fit.warnings),
    }
    dataset = xarray.Dataset(variables, coordinates, attributes).transpose("chain", "draw", "year")
    with TemporaryDirectory() as folder:
        dataset.to_netcdf(path := Path(folder, FILES[0]), group="posterior", engine="h5netcdf")
        return path.read_bytes()


def write_fit(fit: Fit, location: Location) -> None:
    """An unconverged fit gets only its page, which says so, and no draws or tables to misuse."""
    file = fit._file
    found = tables(fit)
    if fit.converged:
        location.write("draws.nc", _netcdf(fit))
        location.write("summary.csv", to_csv(found["summary"]))
        if fit.history:
            location.write("history.csv", to_csv(fit.history))
    if fit.decision:
        location.write("decision.csv", to_csv(fit.decision))
    title = file.spec.name or Path(file.document.label).stem
    page = render(
        "fit.html",
        title=title if fit.converged else f"NOT CONVERGED: {title}",
        fit=fit,
        year=file.data.next_year,
        unit=file.spec.catch_unit,
        decision=file.spec.decision,
        tables=found,
        figures={name: draw(fit) for name, draw in FIGURES.items()},
        versions=versions(),
        source=to_json(file.document.table),
    )
    location.write("report.html", page)

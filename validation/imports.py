"""Imported stocks, run as a study would run them, against their own assessments' figures.

The folder holds a folder for each stock, at any depth. One with a Report.sso is of Stock
Synthesis. One of ICES has an answers.json that gives its `fbar_ages`, and any `SSB_YEAR` that has
been published for it. Any file that R saved is read too, if it holds one assessment with estimates.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from assessment.data.files import Files
from assessment.readers.imported import Imported
from assessment.readers.r.saved import is_saved
from assessment.readers.source import Source
from mse.simulation.job import Job
from mse.study.study import Study
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError
from validation.comparison import Figure

#: Long enough for a long-lived stock to settle.
_YEARS = 150


def run(condition: dict[str, Any], years: int) -> tuple[Imported, dict[str, Floats]]:
    """One replicate fished at FMSY without noise: the import, and its stock's records by year."""
    study = Study.open(
        {
            "years": years,
            "operating_model": {"condition_on": condition, "process_sd": 0.0},
            "procedures": {"fmsy": {"rule": {"type": "fmsy"}, "assessment": {"model": "perfect"}}},
        }
    )
    records = dict(Job.prepare(study).simulate("base", np.arange(1), ["fmsy"]))
    arrays = records[None] | records["fmsy"]
    names = ("biomass", "unfished_biomass", "catch", "msy", "capacity")
    series = {name: arrays[name]["stock"][0] for name in names}
    imported = study.scenarios["base"].stocks["stock"].imported
    assert imported
    return imported, series


def _worst(name: str, ours: Floats | float, source: Floats | float, tolerance: float) -> Figure:
    """The largest difference in percent, over the years for which the source has a figure."""
    ours, source = np.atleast_1d(ours, source)
    known = source > 0
    return Figure(name, 100 * np.abs(ours[known] / source[known] - 1).max(), 0.0, tolerance)


def _history(name: str, imported: Imported, series: dict[str, Floats]) -> Iterator[Figure]:
    reported, years = imported.assessed.reported, imported.assessed.years
    if reported.spawning_biomass is not None:
        ours = series["biomass"][:years]
        yield _worst(f"{name}: spawning biomass", ours, reported.spawning_biomass, 0.5)
    if reported.catch is not None:
        yield _worst(f"{name}: catch", series["catch"][:years], reported.catch, 0.5)


def stock_synthesis(folder: Path, years: int = _YEARS) -> Iterator[Figure]:
    imported, series = run({"stock_synthesis": str(folder), "best_fit": True}, years)
    stock, name = imported.assessed, folder.name
    yield from _history(name, imported, series)
    assert stock.reported.spawning_biomass is not None
    last_ten = stock.reported.spawning_biomass[-10:]
    yield _worst(f"{name}: ten years stepped", imported.stepped(10), last_ten, 1.0)
    if stock.reported.msy is not None:
        is_plain = len(stock.seasons) == 1 and len({group.area for group in stock.groups}) == 1
        tolerance = 1.0 if is_plain else 3.0
        yield _worst(f"{name}: MSY", series["msy"][-1], stock.reported.msy, tolerance)
        yield _worst(f"{name}: catch at FMSY", series["catch"][-1], stock.reported.msy, tolerance)


def ices(folder: Path, answers: dict[str, Any]) -> Iterator[Figure]:
    imported, series = run({"ices": str(folder), "fbar": answers["fbar_ages"]}, 1)
    stock = imported.assessed
    yield from _history(folder.name, imported, series)
    if stock.reported.mean_f is not None:
        yield _worst(f"{folder.name}: mean F", imported.mean_f, stock.reported.mean_f, 0.5)
    for label, published in answers.items():
        if (year := re.fullmatch(r"SSB_(\d+)", label)) and int(year[1]) <= stock.last_year:
            ours = series["biomass"][int(year[1]) - stock.first_year]
            yield _worst(f"{folder.name}: spawning biomass in {year[1]}", ours, published, 0.5)


def saved(path: Path) -> Iterator[Figure]:
    source = Source(assessment=path.name)
    try:
        imported = Imported(source.estimates(Files(path.parent)))
    except InputError as error:
        print(f"Passed over: {error}", file=sys.stderr)
        return
    series = {"biomass": imported.spawning_biomass, "catch": imported.catch}
    yield from _history(path.parent.name, imported, series)


def every_stock(root: Path) -> Iterator[Figure]:
    for folder in sorted({report.parent for report in root.rglob("Report.sso*")}):
        yield from stock_synthesis(folder)
    for path in sorted(root.rglob("answers.json")):
        answers = json.loads(path.read_text("utf-8"))
        answers |= answers.get("settings", {}) | answers.get("published", {})
        if "fbar_ages" in answers:
            yield from ices(path.parent, answers)
    for path in sorted(root.rglob("*")):
        if is_saved(path.name):
            yield from saved(path)

"""Reading a run of BAM, the Beaufort Assessment Model (Williams and Shertzer 2015), from its .rdat.

Each stock has a version of the model, so results are read by their usual names, and checked.
"""

import re
from dataclasses import replace
from typing import ClassVar

import numpy as np

from assessment.readers import annual
from assessment.readers.assessed import (
    Assessed,
    AssessedIndex,
    Fishing,
    Pairs,
    Reported,
    StockRecruit,
)
from assessment.readers.r.objects import Part
from assessment.readers.saved_model import SavedModel
from operating_models.common.arrays import Floats, ratio

#: The units that its weights come in, in tonnes.
_TONNES = {r"1000s? ?lbs?\b": 0.45359237, r"1000s? ?mt\b": 1000.0, r"(metric ton|mt\b)": 1.0}
#: Ends the name of a fleet of dead discards, which have their own F and samples.
_DISCARDS = "_discards"


class _Run:
    """Lays a run's tables out by year and age."""

    def __init__(self, model: Part) -> None:
        self.model = model
        self.parameters = model["parms"]
        first = self.parameters["styr"].integer()
        self.years = np.arange(first, self.parameters["endyr"].integer(first, first + 2000) + 1)
        self.ages = model["N.age"].run(1)
        self.numbers = self.at_age(model["N.age"])
        self.z = self.at_age(model["Z.age"])
        self.notices: list[str] = []

    def at_age(self, part: Part) -> Floats:
        """A matrix by year, or a vector for every year. NaN where it has no value."""
        values = np.full((self.years.size, self.ages.size), np.nan)
        if not part.has("dim"):
            return np.broadcast_to(part.array(self.ages.size), values.shape)
        given = part.array(None, None)
        years = [int(year) for year in part["dimnames"].value.items[0].strings]
        _, ours, theirs = np.intersect1d(self.years, years, return_indices=True)
        values[ours, : given.shape[1]] = given[theirs]
        return values

    def series(self, *names: str) -> Floats:
        """The first of these columns of t.series that it has. NaN where it has no value."""
        table = self.model["t.series"]
        values = np.full(self.years.size, np.nan)
        if column := next(filter(None, map(table.get, names)), None):
            _, ours, theirs = np.intersect1d(
                self.years, table["year"].array(None), return_indices=True
            )
            values[ours] = column.array(None)[theirs]
        return np.where(values >= 0, values, np.nan)

    def tonnes(self, of: str) -> float:
        unit = self.model["info"].text(f"units.{of}")
        for pattern, tonnes in _TONNES.items():
            if re.match(pattern, unit.lower()):
                return tonnes
        return self.model.refuse(
            f"its units.{of} are '{unit}', and should be metric tons or 1000 lb"
        )


class Bam(SavedModel):
    """Catches are put in the unit of its biomass."""

    kind: ClassVar[str] = "a run of BAM"
    parts: ClassVar[list[str]] = [
        *("info", "parms", "t.series", "a.series", "eq.series", "sel.age", "comp.mats"),
        *("N.age", "N.age.spawn", "B.age", "F.age", "Z.age", "SSB.age.pred", "CLD.est.mats"),
    ]

    @classmethod
    def is_one(cls, part: Part) -> bool:
        return part.has("N.age", "Z.age", "t.series", "a.series")

    def read(self, model: Part, label: str) -> Assessed:
        run = _Run(model)
        information = model["info"]
        unit = run.tonnes("landings") / run.tonnes("biomass")
        run.notices.append(
            f"Biomass and quotas are in {information.text('units.biomass')}. Its landings, in "
            f"{information.text('units.landings')}, are multiplied by {unit:.6g}."
        )
        if re.search("egg|gonad|fecund", information.text("units.ssb").lower()):
            run.notices.append(annual.NOT_A_WEIGHT.format(f"in {information.text('units.ssb')}"))
        f = run.at_age(model["F.age"])
        weight = ratio(run.at_age(model["B.age"]), run.numbers)
        spawning = run.parameters["spawn.time"].number()
        fleets, catch = _fleets(run, f, weight, unit)
        following = model["N.age"].array(None, None)[run.years.size : run.years.size + 1]
        fecundity = _fecundity(run, spawning)
        indices = _indices(run, weight)
        curve = _curve(run)
        reported = Reported(run.series("SSB"), catch)
        if curve:
            has_discards = any(name.endswith(_DISCARDS) for name in fleets)
            reported = _with_reference_points(run, reported, unit, has_discards=has_discards)
        return Assessed(
            label=label,
            first_year=int(run.years[0]),
            last_year=int(run.years[-1]),
            first_age=int(run.ages[0]),
            numbers=np.vstack([run.numbers, following])[:, None],
            biology=annual.biology(run.z - f, weight, fecundity, spawning),
            fleets=fleets,
            recruitment=curve or Pairs(),
            catch_at_age=_catch_at_age(run, list(fleets)),
            indices=indices,
            reported=reported,
            notices=tuple(run.notices),
        )


def _with_reference_points(
    run: _Run, reported: Reported, unit: float, *, has_discards: bool
) -> Reported:
    """The run's MSY is of landings alone, so with discards it is not ours, which is of the dead."""
    parameters = run.parameters
    equilibria = run.model.get("eq.series")
    unfished = equilibria.figure("SSB.eq") if equilibria else np.nan
    msy = unit * parameters.figure("msy.klb", parameters.figure("msy.mt"))
    at_msy = parameters.figure("SSBmsy")
    if unfished > 0:
        reported = replace(reported, unfished_spawning_biomass=unfished)
    if not (msy > 0 and at_msy > 0):
        return reported
    if not has_discards:
        return replace(reported, msy=msy, spawning_biomass_at_msy=at_msy)
    proxy = f"{{ depletion = {at_msy / unfished:.3g} }}" if unfished > at_msy else "{ spr = ... }"
    run.notices.append(
        f"The run's MSY is the most that can be landed: {msy:,.6g}, at a spawning biomass of "
        f"{at_msy:,.6g}. This study's is the most that can be killed, discards included, and its "
        f"BMSY may be far lower. To judge by the run's, give msy_proxy = {proxy}."
    )
    return reported


def _fecundity(run: _Run, spawning: float) -> Floats:
    """The first year's spawners suffer the mortality of the years before, which is allowed for."""
    model = run.model
    spawners = run.at_age(model["N.age.spawn"])
    if by_year := model.get("SSB.age.pred"):
        output = run.at_age(by_year)
    else:
        by_age = model["a.series"]
        output = spawners * run.at_age(by_age.get("reprod.endyr") or by_age["reprod"])
    fecundity = ratio(output, run.numbers * np.exp(-run.z * spawning))
    return annual.older_spawners(fecundity, run.numbers, int(run.ages[0]), run.notices)


def _fleets(
    run: _Run, f: Floats, stock_weight: Floats, unit: float
) -> tuple[dict[str, Fishing], Floats]:
    """F is shared out as the dead are. Also returns the catch that the run reports."""
    tables = run.model["CLD.est.mats"]
    names = [name for name in tables.names if name[:3] in ("Ln.", "Dn.") and name[3:] != "total"]
    dead = {name: np.nan_to_num(run.at_age(tables[name])) for name in names}
    in_all = sum(dead.values(), np.zeros_like(f))
    caught = run.numbers * annual.share_caught(f, run.z - f)
    to_numbers = 1000.0 ** np.round(np.log(caught.sum() / in_all.sum()) / np.log(1000))
    if not np.allclose(to_numbers * in_all.sum(axis=1), caught.sum(axis=1), rtol=annual.TOO_FAR):
        tables.refuse("the landings and discards in numbers are not those that its F takes")

    def removed(name: str) -> tuple[Floats, Floats]:
        """The rate of these deaths, and their weight: else that of all fleets, or of the stock."""
        weight = stock_weight
        for each in (f"{name[:3]}total", name):
            if tables.has(each, weighed := f"{each[0]}w{each[2:]}"):
                own = ratio(run.at_age(tables[weighed]), run.at_age(tables[each]))
                weight = np.where(own > 0, own * unit / to_numbers, weight)
        return f * ratio(dead[name], in_all), weight

    fleets = {}
    for name in names:
        rate, weight = removed(name)
        if name.startswith("Ln."):
            fleets[name[3:]] = annual.fishing(rate, weight)
        else:
            fleets[name[3:] + _DISCARDS] = annual.fishing(0 * rate, weight, rate)
    totals = [run.at_age(tables[name]) for name in ("Lw.total", "Dw.total") if tables.has(name)]
    return fleets, unit * np.nansum(totals, axis=(0, 2))


def _curve(run: _Run) -> StockRecruit | None:
    """The run's curve is of the median. Its mean is another Beverton-Holt curve."""
    parameters = run.parameters
    model = run.model["info"].text("rec.model")
    name = {"BH-steep": "BH", "Mean": "Mean"}.get(model)
    if name is None or not parameters.has(f"{name}.R0", f"{name}.biascorr", "R.sigma.par"):
        run.notices.append(annual.OWN_CURVE_UNUSED)
        return None
    steepness = parameters["BH.steep"].number() if name == "BH" else 1.0
    raised = 4 * steepness * parameters[f"{name}.biascorr"].number()
    if not (0.2 < steepness <= 1 and raised > 1 - steepness):
        parameters.refuse("its steepness and bias correction give no stock-recruit curve")
    r0 = parameters[f"{name}.R0"].number() * (raised - 1 + steepness) / (5 * steepness - 1)
    mean_steepness = raised / (raised + 4 * (1 - steepness))
    return StockRecruit("beverton_holt", r0, mean_steepness, parameters["R.sigma.par"].number())


def _catch_at_age(run: _Run, fleets: list[str]) -> dict[str, Floats]:
    """The last age of a sample holds all older fish."""
    found = {}
    for fleet in fleets:
        name = "acomp." + fleet.replace(_DISCARDS, ".D")
        if run.model.has("comp.mats") and (ages := run.model["comp.mats"].get(f"{name}.ob")):
            sizes = run.series(f"{name}.neff", f"{name}.n")
            found[fleet] = annual.samples(run.at_age(ages), sizes)
    return found


def _indices(run: _Run, weight: Floats) -> dict[str, AssessedIndex]:
    """A run does not say when an index is taken or what it measures, so likely ways are tried."""
    selectivities = run.model["sel.age"]
    ways = [annual.Sampling(timing, each) for timing in (0.5, 0.0) for each in (None, weight)]
    indices: dict[str, AssessedIndex] = {}
    for column in run.model["t.series"].names:
        if not (match := re.fullmatch(r"U\.(.+)\.ob", column)):
            continue
        name = match[1]
        given = selectivities.get(f"sel.m.{name}") or selectivities.get(f"sel.v.{name}")
        if given is None:
            run.notices.append(
                f"The index {name} is left out: sel.age has no selectivity of that name."
            )
            continue
        se = np.sqrt(np.log1p(run.series(f"cv.U.{name}") ** 2))
        selectivity = np.nan_to_num(run.at_age(given))
        q = np.nan_to_num(run.series(f"q.{name}"), nan=1.0)
        expected = run.series(f"U.{name}.pr")
        index = annual.Fitted(name, run.series(column), expected, se, selectivity, q)
        indices |= annual.carried_on(index, ways, run.numbers, run.z, run.notices)
    return indices

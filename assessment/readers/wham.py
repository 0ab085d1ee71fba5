"""Reading a fit of WHAM, the Woods Hole Assessment Model (Stock and Miller 2021)."""

from typing import ClassVar

import numpy as np

from assessment.readers import annual
from assessment.readers.assessed import Assessed, AssessedIndex, Pairs, Reported
from assessment.readers.r.objects import Part
from assessment.readers.saved_model import SavedModel
from operating_models.common.arrays import Floats

_BIOMASS = 1
_ESTIMATES = ("NAA", "MAA", "FAA", "SSB", "L", "pred_catch", "pred_indices", "selAA")
#: Version 2 calls this model of numbers at age "rec+1": every age has process error.
_ALL_AGES = 2


class _Fit:
    """Version 2 puts the stock and region before the year, and the year after the fleet.

    Attributes:
        years: How many were fitted. A projection adds more to some arrays.
    """

    def __init__(self, model: Part) -> None:
        self.data = model["input"]["data"]
        self.estimates = model["rep"]
        self.years = self.data["n_years_model"].integer(1)
        self.ages = self.data["n_ages"].integer(2)
        self.has_regions = self.data.has("n_regions")

    def at_age(self, part: Part) -> Floats:
        """As (year, age), of the one stock in the one region."""
        leading = part.array().ndim - 2
        return part.array(*[1] * leading, None, self.ages).reshape(-1, self.ages)[: self.years]

    def stacked(self, part: Part) -> Floats:
        """As (fleet or index, year, age)."""
        return part.array(None, None, self.ages)[:, : self.years]

    def series(self, part: Part) -> Floats:
        """As (fleet or index, year)."""
        values = part.array()
        return values.reshape(len(values), -1)[: self.years].T

    def weight(self, pointer: str, which: int = 0) -> Floats:
        weights = self.stacked(self.data["waa"])
        return weights[self.data[pointer].integers(None, least=1, most=len(weights))[which] - 1]

    def season_starts(self, seasons: str, count: int) -> Floats:
        """The share of the year that has gone before the seasons in which things happen."""
        if not self.has_regions:
            return np.zeros(count)
        starts = np.cumsum([0, *self.data["fracyr_seasons"].array(None)])
        return starts[self.data[seasons].integers(count, least=1, most=starts.size - 1) - 1]


class Wham(SavedModel):
    """What `fit_wham` returns, for one stock in one region."""

    kind: ClassVar[str] = "a WHAM fit"
    parts: ClassVar[list[str]] = [
        *("years", "na_sdrep", "opt$convergence", "input$data", "input$index_names"),
        *("input$fleet_names", "parList$log_NAA_sigma", "parList$trans_NAA_rho"),
        *(f"rep${name}" for name in _ESTIMATES),
    ]

    @classmethod
    def is_one(cls, part: Part) -> bool:
        return part.has("rep", "input", "years") and part["rep"].has("NAA", "FAA", "SSB")

    def read(self, model: Part, label: str) -> Assessed:
        fit = _Fit(model)
        data = fit.data
        notices = [annual.OWN_CURVE_UNUSED, *_screen(model, data)]
        first_year = int(model["years"].integers(None)[0])
        numbers = fit.at_age(fit.estimates["NAA"])
        mortality = fit.at_age(fit.estimates["MAA"])
        if extra := fit.estimates.get("L"):
            mortality = mortality + fit.series(extra).T
        f = fit.stacked(fit.estimates["FAA"]) if fit.has_regions else _by_fleet(fit)
        names = _names(model, "fleet_names", "fleet", len(f))
        weight = fit.weight("waa_pointer_ssb")
        spawning = fit.series(data["fracyr_SSB"])[0] + fit.season_starts("spawn_seasons", 1)
        sizes = fit.series(data["catch_Neff"]) * (fit.series(data["use_catch_paa"]) == 1)
        proportions = fit.stacked(data["catch_paa"])
        catch = fit.series(fit.estimates["pred_catch"])
        is_observed = fit.series(data["use_agg_catch"]) == 1
        mean_f_ages = data["Fbar_ages"].integers(None, least=1, most=fit.ages)
        indices = _indices(model, fit, numbers, mortality + f.sum(axis=0), notices)
        survival_sd = _survival_sd(model, data, notices)
        return Assessed(
            label=label,
            first_year=first_year,
            last_year=first_year + fit.years - 1,
            first_age=1,
            numbers=numbers[:, None],
            biology=annual.biology(
                mortality, weight, weight * fit.at_age(data["mature"]), spawning
            ),
            fleets={
                name: annual.fishing(f[i], fit.weight("waa_pointer_fleets", i))
                for i, name in enumerate(names)
            },
            recruitment=Pairs(),
            mean_f_ages=(int(mean_f_ages.min()), int(mean_f_ages.max())),
            observed_catch=np.where(is_observed, fit.series(data["agg_catch"]), catch).sum(axis=0),
            catch_at_age={n: annual.samples(proportions[i], sizes[i]) for i, n in enumerate(names)},
            indices=indices,
            survival_sd=survival_sd,
            reported=Reported(fit.series(fit.estimates["SSB"])[0], catch.sum(axis=0)),
            notices=tuple(notices),
        )


def _by_fleet(fit: _Fit) -> Floats:
    return fit.estimates["FAA"].array(None, None, fit.ages)[: fit.years].swapaxes(0, 1)


def _screen(model: Part, data: Part) -> list[str]:
    """Refuse the kinds of model that cannot be imported, and name those that need care."""
    if data.figure("n_stocks", 1) > 1 or data.figure("n_regions", 1) > 1:
        model.refuse("has several stocks or regions, which cannot be imported")
    if (seasons := data.get("fleet_seasons")) and not seasons.array().all():
        model.refuse("has a fleet that fishes only in some seasons, which cannot be imported")
    notices = [
        "The stock's weights are those of its spawners, and the whole catch counts as landed."
    ]
    if not model.has("opt"):
        notices.append("It was never fitted, so its numbers are only where the search would start.")
    elif model["opt"].figure("convergence", 0) != 0 or model.figure("na_sdrep", 0) == 1:
        notices.append("By its own record the fit did not converge, so its estimates are in doubt.")
    return notices


def _names(model: Part, part: str, usual: str, count: int) -> list[str]:
    given = model["input"].get(part)
    names = list(given.value.strings) if given else []
    return (
        names
        if len(set(names)) == len(names) == count
        else [f"{usual}{i + 1}" for i in range(count)]
    )


def _survival_sd(model: Part, data: Part, notices: list[str]) -> float | None:
    if max(data.figure("NAA_re_model", 0), data.figure("n_NAA_sigma", 0)) < _ALL_AGES:
        return None
    sd = float(np.sqrt(np.exp(2 * model["parList"]["log_NAA_sigma"].array(None)[1:]).mean()))
    notices.append(f"The future has WHAM's own process error in survival, of SD {sd:.3g}.")
    if model["parList"]["trans_NAA_rho"].array().any():
        notices.append("That error is independent between ages and years here, unlike the fit's.")
    return sd


def _indices(
    model: Part, fit: _Fit, numbers: Floats, z: Floats, notices: list[str]
) -> dict[str, AssessedIndex]:
    data = fit.data
    observed = np.where(
        fit.series(data["use_indices"]) == 1, fit.series(data["agg_indices"]), np.nan
    )
    expected = fit.series(fit.estimates["pred_indices"])
    errors = fit.series(data["agg_index_sigma"])
    timings = fit.series(data["fracyr_indices"])[:, -1]
    timings = timings + fit.season_starts("index_seasons", timings.size)
    units = data["units_indices"].array(timings.size)
    blocks = np.array([fit.at_age(block) for block in fit.estimates["selAA"].elements()])
    pointers = fit.series(data["selblock_pointer_indices"]).astype(int) - 1
    indices: dict[str, AssessedIndex] = {}
    for i, name in enumerate(_names(model, "index_names", "index", timings.size)):
        selectivity = blocks[pointers[i], np.arange(fit.years)]
        weight = fit.weight("waa_pointer_indices", i) if units[i] == _BIOMASS else None
        index = annual.Fitted(name, observed[i], expected[i], errors[i], selectivity)
        ways = [annual.Sampling(float(timings[i]), weight)]
        indices |= annual.carried_on(index, ways, numbers, z, notices)
    if indices:
        notices.append("Its indices carry on as totals. Their ages are not simulated.")
    return indices

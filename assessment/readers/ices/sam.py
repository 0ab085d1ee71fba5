"""A fit of SAM, the state-space assessment model (Nielsen and Berg 2014), as R saves it."""

from collections.abc import Iterator

import numpy as np

from assessment.readers.base import Entry, Found
from assessment.readers.ices.sources import LastState, Sources
from assessment.readers.ices.tables import AtAge, SurveyTable
from assessment.readers.r.objects import Part, RObject
from operating_models.common import limits
from operating_models.common.arrays import Floats, Ints, ratio
from operating_models.common.streams import stream

KIND = "a SAM fit"
#: Of the last year's numbers and F.
DRAWS = 1_000

#: The types of fleet.
_CATCH, _SURVEY, _BIOMASS, _SUM_OF_CATCHES = 0, 2, 3, 7
_OTHER_FLEETS = {1: "a catch with effort", 5: "tags", 6: "a part of the spawners"}
#: What an index without ages follows.
_SPAWNERS, _FISHABLE, _TOTAL_BIOMASS, _TOTAL_NUMBERS = 0, 2, 5, 6
#: For each quantity that SAM can smooth: its data, the key that turns that on, and the estimates.
_SMOOTHED = {
    "stock_weight": ("stockMeanWeight", "stockWeightModel", "logSW"),
    "catch_weight": ("catchMeanWeight", "catchWeightModel", "logCW"),
    "maturity": ("propMat", "matureModel", "logitMO"),
    "M": ("natMor", "mortalityModel", "logNM"),
}
_SUMMARY = {"ssb": "logssb", "biomass": "logtsb", "catch": "logCatch", "fbar": "logfbar"}
_PARTS = [
    *("data", "conf", "pl", "opt$convergence"),
    *(f"sdrep${name}" for name in ("value", "estY", "covY", "pdHess")),
]


def is_fit(part: Part) -> bool:
    return part.is_a("sam")


def recognise(entry: Entry) -> Iterator[Found]:
    """A set of fits is a retrospective, or has a survey left out of each."""
    in_sets = {fit.name for part in entry.parts if part.is_a("samset") for fit in part.elements()}
    for part in filter(is_fit, entry.parts):
        kind = f"{KIND}, one of a set of variants" if part.name in in_sets else KIND
        yield entry.found(kind, part, is_variant=part.name in in_sets)


def kept_fit(part: Part) -> RObject:
    return part.value.only(_PARTS)


class _Fit:
    """Lays a fit's arrays out as (year, age), or as (fleet, year, age) for the fleets that fish."""

    def __init__(self, fit: Part) -> None:
        self.fit = fit
        self.data = fit["data"]
        self.conf = fit["conf"]
        self.estimates = fit["pl"]
        self.years = self.data["years"].integers(None)
        if not 0 < self.years.size <= limits.YEARS or np.any(np.diff(self.years) != 1):
            self.data["years"].refuse(f"should be a run of at most {limits.YEARS:,} years")
        first_age = self.conf["minAge"].integer(0, limits.AGES)
        self.ages = np.arange(first_age, self.conf["maxAge"].integer(first_age, limits.AGES) + 1)
        self.types = self.data["fleetTypes"].integers(None)
        self.log_numbers = self.estimates["logN"].array(self.ages.size, self.years.size).T
        self.log_f = self.estimates["logF"].array(None, self.years.size).T
        self.f = self.f_of(self.log_f)
        self.year, self.fleet, self.age = self.data["aux"].array(None, None)[:, :3].T
        self.observed = np.exp(self.data["logobs"].array(self.year.size))
        self.notices: list[str] = []

    def keys(self, name: str) -> Ints:
        """Which parameter each fleet has at each age, or -1."""
        keys = np.nan_to_num(self.conf[name].array(self.types.size, None), nan=-1).astype(int)
        return np.pad(keys, ((0, 0), (0, self.ages.size - keys.shape[1])), constant_values=-1)

    def f_of(self, log_f: Floats) -> Floats:
        """From states as (row, state), to (fleet, row, age)."""
        keys = self.keys("keyLogFsta")[self.types == _CATCH]
        return np.where(keys >= 0, np.exp(log_f[:, keys]), 0.0).swapaxes(0, 1)

    def table(self, values: Floats) -> AtAge:
        return AtAge(self.fit.label, self.years, self.ages, values)

    def _laid_out(self, values: Floats) -> Floats:
        """As (fleet, year, age). Its rows start in the first year, and may end early or late."""
        values = values.reshape(*values.shape[:2], -1)[: self.years.size, : self.ages.size]
        full = np.full((self.years.size, self.ages.size, values.shape[2]), np.nan)
        full[: values.shape[0], : values.shape[1]] = values
        return np.moveaxis(full, 2, 0)

    def given(self, name: str) -> Floats:
        return self._laid_out(self.data[name].array())

    def smoothed(self, quantity: str) -> Floats:
        given, switch, estimated = _SMOOTHED[quantity]
        if not self.conf.figure(switch, 0) > 0:
            return self.given(given)
        self.notices.append(f"Its {quantity} is SAM's smoothed estimate, which its results use.")
        values = np.exp(self._laid_out(self.estimates[estimated].array()))
        return values / (1 + values) if quantity == "maturity" else values

    def observations(self, fleets: Ints, ages: Ints) -> Floats:
        """Their sum as (year, age), which is NaN where none has a value."""
        rows = np.isin(self.fleet - 1, fleets) & np.isfinite(self.observed)
        rows &= np.isin(self.year, self.years) & np.isin(self.age, ages)
        places = (
            (self.year[rows] - self.years[0]).astype(int),
            (self.age[rows] - ages[0]).astype(int),
        )
        values = np.zeros((self.years.size, ages.size))
        np.add.at(values, places, self.observed[rows])
        return np.where(values > 0, values, np.nan)


def _pooled(values: Floats, rates: Floats) -> Floats:
    """The mean over fleets by their rates, or the first's where none has any."""
    if len(values) == 1:
        return values[0]
    sums = np.where(rates > 0, values * rates, 0.0).sum(axis=0)
    return np.where(rates.sum(axis=0) > 0, ratio(sums, rates.sum(axis=0)), values[0])


def read_fit(part: Part) -> Sources:
    fit = _Fit(part)
    f = fit.f
    if len(f) > 1:
        fit.notices.append(f"Its {len(f)} fleets are added into one.")
    if fit.conf.figure("maxAgePlusGroup", 1) != 1:
        fit.notices.append("The fit has no plus group, so this stock keeps old fish that it drops.")
    if part["opt"].figure("convergence", 0) != 0 or part["sdrep"].figure("pdHess", 1) != 1:
        fit.notices.append(
            "By its own record the fit did not converge, so its estimates are in doubt."
        )
    landed = fit.given("landFrac")
    catching = np.flatnonzero(np.isin(fit.types, (_CATCH, _SUM_OF_CATCHES)))
    tables = {
        "numbers": np.exp(fit.log_numbers),
        "F": f.sum(axis=0),
        "M": fit.smoothed("M")[0],
        "maturity": fit.smoothed("maturity")[0],
        "stock_weight": fit.smoothed("stock_weight")[0],
        "catch_weight": _pooled(fit.smoothed("catch_weight"), f),
        "landings_weight": _pooled(fit.given("landMeanWeight"), f * landed),
        "discard_weight": _pooled(fit.given("disMeanWeight"), f * (1 - landed)),
        "landed_fraction": _pooled(landed, f),
        "catch_numbers": fit.observations(catching, fit.ages),
        "f_before_spawning": _pooled(fit.given("propF"), f),
        "m_before_spawning": fit.given("propM")[0],
    }
    reported = part["sdrep"]["value"]
    logs = reported.array(len(reported.names))
    summary = {
        total: dict(zip(fit.years.tolist(), np.exp(logs[is_it]).tolist(), strict=False))
        for total, name in _SUMMARY.items()
        if (is_it := np.array(reported.names) == name).any()
    }
    youngest, oldest = fit.conf["fbarRange"].integers(2).tolist()
    return Sources(
        part.label,
        {quantity: [fit.table(values)] for quantity, values in tables.items()},
        summary=summary,
        survey_tables=list(_surveys(fit, tables)),
        mean_f_ages=(youngest, oldest),
        survival_sd=_survival_sd(fit),
        last_state=_last_state(fit),
        notices=fit.notices,
    )


def _survival_sd(fit: _Fit) -> float:
    keys = fit.conf["keyVarLogN"].integers(fit.ages.size, least=0)
    sds = np.exp(fit.estimates["logSdLogN"].array(None)[keys[1:]])
    if np.ptp(sds) > 0:
        fit.notices.append(
            f"Its SD of survival is from {sds.min():.3g} to {sds.max():.3g}, by age. Every age "
            "here has their root mean square."
        )
    sd = float(np.sqrt(np.mean(sds**2)))
    if not sd < 10:
        fit.estimates["logSdLogN"].refuse("is no log of an SD")
    return sd


def _last_state(fit: _Fit) -> LastState | None:
    """The logarithms are normal about their estimates, with the covariance that SAM reports."""
    results = fit.fit["sdrep"]
    mean = np.concatenate([fit.log_numbers[-1], fit.log_f[-1]])
    if results.has("estY", "covY") and results["estY"].array(None).size == mean.size:
        covariance = results["covY"].array(mean.size, mean.size)
        is_sound = np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance).min() > -1e-9
        if is_sound and np.allclose(results["estY"].array(None), mean, atol=1e-4):
            noise = stream(0, 0, "last state").standard_normal((DRAWS // 2, mean.size))
            root = np.linalg.cholesky(covariance + 1e-8 * np.eye(mean.size))
            logs = mean + np.vstack([noise, -noise]) @ root.T
            ages = fit.ages.size
            return LastState(np.exp(logs[:, :ages]), fit.f_of(logs[:, ages:]).sum(axis=0))
    fit.notices.append("It has no usable covariance of its last state, so none is drawn from.")
    return None


def _surveys(fit: _Fit, tables: dict[str, Floats]) -> Iterator[SurveyTable]:
    given = fit.data.get("fleetNames")
    names = list(given.value.strings) if given else []
    if len(set(names)) != fit.types.size:
        names = [f"fleet{number}" for number in range(1, fit.types.size + 1)]
    timings = (
        fit.data["sampleTimes"].array(fit.types.size)
        if fit.data.has("sampleTimes")
        else (
            fit.data["sampleTimesStart"].array(fit.types.size)
            + fit.data["sampleTimesEnd"].array(fit.types.size)
        )
        / 2
    )
    for fleet, (name, kind) in enumerate(zip(names, fit.types.tolist(), strict=True)):
        survey = None
        if kind == _SURVEY:
            survey = _at_age(fit, fleet, name, timings[fleet])
        elif kind == _BIOMASS:
            survey = _without_ages(fit, fleet, name, timings[fleet], tables)
        elif kind not in (_CATCH, _SUM_OF_CATCHES):
            what = _OTHER_FLEETS.get(kind, f"type {kind}")
            fit.notices.append(f"The data of {name} are left out: they are of {what}.")
        if survey and (fit.keys("keyQpow")[fleet] >= 0).any():
            fit.notices.append(
                f"In the fit, {name} follows a power of the stock. Here it is in proportion to it, "
                "with the error that its residuals then show."
            )
            yield survey
        elif survey:
            yield survey._replace(sd=_errors(fit, fleet, name, survey.table.ages))


def _at_age(fit: _Fit, fleet: int, name: str, timing: float) -> SurveyTable | None:
    ages = np.unique(fit.age[(fit.fleet == fleet + 1) & np.isin(fit.age, fit.ages)]).astype(int)
    has_plus_group = fit.conf["maxAgePlusGroup"].array(None)
    if has_plus_group.size > 1 and has_plus_group[fleet] == 1 and ages[-1] < fit.ages[-1]:
        fit.notices.append(f"Age {ages[-1]} of {name} is left out, as it includes older fish.")
        ages = ages[:-1]
    if not ages.size:
        return None
    ages = np.arange(ages[0], ages[-1] + 1)
    values = fit.observations(np.array([fleet]), ages)
    return SurveyTable(name, timing, AtAge(fit.fit.label, fit.years, ages, values))


def _without_ages(
    fit: _Fit, fleet: int, name: str, timing: float, tables: dict[str, Floats]
) -> SurveyTable | None:
    ages = np.array([-1])
    table = AtAge(fit.fit.label, fit.years, ages, fit.observations(np.array([fleet]), ages))
    follows = fit.conf["keyBiomassTreat"].array(fit.types.size)[fleet]
    f = tables["F"]
    if follows == _SPAWNERS:
        return SurveyTable(name, timing, table, is_known=True)
    if follows == _FISHABLE:  # in the middle of the year, by the share of F and the catch's weights
        heavier = np.nan_to_num(ratio(tables["catch_weight"], tables["stock_weight"]), nan=1.0)
        return SurveyTable(name, 0.5, table, fit.table(heavier * f / f.sum(axis=1, keepdims=True)))
    if follows in (_TOTAL_BIOMASS, _TOTAL_NUMBERS):
        every_age = fit.table(np.ones_like(f))
        return SurveyTable(name, 0.0, table, every_age, counts=follows == _TOTAL_NUMBERS)
    fit.notices.append(
        f"The index {name} is left out: it follows the catch or F, and not the stock."
    )
    return None


def _errors(fit: _Fit, fleet: int, name: str, ages: Ints) -> Floats | None:
    """The SD at each age, under any weights of its last five years."""
    columns = np.maximum(ages - fit.ages[0], 0)
    has_link = fit.conf.has("predVarObsLink") and (fit.keys("predVarObsLink")[fleet] >= 0).any()
    extra = fit.conf["keyXtraSd"].array() if fit.conf.has("keyXtraSd") else np.empty(0)
    keys = fit.keys("keyVarObs")[fleet, columns]
    if has_link or (extra.size and (extra[:, 0] == fleet + 1).any()) or (keys < 0).any():
        fit.notices.append(
            f"The error of {name} varies in the fit. Here it is that of its residuals."
        )
        return None
    variances = np.exp(2 * fit.estimates["logSdLogObs"].array(None)[keys])
    if fit.data.has("weight"):
        weights = fit.data["weight"].array(fit.year.size)
        are_variances = (
            np.resize(fit.conf["fixVarToWeight"].array(None), fit.types.size)[fleet] == 1
        )
        for i, age in enumerate(ages):
            own = weights[(fit.fleet == fleet + 1) & (fit.age == age) & np.isfinite(fit.observed)][
                -5:
            ]
            if own.size:
                each = own if are_variances else variances[i] / own
                variances[i] = np.where(own > 0, each, variances[i]).mean()
    return np.sqrt(variances) if np.isfinite(variances).all() else None

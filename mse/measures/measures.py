"""What is measured in each replicate. To add a measure, write its function here.

A measure returns one value for each replicate, NaN where it is undefined. A pooled `ratio`
returns a numerator and a denominator, and a `worst_year` a value for every year.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from assessment.inference.diagnostics import FitStatus
from mse.measures.trajectories import Trajectories, is_lost
from operating_models.common.arrays import Array, Bools, Floats, power, ratio
from operating_models.populations.production import shape_for

Direction = Literal["higher", "lower", "zero"]
#: A stock below this share of the level that it should recover to has collapsed.
_COLLAPSED = 0.2
#: A stock that is fished at FMSY meets its reference points only as closely as F is solved for.
_ROUNDING = 1e-7


class Criteria(NamedTuple):
    """What a measure must know beyond the results.

    Attributes:
        relative_to: The baseline that status is measured against.
        limit: The limit on that status, if one is set.
        caps: The positions of the units that are caps over others, and so have no quota to fish.
    """

    relative_to: str
    limit: float | None
    usual_limit: float
    caps: tuple[int, ...] = ()

    @property
    def threshold(self) -> float:
        return self.limit or self.usual_limit


class Measure(NamedTuple):
    function: Callable[[Trajectories, Criteria], Floats]
    title: str
    better: Direction | None
    unit: Literal["catch", "share", "years", "ratio"]
    summary: Literal["mean", "median", "ratio", "worst_year"]

    @property
    def definition(self) -> str:
        return " ".join((self.function.__doc__ or "").split())


MEASURES: dict[str, Measure] = {}


def _measure(
    title: str,
    better: Direction | None,
    unit: Literal["catch", "share", "years", "ratio"] = "share",
    summary: Literal["mean", "median", "ratio", "worst_year"] = "mean",
) -> Callable[[Callable[[Trajectories, Criteria], Floats]], None]:
    def register(function: Callable[[Trajectories, Criteria], Floats]) -> None:
        MEASURES[function.__name__] = Measure(function, title, better, unit, summary)

    return register


def _below(run: Trajectories, criteria: Criteria) -> Floats:
    return (run.status(criteria.relative_to)[:, :-1] < criteria.threshold).astype(float)


def _share(happened: Array, possible: Bools) -> Floats:
    """Of the units and years in which something was possible, how many saw it, and how many."""
    counts = (happened * possible).sum(axis=(1, 2)), possible.sum(axis=(1, 2))
    return np.stack(counts, axis=1).astype(float)


def _mean_error(relative: Floats) -> Floats:
    """The mean of some ratios, less 1, over the units and years that have one."""
    made = ~np.isnan(relative)
    errors, count = _share(np.where(made, relative - 1, 0.0), made).T
    return np.where(count > 0, ratio(errors, count), np.nan)


def _lost(run: Trajectories) -> Bools:
    return is_lost(run["biomass"], run["capacity"])


def _changes(catch: Floats) -> Floats:
    return np.abs(np.diff(catch, axis=1)).sum(axis=1)


@_measure("Mean catch", "higher", "catch")
def mean_catch(run: Trajectories, _: Criteria) -> Floats:
    """The true catch, averaged over the years."""
    return run["catch"].mean(axis=1)


@_measure("Catch variability", "lower", "ratio")
def catch_variability(run: Trajectories, _: Criteria) -> Floats:
    """The sum of the changes in catch between years, over the total catch; zero with no catch.
    It is at least 1 for a stock that is lost (below 0.1% of K or B0) throughout."""
    variability = ratio(_changes(run["catch"]), run["catch"].sum(axis=1))
    return np.where(_lost(run).all(axis=1), np.maximum(variability, 1.0), variability)


@_measure("Closed years", "lower")
def closures(run: Trajectories, _: Criteria) -> Floats:
    """The share of years with a catch under 1% of MSY, or a lost stock."""
    return ((run["catch"] <= 0.01 * run["msy"]) | _lost(run)).mean(axis=1)


@_measure("Final depletion", "higher", "ratio", "median")
def final_depletion(run: Trajectories, criteria: Criteria) -> Floats:
    """Biomass after the last year's catch, over the baseline. The IWC's Pf."""
    return run.status(criteria.relative_to)[:, -1]


@_measure("Lowest depletion", "higher", "ratio", "median")
def lowest_depletion(run: Trajectories, criteria: Criteria) -> Floats:
    """The IWC's Plow: lowest biomass over the baseline, from the first year to after the last."""
    return run.status(criteria.relative_to).min(axis=1)


@_measure("Mean depletion", "higher", "ratio")
def mean_depletion(run: Trajectories, criteria: Criteria) -> Floats:
    """Biomass over the baseline, averaged over the years."""
    return run.status(criteria.relative_to)[:, :-1].mean(axis=1)


@_measure("Risk 1", "lower")
def risk1(run: Trajectories, criteria: Criteria) -> Floats:
    """The probability of being below the limit, averaged over the years (ICES)."""
    return _below(run, criteria).mean(axis=1)


@_measure("Risk 2", "lower")
def risk2(run: Trajectories, criteria: Criteria) -> Floats:
    """The probability of being below the limit at least once (ICES)."""
    return _below(run, criteria).max(axis=1)


@_measure("Risk 3", "lower", summary="worst_year")
def risk3(run: Trajectories, criteria: Criteria) -> Floats:
    """The probability of being below the limit in the worst year (ICES). It is biased upward when
    replicates are few."""
    return _below(run, criteria).astype(np.float16)  # there are many, and each is 0 or 1


@_measure("Ends above limit", "higher")
def ends_above(run: Trajectories, criteria: Criteria) -> Floats:
    """The probability of being at or above the limit after the last year's catch."""
    return (run.status(criteria.relative_to)[:, -1] >= criteria.threshold).astype(float)


def kobe(run: Trajectories) -> tuple[Bools, Bools]:
    """Whether B >= BMSY and whether F <= FMSY, allowing for rounding.

    A lost stock is neither, and one that cannot last even unfished has no BMSY to be above.
    """
    alive = ~_lost(run)
    viable = ~is_lost(run["bmsy"], run["capacity"])
    healthy = alive & viable & (run["biomass"] >= run["bmsy"] * (1 - _ROUNDING))
    f, fmsy = run._fishing()
    return healthy, alive & (f <= fmsy * (1 + _ROUNDING))


@_measure("Kobe green", "higher")
def kobe_green(run: Trajectories, _: Criteria) -> Floats:
    """The share of years with B at least BMSY and F at most FMSY."""
    return np.logical_and(*kobe(run)).mean(axis=1)


@_measure("Kobe red", "lower")
def kobe_red(run: Trajectories, _: Criteria) -> Floats:
    """The share of years with B below BMSY and F above FMSY, or with the stock lost (below 0.1%
    of K or B0)."""
    return 1 - np.logical_or(*kobe(run)).mean(axis=1)


@_measure("B/BMSY", "higher", "ratio")
def b_bmsy(run: Trajectories, _: Criteria) -> Floats:
    """Biomass over BMSY, averaged over the years."""
    return run.status("bmsy")[:, :-1].mean(axis=1)


@_measure("F at most FMSY", "higher")
def not_overfishing(run: Trajectories, _: Criteria) -> Floats:
    """The share of years with F at most FMSY, and the stock not lost. Here and in the Kobe
    measures, F is the mean F of a stock with ages and the harvest rate of any other."""
    return kobe(run)[1].mean(axis=1)


@_measure("Mean quota", "higher", "catch")
def mean_quota(run: Trajectories, _: Criteria) -> Floats:
    """The quota of the units that hold the stock, averaged over the years. It counts as zero
    while the stock is lost."""
    quotas = run._quotas()[:, 1:]
    return np.where(_lost(run) & ~np.isnan(quotas), 0.0, quotas).mean(axis=1)


@_measure("Quota change", "lower", "ratio")
def quota_change(run: Trajectories, _: Criteria) -> Floats:
    """The change in that quota from one period to the next, as a share of the earlier, averaged
    over the periods that start in these years, but for the first of management. Reopening counts
    as 1, and a period that starts with the stock lost as at least 1."""
    quotas = run._quotas()
    old, new = quotas[:, :-1], quotas[:, 1:]
    change = np.where(old > 0, ratio(np.abs(new - old), old), new > 0)
    change = np.where(_lost(run), np.maximum(change, 1.0), change)
    starts = (run._decided() | (new != old)) & ~np.isnan(old)
    periods = starts.sum(axis=1)
    return np.where(periods > 0, ratio(np.where(starts, change, 0.0).sum(axis=1), periods), np.nan)


@_measure("Years to recover", "lower", "years", "median")
def recovery_time(run: Trajectories, criteria: Criteria) -> Floats:
    """Years until the stock reaches BMSY, or the limit if one is given, with no later collapse to
    under a fifth of that. A stock that never does counts as one year more than the window."""
    status = run.status(criteria.relative_to if criteria.limit else "bmsy")
    target = criteria.limit or 1.0
    lowest_from_then = np.minimum.accumulate(status[:, ::-1], axis=1)[:, ::-1]
    recovered = (status >= target) & (lowest_from_then >= _COLLAPSED * target)
    return 1.0 * np.where(recovered.any(axis=1), recovered.argmax(axis=1), status.shape[1])


@_measure("Quota not taken", "lower", summary="ratio")
def shortfall(run: Trajectories, criteria: Criteria) -> Floats:
    """The share of quotas of which less than 80% was caught. A cap is not a quota."""
    catch, quota = (np.delete(run[name], criteria.caps, axis=1) for name in ("unit_catch", "quota"))
    return _share(catch < 0.8 * quota, ~np.isnan(quota))


@_measure("Assessment bias", "zero", "ratio", "median")
def assessment_bias(run: Trajectories, _: Criteria) -> Floats:
    """The median estimate of biomass over the truth, minus 1, averaged over the assessments.
    The truth is of the kind estimated: exploitable biomass, for a model without ages."""
    return _mean_error(run._relative_estimates())


@_measure("Final assessment bias", "zero", "ratio", "median")
def final_assessment_bias(run: Trajectories, _: Criteria) -> Floats:
    """The assessment bias in the last quarter of the years, which shows whether it drifts."""
    return _mean_error(run._relative_estimates()[..., -max(run.years.size // 4, 1) :])


@_measure("Bias in realised F", "zero", "ratio", "median")
def f_bias(run: Trajectories, _: Criteria) -> Floats:
    """The true mean F over that which the assessment expected of the same catch, minus 1, averaged
    over the assessments. It needs ages in both, and a unit that is exactly the stock."""
    return _mean_error(run._relative_f()[:, None])


@_measure("Interval coverage", None, summary="ratio")
def coverage(run: Trajectories, _: Criteria) -> Floats:
    """How often the assessment's 90% interval for biomass held the truth."""
    low = run["estimate"][..., 0]
    high = run["estimate"][..., -1]
    truth = run["unit_biomass"]
    return _share((low <= truth) & (truth <= high), (low < high) & ~np.isnan(truth))


@_measure("Failed fits", "lower", summary="ratio")
def failed_fits(run: Trajectories, _: Criteria) -> Floats:
    """The share of decisions in which the fit or the rule failed, so that the fallback was used."""
    return _share(run["fit_status"] == FitStatus.FAILED, ~np.isnan(run["fit_status"]))


@_measure("Doubtful fits", "lower", summary="ratio")
def doubtful_fits(run: Trajectories, _: Criteria) -> Floats:
    """The share of decisions made on a fit with too few effective draws, piled on a prior bound,
    missing a zero index, or of catch at age and vague about the stock's size."""
    return _share(run["fit_status"] == FitStatus.DOUBTFUL, ~np.isnan(run["fit_status"]))


@_measure("TC", "higher", "ratio", "median")
def total_catch(run: Trajectories, _: Criteria) -> Floats:
    """The total catch over the initial K (IWC)."""
    return run["catch"].sum(axis=1) / run["capacity"]


@_measure("Cf", "higher", "ratio", "median")
def continuing_catch(run: Trajectories, _: Criteria) -> Floats:
    """The catch or, if less, the yield that the stock could sustain, in percent of K, averaged
    over the last ten years (IWC). That yield is read from the Pella-Tomlinson curve through the
    true BMSY and MSY. It is meant for trials whose parameters are constant."""
    biomass, bmsy, msy, catch = (run[name][:, -10:] for name in ("biomass", "bmsy", "msy", "catch"))
    capacity = run["capacity"][:, None]
    level = np.clip(bmsy / capacity, 0.05, 0.95)
    bend = shape_for(level) - 1 + 1e-7
    depletion = np.minimum(biomass / capacity, level)
    curve = depletion * (1 - power(depletion, bend)) / (level * (1 - power(level, bend)))
    return 100 * (np.minimum(catch, msy * curve) / capacity).mean(axis=1)


@_measure("AAV", "lower", "ratio", "ratio")
def pooled_variability(run: Trajectories, _: Criteria) -> Floats:
    """The changes in catch over the catches before them, each summed over all replicates (IWC)."""
    return np.stack([_changes(run["catch"]), run["catch"][:, :-1].sum(axis=1)], axis=1)


@_measure("RPL", "higher", "ratio", "median")
def protection_level(run: Trajectories, criteria: Criteria) -> Floats:
    """The lowest depletion at which any catch was taken; undefined with no catch (IWC)."""
    status = run.status(criteria.relative_to)[:, :-1]
    return np.fmin.reduce(np.where(run["catch"] > 0, status, np.nan), axis=1)

"""Statistics and standards, as a study file defines them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from assessment.data.files import Files
from mse.files.user_code import UserSpec
from mse.measures.measures import MEASURES, Direction
from mse.measures.trajectories import Baseline
from operating_models.common.spec import Spec, key, refuse, unknown
from operating_models.common.streams import Timeline

#: The scenario under which weighted results over all scenarios are listed.
POOLED = "(pooled)"

_BASELINES = {
    "initial": "the initial unfished biomass",
    "unfished": "the biomass had there never been fishing",
    "no_catch": "the biomass had fishing stopped",
    "bmsy": "BMSY",
}
#: The measures that are a biomass over the baseline, and those that compare that with a limit.
DEPLETIONS = ("final_depletion", "lowest_depletion", "mean_depletion", "protection_level")
WITH_LIMIT = ("risk1", "risk2", "risk3", "ends_above", "recovery_time")


class Statistic(Spec):
    """A measure of each replicate, and how to sum it up over replicates."""

    measure: str = key(..., "One of the measures, or a user's own as `file.py:name`.")
    title: str | None = key(None, "A heading for tables.")
    years: Annotated[list[int], Field(min_length=2, max_length=2)] | None = key(
        None, "The first and last year. By default, all the managed years."
    )
    summary: Literal["mean", "median"] | None = key(None, "By default, what suits the measure.")
    quantile: float | None = key(None, "Or this quantile over replicates.", gt=0, lt=1)
    limit: float | None = key(None, "The limit on status, if not the study's.", gt=0)
    relative_to: Baseline | None = key(None, "The baseline of status, if not the scenario's.")
    better: Literal["higher", "lower"] | None = key(
        None, "For a user's measure, which way is good."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("summary", "quantile", required=False)
        if not isinstance(self, UserSpec):
            refuse(unknown(("measure",), [self.measure], MEASURES, "measure"))
            if (self.summary or self.quantile) and self.method in ("ratio", "worst_year"):
                raise ValueError(
                    f"{self.measure} is pooled over replicates, so it takes no summary"
                )
        return self

    @property
    def method(self) -> str:
        """`mean`, `quantile`, `ratio` or `worst_year`."""
        usual = MEASURES[self.measure].summary if self.measure in MEASURES else "mean"
        if usual in ("ratio", "worst_year"):
            return usual
        return "quantile" if self.quantile or (self.summary or usual) == "median" else "mean"

    @property
    def direction(self) -> Direction | None:
        return self.better or (MEASURES[self.measure].better if self.measure in MEASURES else None)

    @property
    def unit(self) -> str:
        return MEASURES[self.measure].unit if self.measure in MEASURES else ""

    @property
    def idle_keys(self) -> list[str]:
        """The keys that are set, but that the measure takes no notice of."""
        if self.measure not in MEASURES:
            return []
        has_limit = self.measure in WITH_LIMIT
        has_baseline = has_limit or self.measure in DEPLETIONS
        if self.measure == "recovery_time" and self.limit is None:
            has_baseline = self.relative_to == "bmsy"
        used = {"limit": has_limit, "relative_to": has_baseline}
        return [name for name in used if getattr(self, name) is not None and not used[name]]

    def window(self, timeline: Timeline) -> tuple[int, int]:
        first, last = self.years or (timeline.first_managed, timeline.last)
        return first, last

    def define(self, timeline: Timeline, usual_limit: float) -> str:
        """The statistic in words."""
        measure = MEASURES.get(self.measure)
        text = measure.definition if measure else f"By {self.measure}."
        parts = [text, "Years {}-{}.".format(*self.window(timeline))]
        if self.limit or ("limit" in text and self.measure != "recovery_time"):
            parts.append(f"The limit is {self.limit or usual_limit:g} of the baseline.")
        if self.relative_to:
            parts.append(f"The baseline is {_BASELINES[self.relative_to]}.")
        if self.method == "quantile":
            parts.append(f"The {self.quantile:g} quantile" if self.quantile else "The median")
            parts.append("over replicates.")
        elif self.method == "mean":
            parts.append("The mean over replicates.")
        return " ".join(parts)


class Standard(Statistic):
    """A statistic with a bound, to be met for every stock in each required scenario."""

    at_least: float | None = key(None, "The lowest acceptable value.")
    at_most: float | None = key(None, "Or the highest.")

    @model_validator(mode="after")
    def _check_bound(self) -> Self:
        self.one_of("at_least", "at_most")
        return self

    @property
    def bound(self) -> float:
        return self.at_least or self.at_most or 0.0

    @property
    def direction(self) -> Direction:
        return "lower" if self.at_least is None else "higher"

    @property
    def requirement(self) -> str:
        return f"at {'most' if self.at_least is None else 'least'} {self.bound:g}"


class CustomStatistic(Statistic, UserSpec):
    """A function or class that turns `Trajectories` into a value for each replicate."""


class CustomStandard(Standard, UserSpec):
    """The same, with a bound."""


def parse_statistic(table: dict[str, Any], files: Files, *, standard: bool) -> Statistic:
    kinds = (Standard, CustomStandard) if standard else (Statistic, CustomStatistic)
    return kinds[".py:" in str(table.get("measure"))].model_validate(table, context=files)


#: The usual statistics that lead a table. The rest are there on request.
HEADLINE = (
    "mean_catch",
    "catch_variability",
    "final_depletion",
    "lowest_depletion",
    "risk1",
    "failed_fits",
    "doubtful_fits",
)
_OTHERS = (
    "closures",
    "risk2",
    "risk3",
    "kobe_green",
    "kobe_red",
    "recovery_time",
    "shortfall",
    "assessment_bias",
    "coverage",
)
#: The IWC's statistics: the measure of each, and the quantiles in its customary table.
IWC = {
    "TC": ("total_catch", (0.5, 0.05, 0.95)),
    "Pf": ("final_depletion", (0.5, 0.05, 0.95)),
    "Plow": ("lowest_depletion", (0.05, 0.1, 0.25)),
    "Cf": ("continuing_catch", (0.5, 0.05, 0.95)),
    "RPL": ("protection_level", (0.5, 0.05)),
}
IWC_HEADLINE = ("TC", "TC_05", "Pf", "Pf_05", "Plow_05", "Cf", "RPL_05", "AAV")


def iwc_name(name: str, level: float) -> str:
    return name if level == 0.5 else f"{name}_{100 * level:02.0f}"


def usual_statistics(*, whales: bool) -> dict[str, Statistic]:
    """The statistics of every study, and the IWC's if all the stocks are whales."""
    statistics = {
        name: Statistic(measure=name, title=MEASURES[name].title) for name in HEADLINE + _OTHERS
    }
    statistics["final_vs_unfished"] = Statistic(
        measure="final_depletion", relative_to="unfished", title="Final, against no fishing"
    )
    if whales:
        for name, (measure, levels) in IWC.items():
            for level in levels:
                title = name if level == 0.5 else f"{name} {level:.0%}"
                statistics[iwc_name(name, level)] = Statistic(
                    measure=measure, quantile=level, title=title
                )
        statistics["AAV"] = Statistic(measure="pooled_variability", title="AAV")
    return statistics

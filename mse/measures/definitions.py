"""Statistics and standards, as a study file defines them."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, model_validator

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
#: The measures of an assessment's relative errors.
BIASES = ("assessment_bias", "final_assessment_bias", "f_bias")
#: The summaries that need more than one number from each replicate.
_POOLING = ("ratio", "worst_year")

_Limit = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def _limit(value: Any) -> float | dict[str, float] | None:
    kind: Any = dict[str, _Limit] if isinstance(value, dict) else _Limit
    return None if value is None else TypeAdapter(kind).validate_python(value, strict=True)


_Limits = Annotated[
    float | dict[str, float] | None,
    PlainValidator(_limit, json_schema_input_type=_Limit | dict[str, _Limit] | None),
]


class Statistic(Spec):
    """A measure of each replicate, and how to sum it up over replicates."""

    measure: str = key(..., "One of the measures, or a user's own as `file.py:name`.")
    title: str | None = key(None, "A heading for tables.")
    years: Annotated[list[int], Field(min_length=2, max_length=2)] | None = key(
        None, "The first and last year. By default, all the managed years."
    )
    summary: Literal["mean", "median", "worst_year", "ratio"] | None = key(
        None, "By default, what suits the measure. The last two are for a user's measure."
    )
    quantile: float | None = key(None, "Or this quantile over replicates.", gt=0, lt=1)
    limit: _Limits = key(None, "The limit on status, if not the study's; or one for each stock.")
    relative_to: Literal[Baseline, "absolute"] | None = key(
        None, "The baseline of status, if not the scenario's. `absolute` is the biomass itself."
    )
    better: Literal["higher", "lower"] | None = key(
        None, "For a user's measure, which way is good."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("summary", "quantile", required=False)
        if isinstance(self, UserSpec):
            if self.summary == "worst_year" and self.direction is None:
                refuse([(("better",), "this key is required, to tell which year is the worst")])
            return self
        refuse(unknown(("measure",), [self.measure], MEASURES, "measure"))
        usual = MEASURES[self.measure].summary
        if usual in _POOLING and (self.summary or self.quantile):
            raise ValueError(f"{self.measure} is pooled over replicates, so it takes no summary")
        if self.summary in _POOLING:
            cause = f"{self.measure} gives one number for a replicate, so use mean or median"
            refuse([(("summary",), cause)])
        if self.has_absolute_limit and self.limit is None:
            refuse([(("limit",), "this key is required, because the study's limit is a ratio")])
        return self

    @property
    def has_absolute_limit(self) -> bool:
        return self.relative_to == "absolute" and self.measure in WITH_LIMIT

    def limit_for(self, stock: str) -> float | None:
        return self.limit[stock] if isinstance(self.limit, dict) else self.limit

    @property
    def method(self) -> str:
        """`mean`, `quantile`, `ratio` or `worst_year`."""
        usual = MEASURES[self.measure].summary if self.measure in MEASURES else "mean"
        chosen = self.summary or usual
        return "quantile" if self.quantile or chosen == "median" else chosen

    @property
    def worst_is_lowest(self) -> bool:
        """Whether the worst year is that with the lowest value. For Risk 3 it is the highest."""
        return isinstance(self, UserSpec) and (self.better or self.direction) == "higher"

    @property
    def direction(self) -> Direction | None:
        return self.better or (MEASURES[self.measure].better if self.measure in MEASURES else None)

    @property
    def unit(self) -> str:
        if self.relative_to == "absolute" and self.measure in DEPLETIONS:
            return "catch"
        return MEASURES[self.measure].unit if self.measure in MEASURES else ""

    @property
    def idle_keys(self) -> list[str]:
        """The keys that are set, but that the measure takes no notice of."""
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
            if isinstance(self.limit, dict):
                limit = ", ".join(f"{each:.10g} ({stock})" for stock, each in self.limit.items())
            else:
                limit = f"{self.limit or usual_limit:.10g}"
            scale = "" if self.relative_to == "absolute" else " of the baseline"
            parts.append(f"The limit is {limit}{scale}.")
        if self.relative_to == "absolute":
            parts.append("Biomass is in the stock's own units, with no baseline.")
        elif self.relative_to:
            parts.append(f"The baseline is {_BASELINES[self.relative_to]}.")
        if self.method == "quantile":
            parts.append(f"The {self.quantile:g} quantile" if self.quantile else "The median")
            parts.append("over replicates.")
        elif self.method == "mean":
            parts.append("The mean over replicates.")
        elif self.summary == "worst_year":
            parts.append("The mean over replicates, in the year in which that is worst.")
        elif self.summary == "ratio":
            parts.append("The ratio of two sums over replicates.")
        return " ".join(parts)


class Standard(Statistic):
    """A statistic with a bound, to be met for every stock."""

    at_least: float | None = key(None, "The lowest acceptable value.")
    at_most: float | None = key(None, "Or the highest.")
    over: Literal["each", "pool"] = key(
        "each", "Whether it must be met in each required scenario, or by all pooled by weight."
    )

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
        side = "most" if self.at_least is None else "least"
        where = (
            "over all scenarios by weight" if self.over == "pool" else "in each required scenario"
        )
        return f"at {side} {self.bound:.10g}, {where}"


class CustomStatistic(Statistic, UserSpec):
    """A function or class that turns `Trajectories` into a value for each replicate."""


class CustomStandard(Standard, UserSpec):
    """A user's own statistic, with a bound."""

    @model_validator(mode="wrap")
    @classmethod
    def _pass_on_over(cls, table: Any, validate: Callable[[Any], Self]) -> Self:
        """An `over` that is neither "each" nor "pool" is an argument of the user's own code."""
        if not isinstance(table, dict) or table.get("over", "each") in ("each", "pool"):
            return validate(table)
        standard = validate({name: value for name, value in table.items() if name != "over"})
        assert standard.model_extra is not None
        standard.model_extra["over"] = table["over"]
        return standard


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
    "b_bmsy",
    "not_overfishing",
    "mean_quota",
    "quota_change",
    "recovery_time",
    "shortfall",
    *BIASES,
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

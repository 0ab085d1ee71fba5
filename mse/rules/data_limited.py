"""ICES's rules for stocks with an index and no assessment (category 3).

The equations are those of ICES's technical guidance (2022), as the package cat3advice applies them.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from mse.rules.base import BEFORE_LIMITS, Need, Rule
from mse.rules.empirical import scaled_last_quota
from mse.rules.index_recency import LENGTHS
from mse.rules.indicators import (
    Benchmarks,
    YearSpan,
    last_years,
    length_at_first_capture,
    mean_lengths,
    mean_where,
    within,
)
from mse.rules.situation import Situation, current, recent
from operating_models.common.arrays import Bools, Floats
from operating_models.common.spec import Spec, key, refuse

_STABILITY = "The least and the most that the advice can be, over the last quota."
_MULTIPLIER = "The precautionary multiplier m."
#: The years of samples that are pooled to find the length at first capture.
_POOLED_YEARS = 5


def _index(situation: Situation) -> Floats:
    """The one index as (replicate, year), blank in the rows where it has lapsed."""
    ((name, index),) = situation.data.indices.items()
    has_lapsed = np.isnan(current(situation, name, index.values, 1)).all(axis=1, keepdims=True)
    return np.where(has_lapsed, np.nan, index.values)


def _every_row(situation: Situation, value: float) -> Floats:
    return np.full(situation.replicates.size, value)


def odd_lengths(workings: Mapping[str, Floats]) -> Iterator[str]:
    """A sentence if the lengths of a decision seem not to be in the units of the rule's keys."""
    if "mean_length" in workings:
        means = workings["mean_length"]
        references = workings["reference_length"]
        if (is_odd := (means < references / 2) | (means > 2 * references)).any():
            yield (
                f"The mean length of {means[is_odd][0]:.3g} is far from the reference length of "
                f"{references[is_odd][0]:.3g}. Check that they are in the same units."
            )


class Category3(Rule):
    """A rule on one index, whose advice is held near the last by a stability clause."""

    needs: ClassVar[frozenset[Need]] = frozenset({"index", "one_index", "last_quota"})
    interval: ClassVar[int] = 2
    needs_every_catch: ClassVar[bool] = False

    stability: list[float] = key([0.7, 1.2], _STABILITY, min_length=2, max_length=2)

    @model_validator(mode="after")
    def _check_stability(self) -> Self:
        if not 0 <= self.stability[0] <= 1 <= self.stability[1]:
            refuse([(("stability",), "give a number from 0 to 1, and then one of 1 or more")])
        return self

    @abstractmethod
    def advice(self, benchmarks: Benchmarks, situation: Situation) -> Floats:
        """The quota, given what the rule has fixed so far."""

    def quota(self, situation: Situation) -> Floats:
        return self.start()(situation)

    def start(self) -> Callable[[Situation], Floats]:
        return partial(self.advice, Benchmarks())

    def stabilised(self, situation: Situation, advice: Floats, applies: Bools | bool) -> Floats:
        """The advice after the clause, which is waived after a closure."""
        situation._workings[BEFORE_LIMITS] = advice
        last = situation.last_quota
        (least, most) = self.stability
        return np.where(applies & (last > 0), advice.clip(least * last, most * last), advice)


class TrendRule(Category3):
    """A rule that scales the last quota by the ratio r of the recent index to an earlier one."""

    scales_last_quota: ClassVar[bool] = True

    recent: int = key(2, "Years in the recent mean, ending with the latest value.", ge=1)
    earlier: int = key(3, "Years in the mean before those.", ge=1)

    @property
    def failure(self) -> str:
        return (
            "The rule fails if its index is not current or has no earlier mean above zero, or if "
            "the last quota was zero."
        )

    def trend(self, situation: Situation) -> Floats:
        index = _index(situation)
        now = mean_where(index, last_years(index, self.recent))
        before = mean_where(index, last_years(index, self.earlier, skip=self.recent))
        r = now / np.where(before > 0, before, np.nan)
        used = last_years(index, self.recent + self.earlier) & ~np.isnan(index)
        situation._workings.update(
            last_quota=situation.last_quota,
            index_values_used=used.sum(axis=1, dtype=float),
            recent_index=now,
            earlier_index=before,
            r=r,
        )
        return r


class Safeguard(Spec):
    """The biomass safeguard b, which cuts the advice when the index is below a trigger."""

    trigger: float | None = key(
        None,
        "Itrigger, in the index's units. By default, 1.4 times its lowest value above zero at the "
        "first decision.",
        gt=0,
    )

    def safeguard(self, benchmarks: Benchmarks, situation: Situation, level: Floats) -> Floats:
        def from_lowest() -> Floats:
            index = _index(situation)
            return 1.4 * np.fmin.reduce(np.where(index > 0, index, np.nan), axis=1)

        if self.trigger is None:
            trigger = benchmarks.fix("trigger", situation.replicates, from_lowest)
        else:
            trigger = _every_row(situation, self.trigger)
        b = np.minimum(level / trigger, 1.0)
        situation._workings.update(index=level, trigger=trigger, b=b)
        return b


class LengthProxy(Spec):
    """The proxy f for FMSY over F: the mean length of the catch, over its value at F = M."""

    linf: float | None = key(None, "Asymptotic length, in the units of the lengths.", gt=0)
    lc: float | None = key(
        None,
        "Length at first capture. By default, that of the last five years' samples at the first "
        "decision.",
        gt=0,
    )
    reference_length: float | None = key(
        None, "The mean length at F = M, in place of 0.75 lc + 0.25 linf.", gt=0
    )

    def check_lengths(self) -> None:
        self.one_of("linf", "reference_length")
        if self.lc is not None and self.lc >= (self.linf or self.reference_length or 0):
            refuse([(("lc",), "must be below linf or reference_length")])

    def lengths(self, benchmarks: Benchmarks, situation: Situation) -> tuple[Floats, Floats]:
        """The mean length as (replicate, year), and the reference length."""
        lengths = situation.data.lengths
        assert lengths is not None
        if self.lc is None:
            from_samples = partial(length_at_first_capture, lengths, _POOLED_YEARS)
            lc = benchmarks.fix("lc", situation.replicates, from_samples)
        else:
            lc = _every_row(situation, self.lc)
        if self.linf is None:
            assert self.reference_length is not None
            reference = _every_row(situation, self.reference_length)
        else:
            reference = 0.75 * lc + 0.25 * self.linf
        # Every mean would pass a reference below Lc, however hard the stock was fished.
        reference = np.where(reference > lc, reference, np.nan)
        yearly = mean_lengths(lengths, lc)
        situation._workings.update(lc=lc, mean_length=recent(yearly, 1), reference_length=reference)
        return yearly, reference


class TwoOverThree(TrendRule):
    """last quota * r, held within the stability clause, and then less any precautionary buffer."""

    type: Literal["two_over_three"] = "two_over_three"
    stability: list[float] = key([0.8, 1.2], _STABILITY, min_length=2, max_length=2)
    buffer_interval: int | None = key(
        None,
        "Cut the advice by 20% at the first decision, and again once this many years have passed. "
        "By default, never.",
        ge=1,
    )

    def advice(self, benchmarks: Benchmarks, situation: Situation) -> Floats:
        advice = scaled_last_quota(situation, self.trend(situation))
        return self.stabilised(situation, advice, applies=True)

    def start(self) -> Callable[[Situation], Floats]:
        unbuffered = super().start()
        interval = self.buffer_interval
        if interval is None:
            return unbuffered
        last_cut: dict[int, int] = {}

        def quota(situation: Situation) -> Floats:
            advice = unbuffered(situation)
            year = situation.year
            replicates = situation.replicates
            since = year - np.array([last_cut.get(each, -np.inf) for each in replicates.tolist()])
            is_cut = (since >= interval) & ~np.isnan(advice)
            last_cut.update(dict.fromkeys(replicates[is_cut].tolist(), year))
            situation._workings["buffer"] = buffer = np.where(is_cut, 0.8, 1.0)
            return advice * buffer

        return quota


class Rb(Safeguard, TrendRule):
    """last quota * r * b * m. The stability clause applies only while b is 1."""

    type: Literal["rb"] = "rb"
    multiplier: float = key(0.5, _MULTIPLIER, gt=0)

    def advice(self, benchmarks: Benchmarks, situation: Situation) -> Floats:
        r = self.trend(situation)
        b = self.safeguard(benchmarks, situation, recent(_index(situation), 1))
        situation._workings["m"] = _every_row(situation, self.multiplier)
        advice = scaled_last_quota(situation, r * b * self.multiplier)
        return self.stabilised(situation, advice, applies=b == 1)


class Rfb(LengthProxy, Safeguard, TrendRule):
    """last quota * r * f * b * m. The stability clause applies only while b is 1."""

    needs: ClassVar[frozenset[Need]] = Category3.needs | {"lengths"}

    type: Literal["rfb"] = "rfb"
    growth_rate: float | None = key(
        None, "Von Bertalanffy's k, which sets m: 0.95 below 0.2, and 0.9 below 0.32.", gt=0
    )
    multiplier: float | None = key(None, "Or m itself.", gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_lengths()
        self.one_of("growth_rate", "multiplier")
        if self.growth_rate is not None and self.growth_rate >= 0.32:
            cause = "ICES does not use rfb from 0.32 up. Use chr, or give a multiplier instead"
            refuse([(("growth_rate",), cause)])
        return self

    @property
    def failure(self) -> str:
        own = "It also fails if no lengths are current, or if Lc is not below the reference length."
        return f"{super().failure} {own}"

    @property
    def m(self) -> float:
        if self.multiplier is not None:
            return self.multiplier
        assert self.growth_rate is not None
        return 0.95 if self.growth_rate < 0.2 else 0.9

    def advice(self, benchmarks: Benchmarks, situation: Situation) -> Floats:
        r = self.trend(situation)
        yearly, reference = self.lengths(benchmarks, situation)
        f = recent(current(situation, LENGTHS, yearly, 1), 1) / reference
        situation._workings["f"] = f
        b = self.safeguard(benchmarks, situation, recent(_index(situation), 1))
        situation._workings["m"] = _every_row(situation, self.m)
        advice = scaled_last_quota(situation, r * f * b * self.m)
        return self.stabilised(situation, advice, applies=b == 1)


class Chr(LengthProxy, Safeguard, Category3):
    """index * target rate * b * m. The stability clause applies only while b is 1.

    By default the target is the mean catch over index of the years with f above 1, as known at the
    first decision.
    """

    interval: ClassVar[int] = 1

    type: Literal["chr"] = "chr"
    rate: float | None = key(None, "The target catch over index, in place of lengths.", gt=0)
    reference_years: YearSpan | None = key(
        None, "Or the first and last of the years whose mean catch over index is the target."
    )
    recent: int = key(1, "Years in the mean of the index, ending with the latest value.", ge=1)
    multiplier: float = key(0.5, _MULTIPLIER, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("linf", "reference_length", "rate", "reference_years")
        if self._uses_lengths:
            self.check_lengths()
        elif self.lc is not None:
            refuse([(("lc",), "has no use without linf or reference_length")])
        return self

    @property
    def _uses_lengths(self) -> bool:
        return self.rate is None and self.reference_years is None

    @property
    def failure(self) -> str:
        return (
            "The rule fails if its index is not current, or while no year with a catch and an "
            "index gives it a target rate, as when every mean length is below the reference."
        )

    @property
    def reference_span(self) -> list[int] | None:
        return self.reference_years

    def requirements(self) -> frozenset[Need]:
        return self.needs | {"lengths"} if self._uses_lengths else self.needs

    def _past_rate(self, benchmarks: Benchmarks, situation: Situation) -> Floats:
        data = situation.data
        if self.reference_years is None:
            yearly, reference = self.lengths(benchmarks, situation)
            chosen = yearly > reference[:, None]
        else:
            chosen = within(self.reference_years, data, data.catch)

        def mean_rate() -> Floats:
            index = _index(situation)[:, : data.catch.shape[1]]
            return mean_where(data.catch / np.where(index > 0, index, np.nan), chosen)

        return benchmarks.fix("rate", situation.replicates, mean_rate)

    def advice(self, benchmarks: Benchmarks, situation: Situation) -> Floats:
        situation._workings["last_quota"] = situation.last_quota
        if self.rate is None:
            rate = self._past_rate(benchmarks, situation)
        else:
            rate = _every_row(situation, self.rate)
        situation._workings["target_rate"] = rate
        index = _index(situation)
        level = mean_where(index, last_years(index, self.recent))
        b = self.safeguard(benchmarks, situation, level)
        situation._workings["m"] = _every_row(situation, self.multiplier)
        return self.stabilised(situation, level * rate * b * self.multiplier, applies=b == 1)

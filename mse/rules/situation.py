"""What a harvest control rule is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from assessment.samplers.weights import quantiles
from mse.rules.index_recency import Cadence
from mse.rules.modelled import Modelled, evaluate
from operating_models.common.arrays import Bools, Floats, Ints, ratio
from operating_models.common.streams import stream
from operating_models.observation.data import Observations
from operating_models.projection import Projection

QUANTITIES = ("weights", "biomass", "exploitable", "unfished", "bmsy", "fmsy", "msy")
#: Gives equally weighted draws of one replicate's stock: (row, how many, generator).
Projections = Callable[[int, int, np.random.Generator], list[Projection]]


class Estimate:
    """Weighted draws of the stock at the start of the quota year, each as (replicate, draw)."""

    def __init__(
        self,
        source: Callable[[str], Floats],
        projections: Projections | None = None,
        modelled: Callable[[], list[Modelled]] | None = None,
        is_one_stock: bool = True,
    ) -> None:
        self._source = source
        self._projections = projections
        self._modelled = modelled and cache(modelled)  # given only if some model has ages
        self._is_one_stock = is_one_stock

    @property
    def _parts(self) -> list[Modelled]:
        if self._modelled is None:
            raise LookupError("this assessment gives no numbers at age")
        if not self._is_one_stock:
            raise LookupError("numbers at age need a unit that is exactly one stock")
        return self._modelled()

    def _of_model(
        self, function: Callable[[Modelled, Floats], Floats], given: Floats | float
    ) -> Floats:
        return evaluate(self._parts, function, np.broadcast_to(given, self.weights.shape))

    @cached_property
    def weights(self) -> Floats:
        """Each row adds up to 1. A draw with no weight may hold any value."""
        return self._source("weights")

    @cached_property
    def biomass(self) -> Floats:
        """Spawning biomass, in a model that has ages."""
        return self._source("biomass")

    @cached_property
    def exploitable(self) -> Floats:
        """The biomass that a harvest rate applies to."""
        return self._source("exploitable")

    @cached_property
    def unfished(self) -> Floats:
        """K or B0."""
        return self._source("unfished")

    @cached_property
    def bmsy(self) -> Floats:
        return self._source("bmsy")

    @cached_property
    def fmsy(self) -> Floats:
        """The harvest rate at MSY, once the stock has settled. See also `catch_at_fmsy`."""
        return self._source("fmsy")

    @cached_property
    def msy(self) -> Floats:
        return self._source("msy")

    @cached_property
    def depletion(self) -> Floats:
        return self.biomass / self.unfished

    @cached_property
    def ages(self) -> Ints:
        """Those of `numbers`, from the recruits to the plus group."""
        ages, *others = {part.forecast.at_age.ages for part in self._parts}
        if others:
            raise LookupError("the assessment's hypotheses have different ages")
        return np.array(ages)

    @cached_property
    def numbers(self) -> Floats:
        """Of both sexes together, as (replicate, draw, age). It takes a model that has ages."""
        numbers = np.zeros((*self.weights.shape, self.ages.size))
        for part in self._parts:
            numbers[part.rows, part.draws] = part.forecast.at_age.numbers.T[part.columns]
        return numbers

    def catch_at(self, f: Floats | float, ages: Sequence[int]) -> Floats:
        """The catch at a mean F over some ages, which are given as the first and the last."""
        first, last = ages
        span = range(first, last + 1)
        return self._of_model(
            lambda part, own: part.forecast.at_age.catch_at(own * part.f_error, span), f
        )

    def catch_at_fmsy(self, fraction: Floats | float = 1.0) -> Floats:
        """The catch at a share of FMSY: a mean F if the model has ages, and else a harvest rate."""
        if self._modelled is None:
            return fraction * self.fmsy * self.exploitable
        return evaluate(
            self._modelled(),
            lambda part, own: part.share * part.forecast.catch_at_fmsy(own * part.f_error),
            np.broadcast_to(fraction, self.weights.shape),
        )

    def catch_at_spr(self, spr: float, fraction: Floats | float = 1.0) -> Floats:
        """The catch at a share of the mean F that leads to this spawning potential ratio."""
        if not 0 < spr < 1:
            raise ValueError(f"spr must be between 0 and 1, not {spr:g}")
        return self._of_model(
            lambda part, own: part.forecast.at_age.catch_at_spr(spr, own * part.f_error), fraction
        )

    def quantile(self, values: Floats, level: float) -> Floats:
        """The weighted quantile, in each replicate, of a value worked out for each draw."""
        values = np.ascontiguousarray(values, dtype=float)
        if values.shape != self.weights.shape:
            values = np.broadcast_to(values, self.weights.shape).copy()
        return quantiles(values, self.weights, np.array([level], dtype=float))[:, 0]

    def mean(self, values: Floats | Bools) -> Floats:
        """The posterior mean in each replicate; of a condition, its probability."""
        return (np.where(self.weights > 0, values, 0.0) * self.weights).sum(axis=1)


@dataclass(frozen=True)
class Situation:
    """All that is known when a quota is set. Each array has a row for each replicate.

    Attributes:
        year: The year that the quota is for.
        first_year: The first year under management.
        replicates: The number of each row's replicate. Rows differ from call to call, so a rule
            that remembers anything should be a class: each replicate has its own instance.
        data: The catches and indices that have arrived.
        last_quota: Last year's quota; at first, the last reported catch.
    """

    year: int
    first_year: int
    replicates: Ints
    data: Observations
    last_quota: Floats
    _estimate: Estimate | None = None
    _seed: int = 0
    _cadences: Mapping[str, Cadence] = field(default_factory=dict)
    _floor: float = 0.0
    #: Where a rule may note the steps of its decision, for `advise` to show.
    _workings: dict[str, Floats] = field(default_factory=dict)

    @property
    def estimate(self) -> Estimate:
        """The result of the procedure's assessment."""
        if self._estimate is None:
            raise LookupError("this procedure has no assessment, so there is no estimate")
        return self._estimate


def only(situation: Situation, row: int) -> Situation:
    """The situation of one replicate."""
    return replace(
        situation,
        replicates=situation.replicates[[row]],
        data=situation.data.take(np.array([row])),
        last_quota=situation.last_quota[[row]],
        _estimate=situation._estimate and _row_of(situation._estimate, row),
    )


def _row_of(whole: Estimate, row: int) -> Estimate:
    def modelled() -> list[Modelled]:
        assert whole._modelled
        return [part.of_row(row) for part in whole._modelled() if row in part.rows]

    return Estimate(
        lambda name: getattr(whole, name)[[row]],
        modelled=modelled if whole._modelled else None,
        is_one_stock=whole._is_one_stock,
    )


def expected_f(stock: Estimate, catch: Floats, ages: range) -> Floats:
    """In each replicate, the median of the mean F that its catch would take. NaN without ages."""
    if stock._modelled is None or not all(part.forecast.ages for part in stock._parts):
        return np.full(catch.size, np.nan)
    by_draw = stock._of_model(
        lambda part, own: part.forecast.at_age.mean_f(own, ages) / part.f_error, catch[:, None]
    )
    return stock.quantile(by_draw, 0.5)


def spawners_after(stock: Estimate, catch: Floats) -> Floats:
    """Each draw's biomass at spawning, after whatever of its catch comes before that."""
    return stock._of_model(lambda part, own: part.forecast.ssb_after(own), catch)


def catch_leaving(stock: Estimate, biomass: float, most: Floats) -> Floats:
    """Each draw's largest catch, up to the most, that leaves this biomass a year later."""
    return stock._of_model(lambda part, own: part.forecast.catch_leaving(biomass, own), most)


def is_fished_before_spawning(stock: Estimate) -> bool:
    return any(part.forecast.at_age.is_fished_before_spawning for part in stock._parts)


def projected(
    situation: Situation, value: Callable[[Projection, np.random.Generator], Floats], level: float
) -> Floats:
    """A quantile, in each replicate, of something that takes the assessment's own equations."""
    projections = situation.estimate._projections
    result = np.empty(situation.replicates.size)
    assert projections
    for row, replicate in enumerate(situation.replicates):
        rng = stream(situation._seed, replicate, f"projection/{situation.year}")
        values = np.concatenate(
            [value(projection, rng) for projection in projections(row, 512, rng)]
        )
        result[row] = np.quantile(values, level)
    return result


def current(situation: Situation, name: str, values: Floats, count: int) -> Floats:
    """Those of an index's values that may count among its latest few, with the rest blank."""
    data = situation.data
    cadence = situation._cadences.get(name, Cadence())
    history = max(situation.first_year - data.first_year, 0)
    return cadence.current(values, count, now=data.catch.shape[1], history=history)


def recent(values: Floats, count: int) -> Floats:
    """The mean of the last few observations in each row, or NaN if there are none."""
    seen = ~np.isnan(values)
    chosen = seen & (np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] <= count)
    mean = ratio(np.where(chosen, values, 0.0).sum(axis=1), chosen.sum(axis=1, dtype=float))
    return np.where(chosen.any(axis=1), mean, np.nan)

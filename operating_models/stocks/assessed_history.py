"""A stock whose history is an assessment's numbers at age, rather than its own simulation."""

from dataclasses import replace

import numpy as np

from operating_models.common.arrays import TINY, Floats, ratio, total
from operating_models.common.last_error import LastError
from operating_models.common.streams import RandomStreams, autocorrelate
from operating_models.environment import Environment
from operating_models.observation.residuals import age_correlation, autocorrelation, yearly_errors
from operating_models.observation.selectivity import SurveySelectivity
from operating_models.populations.age_structured import AgeDynamics, with_ages
from operating_models.populations.ages.record import YearAtAge
from operating_models.populations.base import StockYear
from operating_models.populations.removals import Removals
from operating_models.stocks.keys import StockSpec
from operating_models.stocks.past import AssessedPast, Continuation, RealIndex, Stock
from operating_models.stocks.realised import RealisedStock


class AssessedStock(RealisedStock):
    """Its history's reference points are those of the assessment's benchmark.

    Attributes:
        history_fished: The fishing of each year of the history.
        process_errors: For each of those years, the numbers that start the next over what the
            equations give. They hold the recruitment deviations and any process error in survival,
            and are what the stock would have met had it never been fished.
    """

    past: AssessedPast

    def __init__(
        self,
        name: str,
        stock: Stock,
        streams: RandomStreams,
        environment: Environment,
        noise: Floats,
    ) -> None:
        super().__init__(name, stock, streams, environment, noise)
        years = self.history_length
        past = [self._aged(0).in_year(year) for year in streams.timeline.years[:years]]
        self.dynamics = [*past, *self.dynamics[years:]]
        self.history_fished: list[YearAtAge] = []
        self.process_errors: list[Floats] = []
        self._states = [self.past.start]
        errors = _start_errors(stock.spec, self.past, streams, name)
        for t in range(years):
            self._replay_year(t, noise, errors if t == years - 1 else 1.0)
        self.continuations = {name: self._fit(each) for name, each in self.past.indices.items()}

    def _aged(self, t: int) -> AgeDynamics:
        return with_ages(self.dynamics[t])

    def _replay_year(self, t: int, noise: Floats, errors: Floats | float) -> None:
        assessed = self.past
        dynamics = self._aged(t)
        state = self._states[t]
        year = dynamics.year
        youngest = slice(None, None, dynamics.spec.max_age + 1)
        effort = assessed.effort[t]
        fished = YearAtAge(year, state, effort)
        if year.is_fished_before_spawning:
            shortfall = dynamics.shortfall(fished)
            if not assessed.known[t, 0]:
                fished = YearAtAge(year, dynamics.with_recruits_scaled(state, shortfall), effort)
            elif t:
                self.process_errors[-1][youngest] /= shortfall
        if assessed.known[t, 0] and not assessed.known[t + 1, 0]:
            self._carry_on_deviations(t, fished, noise)

        known = np.tile(assessed.known[t + 1], len(year.shares))[:, None]
        given = assessed.numbers[t + 1].reshape(state.shape)
        survivors = fished.survivors()
        unassessed = survivors
        if self.survival_errors is not None and t == self.history_length - 1:
            unassessed = survivors * self.survival_errors[t]
        older = np.where(known, given, unassessed) * errors
        renewed = dynamics.renew(older, self.deviation[t], self._aged(t + 1).year)
        following = renewed.copy()
        if assessed.known[t + 1, 0]:
            following[youngest] = given[youngest]
        survivors[youngest] = renewed[youngest]
        self.process_errors.append(np.where(survivors > TINY, ratio(following, survivors), 1.0))
        fished.settle()
        self.history_fished.append(fished)
        self._states.append(following)

    def _carry_on_deviations(self, t: int, fished: YearAtAge, noise: Floats) -> None:
        """Start the series of deviations from that of the last cohort that the assessment has."""
        sd = self.past.values["process_sd"]
        born = fished.year.by_age(fished.numbers)[0]
        departure = ratio(born, self._aged(t).recruits(fished.ssb))
        last = ratio(np.log(np.maximum(departure, 1e-6)) + sd**2 / 2, sd)
        later = {name: series[t:] for name, series in self.values.items()}
        correlation = later["process_autocorrelation"]
        series = autocorrelate(
            np.vstack([last, noise[t:]]), np.vstack([correlation[0], correlation])
        )
        self.deviation[t:] = self.population.deviation(series[1:], later)

    def historical_catch(self, t: int, state: Floats) -> Floats:
        return self.history_fished[t].catch

    def advance(self, t: int, state: Floats, removals: Removals) -> StockYear:
        if t >= self.history_length:
            return super().advance(t, state, removals)
        possible = self.dynamics[t].possible_catch(state, removals)
        return self._aged(t).record(state, self._states[t + 1], possible, self.history_fished[t])

    def unfished_start(self) -> Floats:
        """Where the source does not say, each age has at least what R0 would leave there.

        The cohorts that the first year spawns or has yet to recruit keep their deviations.
        """
        dynamics = self._aged(0)
        given = self._states[0]
        year = dynamics.year
        unfishing = self.past.unfishing
        if unfishing is None:
            numbers = np.maximum(given, year.per_recruit * dynamics.curve.r0)
        else:
            numbers = given * year.rows(unfishing[..., None])
        spawners = year.ssb(numbers)
        fished_spawners = self.history_fished[0].ssb
        gain = ratio(dynamics.recruits(spawners), dynamics.recruits(fished_spawners))
        is_unborn = np.arange(dynamics.spec.max_age + 1) < max(dynamics.spec.first_age, 1)
        return np.where(year.rows(1.0 * is_unborn[None, :, None]), given * gain, numbers)

    def advance_unfished(self, t: int, state: Floats) -> StockYear:
        if t >= self.history_length:
            return super().advance_unfished(t, state)
        dynamics = self._aged(t)
        process_errors = self.process_errors[t]
        year = dynamics.without_fishing(state)
        older = year.fished.survivors() * process_errors
        renewed = dynamics.renew(older, self.deviation[t], self._aged(t + 1).year)
        youngest = slice(None, None, dynamics.spec.max_age + 1)
        renewed[youngest] *= process_errors[youngest]
        return replace(year, end=renewed)

    def _seen(
        self, index: RealIndex, view: SurveySelectivity | None, fished: YearAtAge, state: Floats
    ) -> Floats:
        """What an index follows, as (age, column) if it is at age and otherwise as (1, column)."""
        year = fished.year
        if view is None:
            return year.ssb(state, fished.fishing)[None]
        numbers = view.numbers(year, state, fished.fishing, np.full(year.columns, index.timing))
        return year.by_age(numbers) if index.is_at_age else view.total(year, numbers)[None]

    def _fit(self, index: RealIndex) -> Continuation:
        years: list[int] = np.flatnonzero((index.values > 0).any(axis=1)).tolist()
        history = self.history_fished
        observed = index.values[..., None]
        seen = np.zeros((*index.values.shape, self._states[0].shape[1]))
        for t in years:
            seen[t] = self._seen(index, index.view(t), history[t], history[t].numbers)
        used = (observed > 0) & (seen > 0)
        last = years[-1]
        expected = seen if index.expected is None else index.expected[:, None, None]
        logs = np.log(np.where(used, ratio(observed, expected), 1.0))
        log_q = ratio(total(logs), total(1.0 * used))
        residuals = np.where(used, logs - log_q, 0.0)
        if index.expected is not None:
            log_q = log_q + np.log(np.maximum(ratio(expected[last], seen[last]), TINY))
        sd = np.sqrt(ratio(total(residuals**2), total(1.0 * used) - 1))
        residuals = ratio(residuals, sd)
        if index.sd is not None:  # a state-space fit follows its data, so residuals understate it
            sd = index.sd[:, None] * used.any(axis=0)
        values = {"autocorrelation": autocorrelation(residuals, used)}
        errors = yearly_errors(residuals, used)
        last_error = LastError(last, np.where(used[last], residuals[last], np.nan))

        q = np.where(used.any(axis=0), np.exp(log_q), 0.0)
        view = index.view(last)
        fished = history[-1]
        now = self._states[-1]
        if not index.is_at_age:
            values |= {"q": q[0], "sd": sd[0]}
            values["expected"] = q[0] * self._seen(index, view, fished, now)[0]
            return Continuation(values, errors, view, last_error)
        assert view
        assert view.selectivity is not None
        pooled = np.sqrt(ratio(total(sd**2), used.any(axis=0).sum(axis=0, dtype=float)))
        view = replace(view, selectivity=view.selectivity * q, relative_sd=ratio(sd, pooled))
        selected = view.numbers(
            fished.year, now, fished.fishing, np.full_like(pooled, index.timing)
        )
        values |= {"q": np.ones_like(pooled), "sd": pooled}
        values["expected"] = view.total(fished.year, selected)
        values["age_correlation"] = age_correlation(residuals, used)
        return Continuation(values, errors, view, last_error)


def _start_errors(
    spec: StockSpec, assessed: AssessedPast, streams: RandomStreams, name: str
) -> Floats | float:
    """Lognormal errors with mean 1 in each row of the numbers as management starts."""
    if not (spec.start_sd or spec.start_sd_at_age):
        return 1.0
    structure = assessed.population.structure
    common = spec.start_sd or 0.0
    by_age = spec.start_sd_at_age or 0.0
    noise = streams.normal(f"start/{name}", structure.max_age + 2)
    errors = np.exp(common * noise[0] + by_age * noise[1:] - (common**2 + by_age**2) / 2)
    errors[: structure.first_age] = 1.0
    return np.tile(errors, (len(structure.groups), 1))

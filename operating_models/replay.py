"""A stock whose history is an assessment's numbers at age, rather than its own simulation."""

from dataclasses import replace

import numpy as np

from operating_models.common.arrays import TINY, Bools, Floats, ratio, total
from operating_models.common.last_error import LastError
from operating_models.common.streams import Chance, autocorrelate
from operating_models.environment import Environment
from operating_models.observation.at_age import View
from operating_models.populations.age_structured import AgeDynamics, Fished
from operating_models.populations.ages.schedules import FISHING_YEAR, YEAR
from operating_models.populations.losses import aged
from operating_models.stocks import Past, RealIndex, RealisedStock, Stock


class ReplayedStock(RealisedStock):
    """Its history's reference points are those of the assessment's benchmark.

    Attributes:
        history_fished: The fishing of each year of the history.
        departures: For each of those years, the numbers that start the next over what the
            equations give. They hold the recruitment deviations and any process error in survival,
            and are what the stock would have met had it never been fished.
        last_errors: Of each real index.
    """

    def __init__(
        self, name: str, stock: Stock, chance: Chance, environment: Environment, noise: Floats
    ) -> None:
        assert stock.assessed
        self.assessed = assessed = stock.assessed
        years, columns = chance.timeline.history_length, chance.replicates.size
        past = Past(
            population=assessed.population,
            values=assessed.values,
            start=assessed.numbers[0].reshape(-1, columns),
            catch=np.zeros((years, columns)),
            deviation=np.zeros((years, columns)),
            survival=np.ones((years, columns)),
            indices={},
            observations=assessed.observations,
        )
        super().__init__(name, replace(stock, past=past), chance, environment, noise)
        benchmark = self._aged(0)
        self.dynamics = [
            *(
                benchmark.under(dict.fromkeys((YEAR, FISHING_YEAR), np.full(columns, float(year))))
                for year in chance.timeline.years[:years]
            ),
            *self.dynamics[years:],
        ]
        self.history_fished: list[Fished] = []
        self.departures: list[Floats] = []
        self._states, self._unfished_start = [past.start], past.start
        errors = _start_errors(stock, chance, name)
        for t in range(years):
            self._replay_year(t, noise, errors if t == years - 1 else 1.0)

        fits = {column: self._fit(index) for column, index in assessed.indices.items()}
        self.views = {column: view for column, (view, _, _) in fits.items() if view}
        self.last_errors = {column: error for column, (_, _, error) in fits.items()}
        self.past = replace(
            past,
            catch=np.array([fished.catch for fished in self.history_fished]),
            indices={column: values for column, (_, values, _) in fits.items()},
        )

    def _aged(self, t: int) -> AgeDynamics:
        dynamics = aged(self.dynamics[t])
        assert dynamics
        return dynamics

    def _replay_year(self, t: int, noise: Floats, errors: Floats | float) -> None:
        assessed, dynamics, state = self.assessed, self._aged(t), self._states[t]
        year, youngest = dynamics.year, slice(None, None, dynamics.spec.max_age + 1)
        if assessed.catches is None:
            effort = np.full_like(year.mix, assessed.is_fished[t])
        else:
            effort = year.effort_by_fleet(
                state, assessed.catches[t][:, None] * np.ones_like(year.mix)
            )
        fished = Fished(year, state, effort)
        if year.is_fished_before_spawning:
            shortfall = dynamics.shortfall(fished)
            if not assessed.known[t, 0]:
                fished = Fished(year, dynamics.with_recruits_scaled(state, shortfall), effort)
            elif t:
                self.departures[-1][youngest] /= shortfall
            else:
                self._unfished_start = dynamics.with_recruits_scaled(state, 1 / shortfall)
        if assessed.known[t, 0] and not assessed.known[t + 1, 0]:
            self._carry_on_deviations(t, fished, noise)

        known = np.tile(assessed.known[t + 1], len(year.shares))[:, None]
        given, survivors = assessed.numbers[t + 1].reshape(state.shape), fished.survivors()
        older = np.where(known, given, survivors) * errors
        renewed = dynamics.renew(older, self.deviation[t], self._aged(t + 1).year)
        following = renewed.copy()
        if assessed.known[t + 1, 0]:
            following[youngest] = given[youngest]
        survivors[youngest] = renewed[youngest]
        self.departures.append(np.where(survivors > TINY, ratio(following, survivors), 1.0))
        fished.settle()
        self.history_fished.append(fished)
        self._states.append(following)

    def _carry_on_deviations(self, t: int, fished: Fished, noise: Floats) -> None:
        """Start the series of deviations from that of the last cohort that the assessment has."""
        sd = self.assessed.values["process_sd"]
        born = fished.year.by_age(fished.numbers)[0]
        departure = ratio(born, self._aged(t).recruits(fished.spawning))
        last = ratio(np.log(np.maximum(departure, 1e-6)) + sd**2 / 2, sd)
        correlation = self.values["process_autocorrelation"][t:]
        series = autocorrelate(
            np.vstack([last, noise[t:]]), np.vstack([correlation[0], correlation])
        )
        self.deviation[t:] = self.population.deviation(series[1:], self.values["process_sd"][t:])

    def advance(
        self, t: int, state: Floats, catch: Floats, regulated: AgeDynamics | None = None
    ) -> tuple[Floats, Fished | None]:
        if t < self.history_length:
            return self._states[t + 1], self.history_fished[t]
        return super().advance(t, state, catch, regulated)

    def advance_unfished(self, t: int, state: Floats) -> tuple[Floats, Fished | None]:
        if t >= self.history_length:
            return super().advance_unfished(t, state)
        dynamics, departures = self._aged(t), self.departures[t]
        state = state if t else self._unfished_start
        fished = Fished(dynamics.year, state, np.zeros_like(dynamics.year.mix))
        older = fished.survivors() * departures
        renewed = dynamics.renew(older, self.deviation[t], self._aged(t + 1).year)
        youngest = slice(None, None, dynamics.spec.max_age + 1)
        renewed[youngest] *= departures[youngest]
        return renewed, fished

    def _seen(self, index: RealIndex, view: View | None, fished: Fished, state: Floats) -> Floats:
        """What an index follows, as (age, column) if it is at age and otherwise as (1, column)."""
        year = fished.year
        if view is None:
            return year.spawning(state, fished.fishing)[None]
        numbers = view.numbers(year, state, fished.fishing, np.full(year.columns, index.timing))
        return year.by_age(numbers) if index.is_at_age else view.total(year, numbers)[None]

    def _fit(self, index: RealIndex) -> tuple[View | None, dict[str, Floats], LastError]:
        """The view and the keys of a survey that carries an index on, and where it left off."""
        years: list[int] = np.flatnonzero((index.values > 0).any(axis=1)).tolist()
        history = self.history_fished
        seen = np.array(
            [self._seen(index, index.view(t), history[t], history[t].numbers) for t in years]
        )
        observed = index.values[years, :, None]
        used = (observed > 0) & (seen > 0)
        logs = np.log(np.where(used, ratio(observed, seen), 1.0))
        log_q = ratio(total(logs), total(1.0 * used))
        residuals = np.where(used, logs - log_q, 0.0)
        if index.expected is not None:
            expected = index.expected[years, None, None]
            log_q = np.log(np.maximum(ratio(expected[-1], seen[-1]), TINY))
            residuals = np.where(used, np.log(observed / expected), 0.0)
        sd = np.sqrt(ratio(total(residuals**2), total(1.0 * used) - 1))
        values = _correlations(ratio(residuals, sd), used, years)
        error = LastError(years[-1], np.where(used[-1], ratio(residuals[-1], sd), np.nan))

        q, view = np.where(used.any(axis=0), np.exp(log_q), 0.0), index.view(years[-1])
        last, now = self.history_fished[-1], self._states[-1]
        if not index.is_at_age:
            expected = q[0] * self._seen(index, view, last, now)[0]
            return view, values | {"q": q[0], "sd": sd[0], "expected": expected}, error
        assert view
        assert view.selectivity is not None
        pooled = np.sqrt(ratio(total(sd**2), used.any(axis=0).sum(axis=0, dtype=float)))
        view = replace(view, selectivity=view.selectivity * q, relative_sd=ratio(sd, pooled))
        timing = np.full(pooled.size, index.timing)
        expected = view.total(last.year, view.numbers(last.year, now, last.fishing, timing))
        return view, values | {"q": np.ones_like(pooled), "sd": pooled, "expected": expected}, error


def _correlations(residuals: Floats, used: Bools, years: list[int]) -> dict[str, Floats]:
    """Of standardised residuals (year, age, column): a year apart, and between ages in a year."""
    weights = 1.0 * used
    variance = ratio(total(total(residuals**2)), total(total(weights)))

    def correlation(products: Floats, pairs: Floats) -> Floats:
        return ratio(ratio(total(products), total(pairs)), variance)

    adjacent = (np.diff(years) == 1)[:, None, None]
    in_time = correlation(
        total(adjacent * residuals[1:] * residuals[:-1]),
        total(adjacent * weights[1:] * weights[:-1]),
    )
    values = {"autocorrelation": np.clip(in_time, -0.95, 0.95)}
    if residuals.shape[1] > 1:
        by_age, counts = residuals.swapaxes(0, 1), total(weights.swapaxes(0, 1))
        between = correlation(total(by_age) ** 2 - total(by_age**2), counts * (counts - 1))
        values["age_correlation"] = np.clip(between, 0.0, 1.0)
    return values


def _start_errors(stock: Stock, chance: Chance, name: str) -> Floats | float:
    """Lognormal errors with mean 1 in each row of the numbers as management starts."""
    spec, assessed = stock.spec, stock.assessed
    assert assessed
    if not (spec.start_sd or spec.start_sd_at_age):
        return 1.0
    structure = assessed.population.structure
    common, by_age = spec.start_sd or 0.0, spec.start_sd_at_age or 0.0
    noise = chance.normal(f"start/{name}", structure.max_age + 2)
    errors = np.exp(common * noise[0] + by_age * noise[1:] - (common**2 + by_age**2) / 2)
    errors[: structure.first_age] = 1.0
    return np.tile(errors, (len(structure.groups), 1))

"""A stock drawn for a batch of replicates."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from operating_models.common.arrays import Floats, ratio, root
from operating_models.common.errors import InputError
from operating_models.common.quantities import YearPath
from operating_models.common.streams import RandomStreams, autocorrelate
from operating_models.environment import Environment, without_single_years
from operating_models.populations.ages.parts import DRAW
from operating_models.populations.base import SCALES, Conditions, Dynamics, Population, StockYear
from operating_models.populations.losses import with_losses
from operating_models.populations.removals import Removals
from operating_models.stocks.past import Continuation, Past, Stock


class RealisedStock:
    """Everything that will happen to a stock whatever is caught, for each year and replicate.

    Attributes:
        values: The parameters.
        lasting_values: The parameters without passing noise.
        dynamics: Each year's equations.
        reference_dynamics: Each year's equations under the lasting values, survival included. They
            give the reference points.
        continuations: Of each real index, by its name in the data.
    """

    dynamics: list[Dynamics]
    reference_dynamics: list[Dynamics]

    def __init__(
        self,
        name: str,
        stock: Stock,
        streams: RandomStreams,
        environment: Environment,
        noise: Floats,
    ) -> None:
        self.name = name
        self.past = stock.past
        self.continuations: Mapping[str, Continuation] = {}
        self.population = population = stock.population
        self.history_length = past_years = streams.timeline.history_length
        history = stock.spec.history
        self.history = history.realise(streams, f"history/{name}") if history else {}

        values = population.realise(streams, f"stock/{name}")
        for parameter, drawn in stock.past.values.items() if stock.past else ():
            if parameter in stock.drawn or parameter == DRAW:
                values[parameter] = np.broadcast_to(drawn, streams.shape)
            elif parameter in SCALES:
                values[parameter] = values[parameter] * drawn
        self.values = environment.drive_all(values, name, population.own_roles)
        population.check_ranges(self.values, f"stock '{name}'")
        steady = dict(values)
        for parameter, quantity in population.quantities().items():
            if isinstance(quantity, YearPath):
                steady[parameter] = without_single_years(values[parameter])
        self.lasting_values = environment.lasting.drive_all(steady, name, population.own_roles)
        rows, lasting_rows = population.table_rows(streams, name)
        self.values |= rows
        self.lasting_values |= lasting_rows

        noise = autocorrelate(noise, self.values["process_autocorrelation"])
        self.deviation = population.deviation(noise, self.values)
        self.survival_errors = population.survival_errors(
            partial(streams.yearly_normal, f"survival/{name}"), self.values
        )
        self.survival = np.array(self.values["survival"])
        self.cohorts = None
        if stock.past:
            self.deviation[:past_years] = stock.past.deviation
            self.survival[:past_years] = stock.past.survival
        elif population.cohorts:
            noise = streams.normal(f"cohorts/{name}", population.cohorts)
            self.cohorts = population.deviation(noise, {"process_sd": self.values["process_sd"][0]})

        if history and history.target:
            self._end_history_on(history.target)
        self._set_dynamics(len(self.deviation))
        self.reference_dynamics = self._with_losses(self.reference_dynamics)

    @property
    def capacity(self) -> Floats:
        """The first year's K or B0."""
        return self.reference_dynamics[0].capacity

    def _set_dynamics(self, years: int) -> None:
        self.first = {name: np.array(series[0]) for name, series in self.lasting_values.items()}
        if self.past:
            self.first |= self.past.values
            for scale in {"M_scale", "weight_scale", "fecundity_scale"} - self.past.values.keys():
                self.first.pop(scale, None)
        self.dynamics = self.reference_dynamics = self._dynamics(self.values, years)
        shaping = self.values.keys() - Population.model_fields.keys()
        if any((self.values[n][:years] != self.lasting_values[n][:years]).any() for n in shaping):
            self.reference_dynamics = self._dynamics(self.lasting_values, years)

    def _with_losses(self, yearly: list[Dynamics]) -> list[Dynamics]:
        survival = np.array(self.lasting_values["survival"])
        if self.past:
            survival[: self.history_length] = 1.0
        result: list[Dynamics] = []
        for t, dynamics in enumerate(yearly):
            if t and dynamics is yearly[t - 1] and (survival[t] == survival[t - 1]).all():
                result.append(result[-1])
            else:
                result.append(with_losses(dynamics, survival[t]))
        return result

    def _dynamics(self, values: Mapping[str, Floats], years: int) -> list[Dynamics]:
        """The equations of each year, shared between years whose parameters are the same."""
        changed = np.zeros(years, dtype=bool)
        for name in values.keys() - Population.model_fields.keys():
            changed[1:] |= (values[name][1:years] != values[name][: years - 1]).any(axis=1)
        dynamics: list[Dynamics] = []
        if self.past:
            fitted = self.past.population.dynamics(self.past.values, self.past.values)
            dynamics = [fitted] * self.history_length
        changed[len(dynamics)] = True
        for t in range(len(dynamics), years):
            if changed[t]:
                now = {name: np.array(series[t]) for name, series in values.items()}
                current = self.population.dynamics(now, self.first)
            dynamics.append(current)
        return dynamics

    def _end_history_on(self, target_key: str) -> None:
        """Rescale K or B0 so that the history ends on its target."""
        years = self.history_length
        by_biomass = target_key == "final_biomass"
        target = self.history[target_key][0]
        name = self.population.roles["capacity"]
        shape = self.values[name] / self.lasting_values[name][0]
        lasting_shape = self.lasting_values[name] / self.lasting_values[name][0]

        def rescale(log_capacity: Floats) -> None:
            self.values[name] = shape * np.exp(log_capacity)
            self.lasting_values[name] = lasting_shape * np.exp(log_capacity)

        def excess(log_capacity: Floats) -> Floats:
            rescale(log_capacity)
            self._set_dynamics(years)
            state = self.start()
            for t in range(years):
                year = self.advance(t, state, Removals.of(self.historical_catch(t, state)))
                state = year.end
            biomass = year.standing_in(year.dynamics, state).biomass
            return (biomass if by_biomass else biomass / self.capacity) - target

        scale = target if by_biomass else np.maximum(self.history["catch"][:years].max(0), 1e-30)
        found = root(excess, np.log(scale) - 3, np.log(scale) + 16)
        missed = np.isnan(found)
        if not missed.any():  # the search also stops where the stock jumps past its target
            missed = np.abs(excess(found)) > 0.01 * target
        if missed.any():
            raise InputError(
                f"no size of stock '{self.name}' ends its history at {target[missed][0]:g}"
                ": change history.final_depletion or final_biomass, or the catches"
            )
        rescale(found)

    def start(self) -> Floats:
        """The state in the first year."""
        if self.past:
            return self.past.start
        if (given := self.dynamics[0].given_start()) is not None:
            return given
        return self.reference_dynamics[0].start(self.values["initial_depletion"][0], self.cohorts)

    def unfished_start(self) -> Floats:
        """The state in the first year, had there been no fishing before it."""
        first = self.reference_dynamics[0]
        if self.dynamics[0].given_start() is not None:
            return first.start(1.0)
        values = self.past.values if self.past else self.values
        depletion = np.atleast_2d(values["initial_depletion"])[0]
        return self.start() * ratio(first.start(np.maximum(depletion, 1)), first.start(depletion))

    def historical_catch(self, t: int, state: Floats) -> Floats:
        exploitable = self.dynamics[t].measure(state, "exploitable")
        rate = self.history.get("harvest_rate")
        wanted = self.history["catch"][t] if rate is None else rate[t] * exploitable
        most = self.dynamics[t].most_catch(state, self.values["max_harvest_rate"][t])
        return np.minimum(wanted, most)

    def advance(self, t: int, state: Floats, removals: Removals) -> StockYear:
        errors = None
        if self.survival_errors is not None and not (self.past and t < self.history_length):
            errors = self.survival_errors[t]
        conditions = Conditions(
            deviation=self.deviation[t],
            survival=self.survival[t],
            last_survival=self.survival[t - 1] if t else 1.0,
            survival_errors=errors,
            following=self.dynamics[t + 1] if t + 1 < len(self.dynamics) else None,
        )
        return self.dynamics[t].advance(state, removals, conditions)

    def advance_unfished(self, t: int, state: Floats) -> StockYear:
        """With no catch, even in a real history."""
        return self.advance(t, state, Removals.of(np.zeros(state.shape[1])))


class FittedStock(RealisedStock):
    """A stock whose history is that of a fit's posterior draws."""

    past: Past

    def __init__(
        self,
        name: str,
        stock: Stock,
        streams: RandomStreams,
        environment: Environment,
        noise: Floats,
    ) -> None:
        super().__init__(name, stock, streams, environment, noise)
        self.continuations = self.past.indices

    def historical_catch(self, t: int, state: Floats) -> Floats:
        return self.past.catch[t]

"""Production and delay-difference models with both process and observation error."""

from copy import copy
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from assessment.models import filtering, smoothing
from assessment.models.base import CAUGHT, END, NO_TRACE, PATH, History, Model, ModelSpec, Series
from assessment.models.filtering import LEVEL, POWER, ROWS, STOCK, VAR_X, VARIANCE, X
from assessment.models.indices import CATCH, IndexOptions, Layout
from assessment.models.likelihood import IndexDraws, own_priors, variance_of
from assessment.models.parameters import Parameters
from assessment.models.vague import stand_ins
from operating_models.common.arrays import Floats
from operating_models.common.distributions import Lognormal, LogUniform
from operating_models.common.errors import InputError
from operating_models.common.quantities import Prior, Within
from operating_models.common.spec import Place, key, refuse
from operating_models.populations import delay_difference as delay
from operating_models.populations.base import BiomassPopulation, Values
from operating_models.populations.production import Production

#: The prior on an index's error when neither it nor the data give one.
DEFAULT_SD = Lognormal(median=0.2, sd=0.7)
#: A flat prior on log q, as the index expected at B = K over the first value of the index.
FLAT_LEVEL = LogUniform(lower=0.01, upper=1000)

Method = Literal["exact", "kalman", "outline"]


class BiomassSpec(ModelSpec):
    """The keys of an assessment that may be a state-space model."""

    extra_priors: ClassVar[dict[str, Within]] = ModelSpec.extra_priors | {
        "process_variance": Within(0, paths=False),
        "catch_sd": Within(0, paths=False),
    }

    errors: Literal["lognormal", "normal"] = key(
        "lognormal", "The form of the process errors, and by default of the indices' errors."
    )
    filter: Literal["exact", "kalman"] = key(
        "exact",
        "In the loop, `kalman` replaces the yearly unknowns by an extended Kalman filter inside "
        "each draw. That is a much faster approximation. Where it fails, as near collapse, the "
        "replicate is handed to the exact sampler.",
    )
    process_from: int | None = key(None, "The first year with process error. By default, all.")

    @model_validator(mode="after")
    def _check_state_space(self) -> Self:
        if self.has_process_error and "depletion" in self.priors:
            refuse([(("priors", "depletion"), "cannot be used with process error in this model")])
        if not self.has_process_error:
            given = sorted({"filter", "process_from"} & self.model_fields_set)
            places: list[Place] = [(name,) for name in given]
            if "catch_sd" in self.priors:
                places.append(("priors", "catch_sd"))
            refuse((place, "needs process_sd or process_variance in priors") for place in places)
        return self

    def options(self, layout: Layout) -> dict[str, IndexOptions]:
        return {
            name: option if option.errors else option.model_copy(update={"errors": self.errors})
            for name, option in super().options(layout).items()
        }


def _index_priors(
    name: str, option: IndexOptions, spec: BiomassSpec, has_se: bool
) -> dict[str, Prior]:
    known = option.knows_variance(has_se)
    unsupported = {
        "errors of another form than the process errors": option.errors != spec.errors,
        'q = "plug_in"': option.q == "plug_in",
        'power = "flat"': option.power == "flat",
        "normal errors with no sd or variance": spec.errors == "normal" and not known,
    }
    if faults := [what for what, found in unsupported.items() if found]:
        raise InputError(f"index '{name}': a state-space model cannot take {' or '.join(faults)}")
    priors = own_priors(name, option, "q", "sd", "variance", "power")
    if isinstance(option.q, str):
        priors = {f"{name}.level": FLAT_LEVEL} | priors
    return priors if known else priors | {f"{name}.sd": DEFAULT_SD}


class StateSpace(Model):
    """The first year's biomass has process error too, as in Meyer & Millar (1999).

    Attributes:
        method: How the yearly states are dealt with. They are unknowns if it is `exact`.
    """

    population: BiomassPopulation

    def __init__(self, spec: BiomassSpec, layout: Layout) -> None:
        population, options = spec.population, spec.options(layout)
        if isinstance(population, delay.DelayDifference):
            self.own = STOCK + delay.ARRIVED + population.recruitment_age
            constant = population.recruitment == "constant"
            kind = filtering.CONSTANT_RECRUITS if constant else filtering.DERISO_SCHNUTE
        else:
            self.own = filtering.SHAPE + 1
            schaefer = isinstance(population, Production) and population.model == "schaefer"
            kind = filtering.SCHAEFER if schaefer else filtering.PELLA_TOMLINSON
        priors: dict[str, Prior] = {}
        for name, option in options.items():
            priors |= _index_priors(name, option, spec, layout.has_se[name])
        super().__init__(spec, layout, priors, ROWS * len(options))
        free, fixed = self.parameters.free, self.parameters.fixed
        self.parameters = Parameters(free | fixed, stand_ins(free))

        self.method: Method = spec.filter
        self.logarithmic = spec.errors == "lognormal"
        self.timing = np.array([option.timing for option in options.values()], dtype=float)
        self.timed = bool(self.timing.any())
        self.first_noisy = max((spec.process_from or layout.first_year) - layout.first_year, 0)
        self.uncertain_catch = spec.priors.get("catch_sd", 0.0) != 0
        self.plan = (
            kind,
            self.own,
            int(self.logarithmic),
            self.first_noisy,
            int(self.uncertain_catch),
            int(self.timed),
        )
        self.relative = np.array([float(isinstance(option.q, str)) for option in options.values()])

    def by(self, method: Method) -> Self:
        """The same model, with its states dealt with in another way."""
        model = copy(self)
        model.method = method
        return model

    def outline(self) -> Self | None:
        """A model of the parameters alone, whose posterior is a good start for the exact one.

        Many passes over a single parameter are much quicker without.
        """
        if self.method != "exact" or (self.spec.passes > 1 and len(self.parameters.free) == 1):
            return None
        return self.by("outline")

    def dimension(self, years: int) -> int:
        if self.method != "exact":
            return super().dimension(years)
        states = max((years + 1 if self.timed else years) - self.first_noisy, 0)
        return super().dimension(years) + states + (years if self.uncertain_catch else 0)

    def retrace(self, filtered: Floats, z: Floats, series: Series) -> tuple[Floats, Floats]:
        """Run the exact model on the parameters of filtered draws, and the yearly rows of z.

        Returns:
            The log importance weights that correct the filter, and the exact model's state.
        """
        state = filtered.copy()
        self._start(self.values(state), z[:0], state)
        exact = self.by("exact")._pass(state, z, series, 0, NO_TRACE)
        return exact - filtered[filtering.LOG_LIKELIHOOD], state

    def expected(self, state: Floats) -> tuple[Floats, Floats]:
        """Each draw's means and variances of present depletion and biomass, logs if lognormal."""
        x, variance, capacity = state[X], state[VAR_X], 1 / state[filtering.PER_CAPACITY]
        if self.logarithmic:
            return np.stack([x, x + np.log(capacity)]), np.stack([variance, variance])
        return np.stack([x, x * capacity]), np.stack([variance, variance * capacity**2])

    def _start(self, values: Values, deviations: Floats, state: Floats) -> None:
        capacity, depletion = values["K"], values["initial_depletion"]
        state[: filtering.PROCESS] = 0.0
        state[filtering.PROCESS] = values["process_sd"] ** 2
        state[filtering.CATCH_SD] = values.get("catch_sd", 0.0)
        state[filtering.PER_CAPACITY] = 1 / capacity
        if not self.first_noisy:
            state[VAR_X] = state[filtering.PROCESS]
        state[X] = np.log(depletion) - state[VAR_X] / 2 if self.logarithmic else depletion

        if isinstance(self.population, Production):
            state[filtering.RATE] = values["r"]
            state[filtering.SHAPE] = self.population.shape_of(values)
        else:
            per_capacity = {**values, "K": np.ones_like(capacity)}
            dynamics = self.population.dynamics(per_capacity, per_capacity)
            assert isinstance(dynamics, delay.DelayDynamics)
            state[filtering.COEFFICIENTS : STOCK] = dynamics.coefficients
            state[STOCK : self.own] = dynamics.start(depletion)

        for j, name in enumerate(self.options):
            rows = filtering.link_of(state, self.own, j)
            rows[VARIANCE], rows[POWER] = variance_of(name, values), values[f"{name}.power"]
            if self.relative[j]:
                level = values[f"{name}.level"]
            else:
                level = values[f"{name}.q"] * capacity ** rows[POWER]
            rows[LEVEL] = np.log(level) if self.logarithmic else level

    def run(
        self, state: Floats, z: Floats, series: Series, first: int, trace: Floats = NO_TRACE
    ) -> Floats:
        result = self._pass(state, z, series, first, trace)
        result += self.parameters.log_weight(state[self.first_parameter :])
        for j, option in enumerate(self.options.values()):
            if option.q == "flat" and not np.isnan(filtering.first_value(series.table, j)):
                result += np.log(self._link(j, state, series).q)  # it was sampled flat in log q
        return result

    def run_to_present(self, state: Floats, z: Floats, series: Series, first: int) -> Floats:
        """An interim year's indices bear on the present state, so `run` itself stops there."""
        return self.run(state, z, series, first)

    def can_resume(self, earlier: Series) -> bool:
        return self.method == "kalman" and not earlier.interim

    def _pass(self, state: Floats, z: Floats, series: Series, first: int, trace: Floats) -> Floats:
        course = filtering.Course(
            series.table, self.relative, self.timing, self.plan, series.interim
        )
        if self.method == "kalman":
            return filtering.kalman(state, course, first)
        if self.method == "outline":
            return smoothing.outline(state, course)
        yearly = z[len(self.parameters.free) :]
        catch_errors = yearly[:0]
        if self.uncertain_catch:  # a year's two unknowns are adjacent, so that years can be added
            quiet = min(self.first_noisy, series.years)
            catch_errors = np.concatenate([yearly[:quiet], yearly[quiet + 1 :: 2]])
            yearly = yearly[quiet::2].copy()
        result = smoothing.exact(state, yearly, catch_errors, course, trace)
        if trace.size:
            trace[END:] /= state[filtering.PER_CAPACITY]
            trace[:END] = trace[PATH]
            if self.timed:
                change = np.diff(trace[PATH], axis=0, append=[trace[END, 0]])
                trace[:END] += self.timing[:, None, None] * change
        return result

    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        alive = state[filtering.LOG_LIKELIHOOD] > -np.inf
        own = np.where(alive, state[: self.own], 0.0)
        sd, noise = np.sqrt(np.maximum(own[VAR_X], 1e-300)), rng.standard_normal(alive.size)
        x = own[X] + sd * noise
        depletion = np.maximum(x, 0)
        if self.logarithmic:
            depletion = np.where(alive, np.exp(np.minimum(x, 10)), 0.0)
        stock = own[STOCK:] if self.own > STOCK else own[:1]
        stock[delay.BIOMASS] = depletion
        if self.own > STOCK:
            stock[delay.SURVIVORS] = own[filtering.L] + own[filtering.COVARIANCE] / sd * noise
        return stock / state[filtering.PER_CAPACITY]

    def history(
        self, state: Floats, z: Floats, series: Series, trace: Floats, present: Floats
    ) -> History:
        values, catch = self.values(state), trace[CAUGHT]
        if not self.uncertain_catch:
            catch = np.repeat(series.table[CATCH, :, None], z.shape[1], axis=1)
        dynamics = self.population.dynamics(values, values)
        start = dynamics.start(values["initial_depletion"])
        start[: delay.ARRIVED] *= trace[PATH, 0] / start[0]
        stock, deviation = start, np.zeros_like(catch)
        for t, biomass in enumerate([*trace[PATH, 1:], present[0]]):
            stock = dynamics.step(stock, catch[t], deviation[t])
            if self.logarithmic:
                deviation[t] = np.log(biomass / stock[0])
            else:
                deviation[t] = (biomass - stock[0]) / values["K"]
            stock[0] = biomass
        return History(start, catch, deviation, np.ones_like(catch))

    def index_draws(
        self, j: int, state: Floats, series: Series, rng: np.random.Generator
    ) -> IndexDraws:
        return self._link(j, state, series)

    def _link(self, j: int, state: Floats, series: Series) -> IndexDraws:
        rows, capacity = filtering.link_of(state, self.own, j), self.values(state)["K"]
        level = np.exp(rows[LEVEL]) if self.logarithmic else rows[LEVEL]
        if self.relative[j]:
            unit = filtering.first_value(series.table, j)
            level = level * (np.exp(unit) if self.logarithmic else unit)
        return IndexDraws(level / capacity ** rows[POWER], rows[POWER], rows[VARIANCE])

"""Production and delay-difference models with both process and observation error."""

from collections.abc import Iterator
from copy import copy
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from assessment.models.base import CAUGHT, END, NO_TRACE, PATH, DrawnHistory, Model, Series
from assessment.models.contract import Form
from assessment.models.indices import CATCH, IndexOptions, Layout
from assessment.models.keys import ModelSpec
from assessment.models.likelihood import IndexDraws, own_priors, variance_of
from assessment.models.parameters import Parameters
from assessment.models.state_space import filtering, smoothing, transition
from assessment.models.state_space.filtering import LEVEL, POWER, ROWS, VARIANCE
from assessment.models.state_space.transition import (
    LOG_LIKELIHOOD,
    PER_CAPACITY,
    PROCESS,
    Course,
    Plan,
    X,
)
from assessment.models.vague import stand_ins
from operating_models.common.arrays import Floats
from operating_models.common.distributions import Lognormal, LogUniform
from operating_models.common.errors import InputError
from operating_models.common.quantities import Prior, Within
from operating_models.common.spec import Place, Problem, key, refuse
from operating_models.populations import delay_difference as delay
from operating_models.populations.base import BiomassPopulation, Values
from operating_models.populations.production import Production

#: The prior on an index's error when neither it nor the data give one.
DEFAULT_SD = Lognormal(median=0.2, sd=0.7)
#: A flat prior on log q, as the index expected at B = K over the first value of the index.
FLAT_LEVEL = LogUniform(lower=0.01, upper=1000)

#: Recruits that take longer to arrive are taken as known in linearising, which would otherwise cost
#: the square of their number.
_LONGEST_LINEARISED = 10
#: Paths are found for about so many draws times years at once, to stay in the cache.
_BLOCK = 2**15

Method = Literal["exact", "unsettled", "kalman", "outline"]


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
        "each draw. That is an approximation, and somewhat faster. Where it fails, as near "
        "collapse, the replicate is handed to the exact sampler.",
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

    @property
    def is_state_space(self) -> bool:
        return self.has_process_error

    def single_fit_problems(self, *, overdraws: bool) -> Iterator[Problem]:
        if self.filter == "kalman":
            cause = "the Kalman filter is for procedures in a study; a single fit is exact"
            yield ("assessment", "filter"), cause
        yield from super().single_fit_problems(overdraws=overdraws and self.errors != "normal")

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


def _plan(spec: BiomassSpec, layout: Layout, timed: bool) -> Plan:
    population = spec.population
    if isinstance(population, delay.DelayDifference):
        constant = population.recruitment == "constant"
        kind = transition.CONSTANT_RECRUITS if constant else transition.DERISO_SCHNUTE
        size = delay.ARRIVED + population.recruitment_age
        is_known = constant or population.recruitment_age > _LONGEST_LINEARISED
        order = delay.ARRIVED if is_known else size
        links = transition.COEFFICIENTS + delay.COEFFICIENTS
    else:
        schaefer = isinstance(population, Production) and population.model == "schaefer"
        kind = transition.SCHAEFER if schaefer else transition.PELLA_TOMLINSON
        size = 1 + timed
        order = 1 + timed
        links = transition.SHAPE + 1
    first_noisy = max((spec.process_from or layout.first_year) - layout.first_year, 0)
    uncertain_catch = spec.priors.get("catch_sd", 0.0) != 0
    return Plan(
        kind, size, order, links, first_noisy, spec.errors == "lognormal", uncertain_catch, timed
    )


class StateSpace(Model):
    """The first year's biomass has process error too, as in Meyer & Millar (1999).

    A state holds the present belief, one saved earlier to carry on from, and the draws' constants.

    Attributes:
        method: How the yearly states are dealt with. They are unknowns if it is `exact`, or
            `unsettled`, which is as exact but keeps its first guide.
    """

    population: BiomassPopulation
    _is_outline = False

    def __init__(self, spec: BiomassSpec, layout: Layout) -> None:
        options = spec.options(layout)
        self.method: Method = spec.filter
        self.timing = np.array([option.timing for option in options.values()], dtype=float)
        self.relative = np.array([float(isinstance(option.q, str)) for option in options.values()])
        self.plan = plan = _plan(spec, layout, bool(self.timing.any()))
        self._belief_rows = X + plan.size + plan.order**2
        self.own = 2 * self._belief_rows + plan.links
        priors: dict[str, Prior] = {}
        for name, option in options.items():
            priors |= _index_priors(name, option, spec, layout.has_se[name])
        super().__init__(spec, layout, priors, ROWS * len(options))
        free = self.parameters.free
        fixed = self.parameters.fixed
        self.parameters = Parameters(free | fixed, stand_ins(free))

    def _parts(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """The present belief, the saved one and the constants."""
        rows = self._belief_rows
        return state[:rows], state[rows : 2 * rows], state[2 * rows : self.first_parameter]

    @property
    def form(self) -> Form:
        return "filtered" if self.method == "kalman" else "corrected"

    def by(self, method: Method) -> Self:
        """This model, with its states dealt with in another way."""
        model = copy(self)
        model.method = method
        return model

    def laplace_marginal(self) -> Self | None:
        """A model of the parameters alone, whose posterior is a good start for this one's.

        A Laplace marginal is found in short steps, which do not pass by a narrow funnel. The filter
        needs those too, and is its own. Many passes over a single parameter are much quicker
        without.
        """
        if self._is_outline or (self.spec.passes > 1 and len(self.parameters.free) == 1):
            return None
        rough = self.by("kalman" if self.method == "kalman" else "outline")
        rough._is_outline = True
        return rough

    def dimension(self, years: int) -> int:
        if self.method in ("kalman", "outline"):
            return super().dimension(years)
        states = max(years + self.plan.timed - self.plan.first_noisy, 0)
        return super().dimension(years) + states + (years if self.plan.uncertain_catch else 0)

    def retrace(self, filtered: Floats, z: Floats, series: Series) -> tuple[Floats, Floats]:
        """Run the exact model on the parameters of filtered draws, and the yearly rows of z.

        Returns:
            The log importance weights that correct the filter, and the exact model's state.
        """
        state = filtered.copy()
        self._start(self.values(state), z[:0], state)
        exact = self.by("exact")._pass(state, z, series, 0, NO_TRACE)
        return exact - filtered[LOG_LIKELIHOOD], state

    def expected(self, state: Floats) -> tuple[Floats, Floats]:
        """Each draw's means and variances of present depletion and biomass, logs if lognormal."""
        belief, _, constants = self._parts(state)
        x = belief[X]
        variance = belief[X + self.plan.size]
        capacity = 1 / constants[PER_CAPACITY]
        if self.plan.logarithmic:
            return np.stack([x, x + np.log(capacity)]), np.stack([variance, variance])
        return np.stack([x, x * capacity]), np.stack([variance, variance * capacity**2])

    def _start(self, values: Values, deviations: Floats, state: Floats) -> None:
        plan = self.plan
        (_, belief, constants) = self._parts(state)
        capacity = values["K"]
        depletion = values["initial_depletion"]
        state[: 2 * self._belief_rows] = 0.0
        constants[PROCESS] = values["process_sd"] ** 2
        constants[transition.CATCH_SD] = values.get("catch_sd", 0.0)
        constants[PER_CAPACITY] = 1 / capacity
        if isinstance(self.population, Production):
            constants[transition.RATE] = values["r"]
            constants[transition.SHAPE] = self.population.shape_of(values)
        else:
            per_capacity = {**values, "K": np.ones_like(capacity)}
            dynamics = self.population.dynamics(per_capacity, per_capacity)
            assert isinstance(dynamics, delay.DelayDynamics)
            constants[transition.COEFFICIENTS : plan.links] = dynamics.coefficients
            belief[X : X + plan.size] = dynamics.start(depletion)
        variance = belief[X + plan.size]
        if not plan.first_noisy:
            variance[:] = constants[PROCESS]
        belief[X] = np.log(depletion) - variance / 2 if plan.logarithmic else depletion

        for j, name in enumerate(self.options):
            rows = state[self.own + ROWS * j :]
            rows[VARIANCE] = variance_of(name, values)
            rows[POWER] = values[f"{name}.power"]
            if self.relative[j]:
                level = values[f"{name}.level"]
            else:
                level = values[f"{name}.q"] * capacity ** rows[POWER]
            rows[LEVEL] = np.log(level) if self.plan.logarithmic else level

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
        return self.method == "kalman"

    def _pass(self, state: Floats, z: Floats, series: Series, first: int, trace: Floats) -> Floats:
        course = Course(series.table, self.relative, self.timing, self.plan, first, series.interim)
        if self.method == "kalman":
            filtering.kalman(*self._parts(state), course)
            return state[LOG_LIKELIHOOD].copy()
        result = np.empty(state.shape[1])
        yearly = z[len(self.parameters.free) :]
        width = 256 * max(round(_BLOCK / (256 * (series.years + 1 - first))), 1)
        for begin in range(0, result.size, width):
            block = np.s_[..., begin : begin + width]
            own, traced = map(
                np.ascontiguousarray, (state[: self.first_parameter][block], trace[block])
            )
            if self.method == "outline":
                result[block] = smoothing.laplace_marginal(*self._parts(own), course)
            else:
                result[block] = self._follow_paths(own, yearly[block], course, traced)
            state[: self.first_parameter][block] = own
            trace[block] = traced
        if trace.size:
            trace[END:] /= self._parts(state)[2][PER_CAPACITY]
            trace[:END] = trace[PATH]
            if self.plan.timed:
                change = np.diff(trace[PATH], axis=0, append=[trace[END, 0]])
                trace[:END] += self.timing[:, None, None] * change
        return result

    def _follow_paths(self, state: Floats, yearly: Floats, course: Course, trace: Floats) -> Floats:
        (belief, saved, constants) = self._parts(state)
        plan = self.plan
        catch_errors = state[:0]
        if plan.uncertain_catch:  # a year's two unknowns are adjacent, so that years can be added
            quiet = min(plan.first_noisy, course.table.shape[1])
            catch_errors = np.concatenate([yearly[:quiet], yearly[quiet + 1 :: 2]])
            yearly = yearly[quiet::2]
        scores = yearly[max(course.first - plan.first_noisy, 0) :].copy()
        iterations = smoothing.MAX_ITERATIONS if self.method == "exact" else 0
        guide = smoothing.make_guide(saved, constants, catch_errors, course, iterations)
        smoothing.follow(belief, saved, constants, guide, scores, catch_errors, course, trace)
        return belief[LOG_LIKELIHOOD]

    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        plan = self.plan
        (belief, _, constants) = self._parts(state)
        alive = belief[LOG_LIKELIHOOD] > -np.inf
        own = np.where(alive, belief[: X + plan.size + plan.order], 0.0)
        stock = own[X : X + plan.size]
        covariances = own[X + plan.size :]
        sd = np.sqrt(np.maximum(covariances[0], 1e-300))
        stock[: plan.order] += covariances * (rng.standard_normal(alive.size) / sd)
        if plan.logarithmic:
            stock[0] = np.where(alive, np.exp(np.minimum(stock[0], 10)), 0.0)
        kept = stock[:1] if isinstance(self.population, Production) else stock
        return np.maximum(kept, 0) / constants[PER_CAPACITY]

    def history(
        self, state: Floats, z: Floats, series: Series, trace: Floats, present: Floats
    ) -> DrawnHistory:
        values = self.values(state)
        catch = trace[CAUGHT]
        if not self.plan.uncertain_catch:
            catch = np.repeat(series.table[CATCH, :, None], z.shape[1], axis=1)
        dynamics = self.population.dynamics(values, values)
        start = dynamics.start(values["initial_depletion"])
        start[: delay.ARRIVED] *= trace[PATH, 0] / start[0]
        stock = start
        deviation = np.zeros_like(catch)
        for t, biomass in enumerate([*trace[PATH, 1:], present[0]]):
            stock = dynamics.step(stock, catch[t], deviation[t])
            if self.plan.logarithmic:
                deviation[t] = np.log(biomass / stock[0])
            else:
                deviation[t] = (biomass - stock[0]) / values["K"]
            stock[0] = biomass
        return DrawnHistory(start, catch, deviation, np.ones_like(catch))

    def index_draws(
        self, j: int, state: Floats, series: Series, rng: np.random.Generator
    ) -> IndexDraws:
        return self._link(j, state, series)

    def _link(self, j: int, state: Floats, series: Series) -> IndexDraws:
        rows = state[self.own + ROWS * j :]
        capacity = self.values(state)["K"]
        level = np.exp(rows[LEVEL]) if self.plan.logarithmic else rows[LEVEL]
        if self.relative[j]:
            unit = filtering.first_value(series.table, j)
            level = level * (np.exp(unit) if self.plan.logarithmic else unit)
        return IndexDraws(level / capacity ** rows[POWER], rows[POWER], rows[VARIANCE])

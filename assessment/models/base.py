"""The models that are fitted to a table of catches and indices, and to any samples of ages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from assessment.models.contract import Form
from assessment.models.indices import CATCH, Layout
from assessment.models.likelihood import IndexDraws, IndexLikelihood
from assessment.models.parameters import Parameters
from operating_models.common.arrays import Bools, Floats, boundary
from operating_models.common.quantities import Prior
from operating_models.populations.base import Values

if TYPE_CHECKING:
    from assessment.models.keys import ModelSpec

#: Passed to a kernel in place of a trace when none is wanted.
NO_TRACE = np.empty((0, 0, 0))
#: A trace has a layer for each index, and these more for a state-space model to fill: the biomass
#: after the last year (in its first row), and each year's biomass and catch.
EXTRA_LAYERS = 3
END, PATH, CAUGHT = range(-EXTRA_LAYERS, 0)
#: If the stock's size is fixed, the first of these that is free is measured from the edge instead.
STRENGTHS = ("r", "initial_depletion", "recruitment_scale", "steepness", "compensation", "msyr")


class Series(NamedTuple):
    """One replicate's data: the packed table, and any age samples as (year, age).

    Attributes:
        interim: Whether the table's last year has indices but no known catch. The present is then
            the start of that year.
    """

    table: Floats
    ages: Floats
    interim: bool = False

    @property
    def years(self) -> int:
        return self.table.shape[1]

    @property
    def catch(self) -> Floats:
        """The known catches."""
        return self.table[CATCH, :-1] if self.interim else self.table[CATCH]

    def without_interim(self) -> "Series":
        return Series(self.table[:, :-1].copy(), self.ages) if self.interim else self

    @property
    def capacities(self) -> tuple[float, float]:
        """Logs of an unfished biomass far too small for the catches, and of one far too large."""
        largest = float(np.log(self.catch.max() + 1e-30))
        return largest - 4, largest + 12


class DrawnHistory(NamedTuple):
    """What drove each draw's stock, in the form in which an operating model can replay it."""

    start: Floats
    catch: Floats
    deviation: Floats
    survival: Floats


class Model(ABC):
    """A population and its likelihood, as a function of standard normal unknowns.

    A state has a column for each draw. Its rows are the model's `own`, then those of the indices,
    then the free parameters, and last the capacity if that was solved for.
    """

    own: int
    #: The years of harvest rates that any `disturbance` acts through.
    disturbance_years = 3

    def __init__(
        self, spec: "ModelSpec", layout: Layout, priors: Mapping[str, Prior], index_rows: int
    ) -> None:
        self.spec = spec
        self.layout = layout
        self.population = spec.population
        self.options = spec.options(layout)
        self.capacity_name = self.population.roles["capacity"]
        self.backwards = "depletion" in spec.priors
        everything: dict[str, Any] = self.population.quantities() | spec.priors | dict(priors)
        if self.backwards:
            del everything[self.capacity_name]
        self.parameters = Parameters(_scales_first(everything))
        self.first_parameter = self.own + index_rows

    @property
    def form(self) -> Form:
        return "plain"

    @property
    def edge_parameter(self) -> str | None:
        """A free parameter that must exceed some least value for the catches to be supplied."""
        return None

    def with_priors(self, priors: Mapping[str, Prior]) -> Self:
        """A copy in which the free parameters have other priors."""
        model = copy(self)
        model.parameters = Parameters(self.parameters.fixed | dict(priors))
        return model

    def laplace_marginal(self) -> Self | None:
        """A model of the parameters alone whose posterior is near this one's, if there is one."""
        return None

    def dimension(self, years: int) -> int:
        """The number of unknowns, given this many years of data."""
        return len(self.parameters.free)

    def values(self, state: Floats) -> dict[str, Floats]:
        """Every parameter of each draw, by name."""
        values = self.parameters.named(state[self.first_parameter :])
        if self.backwards:
            values[self.capacity_name] = state[-1]
        if "process_variance" in values:
            values["process_sd"] = np.sqrt(values["process_variance"])
        return values

    def start(self, z: Floats, capacity: Floats | None = None) -> Floats:
        """The state before any data. A capacity, if given, takes the place of each draw's own."""
        rows = self.parameters.from_normal(z)
        solved_for = 1 if self.backwards else 0
        state = np.empty((self.first_parameter + len(rows) + solved_for, z.shape[1]))
        state[self.first_parameter :][: len(rows)] = rows
        if capacity is not None:
            names = [*self.parameters.free, self.capacity_name]
            state[self.first_parameter + names.index(self.capacity_name)] = capacity
        self._start(self.values(state), z[len(rows) :], state)
        return state

    @abstractmethod
    def _start(self, values: Values, deviations: Floats, state: Floats) -> None: ...

    @abstractmethod
    def run(
        self, state: Floats, z: Floats, series: Series, first: int, trace: Floats = NO_TRACE
    ) -> Floats:
        """Carry the state in place from year `first` to the end, and return the log likelihood.

        A trace of (index, year, draw) is filled with the abundance that each index saw.
        """

    def run_to_present(self, state: Floats, z: Floats, series: Series, first: int) -> Floats:
        """Run to the present. An interim year adds to the likelihood without moving the state."""
        if not series.interim:
            return self.run(state, z, series, first)
        known = series.without_interim()
        self.run(state, z, known, first)
        return self.run(state.copy(), z, series, known.years)

    def can_resume(self, earlier: Series) -> bool:
        """Whether the state left by these data can be carried on, instead of starting again."""
        return True

    @abstractmethod
    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        """The population's state at the start of the year after the data."""

    @abstractmethod
    def history(
        self, state: Floats, z: Floats, series: Series, trace: Floats, present: Floats
    ) -> DrawnHistory:
        """What took each draw from its first state to its present one."""

    @abstractmethod
    def index_draws(
        self, j: int, state: Floats, series: Series, rng: np.random.Generator
    ) -> IndexDraws:
        """The catchability, power and error variance of index j in each draw."""


def _scales_first(priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """Order parameters so that a sampler can let the spread of later ones depend on variances."""
    return dict(sorted(priors.items(), key=lambda item: not item[0].startswith("process_")))


class Deterministic(Model):
    """A model whose unknowns fix its biomass, so that q and variances can be integrated out."""

    #: Bisections in finding the edge of extinction: as many as the equations' precision can use.
    halvings = 52

    def __init__(
        self, spec: "ModelSpec", layout: Layout, priors: Mapping[str, Prior] | None = None
    ) -> None:
        self.likelihood = IndexLikelihood(spec.options(layout), layout.has_se)
        everything = {**self.likelihood.priors, **(priors or {})}
        super().__init__(spec, layout, everything, self.likelihood.rows)

    def _start(self, values: Values, deviations: Floats, state: Floats) -> None:
        self.likelihood.start(values, state[self.own :])

    @property
    def edge_parameter(self) -> str | None:
        names = ["depletion"] if self.backwards else [self.capacity_name, *STRENGTHS]
        return next((name for name in names if name in self.parameters.free), None)

    def least_capacity(self, z: Floats, catches: Series) -> Floats:
        """For each draw, an unfished biomass just below the least that can supply the catches."""

        def supplies(log_capacity: Floats) -> Bools:
            return self.run(self.start(z, np.exp(log_capacity)), z, catches, 0) > -np.inf

        lower, upper = (np.full(z.shape[1], limit) for limit in catches.capacities)
        return np.exp(boundary(supplies, lower, upper, self.halvings))

    def history(
        self, state: Floats, z: Floats, series: Series, trace: Floats, present: Floats
    ) -> DrawnHistory:
        values = self.values(state)
        zeros = np.zeros((series.years, z.shape[1]))
        start = self.population.dynamics(values, values).start(values["initial_depletion"])
        return DrawnHistory(start, zeros + series.table[CATCH, :, None], zeros, zeros + 1)

    def index_draws(
        self, j: int, state: Floats, series: Series, rng: np.random.Generator
    ) -> IndexDraws:
        return self.likelihood.draw(j, self.values(state), state[self.own :], series.table, rng)

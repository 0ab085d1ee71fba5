"""What every Bayesian assessment provides. Nothing outside its own files knows more of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from assessment.models.indices import IndexOptions, Layout
from assessment.models.parameters import Parameters
from assessment.models.reconstruction import Reconstruction
from assessment.samplers.base import Target
from operating_models.common import limits
from operating_models.common.arrays import Floats
from operating_models.common.errors import RunError
from operating_models.common.spec import Problem, Spec, key
from operating_models.observation.data import Observations
from operating_models.populations.base import Population
from operating_models.projection import Projection

#: What a model's posterior allows in the loop: nothing special; updating all replicates at once;
#: correcting a Kalman filter's draws; or trusting that filter while checks find it sound.
Form: TypeAlias = Literal["plain", "batched", "corrected", "filtered"]


class Present(NamedTuple):
    """Each draw's stock at the start of the year after the data.

    Attributes:
        ssb: The fit's own, if fishing before spawning keeps the state from telling it.
        is_vague: Whether the posterior is so wide that the draws may lack its tail.
        sampler_state: What it was made from, so that a later year can tell if the draws are new.
    """

    projection: Projection
    ssb: Floats | None = None
    is_vague: bool = False
    sampler_state: Floats | None = None


class StockTarget(ABC):
    """A model joined to one replicate's data: a sampler's `Target`, and what its draws mean.

    The unknowns z are standard normal under the prior, with a column for each draw.

    Attributes:
        priors: Those of the parameters, which are the first rows of z.
        dimension: The number of rows.
        has_zero: Whether an index had a zero, which was left out for having no logarithm.
    """

    priors: Parameters
    dimension: int
    has_zero = False
    multimodal = None

    @property
    def parameters(self) -> int:
        return len(self.priors.free)

    @abstractmethod
    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        """Each draw's log likelihood, and rows of any state that is worth carrying with it."""

    @abstractmethod
    def reconstruct(
        self, z: Floats, data: Observations, rng: np.random.Generator
    ) -> Reconstruction:
        """All that these draws say of the stock, for a single fit."""

    @abstractmethod
    def present(
        self,
        z: Floats,
        state: Floats,
        shares: Floats,
        rng: np.random.Generator,
        last: Present | None,
    ) -> Present:
        """What a rule needs of these weighted draws, given what it was told `last`."""

    def extend(self, earlier: Target, z: Floats, state: Floats) -> tuple[Floats, Floats]:
        """What `evaluate` gives. A model may find it sooner from the state under earlier data."""
        return self.evaluate(z)

    def continues(self, earlier: "StockTarget") -> bool:
        """Whether an earlier target's unknowns are its first, so that draws can be carried on."""
        return True

    @property
    def is_smooth(self) -> bool:
        """Whether it has the `gradient` and `guess` of a `Smooth` target."""
        return False

    @property
    def edge_parameter(self) -> str | None:
        """Any that must exceed some least value if the stock is to supply the catches."""
        return None

    def prior_draws(self, data: Observations, rng: np.random.Generator) -> Mapping[str, Floats]:
        """Of whichever quantities it can give."""
        z = rng.standard_normal((self.parameters, 4096))
        return self.priors.named(self.priors.from_normal(z))

    def why_impossible(self, size: int, rng: np.random.Generator) -> Exception:
        """The error to raise if none of so many draws could have given the data."""
        return RunError("the fit failed: no draw could have given the data. Check the priors")


class Assessor(Protocol):
    """A model that is ready for data of one layout."""

    @property
    def spec(self) -> "AssessmentModel": ...

    @property
    def form(self) -> Form: ...

    def targets(
        self, data: Observations, earlier: Sequence[StockTarget | None]
    ) -> Sequence[StockTarget | None]:
        """Each replicate's, given its last. It is None where there is nothing to fit."""


class Sampling(NamedTuple):
    """How a model is sampled.

    Attributes:
        draws: How many to keep in a single fit, and `yearly_draws` in the loop.
        passes: Times to use the data.
        block: Replicates to assess before turning to the rule, so that draws stay in cache.
    """

    sampler: str = "sir"
    draws: int = 8192
    yearly_draws: int = 1024
    passes: int = 1
    block: int = 50


class FittedKeys(NamedTuple):
    """What an operating model takes from a fit whose draws are its own parameters.

    Attributes:
        indices: For each index, the keys of a survey that sees what the fit took it to see.
        derived: The parameters that vary between draws, although they have no prior of their own.
    """

    population: Population
    indices: Mapping[str, Mapping[str, Any]]
    derived: list[str]


class AssessmentModel(Spec):
    """The keys of a Bayesian assessment, and what it needs of the data."""

    #: Whether it fits each fleet's catch at age, and takes the stock's biology as known.
    fits_catch_at_age: ClassVar[bool] = False

    particles: int | None = key(
        None, "Draws to keep: by default 8,192, or 1,024 in the loop.", ge=256, le=limits.PARTICLES
    )
    weight: float = key(1.0, "Prior weight, if this is one of several hypotheses.", gt=0)

    @abstractmethod
    def target(
        self, data: Observations, row: int, earlier: StockTarget | None
    ) -> StockTarget | None:
        """One replicate's, given its last. It is None if there is nothing to fit."""

    def assessor(self, layout: Layout) -> Assessor:
        """The model in the loop. One that can make many replicates' targets faster has its own."""
        return _RowByRow(self)

    @property
    def sampling(self) -> Sampling:
        """By default. The key `particles` takes the place of its numbers of draws."""
        return Sampling()

    @property
    def estimates(self) -> str:
        """Which of a simulation's records of abundance it calls biomass."""
        return "biomass"

    def ages(self, layout: Layout) -> range:
        """Those of its population. It is empty if that has none."""
        return layout.ages

    def faults(self, layout: Layout) -> Iterator[str]:
        """Why it cannot be fitted to data of this layout."""
        return iter(())

    @property
    def named_indices(self) -> list[str]:
        """Those that its keys refer to."""
        return []

    def single_fit_problems(self, *, overdraws: bool) -> Iterator[Problem]:
        """Why it cannot serve in a fit file, whose decision table may overdraw the stock."""
        if overdraws:
            yield ("decision", "overdraw"), "needs a model with normal errors"

    def numbers_held(self, layout: Layout) -> int:
        """Roughly, by one replicate's assessment."""
        return (self.particles or self.sampling.yearly_draws) * (30 + layout.years)

    def options(self, layout: Layout) -> Mapping[str, IndexOptions]:
        """The likelihood of each index, if keys choose it."""
        return {}

    def arbitrary_constants(self, layout: Layout) -> Mapping[str, object]:
        """For each index, whatever leaves one in the marginal likelihood."""
        return {}

    def use_of_ages(self, oldest_sampled: int) -> str:
        """What it does with samples of the ages that the gear selects, in words."""
        return "ignores them"

    def fitted_keys(self, layout: Layout) -> FittedKeys | None:
        """None, unless an operating model can follow its very equations."""
        return None


class _RowByRow:
    form: Form = "plain"

    def __init__(self, spec: AssessmentModel) -> None:
        self.spec = spec

    def targets(
        self, data: Observations, earlier: Sequence[StockTarget | None]
    ) -> list[StockTarget | None]:
        return [self.spec.target(data, row, last) for row, last in enumerate(earlier)]

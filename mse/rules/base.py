"""What every harvest control rule provides."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal

from mse.rules.situation import Estimate, Situation
from operating_models.common.arrays import Floats
from operating_models.common.spec import Spec, key
from operating_models.observation.data import Observations

Need = Literal[
    "estimate",
    "projection",
    "ages",
    "index",
    "one_index",
    "absolute",
    "lengths",
    "environment",
    "last_quota",
]
#: What a key means, and the most that it could plausibly be.
Scale = tuple[str, float]
OF_FMSY: Scale = ("a multiple of FMSY", 5.0)
#: Where a rule with limits of its own puts, among its workings, the advice before them.
BEFORE_LIMITS = "before_limits"


class Rule(Spec):
    """A rule gives a quota for each replicate. Where it gives NaN, the fallback is used."""

    type: str

    #: An assessment; one that can be projected; one with ages; an index; no more than one;
    #: absolute abundances; length samples; an environmental index; the last quota.
    needs: ClassVar[frozenset[Need]] = frozenset()
    #: Years between decisions, unless the procedure says otherwise.
    interval: ClassVar[int] = 1
    #: Whether a new survey brings the next decision forward.
    follows_surveys: ClassVar[bool] = False
    #: Whether real data must have a catch for every year.
    needs_every_catch: ClassVar[bool] = True
    #: Whether it gives a multiple of the last quota, and so can as well scale an effort.
    scales_last_quota: ClassVar[bool] = False
    #: Its keys that are ratios, so that a study can warn of one given in tonnes or percent. None
    #: marks a status of the stock, whose scale follows the key `relative_to`.
    ratios: ClassVar[dict[str, Scale | None]] = {}

    @property
    def failure(self) -> str:
        """A sentence on why it may give no quota, if it has reasons of its own."""
        return ""

    @property
    def aims_at_f(self) -> bool:
        """Whether its catch is worked out from a fishing mortality, where the stock has ages."""
        return "ages" in self.requirements()

    @property
    def reference_span(self) -> list[int] | None:
        """The first and last of its `reference_years`, if it has them."""
        return None

    @property
    def environmental_index(self) -> str | None:
        """The one that it `follows`, if any."""
        return None

    @property
    def stages(self) -> "list[Rule]":
        """Itself and any rules that follow it, in turn."""
        return [self]

    @property
    def final(self) -> "Rule":
        """The rule that applies once every schedule is over."""
        return self.stages[-1]

    @abstractmethod
    def quota(self, situation: Situation) -> Floats: ...

    def start(self) -> Callable[[Situation], Floats]:
        """The rule for one batch of replicates."""
        return self.quota

    def adjust(self, quota: Floats, data: Observations, first_year: int) -> Floats:
        """Change a quota that is being held between decisions, given the first managed year."""
        return quota

    def requirements(self) -> frozenset[Need]:
        return self.needs


class PosteriorRule(Rule):
    """A rule that is worked out for each posterior draw. The quota is a quantile of the results."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate"})

    quantile: float = key(0.5, "The quantile of the draws' catches to take.", gt=0, lt=1)

    @abstractmethod
    def catch(self, stock: Estimate) -> Floats:
        """The catch for each draw, were it known to be true."""

    def quota(self, situation: Situation) -> Floats:
        return situation.estimate.quantile(self.catch(situation.estimate), self.quantile)

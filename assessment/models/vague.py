"""Stand-ins for inverse gamma priors so vague that hardly any of their draws are of use.

The inverse gamma (0.001, 0.001) of BUGS and JABBA has 99% of its mass above 1, and 79% above 1e100.
A sampler that starts from it has only a handful of draws to learn from. So the draws come from a
mixture of that prior and one with a lighter tail, and each is weighted by the prior's density over
the mixture's. The posterior and the marginal likelihood are those of the prior as stated.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from operating_models.common.arrays import Floats
from operating_models.common.distributions import Distribution, InverseGamma

#: The shape of the lighter tail. A prior with less is vague.
SHAPE = 0.2
#: The prior's own share of the mixture, which keeps every weight below its reciprocal.
SHARE = 0.1
#: The largest value that a parameter is given.
_CEILING = 1e100


@dataclass(frozen=True)
class StandIn:
    """The mixture that is sampled in place of a vague prior."""

    prior: InverseGamma

    def from_normal(self, z: Floats) -> Floats:
        """The values that stand at the same quantiles as these standard normal scores."""
        least = np.log(self.prior.scale / 50)
        logs = least + (np.log(_CEILING) - least) * np.linspace(0, 1, 20_000) ** 2
        gamma = self.prior.scale * np.exp(-logs)
        below = SHARE * special.gammaincc(self.prior.shape, gamma)
        below += (1 - SHARE) * special.gammaincc(SHAPE, gamma)
        return np.exp(np.interp(z, special.ndtri(np.minimum(below, 1 - 1e-16)), logs))

    def log_weight(self, values: Floats) -> Floats:
        """The log of the prior's density over the mixture's."""
        shape = self.prior.shape
        scale = self.prior.scale
        lighter = (SHAPE - shape) * np.log(scale / values)
        lighter += special.gammaln(shape) - special.gammaln(SHAPE)
        return -np.log(SHARE + (1 - SHARE) * np.exp(lighter))


def stand_ins(priors: Mapping[str, Distribution]) -> dict[str, StandIn]:
    """One for each prior that needs it."""
    return {
        name: StandIn(prior)
        for name, prior in priors.items()
        if isinstance(prior, InverseGamma) and prior.shape < SHAPE
    }

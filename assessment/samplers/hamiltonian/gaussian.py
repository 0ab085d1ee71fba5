"""A normal distribution near a posterior: an importance function, and a metric to move in."""

from typing import NamedTuple

import numpy as np

from assessment.samplers.base import Target
from assessment.samplers.hamiltonian.matrices import inverse, product, triangular_root
from assessment.samplers.importance import FEW, lattice
from assessment.samplers.weights import Weights
from operating_models.common.arrays import Floats


def half_square(columns: Floats) -> Floats:
    """Half the squared length of each column."""
    return np.einsum("ki,ki->i", columns, columns) / 2


class Gaussian(NamedTuple):
    """The draws z = centre + root x, of standard normal noise x.

    The root is a lower triangle, so the parameters depend on their own noise alone.

    Attributes:
        whitening: The inverse of the root.
    """

    centre: Floats
    root: Floats
    whitening: Floats

    @classmethod
    def standard(cls, centre: Floats) -> "Gaussian":
        return cls(centre, np.eye(centre.size), np.eye(centre.size))

    @classmethod
    def fitted(cls, z: Floats, gradient: Floats) -> "Gaussian":
        """To independent draws from a posterior. Each refit goes only part of the way."""
        gaussian = cls.standard(np.zeros(len(z)))
        for _ in range(8):
            gaussian = gaussian.refitted(z, gradient, z.shape[1])
        return gaussian

    @property
    def dimension(self) -> int:
        return self.centre.size

    @property
    def log_volume(self) -> float:
        """The log of its volume over the prior's."""
        return float(np.log(self.root.diagonal()).sum())

    def grown(self, dimension: int) -> "Gaussian":
        """With further unknowns, which have their prior."""
        grown = Gaussian.standard(np.zeros(dimension))
        old = self.dimension
        grown.centre[:old], grown.root[:old, :old], grown.whitening[:old, :old] = self
        return grown

    def points(self, noise: Floats) -> Floats:
        z = product(self.root, noise)
        z += self.centre[:, None]
        return z

    def noise(self, z: Floats) -> Floats:
        return product(self.whitening, z - self.centre[:, None])

    def slopes(self, z: Floats, gradient: Floats) -> Floats:
        """The gradient of the log posterior in the noise, from that of the likelihood in z."""
        return product(self.root.T, gradient - z)

    def reshaped(self, precision: Floats) -> "Gaussian":
        """With this precision in terms of its noise, raised as needed to be positive definite."""
        precision = (precision + precision.T) / 2
        identity = np.eye(self.dimension)
        factor = triangular_root(precision)
        damping = 0.01
        while not np.isfinite(factor).all():
            if not damping < 1e15:
                return self
            if np.isfinite(triangular_root(precision + damping * identity)).all():
                factor = triangular_root(precision + 2 * damping * identity)
            damping *= 4
        whitening = product(factor, self.whitening)
        return Gaussian(self.centre, inverse(whitening), whitening)

    def refitted(self, z: Floats, gradient: Floats, ess: float) -> "Gaussian":
        """With the mean and covariance of equally weighted draws, found from their gradients.

        Regressed on the draws, the gradient of a log density has minus their precision for its
        slope (Stein's identity). For a normal density that is exact however few they are. Along
        unknowns whose gradient is erratic, the draws' own covariance is trusted instead. All is
        shrunk towards this distribution, the more for many unknowns.
        """
        noise = self.noise(z)
        n = z.shape[1]
        identity = np.eye(self.dimension)
        misfit = self.slopes(z, gradient) + noise
        noise -= noise.mean(axis=1, keepdims=True)
        covariance, pull = np.split(product(np.vstack([noise, misfit]), noise.T) / n, 2)
        trust = 1 / (1 + misfit.var(axis=1, keepdims=True))
        pull = trust * pull + (1 - trust) * (covariance - identity)
        ridge = self.dimension / ess * np.diag(covariance.diagonal() + 1e-9)
        half = inverse(triangular_root(covariance + ridge))
        precision = identity - product(product(pull, half), half.T)
        return self._replace(centre=z.mean(axis=1)).reshaped(precision)

    def drift(self, z: Floats, weights: Weights) -> Floats:
        """From the centre to the mean of weighted draws, less the part that chance would give."""
        shift = np.einsum("ki,i->k", z, weights.shares) - self.centre
        length = 2 * half_square(product(self.whitening, shift[:, None]))[0]
        return shift * max(1 - self.dimension / weights.ess / (length + 1e-300), 0.0)

    def draw(self, n: int, parameters: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws whose first parameters have logistic tails, and their offsets, as of a `Fitted`."""
        heavy, log_density = lattice(rng.random(min(parameters, FEW)), n)
        noise = np.vstack([heavy, rng.standard_normal((self.dimension - len(heavy), n))])
        z = self.points(noise)
        log_density += len(heavy) * np.log(2 * np.pi) / 2 - half_square(noise[len(heavy) :])
        return z, self.log_volume - log_density - half_square(z)

    def offset(self, z: Floats) -> Floats:
        """The log of the prior's density over this one, whose tails are all normal."""
        return self.log_volume + half_square(self.noise(z)) - half_square(z)


class GaussianTarget:
    """The target whose posterior is a given Gaussian, and whose marginal likelihood is 1."""

    multimodal = None

    def __init__(self, gaussian: Gaussian, parameters: int) -> None:
        self.gaussian = gaussian
        self.dimension = gaussian.dimension
        self.parameters = parameters

    def gradient(self, z: Floats) -> tuple[Floats, Floats]:
        gaussian = self.gaussian
        return -gaussian.offset(z), z - product(gaussian.whitening.T, gaussian.noise(z))

    def guess(self) -> Floats:
        return self.gaussian.centre

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        return -self.gaussian.offset(z), np.empty((0, z.shape[1]))

    def extend(self, earlier: Target, z: Floats, state: Floats) -> tuple[Floats, Floats]:
        return self.evaluate(z)

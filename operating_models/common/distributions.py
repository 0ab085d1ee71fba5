"""Probability distributions, used both as priors and to vary an operating model by replicate.

Each is defined by the increasing function that turns a standard normal draw into one of its own.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator
from scipy import special

from operating_models.common.arrays import Floats, root
from operating_models.common.spec import Registry, Spec, key, refuse

#: Normal scores at which a distribution without a formula is tabulated.
SCORES = np.linspace(-8.0, 8.0, 8193)

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Distribution(Spec):
    """A continuous distribution."""

    @abstractmethod
    def from_normal(self, z: Floats) -> Floats:
        """The values that stand at the same quantiles as these standard normal scores."""

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


class Family(Distribution):
    """A distribution that may be given by two quantiles in place of its parameters."""

    quantiles: list[Pair] | None = key(
        None, "Two `[probability, value]` pairs, in place of the two parameters."
    )

    @classmethod
    @abstractmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        """The parameters that put quantiles `p` at values `x`."""

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        if table.get("quantiles") is None:
            return table
        try:
            pairs = TypeAdapter(list[Pair]).validate_python(table["quantiles"], strict=True)
        except ValidationError:
            pairs = []
        p, x = np.array(pairs if len(pairs) == 2 else np.zeros((2, 2))).T
        if not (0 < p[0] < p[1] < 1 and x[0] < x[1]):
            refuse([(("quantiles",), "give two rising pairs, such as [[0.1, 20], [0.9, 80]]")])
        with np.errstate(all="ignore"):
            solved = {name: float(value) for name, value in cls.through(p, x).items()}
        if not np.isfinite(list(solved.values())).all():
            refuse([(("quantiles",), "no distribution of this family has these quantiles")])
        if set(table) - {"dist", "quantiles"}:
            raise ValueError("give either quantiles or parameters and bounds, not both")
        return table | solved


def _line(u: Floats, x: Floats) -> tuple[float, float]:
    slope = (x[1] - x[0]) / (u[1] - u[0])
    return x[0] - slope * u[0], slope


def _positive_root(function: Callable[[Floats], Floats]) -> Floats:
    return np.exp(root(lambda x: function(np.exp(x)), np.array([-4.0]), np.array([16.0])))


def _truncated(z: Floats, lower: float, upper: float) -> Floats:
    """A standard normal cut to an interval, worked out in whichever tail keeps its precision."""
    if np.isinf(lower) and np.isinf(upper):
        return z
    if lower + upper > 0:
        return -_truncated(-z, -upper, -lower)
    log_cdf = special.log_ndtr
    log_p = np.logaddexp(log_cdf(lower) + log_cdf(-z), log_cdf(upper) + log_cdf(z))
    return np.clip(special.ndtri_exp(log_p), lower, upper)


class Bounded(Family):
    lower: float | None = key(None, "The least possible value.")
    upper: float | None = key(None, "The greatest possible value.")

    @property
    def support(self) -> tuple[float, float]:
        return (
            -np.inf if self.lower is None else self.lower,
            np.inf if self.upper is None else self.upper,
        )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.support[0] >= self.support[1]:
            raise ValueError("lower must be less than upper")
        return self


class Normal(Bounded):
    """Normal, optionally truncated."""

    dist: Literal["normal"] = "normal"
    mean: float = key(..., "The mean, before any truncation.")
    sd: float = key(..., "The standard deviation, before any truncation.", gt=0)

    def from_normal(self, z: Floats) -> Floats:
        lower, upper = (np.array(self.support) - self.mean) / self.sd
        return np.clip(self.mean + self.sd * _truncated(z, lower, upper), *self.support)

    @classmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        return dict(zip(("mean", "sd"), _line(special.ndtri(p), x), strict=True))


class Lognormal(Bounded):
    """Lognormal, optionally truncated."""

    dist: Literal["lognormal"] = "lognormal"
    median: float = key(..., "The median, before any truncation.", gt=0)
    sd: float = key(..., "The standard deviation of the logarithm.", gt=0)

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = super().support
        return max(lower, 0.0), upper

    def from_normal(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            lower, upper = np.log(np.array(self.support) / self.median) / self.sd
            values = self.median * np.exp(self.sd * _truncated(z, lower, upper))
        return np.clip(values, *self.support)

    @classmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        centre, sd = _line(special.ndtri(p), np.log(x))
        return {"median": np.exp(centre), "sd": sd}


class Uniform(Bounded):
    """Flat between two bounds."""

    dist: Literal["uniform"] = "uniform"
    lower: float = key(..., "The least possible value.")
    upper: float = key(..., "The greatest possible value.")

    def from_normal(self, z: Floats) -> Floats:
        return self.lower + (self.upper - self.lower) * special.ndtr(z)

    @classmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        lower, width = _line(p, x)
        return {"lower": lower, "upper": lower + width}


class LogUniform(Bounded):
    """Flat in the logarithm between two bounds."""

    dist: Literal["loguniform"] = "loguniform"
    lower: float = key(..., "The least possible value.", gt=0)
    upper: float = key(..., "The greatest possible value.", gt=0)

    def from_normal(self, z: Floats) -> Floats:
        return self.lower * np.exp(np.log(self.upper / self.lower) * special.ndtr(z))

    @classmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        return {name: np.exp(value) for name, value in Uniform.through(p, np.log(x)).items()}


class Gamma(Family):
    """Gamma, with mean shape / rate."""

    dist: Literal["gamma"] = "gamma"
    shape: float = key(..., "The shape.", gt=0)
    rate: float = key(..., "The rate.", gt=0)

    def from_normal(self, z: Floats) -> Floats:
        tail = special.ndtr(-np.abs(z))
        below = special.gammaincinv(self.shape, tail)
        above = special.gammainccinv(self.shape, tail)
        return np.maximum(np.where(z < 0, below, above) / self.rate, 1e-150)

    @classmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        inverse = special.gammaincinv
        spread = np.log(x[1] / x[0])
        shape = _positive_root(lambda a: np.log(inverse(a, p[1]) / inverse(a, p[0])) - spread)[0]
        return {"shape": shape, "rate": inverse(shape, p[0]) / x[0]}


class InverseGamma(Family):
    """The reciprocal of a gamma variable: the usual prior on a variance."""

    dist: Literal["inverse_gamma"] = "inverse_gamma"
    shape: float = key(..., "The shape.", gt=0)
    scale: float = key(..., "The scale. The mean is scale / (shape - 1).", gt=0)

    def from_normal(self, z: Floats) -> Floats:
        return 1 / Gamma(shape=self.shape, rate=self.scale).from_normal(-z)

    @classmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        gamma = Gamma.through(1 - p[::-1], 1 / x[::-1])
        return {"shape": gamma["shape"], "scale": gamma["rate"]}


class Beta(Bounded):
    """Beta, stretched between two bounds."""

    dist: Literal["beta"] = "beta"
    alpha: float = key(..., "The first shape.", gt=0)
    beta: float = key(..., "The second shape.", gt=0)
    lower: float = key(0.0, "The least possible value.")
    upper: float = key(1.0, "The greatest possible value.")

    def from_normal(self, z: Floats) -> Floats:
        share = special.betaincinv(self.alpha, self.beta, special.ndtr(z))
        return self.lower + (self.upper - self.lower) * share

    @classmethod
    def through(cls, p: Floats, x: Floats) -> dict[str, Any]:
        def beta(alpha: Floats) -> Floats:
            return special.btdtrib(alpha, p[0], x[0])

        alpha = _positive_root(lambda a: special.betainc(a, beta(a), x[1]) - p[1])[0]
        return {"alpha": alpha, "beta": beta(alpha)}


def _invert(z: Floats, log_values: Floats, mass: Floats) -> Floats:
    """Quantiles of a distribution given as the mass in evenly spaced cells of its logarithm."""
    below = np.cumsum(mass) / mass.sum()
    upper_edges = log_values + (log_values[1] - log_values[0]) / 2
    usable = (below > 1e-14) & (below < 1 - 1e-14)
    return np.exp(np.interp(z, special.ndtri(below[usable]), upper_edges[usable]))


class Product(Distribution):
    """The product of independent positive factors, such as the biases that make up a survey's q."""

    dist: Literal["product"] = "product"
    factors: Sequence[Any] = key(..., "The distribution of each factor.", min_length=2)

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        class Factors(Spec):
            factors: list[Annotated[Distribution, DISTRIBUTIONS.validator]]

        if "factors" in table:
            table["factors"] = Factors(factors=table["factors"]).factors
            if any(factor.support[0] < 0 for factor in table["factors"]):
                refuse([(("factors",), "every factor must be positive: give each a lower bound")])
        return table

    def from_normal(self, z: Floats) -> Floats:
        scores = SCORES[np.abs(SCORES) <= 6]
        logs = [np.log(np.maximum(factor.from_normal(scores), 1e-150)) for factor in self.factors]
        step = sum(x[-1] - x[0] for x in logs) / 16_000
        mass = np.ones(1)
        start = 0.0
        for x in logs:
            edges = np.arange(x[0], x[-1] + 2 * step, step)
            mass = np.convolve(mass, np.diff(special.ndtr(np.interp(edges, x, scores))))
            start += x[0] + step / 2
        return _invert(z, start + step * np.arange(mass.size), mass)


class MetaAnalysis(Distribution):
    """What estimates for other stocks predict for a new one, by a hierarchical model.

    The true log values are normal about a mean with a flat prior; their standard deviation has
    a half-normal prior and is integrated over by quadrature.
    """

    dist: Literal["meta_analysis"] = "meta_analysis"
    estimates: list[Annotated[float, Field(gt=0)]] = key(..., "One for each stock.", min_length=2)
    sds: list[Annotated[float, Field(gt=0)]] = key(..., "The standard errors of their logarithms.")
    spread: float = key(1.0, "Scale of the half-normal prior on the SD between stocks.", gt=0)

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.sds) != len(self.estimates):
            raise ValueError("give one value in sds for each of the estimates")
        return self

    def from_normal(self, z: Floats) -> Floats:
        y = np.log(self.estimates)
        tau = self.spread * (np.arange(400)[:, None] + 0.5) / 80
        precision = 1 / (np.square(self.sds) + tau**2)
        variance = 1 / precision.sum(axis=1, keepdims=True)
        mean = variance * (precision * y).sum(axis=1, keepdims=True)
        misfit = (precision * (y - mean) ** 2 - np.log(precision)).sum(axis=1, keepdims=True)
        weight = special.softmax((np.log(variance) - misfit - (tau / self.spread) ** 2) / 2)
        sd = np.sqrt(variance + tau**2)
        x = (weight * mean).sum() + (weight * sd).sum() * np.linspace(-20, 20, 4001)
        return _invert(z, x, (weight / sd * np.exp(-(((x - mean) / sd) ** 2) / 2)).sum(axis=0))


DISTRIBUTIONS = Registry(
    "dist", Normal, Lognormal, Uniform, LogUniform, Gamma, InverseGamma, Beta, Product, MetaAnalysis
)

"""Likelihoods of abundance indices, with q and the variance integrated out where they can be.

After Walters & Ludwig (1994). Both kinds of error are a weighted regression y = theta x:

    normal:     y = I,                     x = B,   theta = q
    lognormal:  y = log I - power log B,   x = 1,   theta = log q

So each draw needs only the sums XX, XY and YY, and a new year adds one term to each. With
SS = YY - XY^2 / XX and f degrees of freedom, integrating over theta and then the variance V gives

    XX^(-1/2) exp(-SS / 2V)   (their 10 and 17)        XX^(-1/2) SS^(-f/2)   (12 and 18)

Their equations 12 and 20 are printed without the first factor.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from assessment.models.indices import KNOWN_VARIANCE, VALUE, WEIGHT, IndexOptions, of_index
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, inline, kernel, log, multiply_add
from operating_models.common.distributions import Distribution, Lognormal
from operating_models.common.errors import InputError
from operating_models.common.quantities import Prior
from operating_models.populations.base import Values

# Each index has these rows of the state. The last three sums are for a power that is integrated
# out, with L = log B.
XY, YY, XX, LOG_WEIGHT, THETA, VARIANCE, POWER, L, LL, LY = range(10)
ROWS = 10

# Columns of the settings, which have a row for each index.
NORMAL, Q_KIND, SIGMA, SIMPLE, FREE_POWER, TIMING, MEASURE, Q_MEAN, Q_SD = range(9)
LOG_FLAT, FLAT, PLUG_IN, SAMPLED, CONJUGATE = range(5)
MEASURES = ("exploitable", "biomass", "numbers")
EXPLOITABLE, BIOMASS, NUMBERS = range(3)
#: SIGMA is the variance if that is fixed, this if it is integrated out, and otherwise unused.
INTEGRATED = -1.0

#: An index whose variance is integrated out says nothing until it has this many degrees of freedom.
MIN_FREEDOM = 3
_LOG_2PI = math.log(2 * math.pi)


@inline
def sums_of(rows: Floats, j: int) -> Floats:
    """Those of the indices' rows that belong to index j."""
    return rows[ROWS * j : ROWS * (j + 1)]


@inline
def _freedom(count: int, setting: Floats) -> float:
    """The observations left over once q, and any power, have been integrated out."""
    freedom = float(count)
    if setting[Q_KIND] < SAMPLED:
        freedom -= 1
    if setting[FREE_POWER]:
        freedom -= 1
    return freedom


@inline
def _precision(known: float, weight: float, variance: float) -> float:
    return 1 / (known + weight * variance)


@kernel
def observe(rows: Floats, setting: Floats, table: Floats, j: int, t: int, seen: Floats) -> None:
    """Add year t of index j to the sums, given the abundance that each draw says it saw."""
    own = of_index(table, j)
    y = own[VALUE, t]
    known = own[KNOWN_VARIANCE, t]
    weight = own[WEIGHT, t]
    if np.isnan(y):
        return
    if setting[SIMPLE]:
        w = _precision(known, weight, setting[SIGMA] if setting[SIGMA] >= 0 else 1.0)
        for i in range(seen.size):
            residual = y - log(seen[i])
            rows[XY, i] = multiply_add(w, residual, rows[XY, i])
            rows[YY, i] = multiply_add(w * residual, residual, rows[YY, i])
        return
    normal = setting[NORMAL] > 0
    for i in range(seen.size):
        w = _precision(known, weight, rows[VARIANCE, i])
        x = seen[i] if normal else 1.0
        response = y if normal else y - rows[POWER, i] * log(seen[i])
        rows[XX, i] += w * x * x
        rows[XY, i] += w * x * response
        rows[YY, i] += w * response * response
        rows[LOG_WEIGHT, i] += log(w)
    if setting[FREE_POWER]:
        for i in range(seen.size):
            w = _precision(known, weight, rows[VARIANCE, i])
            x = log(seen[i])
            rows[L, i] += w * x
            rows[LL, i] += w * x * x
            rows[LY, i] += w * x * (y - x)


@kernel
def _data_sums(setting: Floats, table: Floats, j: int) -> tuple[int, float, float]:
    """The count and, where they are the same for every draw, XX and the sum of log weights."""
    count = 0
    xx = 0.0
    product = 1.0
    log_weight = 0.0
    variance = setting[SIGMA] if setting[SIGMA] >= 0 else 1.0
    own = of_index(table, j)
    for t in range(table.shape[1]):
        if not np.isnan(own[VALUE, t]):
            w = _precision(own[KNOWN_VARIANCE, t], own[WEIGHT, t], variance)
            count = count + 1
            xx = xx + w
            product = product * w
            if not 1e-100 < product < 1e100:
                product, log_weight = 1.0, log_weight + np.log(product)
    return count, xx, log_weight + np.log(product)


@kernel
def _misfit(rows: Floats, setting: Floats, misfit: Floats, result: Floats) -> None:
    """Find each draw's sum of squares, and add the factors that come from integrating over q."""
    kind = setting[Q_KIND]
    mean = setting[Q_MEAN]
    prior_variance = setting[Q_SD] ** 2
    normal = setting[NORMAL] > 0
    free_power = setting[FREE_POWER] > 0
    for i in range(result.size):
        xx = rows[XX, i]
        best = rows[XY, i] / rows[XX, i]
        squares = rows[YY, i] - best * rows[XY, i]
        factor = rows[LOG_WEIGHT, i] / 2
        if kind == SAMPLED:
            squares += xx * (rows[THETA, i] - best) ** 2
        elif kind == CONJUGATE:
            squares += (best - mean) ** 2 / (prior_variance + 1 / xx)
            factor -= log(1 + prior_variance * xx) / 2
        elif kind != PLUG_IN:
            factor -= log(xx) / 2
        if kind == FLAT and not normal:
            factor += best + 1 / (2 * xx)
        elif kind == LOG_FLAT and normal:
            factor -= log(best)  # Laplace's approximation: the exact integral diverges at q = 0
        if free_power:
            spread = at_least(rows[LL, i] - rows[L, i] ** 2 / xx, 1e-12 * xx)
            squares -= (rows[LY, i] - rows[L, i] * best) ** 2 / spread
            factor -= log(spread) / 2
        misfit[i] = at_least(squares, 1e-14 * rows[YY, i] + 1e-300)
        result[i] += factor


@kernel
def conclude(rows: Floats, settings: Floats, table: Floats, alive: Floats) -> Floats:
    """The log likelihood of all the indices; minus infinity where `alive` is not positive."""
    result = np.zeros(alive.size)
    misfit = np.empty(alive.size)
    for j in range(len(settings)):
        setting = settings[j]
        sums = sums_of(rows, j)
        count, xx, log_weight = _data_sums(setting, table, j)
        freedom = _freedom(count, setting)
        integrated = setting[SIGMA] == INTEGRATED
        if count == 0 or freedom < (MIN_FREEDOM if integrated else 0):
            continue
        constant = -freedom / 2 * _LOG_2PI
        if setting[SIMPLE]:
            constant += (log_weight - np.log(xx)) / 2
            per_xx = 1 / xx
            for i in range(alive.size):
                squares = sums[YY, i] - sums[XY, i] * sums[XY, i] * per_xx
                misfit[i] = at_least(squares, 1e-14 * sums[YY, i] + 1e-300)
        else:
            _misfit(sums, setting, misfit, result)
        if integrated:
            constant += math.lgamma(freedom / 2) + freedom / 2 * np.log(2)
            for i in range(alive.size):
                result[i] += constant - freedom / 2 * log(misfit[i])
        else:
            for i in range(alive.size):
                result[i] += constant - misfit[i] / 2
    for i in range(alive.size):
        result[i] = result[i] if alive[i] > 0 else -np.inf
    return result


class IndexDraws(NamedTuple):
    """Draws of what links an index to abundance. The variance is that beyond any known part."""

    q: Floats
    power: Floats
    variance: Floats


def variance_of(name: str, values: Mapping[str, Any]) -> Floats | float:
    """The variance that an index's `sd` or `variance` gives, or zero if it has neither."""
    if f"{name}.sd" in values:
        return values[f"{name}.sd"] ** 2
    return values.get(f"{name}.variance", 0.0)


def own_priors(name: str, option: IndexOptions, *keys: str) -> dict[str, Prior]:
    """Those of an index's keys that hold a number or a prior, named as parameters."""
    given = {f"{name}.{key}": getattr(option, key) for key in keys}
    return {key: value for key, value in given.items() if isinstance(value, float | Distribution)}


class IndexLikelihood:
    """The indices of a model whose parameters and deviations fix its biomass."""

    def __init__(self, options: Mapping[str, IndexOptions], has_se: Mapping[str, bool]) -> None:
        self.names = list(options)
        self.rows = ROWS * len(options)
        self.priors: dict[str, Prior] = {}
        self.settings = np.zeros((len(options), 9))
        for setting, (name, option) in zip(self.settings, options.items(), strict=True):
            known = option.knows_variance(has_se[name])
            normal = option.errors == "normal"
            q = option.q
            if q == "flat" and not (known or normal):
                raise InputError(
                    f"index '{name}': a flat prior on q with lognormal errors of unknown variance "
                    'has no finite integral. Give it an sd, or use q = "log_flat"'
                )
            priors = own_priors(name, option, "sd", "variance", "power")
            if isinstance(q, str):
                setting[Q_KIND] = ("log_flat", "flat", "plug_in").index(q)
            elif isinstance(q, Lognormal) and q.support == (0, np.inf) and known and not normal:
                setting[[Q_KIND, Q_MEAN, Q_SD]] = CONJUGATE, np.log(q.median), q.sd
            else:
                setting[Q_KIND] = SAMPLED
                priors[f"{name}.q"] = q
            varying = any(isinstance(prior, Distribution) for prior in priors.values())
            if not known:
                setting[SIGMA] = INTEGRATED
            elif not varying:
                setting[SIGMA] = variance_of(name, priors)
            setting[SIMPLE] = q == "log_flat" and option.power == 1 and not (normal or varying)
            setting[[NORMAL, FREE_POWER]] = normal, option.power == "flat"
            setting[[TIMING, MEASURE]] = option.timing, MEASURES.index(option.measure)
            self.priors |= priors

    def start(self, values: Values, rows: Floats) -> None:
        """Empty the sums, and set the parameters that are sampled rather than integrated out."""
        for j, (name, setting) in enumerate(zip(self.names, self.settings, strict=True)):
            own = sums_of(rows, j)
            own[: XX if setting[SIMPLE] else ROWS] = 0.0
            if not setting[SIMPLE]:
                own[VARIANCE] = 1.0 if setting[SIGMA] == INTEGRATED else variance_of(name, values)
                own[POWER] = values.get(f"{name}.power", 1.0)
                if (q := values.get(f"{name}.q")) is not None:
                    own[THETA] = q if setting[NORMAL] else np.log(q)

    def draw(
        self, j: int, values: Values, rows: Floats, table: Floats, rng: np.random.Generator
    ) -> IndexDraws:
        """Draw whatever was integrated out of index j, from its posterior given each draw."""
        name = self.names[j]
        setting = self.settings[j]
        sums = sums_of(rows, j)
        n = rows.shape[1]
        kind = setting[Q_KIND]
        count, xx, _ = _data_sums(setting, table, j)
        precision = np.full(n, xx) if setting[SIMPLE] else sums[XX]
        best = sums[XY] / precision
        misfit = np.empty(n)
        if setting[SIMPLE]:
            misfit = np.maximum(sums[YY] - best * sums[XY], 0.0)
        else:
            _misfit(sums, setting, misfit, np.zeros(n))

        scale = np.ones(n)
        variance = variance_of(name, values) * np.ones(n)
        if setting[SIGMA] == INTEGRATED:
            scale = variance = misfit / rng.chisquare(_freedom(count, setting), n)
        power = values.get(f"{name}.power", np.ones(n))
        if setting[FREE_POWER]:
            spread = np.maximum(sums[LL] - sums[L] ** 2 / precision, 1e-12)
            bend = (sums[LY] - sums[L] * best) / spread + rng.normal(0, np.sqrt(scale / spread))
            power = 1 + bend
            best = best - bend * sums[L] / precision
        if kind == SAMPLED:
            return IndexDraws(values[f"{name}.q"], power, variance)
        if kind == CONJUGATE:
            prior = setting[Q_SD] ** -2
            best = (precision * best + prior * setting[Q_MEAN]) / (precision + prior)
            precision = precision + prior
        elif kind == FLAT and not setting[NORMAL]:
            best = best + scale / precision
        error = rng.normal(0, np.sqrt(scale / precision))
        theta = best if kind == PLUG_IN else best + error
        return IndexDraws(theta if setting[NORMAL] else np.exp(theta), power, variance)

"""The state-space Schaefer posterior by Hamiltonian Monte Carlo, with none of the product's code.

The unknowns are the logs of K, r, the initial depletion, the process SD and each index's SD, and
then x = log(B/K) in each year and the year after the last. Each q is integrated out. Between
trajectories, Metropolis moves change a parameter together with the path that follows from it, which
Hamiltonian steps do slowly.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CAPACITY, RATE, INITIAL, PROCESS_SD, INDEX_SD = range(5)
#: The bounds of the log of an index at B = K over its first value, as docs/methods.md states them.
_LOWEST, _HIGHEST = math.log(0.01), math.log(1000)
_CHAINS, _LEAPS = 4, 24
#: The chains run until they have this many effective draws and agree this well, or give up.
_ENOUGH, _MAX_RHAT, _ROUND, _MAX_ROUNDS = 1500, 1.02, 1500, 30


class Stock(NamedTuple):
    """Catches, log indices as (index, year) less their first values, and lognormal priors."""

    catch: Floats
    log_indices: Floats
    log_medians: Floats
    log_sds: Floats


class Chains(NamedTuple):
    """Draws of the unknowns as (chain, draw, unknown), and whether they can be trusted."""

    draws: Floats
    converged: bool

    @property
    def quantities(self) -> dict[str, Floats]:
        msy = np.exp(self.draws[..., CAPACITY] + self.draws[..., RATE]) / 4
        return {"depletion": np.exp(self.draws[..., -1]), "msy": msy}


@numba.njit(error_model="numpy")
def _log_density(u: Floats, stock: Stock, gradient: Floats) -> float:
    """The gradient leaves out the bounds on q. It only guides proposals, so that does no harm."""
    first, total = stock.log_medians.size, 0.0
    gradient[:] = 0.0
    for k in range(first):
        score = (u[k] - stock.log_medians[k]) / stock.log_sds[k]
        total -= score**2 / 2
        gradient[k] = -score / stock.log_sds[k]

    x, by_x = u[first:], gradient[first:]
    per_capacity, r, variance = (
        math.exp(-u[CAPACITY]),
        math.exp(u[RATE]),
        math.exp(2 * u[PROCESS_SD]),
    )
    for t in range(x.size):
        if t == 0:
            error = x[0] - u[INITIAL] + variance / 2
            gradient[INITIAL] += error / variance
        else:
            p, taken = math.exp(x[t - 1]), stock.catch[t - 1] * per_capacity
            left = p + r * p * (1 - p) - taken
            if not left > 0:
                return -np.inf
            error = x[t] - math.log(left) + variance / 2
            pull = error / (variance * left)
            by_x[t - 1] += pull * p * (1 + r * (1 - 2 * p))
            gradient[RATE] += pull * r * p * (1 - p)
            gradient[CAPACITY] += pull * taken
        total -= error**2 / (2 * variance) + u[PROCESS_SD]
        by_x[t] -= error / variance
        gradient[PROCESS_SD] += error**2 / variance - error - 1

    for j in range(len(stock.log_indices)):
        y, sd = stock.log_indices[j], math.exp(u[INDEX_SD + j])
        count, level, squares = 0, 0.0, 0.0
        for t in range(y.size):
            if not math.isnan(y[t]):
                count, level = count + 1, level + y[t] - x[t]
        level /= count
        for t in range(y.size):
            if not math.isnan(y[t]):
                score = (y[t] - x[t] - level) / sd
                squares += score**2
                by_x[t] += score / sd
        width = sd * math.sqrt(2 / count)
        within = math.erf((_HIGHEST - level) / width) - math.erf((_LOWEST - level) / width)
        total += np.log(within) - squares / 2 - (count - 1) * u[INDEX_SD + j]
        gradient[INDEX_SD + j] += squares - (count - 1)
    return total


@numba.njit(error_model="numpy", fastmath={"reassoc", "contract"})
def _add_product(out: Floats, scale: float, matrix: Floats, vector: Floats) -> None:
    for a in range(out.size):
        product = 0.0
        for b in range(out.size):
            product += matrix[a, b] * vector[b]
        out[a] += scale * product


@numba.njit(error_model="numpy")
def _kinetic(covariance: Floats, momentum: Floats) -> float:
    velocity = np.zeros(momentum.size)
    _add_product(velocity, 1.0, covariance, momentum)
    return (velocity * momentum).sum() / 2


@numba.njit(error_model="numpy")
def _leap(u: Floats, stock: Stock, covariance: Floats, momentum: Floats, step: float) -> float:
    """Follow a trajectory in place, and return the log of its acceptance ratio."""
    gradient = np.empty(u.size)
    density = _log_density(u, stock, gradient)
    start = density - _kinetic(covariance, momentum)
    for _ in range(_LEAPS):
        for k in range(u.size):
            momentum[k] += step / 2 * gradient[k]
        _add_product(u, step, covariance, momentum)
        density = _log_density(u, stock, gradient)
        if not density > -np.inf:
            return -np.inf
        for k in range(u.size):
            momentum[k] += step / 2 * gradient[k]
    return density - _kinetic(covariance, momentum) - start


@numba.njit(error_model="numpy")
def _stretch_residuals(u: Floats, stock: Stock, j: int, change: float) -> float:
    """Stretch index j's SD and residuals together, and return the log of the Jacobian."""
    x, y, count, level = u[stock.log_medians.size :], stock.log_indices[j], 0, 0.0
    for t in range(y.size):
        if not math.isnan(y[t]):
            count, level = count + 1, level + y[t] - x[t]
    for t in range(y.size):
        if not math.isnan(y[t]):
            x[t] += (1 - math.exp(change)) * (y[t] - x[t] - level / count)
    u[INDEX_SD + j] += change
    return change * (count - 1)


@numba.njit(error_model="numpy")
def _expected(u: Floats, stock: Stock, t: int) -> float:
    """The mean of x in year t, given that of the year before."""
    drift = math.exp(2 * u[PROCESS_SD]) / 2
    if t == 0:
        return u[INITIAL] - drift
    p = math.exp(u[stock.log_medians.size + t - 1])
    taken = stock.catch[t - 1] * math.exp(-u[CAPACITY])
    return np.log(p + math.exp(u[RATE]) * p * (1 - p) - taken) - drift


@numba.njit(error_model="numpy")
def _carry_path(u: Floats, stock: Stock, k: int, change: float) -> float:
    """Change unknown k, keeping each process error's score, and return the log of the Jacobian."""
    old, first = u.copy(), stock.log_medians.size
    u[k] += change
    stretch = u[PROCESS_SD] - old[PROCESS_SD]
    for t in range(u.size - first):
        error = old[first + t] - _expected(old, stock, t)
        u[first + t] = _expected(u, stock, t) + math.exp(stretch) * error
    return stretch * (u.size - first)


@numba.njit(error_model="numpy")
def _chain(
    u: Floats, stock: Stock, covariance: Floats, step: float, momenta: Floats, luck: Floats
) -> tuple[Floats, float]:
    """A draw for each of the momenta, and the share of trajectories that were accepted.

    Args:
        luck: Uniform numbers, as (draw, move, 2).
    """
    draws, gradient, accepted = np.empty_like(momenta), np.empty(u.size), 0
    for n in range(len(draws)):
        for move in range(luck.shape[1]):
            size, threshold, trial = luck[n, move, 0], math.log(luck[n, move, 1]), u.copy()
            if move == 0:
                ratio = _leap(trial, stock, covariance, momenta[n], step * (0.1 + 1.4 * size))
                accepted += ratio > threshold
            else:
                if move <= INDEX_SD:
                    ratio = _carry_path(trial, stock, move - 1, 12 * (size - 0.5) ** 3)
                else:
                    ratio = _stretch_residuals(trial, stock, move - 1 - INDEX_SD, size - 0.5)
                ratio += _log_density(trial, stock, gradient) - _log_density(u, stock, gradient)
            if ratio > threshold:
                u = trial
        for k in range(u.size):
            draws[n, k] = u[k]
    return draws, accepted / len(draws)


def _advance(
    u: Floats, stock: Stock, covariance: Floats, step: float, size: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    momenta = np.einsum("na,ab->nb", rng.standard_normal((size, u.size)), root)
    luck = rng.random((size, 1 + stock.log_medians.size, 2))
    return _chain(u, stock, covariance, step, momenta, luck)


def _start(stock: Stock, harvest_rate: float, rng: np.random.Generator) -> Floats:
    """A level path, whose largest catch is this share of it, and otherwise a draw of the priors."""
    u = rng.normal(stock.log_medians, stock.log_sds / 2)
    depletion = rng.uniform(0.2, 0.8)
    u[CAPACITY] = math.log(stock.catch.max() / (harvest_rate * depletion))
    u[PROCESS_SD], u[INDEX_SD:] = math.log(0.3), math.log(0.5)
    return np.concatenate([u, np.full(stock.catch.size + 1, math.log(depletion))])


def _warm_up(u: Floats, stock: Stock, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
    """Where the chain gets to, with the covariance and the step that suit it there."""
    covariance, step = 0.01 * np.eye(u.size), 0.05
    for stage in (4, 4, 8, 16, 4):
        kept = []
        for _ in range(stage):
            draws, accepted = _advance(u, stock, covariance, step, 40, rng)
            u, step = draws[-1], step * math.exp(2 * (accepted - 0.8))
            kept.append(draws)
        if stage * 40 > 3 * u.size:
            found = np.cov(np.concatenate(kept).T)
            covariance = 0.99 * found + 0.01 * np.diag(np.diag(found)) + 1e-8 * np.eye(u.size)
    return u, covariance, step


def _mixed(values: Floats) -> bool:
    """By the split R-hat of (chain, draw), and the effective size from the means of batches."""
    halves, batches = values.reshape(2 * _CHAINS, -1), values.reshape(10 * _CHAINS, -1)
    rhat = math.sqrt(values.var() / halves.var(axis=1).mean())
    effective = len(batches) * values.var() / batches.mean(axis=1).var(ddof=1)
    return rhat < _MAX_RHAT and effective > _ENOUGH


def sample(stock: Stock, rng: np.random.Generator) -> Chains:
    """Chains that start from light to heavy fishing, and are lengthened until they agree."""
    rates = np.geomspace(0.03, 0.8, _CHAINS)
    tuned = [_warm_up(_start(stock, rate, rng), stock, rng) for rate in rates]
    draws = np.stack([u for u, _, _ in tuned])[:, None]
    for _ in range(_MAX_ROUNDS):
        more = [
            _advance(own[-1], stock, covariance, step, _ROUND, rng)[0]
            for own, (_, covariance, step) in zip(draws, tuned, strict=True)
        ]
        draws = np.concatenate([draws, np.stack(more)], axis=1)
        chains = Chains(draws[:, 1:], True)
        if all(_mixed(np.log(values)) for values in chains.quantities.values()):
            return chains
    return chains._replace(converged=False)

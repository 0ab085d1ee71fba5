"""Laplace's approximation: a posterior's mode by Newton's method, and the curvature there."""

from typing import NamedTuple

import numpy as np

from assessment.samplers.derivatives import Smooth
from assessment.samplers.hamiltonian.gaussian import Gaussian, half_square
from assessment.samplers.hamiltonian.matrices import product, triangular_root
from operating_models.common.arrays import Floats

#: The Hessian is the change in the gradient over this many SDs of the last approximation.
_STEP = 1e-3
#: The shares of a Newton step that are tried, side by side.
_LENGTHS = 2.0 ** np.array([1, 0.5, 0, -0.5, -1, -1.5, -2, -3, -4, -5, -6, -8, -10, -12, -15, -18])
_NEAR = 0.1
_MAX_STEPS = 100
#: A first search climbs from so many starts, chosen among so many draws.
_STARTS = 4
_CANDIDATES = 128
#: Data say little if they shrink the log of the prior's volume by less than this.
_LITTLE = 20.0
#: Two modes are distinct if they are this many SDs apart.
_APART = 3.0
#: A mode is a rival if its mass is above this share of the best one's.
_RIVAL = 1e-3


class Mode(NamedTuple):
    """A Gaussian at a mode, and the log of the marginal likelihood that it implies."""

    gaussian: Gaussian
    log_mass: float


def _heights(target: Smooth, z: Floats) -> Floats:
    """The log posterior, but for a constant."""
    return np.nan_to_num(target.evaluate(z)[0] - half_square(z), nan=-np.inf, neginf=-np.inf)


def _newton(target: Smooth, metric: Gaussian) -> tuple[Gaussian, Floats, float, bool] | None:
    """The metric with the curvature at its centre, the step in its noise, and the height there.

    Last is whether it is a peak's curvature. If not it was damped, and a short step shows nothing.
    There is none if the centre is impossible, or all but so.
    """
    for step in (_STEP, -_STEP / 100):
        z = metric.points(step * np.eye(metric.dimension, metric.dimension + 1))
        log_likelihood, gradient = target.gradient(z)
        if np.isfinite(log_likelihood).all() and np.isfinite(gradient).all():
            slopes = metric.slopes(z, gradient)
            precision = (slopes[:, -1:] - slopes[:, :-1]) / step
            is_peak = bool(np.isfinite(triangular_root(precision + precision.T)).all())
            curved = metric.reshaped(precision)
            height = log_likelihood[-1] - half_square(z[:, -1:])[0]
            return curved, curved.slopes(z[:, -1:], gradient[:, -1:]), height, is_peak
    return None


def find_mode(target: Smooth, metric: Gaussian, near: float = _NEAR) -> Mode | None:
    """Go from the metric's centre to a mode, or as near as can be. None if it cannot start.

    Args:
        near: A step is the last if it promises less than this gain in the log posterior.
    """
    mode = None
    for _ in range(_MAX_STEPS):
        if (found := _newton(target, metric)) is None:
            break
        metric, step, height, is_peak = found
        mode = Mode(metric, height + metric.log_volume)
        if is_peak and half_square(step)[0] < near:
            return mode._replace(gaussian=metric._replace(centre=metric.points(step)[:, 0]))
        trials = metric.points(product(step, _LENGTHS[None]))
        heights = _heights(target, trials)
        if not heights.max() > height + _NEAR / 100:
            break
        metric = metric._replace(centre=trials[:, heights.argmax()])
    return mode


def _starts(target: Smooth, rng: np.random.Generator) -> list[Floats]:
    """Draws of the parameters, from the best to the poor; or the target's guess and one near it."""
    z: Floats = np.zeros((target.dimension, _CANDIDATES))
    z[: target.parameters] = rng.standard_normal((target.parameters, _CANDIDATES))
    if (guess := target.guess()) is not None:
        return [guess, guess + z[:, 0] / 10]
    heights = _heights(target, z)
    ranked = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
    return [z[:, column] for column in ranked[:: max(-(-ranked.size // _STARTS), 1)]]


def sharp_mode(target: Smooth, rng: np.random.Generator) -> Gaussian | None:
    """The best mode found from afar. There is none if it has a rival, or the data say little."""
    modes = []
    for start in _starts(target, rng):
        if mode := find_mode(target, Gaussian.standard(start)):
            modes.append(mode)
            if max(modes, key=lambda mode: mode.log_mass).gaussian.log_volume > -_LITTLE:
                return None
    if not modes:
        return None
    best = max(modes, key=lambda mode: mode.log_mass)
    for gaussian, log_mass in modes:
        is_apart = 2 * half_square(best.gaussian.noise(gaussian.centre[:, None]))[0] > _APART**2
        if is_apart and log_mass > best.log_mass + np.log(_RIVAL):
            return None
    return best.gaussian

"""Hamiltonian moves for many draws at once, in the metric of a Gaussian near the posterior.

The motion under that Gaussian is a rotation, and is followed exactly. Only the posterior's
departure from it is integrated, by kicks between the turns (Shahbaba, Lan, Johnson & Neal 2014). So
a few steps make a quarter turn, which leaves a draw with no memory of its start, however many
unknowns there are.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from assessment.samplers.base import TemperedTarget
from assessment.samplers.derivatives import Smooth
from assessment.samplers.hamiltonian.gaussian import Gaussian, half_square
from operating_models.common.arrays import Floats, Ints
from operating_models.common.compiled import kernel

_QUARTER_TURN = np.pi / 2
_MOST_STEPS = 24
#: The share of moves that the step is tuned to have accepted.
_ACCEPTED = 0.8


class Walkers(NamedTuple):
    """Draws, with their log likelihoods at each end of a bridge, and the gradient of its own."""

    z: Floats
    gradient: Floats
    before: Floats
    after: Floats

    @classmethod
    def at(cls, z: Floats, bridge: TemperedTarget) -> "Walkers":
        after, gradient = cast(Smooth, bridge.later).gradient(z)
        before = np.zeros_like(after)
        heat = bridge.temperature
        if heat < 1:
            gradient = heat * gradient
            if (earlier := cast(Smooth | None, bridge.earlier)) is not None:
                before, old = earlier.gradient(z[: earlier.dimension])
                gradient[: earlier.dimension] += (1 - heat) * old
        if not np.isfinite(gradient).all():  # a path may cross impossible ground, and coasts there
            gradient = np.where(np.isfinite(gradient).all(axis=0), gradient, 0.0)
        return cls(z, gradient, before, after)

    def take(self, columns: Ints) -> "Walkers":
        return Walkers(*(array.take(columns, axis=-1) for array in self))

    def energy(self, bridge: TemperedTarget) -> Floats:
        """Minus the log density."""
        heat = bridge.temperature
        return half_square(self.z) - heat * self.after - (1 - heat) * self.before


@kernel
def _kick(speed: Floats, noise: Floats, slopes: Floats, time: Floats) -> None:
    """The slopes are those of the log posterior. The Gaussian's own, minus the noise, go out."""
    for k in range(len(speed)):
        for i in range(time.size):
            speed[k, i] += time[i] * (slopes[k, i] + noise[k, i])


@kernel
def _turn(speed: Floats, noise: Floats, cosine: Floats, sine: Floats) -> None:
    for k in range(len(speed)):
        for i in range(sine.size):
            x = noise[k, i]
            v = speed[k, i]
            noise[k, i] = cosine[i] * x + sine[i] * v
            speed[k, i] = cosine[i] * v - sine[i] * x


class Leapfrog:
    """A move that remembers its step, which is an angle."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.step = 0.35

    @property
    def steps(self) -> int:
        """The gradients that a move takes."""
        return int(np.clip(np.ceil(_QUARTER_TURN / self.step - 0.3), 1, _MOST_STEPS))

    def move(self, walkers: Walkers, bridge: TemperedTarget, metrics: Sequence[Gaussian]) -> float:
        """Move the walkers in place, an equal part in each metric, and return the share accepted.

        Each has its own step, so that some suit the narrow parts of the posterior. Half of those
        that end on impossible ground are left out of the share, since shorter steps may not help.
        """
        n = walkers.after.size
        angles = min(self.step, _QUARTER_TURN / self.steps) * self.rng.uniform(0.5, 1.5, n)
        parts = [
            slice(k * n // len(metrics), (k + 1) * n // len(metrics)) for k in range(len(metrics))
        ]
        noises = [metric.noise(walkers.z[:, at]) for metric, at in zip(metrics, parts, strict=True)]
        speeds = [self.rng.standard_normal(noise.shape) for noise in noises]
        groups = list(zip(metrics, parts, noises, speeds, strict=True))
        cosines = np.cos(angles)
        sines = np.sin(angles)

        def kick(now: Walkers, share: float) -> None:
            for metric, at, noise, speed in groups:
                slopes = metric.slopes(now.z[:, at], now.gradient[:, at])
                _kick(speed, noise, slopes, share * angles[at])

        def energy(now: Walkers) -> Floats:
            return now.energy(bridge) + np.concatenate([half_square(speed) for speed in speeds])

        trial = walkers
        first_energy = energy(walkers)
        for step in range(self.steps):
            kick(trial, 1.0 if step else 0.5)
            for _, at, noise, speed in groups:
                _turn(speed, noise, cosines[at], sines[at])
            trial = Walkers.at(np.hstack([metric.points(x) for metric, _, x, _ in groups]), bridge)
        kick(trial, 0.5)

        accepted = np.log(self.rng.random(n)) < first_energy - energy(trial)
        for new, old in zip(trial, walkers, strict=True):
            np.copyto(old, new, where=accepted)
        return float(accepted.sum() / (n - np.isneginf(trial.after).sum() / 2))

    def tune(self, accepted: float) -> None:
        """Rejections go as the square of the step."""
        change = np.sqrt((1.02 - _ACCEPTED) / (1.02 - accepted))
        self.step = float(np.clip(self.step * np.clip(change, 0.5, 1.4), 1e-3, _QUARTER_TURN))

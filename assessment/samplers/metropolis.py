"""Metropolis moves for many draws at once, made in the metric of a fitted transport map.

The proposal is a preconditioned Crank-Nicolson step, which leaves unchanged a Student t
distribution of the parameters and a normal one of the deviations. A step size of 1 proposes
independent draws and a small one is a random walk. Only the misfit between the map and the
posterior causes rejections, so it does not slow down with the number of unknowns as a random walk
does.
"""

from collections.abc import Iterator

import numpy as np

from assessment.samplers import transport
from assessment.samplers.base import Particles, TemperedTarget
from assessment.samplers.importance import Mixture
from assessment.samplers.transport import Transport
from operating_models.common.arrays import Bools, Floats
from operating_models.common.compiled import clip, kernel, log

_FREEDOM = 5.0  # of the t distribution of the parameters; that of the deviations is normal


@kernel
def _squared_length(noise: Floats) -> Floats:
    length = np.zeros(noise.shape[1])
    for k in range(len(noise)):
        for i in range(length.size):
            length[i] += noise[k, i] * noise[k, i]
    return length


@kernel
def _excess(noise: Floats, parameters: int, log_prior: Floats, log_likelihood: Floats) -> Floats:
    """The log of the posterior density over the one that proposals leave unchanged."""
    heavy = _squared_length(noise[:parameters])
    excess = _squared_length(noise[parameters:])
    for i in range(excess.size):
        reference = (_FREEDOM + parameters) * log(_FREEDOM + heavy[i]) + excess[i]
        excess[i] = log_prior[i] + log_likelihood[i] + reference / 2
    return excess


@kernel
def _propose(
    noise: Floats, parameters: int, size: float, luck: Floats, gamma: Floats, normal: Floats
) -> Floats:
    """Each draw has its own step size, so that some suit the narrow parts of the posterior."""
    heavy = _squared_length(noise[:parameters])
    step = np.empty(luck.size)
    stay = np.empty(luck.size)
    for i in range(luck.size):
        step[i] = clip(size * (0.03 + 2 * luck[i] * luck[i]), 0.0, 1.0)
        stay[i] = np.sqrt(1 - step[i] * step[i])
        heavy[i] = step[i] * np.sqrt((_FREEDOM + heavy[i]) / (2 * gamma[i]))
    for k in range(len(noise)):
        reach = heavy if k < parameters else step
        for i in range(luck.size):
            normal[k, i] = stay[i] * noise[k, i] + reach[i] * normal[k, i]
    return normal


@kernel
def _copy_where(accepted: Bools, source: Floats, destination: Floats) -> None:
    source = source.reshape(-1, accepted.size)
    destination = destination.reshape(-1, accepted.size)
    for k in range(len(source)):
        new, old = source[k], destination[k]
        for i in range(accepted.size):
            if accepted[i]:
                old[i] = new[i]


@kernel
def _accept(
    luck: Floats, new: tuple[Floats, ...], old: tuple[Floats, ...], excess: Floats, current: Floats
) -> float:
    accepted = np.empty(luck.size, np.bool_)
    count = 0
    for i in range(luck.size):
        accepted[i] = log(luck[i]) < excess[i] - current[i]
        count += accepted[i]
    for part in range(3):
        _copy_where(accepted, new[part], old[part])
    _copy_where(accepted, excess, current)
    _copy_where(accepted, new[3][0], old[3][0])
    _copy_where(accepted, new[4][0], old[4][0])
    return count / luck.size


class Metropolis:
    """A move that remembers its step size."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.step_size = 1.0

    def walk(
        self, particles: Particles, bridge: TemperedTarget, metric: Transport
    ) -> Iterator[float]:
        """Move the particles in place, a step for each iteration, and yield the share accepted."""

        def parts(noise: Floats, p: Particles) -> tuple[Floats, ...]:
            return noise, p.z, p.state, p.before[None], p.after[None]

        rng = self.rng
        n = particles.after.size
        parameters = bridge.later.parameters
        noise, log_prior = transport.apply(metric, particles.z, False)
        current = _excess(noise, parameters, log_prior, bridge.log_likelihood(particles))
        kept = parts(noise, particles)
        while True:
            luck = rng.random((2, n))
            gamma = rng.standard_gamma((_FREEDOM + parameters) / 2, n)
            normal = rng.standard_normal(noise.shape)
            proposed = _propose(noise, parameters, self.step_size, luck[0], gamma, normal)
            z, log_prior = transport.apply(metric, proposed, True)
            trial = bridge.evaluate(z)
            excess = _excess(proposed, parameters, log_prior, bridge.log_likelihood(trial))
            yield _accept(luck[1], parts(proposed, trial), kept, excess, current)

    def leap(self, particles: Particles, bridge: TemperedTarget, mixture: Mixture) -> None:
        """Move the particles in place by independent proposals, which can cross between modes."""
        n = particles.after.size
        z, offset = mixture.draw(n, self.rng)
        order = self.rng.permutation(n)
        trial = bridge.evaluate(z.take(order, axis=1))
        proposed = offset[order] + bridge.log_likelihood(trial)
        current = mixture.offset(particles.z) + bridge.log_likelihood(particles)
        accepted = np.log(self.rng.random(n)) < proposed - current
        for new, old in zip(trial, particles, strict=True):
            np.copyto(old, new, where=accepted)

    def tune(self, accepted: float) -> None:
        """Lengthen the step if over 30% were accepted, and shorten it otherwise."""
        self.step_size = min(max(self.step_size * np.exp(1.5 * (accepted - 0.3)), 0.01), 6.0)

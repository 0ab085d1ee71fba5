"""Moves for many unknowns, which renew the draws by the cheapest means that proves good enough.

New data first only reweight the draws in hand. When too few are left effective:

1. Fresh ones are drawn from a Gaussian at the mode, which is found from last year's.
2. If too few of those are effective, or they cannot reach the old ones, the old ones are resampled
   and given Hamiltonian moves.
3. Data too surprising for that are brought in by tempering: from the last posterior or from the
   Gaussian, whichever is nearer.

A first fit to data that say little may have several modes, and so is tempered from the prior.
Its draws are then always renewed by moves, which keep any modes that they have found.

Draws that come from a Gaussian lack most of any long tail, and those from the prior lag behind a
narrow posterior. So draws tempered from either are settled: they are moved until they stop
drifting. So are a first fit's fresh draws, if their weights hint at a long tail.
"""

from typing import NamedTuple, cast

import numpy as np

from assessment.samplers.base import Particles, Target, TemperedTarget
from assessment.samplers.derivatives import Smooth
from assessment.samplers.hamiltonian.gaussian import Gaussian, GaussianTarget
from assessment.samplers.hamiltonian.leapfrog import Leapfrog, Walkers
from assessment.samplers.hamiltonian.modes import find_mode, sharp_mode
from assessment.samplers.smc import Moves, Smc, persistence
from assessment.samplers.weights import NoSupportError, SamplingError, Weights
from operating_models.common.arrays import Floats

#: Effective draws, as shares of the usual number: what fresh ones aim for and must reach, and what
#: is enough to resample from without tempering.
_AIM = 0.48
_ENOUGH = 0.36
_WITHIN_A_STEP = 0.2
#: The Gaussian is given up if fewer than this share of a batch of its draws are effective.
_PROMISING = 0.1
#: The Gaussian misses a draw to which it would give this many times the mean weight, and must not
#: miss more than this share of the posterior.
_OUT_OF_REACH = 50.0
_MISSED = 0.03
#: A yearly search for the mode ends with a step that promises less than the first gain in the log
#: posterior. If its Gaussian then fails, or last year's did, it goes on to the second.
_GAINS = (2.0, 0.1)
#: The draws are given up once moves leave them as duplicated as this.
_STUCK = 20.0
#: A round of settling has so many moves, and goes on while any unknown has more than this
#: correlation with where it began.
_LEAST_MOVES = 3
_FORGOTTEN = 0.3
#: Draws that still drift after so many rounds are given up.
_MOST_ROUNDS = 8
#: A parameter has a long tail if more than this share of the posterior is so many of the
#: Gaussian's SDs from the mode. A normal distribution has 0.0027.
_TAIL_SHARE = 0.007
_TAIL = 3.0


class _Batch(NamedTuple):
    particles: Particles
    offset: Floats
    ess: float


def _spread(log_weights: Floats) -> float:
    """How far draws are from a posterior, by the range of the middle half of their log weights."""
    lower, upper = np.quantile(np.maximum(log_weights, -1e300), [0.25, 0.75])
    return upper - lower if upper > -1e300 else np.inf


def _has_drifted(start: Floats, now: Floats) -> bool:
    """Whether moves changed any unknown's mean or spread by more than chance usually would.

    Draws that are settled pass about nine times in ten, however many unknowns they have.
    """
    centre = now.mean(axis=1, keepdims=True)
    changes = np.vstack([now - start, np.abs(now - centre) - np.abs(start - centre)])
    errors = changes.std(axis=1) / np.sqrt(changes.shape[1])
    return bool((np.abs(changes.mean(axis=1)) > np.sqrt(2 * np.log(4 * len(now))) * errors).any())


class Hamiltonian(Moves):
    """Its targets must be `Smooth`.

    Attributes:
        mode: The Gaussian at the last mode that was found, if the first fit had a sharp one.
        proposal: The importance function of the last renewal, or None if that was by moves.
        metrics: In which each half of the draws was last moved.
    """

    least_share = 0.29
    most = 100
    tolerated_duplication = 1.5

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self.leapfrog = Leapfrog(rng)
        self.mode: Gaussian | None = None
        self.proposal: Gaussian | None = None
        self.metrics: list[Gaussian] = []
        self._skew: Floats = np.zeros(0)  # from the mode to the mean
        self._efficiency = _AIM  # of the last batch from the Gaussian

    def absorb(self, smc: Smc, target: Target) -> TemperedTarget:
        earlier = smc.target
        target = cast(Smooth, target)
        if earlier is None:
            return self._begin(smc, target)
        smc.extend(target)
        log_weights = smc.offset + smc.particles.after
        smc.weights = Weights(log_weights)
        if not smc.is_worn:
            return TemperedTarget(None, target)
        is_near = smc.weights.ess >= _WITHIN_A_STEP * smc.size
        if self.mode is None or (is_near and self.proposal is None):
            return self._reach(smc, earlier, target)

        spread = np.inf
        gains = _GAINS if self.proposal else _GAINS[-1:]
        self.proposal = None
        for gain in gains:
            if (mode := find_mode(target, self.mode.grown(target.dimension), gain)) is None:
                break
            self.mode = mode.gaussian
            spread = self._draw_afresh(smc, target, self.mode, smc.weights)
            if self.proposal is not None:
                return TemperedTarget(None, target)
        if not is_near and spread < _spread(log_weights):
            return self._temper_from(smc, self.mode, target)
        return self._reach(smc, earlier, target)

    def _begin(self, smc: Smc, target: Smooth) -> TemperedTarget:
        self.mode = sharp_mode(target, self.rng)
        if self.mode is None:
            self.metrics = [Gaussian.standard(np.zeros(target.dimension))] * 2
            smc.extend(target)
            self.settle(smc, bridge := self._reach(smc, None, target))
            return bridge
        smc.target = target
        self._draw_afresh(smc, target, self.mode, None)
        if self.proposal is None:
            return self._temper_from(smc, self.mode, target)
        bridge = TemperedTarget(None, target)
        noise = self.mode.noise(smc.particles.z)
        tails = (np.abs(noise[: target.parameters]) > _TAIL) * smc.weights.shares
        if (tails.sum(axis=1) > _TAIL_SHARE).any():
            self.proposal = None
            self.settle(smc, bridge)
        return bridge

    def _reach(self, smc: Smc, earlier: Target | None, target: Target) -> TemperedTarget:
        smc.weights = Weights(smc.offset + smc.particles.after)
        if smc.weights.ess >= _WITHIN_A_STEP * smc.size:
            return TemperedTarget(None, target)
        bridge = smc.temper(earlier, target)
        smc.particles = TemperedTarget(None, target).evaluate(smc.particles.z)  # for their states
        return bridge

    def _draw_afresh(self, smc: Smc, target: Smooth, mode: Gaussian, held: Weights | None) -> float:
        """Take draws from the Gaussian, and keep it as the `proposal`, if it is good enough.

        Args:
            held: The weights of the draws in hand, if there are any.

        Returns:
            The spread of the log weights. It is infinite if the Gaussian misses draws in hand.
        """
        bridge = TemperedTarget(None, target)
        skew = np.zeros(mode.dimension)
        skew[: self._skew.size] = self._skew
        batches: list[_Batch] = []
        while (ess := sum(batch.ess for batch in batches)) < _ENOUGH * smc.size:
            count = min(int((_AIM * smc.size - ess) / self._efficiency), smc.size)
            proposal = mode._replace(centre=mode.centre + skew)
            z, offset = proposal.draw(count, target.parameters, self.rng)
            particles = bridge.evaluate(z)
            try:
                weights = Weights(offset + particles.after)
            except NoSupportError:
                return np.inf
            self._efficiency = weights.ess / count
            if self._efficiency < _PROMISING:
                self._skew = np.zeros(0)
                return _spread(offset + particles.after)
            if (
                held is not None
                and not batches
                and self._misses(smc, proposal, held, weights.log_mean)
            ):
                return np.inf
            batches.append(_Batch(particles, offset, weights.ess))
            self._skew = skew = skew + proposal.drift(z, weights)
        self._pool(smc, batches)
        self.proposal = proposal
        self.metrics = [proposal] * 2
        return 0.0

    def _pool(self, smc: Smc, batches: list[_Batch]) -> None:
        """Weigh the batches by their effective sizes, and thin or repeat them to `size`."""
        particles = Particles.join([b.particles for b in batches])
        ess = sum(b.ess for b in batches)
        shares = [b.offset + np.log(b.ess / ess * smc.size / b.offset.size) for b in batches]
        offset = np.concatenate(shares)
        if offset.size > smc.size:
            kept, inclusion = Weights(offset + particles.after).thin(smc.size, self.rng)
        else:
            kept = np.arange(smc.size) * offset.size // smc.size
            inclusion = np.bincount(kept)[kept] / 1.0
        smc.particles = particles.take(kept)
        smc.offset = offset[kept] - np.log(inclusion)
        smc.weights = Weights(smc.offset + smc.particles.after)
        smc.duplication = max(smc.weights.ess / ess, 1.0)

    def _misses(self, smc: Smc, proposal: Gaussian, held: Weights, log_evidence: float) -> bool:
        """Whether draws in hand lie where the proposal's own weights could not show its fault."""
        log_weights = proposal.offset(smc.particles.z) + smc.particles.after
        is_missed = log_weights > log_evidence + np.log(_OUT_OF_REACH)
        return bool(held.shares[is_missed].sum() > _MISSED + held.largest)

    def _temper_from(self, smc: Smc, mode: Gaussian, target: Smooth) -> TemperedTarget:
        start = GaussianTarget(mode, target.parameters)
        self.metrics = [mode] * 2
        z = mode.points(self.rng.standard_normal((mode.dimension, smc.size)))
        after, state = target.evaluate(z)
        smc.particles = Particles(z, state, start.evaluate(z)[0], after)
        smc.offset = -smc.particles.before
        smc.duplication = 1.0
        bridge = self._reach(smc, start, target)
        self.settle(smc, bridge)
        return bridge

    def walkers(self, smc: Smc, count: int, bridge: TemperedTarget) -> Walkers:
        parents, copies = np.unique(smc.weights.resample(count, self.rng), return_inverse=True)
        return Walkers.at(smc.particles.z.take(parents, axis=1), bridge).take(copies)

    def refit_metrics(self, smc: Smc, walkers: Walkers) -> None:
        """Fit each half's metric to the other half, since one fitted to its own flatters them."""
        halves = np.array_split(np.arange(walkers.after.size), 2)[::-1]
        ess = min(smc.weights.ess / smc.duplication, walkers.after.size) / 2
        self.metrics = [
            metric.grown(len(walkers.z)).refitted(*walkers.take(half)[:2], ess)
            for metric, half in zip(self.metrics, halves, strict=True)
        ]

    def renew(self, smc: Smc, bridge: TemperedTarget) -> None:
        self._move(smc, bridge, is_settling=False)

    def settle(self, smc: Smc, bridge: TemperedTarget) -> None:
        if not self.stops_drifting(smc, bridge, _MOST_ROUNDS):
            raise SamplingError("its posterior has a tail too long for the draws to fill")

    def stops_drifting(self, smc: Smc, bridge: TemperedTarget, rounds: int) -> bool:
        """Move the draws until a round shows no drift, and say whether one did."""
        for _ in range(rounds):
            start = self._move(smc, bridge, is_settling=True)
            if not _has_drifted(start, smc.particles.z):
                return True
        return False

    def _move(self, smc: Smc, bridge: TemperedTarget, *, is_settling: bool) -> Floats:
        """Resample, move until the copies have little in common, and return where they began."""
        walkers = self.walkers(smc, smc.size, bridge)
        excess = smc.duplication * smc.size / smc.weights.ess - 1
        start = walkers.z.copy()
        gradients = moves = 0
        while gradients < (self.most // 2 if is_settling else self.most):
            self.refit_metrics(smc, walkers)
            gradients = gradients + self.leapfrog.steps
            moves = moves + 1
            self.leapfrog.tune(self.leapfrog.move(walkers, bridge, self.metrics))
            kept = persistence(start, walkers.z)
            smc.duplication = 1 + excess * kept**2
            is_unfinished = is_settling and (moves < _LEAST_MOVES or kept > _FORGOTTEN)
            if smc.duplication < self.tolerated_duplication and not is_unfinished:
                break
        if smc.duplication > _STUCK:
            raise SamplingError("its posterior is too thin or broken for draws to move about in")
        z, _, before, after = walkers
        is_last = bridge.temperature == 1
        smc.particles = bridge.evaluate(z) if is_last else Particles(z, z[:0], before, after)
        smc.level(bridge)
        return start

    def fit_thoroughly(self, smc: Smc, target: Target) -> None:
        """End with moves, which can find tails that an importance function has not."""
        self.most = 400
        self.tolerated_duplication = 1.05
        self.renew(smc, self.absorb(smc, target))
        smc.ess = smc.size / smc.duplication

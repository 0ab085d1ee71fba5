"""SIR for many unknowns, which renews its draws by the cheapest means that proves good enough.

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

from assessment.samplers.base import Bridge, Particles, Target
from assessment.samplers.derivatives import Smooth
from assessment.samplers.sir import Sir, persistence
from assessment.samplers.steered.gaussian import Gaussian, GaussianTarget
from assessment.samplers.steered.hamiltonian import Hamiltonian, Walkers
from assessment.samplers.steered.modes import climb, sharp_mode
from assessment.samplers.weights import NoSupportError, SamplingError, Weights
from operating_models.common.arrays import Floats

#: Effective draws, as shares of the usual number: what fresh ones aim for and must reach, and what
#: is enough to resample from without tempering.
_AIM, _ENOUGH, _WITHIN_A_STEP = 0.48, 0.36, 0.2
#: The Gaussian is given up if fewer than this share of a batch of its draws are effective.
_PROMISING = 0.1
#: The Gaussian misses a draw to which it would give this many times the mean weight, and must not
#: miss more than this share of the posterior.
_OUT_OF_REACH, _MISSED = 50.0, 0.03
#: A yearly climb ends with a step that promises less than the first gain in the log posterior. If
#: its Gaussian then fails, or last year's did, it goes on to the second.
_GAINS = (2.0, 0.1)
#: The draws are given up once moves leave them as crowded as this.
_STUCK = 20.0
#: A round of settling has so many moves, and goes on while any unknown has more than this
#: correlation with where it began.
_LEAST_MOVES, _FORGOTTEN = 3, 0.3
#: Draws that still drift after so many rounds are given up.
_MOST_ROUNDS = 8
#: A parameter has a long tail if more than this share of the posterior is so many of the
#: Gaussian's SDs from the mode. A normal distribution has 0.0027.
_TAIL_SHARE, _TAIL = 0.007, 3.0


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


class SteeredSir(Sir):
    """Its targets must be `Smooth`.

    Attributes:
        mode: The Gaussian at the last mode that was found, if the first fit had a sharp one.
        proposal: The importance function of the last renewal, or None if that was by moves.
        frames: In which each half of the draws was last moved.
    """

    max_moves, tolerated_crowding, least_share = 100, 1.5, 0.29

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        super().__init__(size, rng)
        self.hamiltonian = Hamiltonian(rng)
        self.mode: Gaussian | None = None
        self.proposal: Gaussian | None = None
        self.frames: list[Gaussian] = []
        self._skew: Floats = np.zeros(0)  # from the mode to the mean
        self._efficiency = _AIM  # of the last batch from the Gaussian

    def _absorb(self, target: Target) -> Bridge:
        earlier, target = self.target, cast(Smooth, target)
        if earlier is None:
            return self._begin(target)
        self._extend(target)
        log_weights = self.offset + self.particles.after
        self.weights = Weights(log_weights)
        if self.weights.ess >= self.least_share * self.crowding * self.size:
            return Bridge(None, target)
        is_near = self.weights.ess >= _WITHIN_A_STEP * self.size
        if self.mode is None or (is_near and self.proposal is None):
            return self._reach(earlier, target)

        spread, gains, self.proposal = np.inf, _GAINS if self.proposal else _GAINS[-1:], None
        for gain in gains:
            if (mode := climb(target, self.mode.grown(target.dimension), gain)) is None:
                break
            self.mode = mode.gaussian
            spread = self._draw_afresh(target, self.mode, self.weights)
            if self.proposal is not None:
                return Bridge(None, target)
        if not is_near and spread < _spread(log_weights):
            return self._temper_from(self.mode, target)
        return self._reach(earlier, target)

    def _begin(self, target: Smooth) -> Bridge:
        self.mode = sharp_mode(target, self.rng)
        if self.mode is None:
            self.frames = [Gaussian.standard(np.zeros(target.dimension))] * 2
            self._settle(bridge := self._temper(target))
            return bridge
        self.target = target
        self._draw_afresh(target, self.mode, None)
        if self.proposal is None:
            return self._temper_from(self.mode, target)
        bridge, noise = Bridge(None, target), self.mode.noise(self.particles.z)
        tails = (np.abs(noise[: target.parameters]) > _TAIL) * self.weights.shares
        if (tails.sum(axis=1) > _TAIL_SHARE).any():
            self.proposal = None
            self._settle(bridge)
        return bridge

    def _reach(self, earlier: Target | None, target: Target) -> Bridge:
        self.weights = Weights(self.offset + self.particles.after)
        if self.weights.ess >= _WITHIN_A_STEP * self.size:
            return Bridge(None, target)
        bridge = super()._reach(earlier, target)
        self.particles = Bridge(None, target).evaluate(self.particles.z)  # for their states
        return bridge

    def _draw_afresh(self, target: Smooth, mode: Gaussian, held: Weights | None) -> float:
        """Take draws from the Gaussian, and keep it as the `proposal`, if it is good enough.

        Args:
            held: The weights of the draws in hand, if there are any.

        Returns:
            The spread of the log weights. It is infinite if the Gaussian misses draws in hand.
        """
        bridge, skew = Bridge(None, target), np.zeros(mode.dimension)
        skew[: self._skew.size] = self._skew
        batches: list[_Batch] = []
        while (ess := sum(batch.ess for batch in batches)) < _ENOUGH * self.size:
            count = min(int((_AIM * self.size - ess) / self._efficiency), self.size)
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
            if held is not None and not batches and self._misses(proposal, held, weights.log_mean):
                return np.inf
            batches.append(_Batch(particles, offset, weights.ess))
            self._skew = skew = skew + proposal.drift(z, weights)
        self._pool(batches)
        self.proposal, self.frames = proposal, [proposal] * 2
        return 0.0

    def _pool(self, batches: list[_Batch]) -> None:
        """Weigh the batches by their effective sizes, and thin or repeat them to `size`."""
        particles, ess = Particles.join([b.particles for b in batches]), sum(b.ess for b in batches)
        shares = [b.offset + np.log(b.ess / ess * self.size / b.offset.size) for b in batches]
        offset = np.concatenate(shares)
        if offset.size > self.size:
            kept, inclusion = Weights(offset + particles.after).thin(self.size, self.rng)
        else:
            kept = np.arange(self.size) * offset.size // self.size
            inclusion = np.bincount(kept)[kept] / 1.0
        self.particles, self.offset = particles.take(kept), offset[kept] - np.log(inclusion)
        self.weights = Weights(self.offset + self.particles.after)
        self.crowding = max(self.weights.ess / ess, 1.0)

    def _misses(self, proposal: Gaussian, held: Weights, log_evidence: float) -> bool:
        """Whether draws in hand lie where the proposal's own weights could not show its fault."""
        log_weights = proposal.offset(self.particles.z) + self.particles.after
        is_missed = log_weights > log_evidence + np.log(_OUT_OF_REACH)
        return bool(held.shares[is_missed].sum() > _MISSED + held.largest)

    def _temper_from(self, mode: Gaussian, target: Smooth) -> Bridge:
        start, self.frames = GaussianTarget(mode, target.parameters), [mode] * 2
        z = mode.points(self.rng.standard_normal((mode.dimension, self.size)))
        after, state = target.evaluate(z)
        self.particles = Particles(z, state, start.evaluate(z)[0], after)
        self.offset, self.crowding = -self.particles.before, 1.0
        bridge = self._reach(start, target)
        self._settle(bridge)
        return bridge

    def _walkers(self, count: int, bridge: Bridge) -> Walkers:
        parents, copies = np.unique(self.weights.resample(count, self.rng), return_inverse=True)
        return Walkers.at(self.particles.z.take(parents, axis=1), bridge).take(copies)

    def _refit_frames(self, walkers: Walkers) -> None:
        """Fit each half's frame to the other half, since one fitted to its own flatters them."""
        halves = np.array_split(np.arange(walkers.after.size), 2)[::-1]
        ess = min(self.weights.ess / self.crowding, walkers.after.size) / 2
        self.frames = [
            frame.grown(len(walkers.z)).refitted(*walkers.take(half)[:2], ess)
            for frame, half in zip(self.frames, halves, strict=True)
        ]

    def _renew(self, bridge: Bridge) -> None:
        self._move(bridge, is_settling=False)

    def _settle(self, bridge: Bridge) -> None:
        if not self._stops_drifting(bridge, _MOST_ROUNDS):
            raise SamplingError("its posterior has a tail too long for the draws to fill")

    def _stops_drifting(self, bridge: Bridge, rounds: int) -> bool:
        """Move the draws until a round shows no drift, and say whether one did."""
        for _ in range(rounds):
            start = self._move(bridge, is_settling=True)
            if not _has_drifted(start, self.particles.z):
                return True
        return False

    def _move(self, bridge: Bridge, *, is_settling: bool) -> Floats:
        """Resample, move until the copies have little in common, and return where they began."""
        walkers = self._walkers(self.size, bridge)
        excess, start = self.crowding * self.size / self.weights.ess - 1, walkers.z.copy()
        gradients = moves = 0
        while gradients < (self.max_moves // 2 if is_settling else self.max_moves):
            self._refit_frames(walkers)
            gradients, moves = gradients + self.hamiltonian.steps, moves + 1
            self.hamiltonian.tune(self.hamiltonian.move(walkers, bridge, self.frames))
            kept = persistence(start, walkers.z)
            self.crowding = 1 + excess * kept**2
            is_unfinished = is_settling and (moves < _LEAST_MOVES or kept > _FORGOTTEN)
            if self.crowding < self.tolerated_crowding and not is_unfinished:
                break
        if self.crowding > _STUCK:
            raise SamplingError("its posterior is too thin or broken for draws to move about in")
        z, _, before, after = walkers
        is_last = bridge.temperature == 1
        self.particles = bridge.evaluate(z) if is_last else Particles(z, z[:0], before, after)
        self._level(bridge)
        return start

    def _fit_thoroughly(self, target: Target) -> None:
        """End with moves, which can find tails that an importance function has not."""
        self.max_moves, self.tolerated_crowding = 400, 1.05
        self._renew(self._absorb(target))
        self.ess = self.size / self.crowding

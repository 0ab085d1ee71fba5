"""Sampling in whichever coordinates find the whole posterior: the priors' own, or the edge's.

The priors' own are much the cheaper, and are used while search points find nothing that they miss.
"""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from assessment.inference import diagnostics
from assessment.inference.boundary_search import (
    CARRIED,
    GRID_POINTS,
    MANY_PROFILES,
    MISSED_YEARLY,
    PROFILES,
    BoundarySearch,
    SearchSchedule,
    missed_share,
)
from assessment.models.contract import StockTarget
from assessment.models.edge import EdgeProblem
from assessment.models.posterior_target import PosteriorTarget
from assessment.samplers import SAMPLERS, SIR, WITH_GRADIENT, SamplingMethod
from assessment.samplers.base import Sample, Sampler
from assessment.samplers.hamiltonian.gaussian import Gaussian
from assessment.samplers.importance import FEW, Fitted
from assessment.samplers.weights import SamplingError, Weights
from operating_models.common.arrays import Floats

#: The share of the posterior that may be missed in a single fit.
_MISSED_ONCE = 0.002
#: With many unknowns, or thin draws, only the search points' total weight can be compared with that
#: of the draws. It is rough, and shows a miss if it is this many times theirs.
_OUTWEIGHED = 3.0
#: Search points take their deviations from the prior, so age samples can leave them with next to
#: none of the weight. While they have less than this share, sending more would show nothing.
_BLIND = 1e-13
#: The draws to which a Gaussian is fitted, to tell which search points are among them.
_COMPARED = 1024
#: The share of the posterior that may be too near the edge to resolve.
_UNRESOLVED = 0.01
#: A single fit goes straight to the edge's coordinates if most search points' weight is this near
#: it.
_THIN = 1e-4

TOO_THIN = (
    "its posterior is nearer to extinction than arithmetic can resolve. A model with process "
    "error (a prior on process_sd) has no such edge"
)


def _is_steered(target: StockTarget) -> bool:
    return target.dimension > max(FEW, target.parameters) and target.is_smooth


def _suited(sampler: str, target: StockTarget) -> SamplingMethod:
    """The form of a sampler for the priors' own coordinates."""
    if sampler in WITH_GRADIENT and (_is_steered(target) or sampler not in SAMPLERS):
        return WITH_GRADIENT[sampler]
    return SAMPLERS[sampler]


def _has_edge(target: StockTarget) -> TypeGuard[PosteriorTarget]:
    return target.edge_parameter is not None


def _is_luck(search: BoundarySearch, z: Floats, log_evidence: float) -> bool:
    """Whether search points outweigh these equally weighted draws only by having landed among them.

    Among many unknowns one good search point can carry several times the whole weight. It is among
    the draws unless a Gaussian fitted to them would give it more weight than it gives to any of
    them.
    """
    if not _is_steered(search.problem):
        return False
    log_likelihood, gradient = search.problem.gradient(z)
    gaussian = Gaussian.fitted(z, gradient)
    highest = (gaussian.offset(z) + log_likelihood).max()
    is_beyond = gaussian.offset(search.z) + search.log_likelihood > highest
    beyond = np.logaddexp.reduce(search.log_weights[is_beyond], initial=-np.inf)
    return bool(beyond < log_evidence + np.log(_OUTWEIGHED - 1))


def _is_whole(sample: Sample, search: BoundarySearch) -> bool:
    if diagnostics.failures(sample):
        return False
    if len(sample.z) > FEW:
        is_light = search.over(sample.log_evidence).sum() < _OUTWEIGHED
        return is_light or _is_luck(search, sample.z[:, :_COMPARED].copy(), sample.log_evidence)
    equal = Weights(np.zeros(sample.z.shape[1]))
    return search.missed_by(sample.z, equal, sample.log_evidence) < _MISSED_ONCE


def _outweighed(sample: Sample, other: Sample | None, search: BoundarySearch) -> bool:
    """Whether the search, or runs in the priors' coordinates, found clearly more than a sample."""
    allowed = 0.1 + 4 * sample.log_evidence_error
    profiles = search.over(sample.log_evidence + allowed)
    if profiles.sum() - 4 * profiles.std() * np.sqrt(profiles.size) > 1:
        return True
    if other is None or diagnostics.failures(other):
        return False
    return other.log_evidence - 4 * other.log_evidence_error > sample.log_evidence + allowed


def sample_whole(sampler: str, problem: StockTarget, size: int, rng: np.random.Generator) -> Sample:
    """One thorough fit, checked against searches of other kinds."""
    suited = _suited(sampler, problem)
    if not _has_edge(problem):
        return suited.sample(problem, size, rng)
    search = BoundarySearch(problem, min(max(size // 16, 128), 1024), 64, rng.spawn(1)[0])
    is_thin = search.share_within(_THIN) > 0.5 and not _is_steered(problem)
    try:
        plain = SIR.sample(problem, 1024, rng) if is_thin else suited.sample(problem, size, rng)
    except SamplingError:
        plain = None
    if plain is not None and not is_thin and _is_whole(plain, search):
        return plain

    edge = EdgeProblem(problem)
    sample = SAMPLERS[sampler].sample(edge, size, rng)
    flaws = []
    if edge.unresolved(sample.z).mean() > _UNRESOLVED:
        flaws.append(TOO_THIN)
    if _outweighed(sample, plain, search):
        flaws.append("a search of another kind found posterior mass that its runs missed")
    return replace(sample, z=edge.scores(sample.z), flaws=tuple(flaws))


class SequentialFit:
    """Keeps a sampler on the whole posterior as its data grow.

    Attributes:
        sampler: Its draws are always in the priors' own coordinates.
        is_thin: Whether they can be renewed only in the edge's coordinates.
        is_flawed: Whether they are too near the edge to be trusted, or far outweighed by search
            points.
    """

    sampler: Sampler

    def __init__(
        self, kind: str, size: int, rng: np.random.Generator, *, from_edge: bool = False
    ) -> None:
        """Given the name of the sampler, and whether it is known to need the edge's coordinates."""
        self.kind = kind
        self.size = size
        self.rng = rng
        self.is_thin = False
        self.is_flawed = from_edge
        self._has_begun = False
        self._search: BoundarySearch | None = None
        self._schedule = SearchSchedule(0)

    def update(self, problem: StockTarget) -> None:
        if not self._has_begun:
            self.sampler = _suited(self.kind, problem).start(self.size, self.rng)
            self._has_begun = True
        if not _has_edge(problem):
            self.sampler.update(problem)
            return
        try:
            is_whole = self._move_on(problem)
        except SamplingError:
            is_whole = False
        if self.is_flawed or not is_whole:
            self._refit_from_edge(problem)

    def reduce(self, size: int) -> None:
        """Resample to fewer draws, and keep to that number from now on."""
        self.sampler = self.sampler.reduced(size)
        self.size = size

    def _move_on(self, problem: PosteriorTarget) -> bool:
        """Update in the priors' coordinates, and say whether that holds the whole posterior."""
        sampler = self.sampler
        if self._search is None:
            sampler.update(problem)
            if _is_steered(problem):
                few = self._search_boundary(problem, PROFILES)
                if self._is_blind(few):
                    return self._is_whole(few)
            return self._is_whole(self._search_boundary(problem, MANY_PROFILES))

        log_evidence = sampler.weights.log_mean
        if not self.is_thin:
            sampler.update(problem)
        elif not sampler.carry(problem):
            return False
        log_prediction = sampler.weights.log_mean - log_evidence
        profiles = self._schedule.profiles_needed(problem.series.years, log_prediction)
        if self.is_thin and profiles:
            return False
        if not profiles or _is_steered(problem):
            self._search.update(problem, self.rng)
            if not profiles or self._is_blind(self._search):
                return self._is_whole(self._search)
        return self._is_whole(self._search_boundary(problem, profiles))

    def _search_boundary(self, problem: PosteriorTarget, profiles: int) -> BoundarySearch:
        self._search = BoundarySearch(problem, profiles, GRID_POINTS, self.rng)
        self._search.keep_best(CARRIED)
        self._schedule.searched_after = problem.series.years
        return self._search

    def _is_blind(self, search: BoundarySearch) -> bool:
        return bool(search.over(self.sampler.weights.log_mean).sum() < _BLIND)

    def _is_whole(self, search: BoundarySearch) -> bool:
        z = self.sampler.particles.z
        weights = self.sampler.weights
        is_poor = self.sampler.ess < diagnostics.POOR * self.size
        if is_poor and _is_steered(search.problem):
            return False
        if self.is_thin or len(z) > FEW:
            if search.over(weights.log_mean).sum() < _OUTWEIGHED:
                return True
            if self.is_thin:
                return False
            drawn = z.take(weights.resample(_COMPARED, self.rng), axis=1)
            return _is_luck(search, drawn, weights.log_mean)
        if is_poor:
            return False
        return search.missed_by(z, weights, weights.log_mean) < MISSED_YEARLY

    def _refit_from_edge(self, problem: PosteriorTarget) -> None:
        edge = EdgeProblem(problem)
        self.sampler = SAMPLERS[self.kind].start(self.size, self.rng)
        self.sampler.update(edge)
        particles = self.sampler.particles
        weights = self.sampler.weights
        unresolved = weights.shares[edge.unresolved(particles.z)].sum()
        self.sampler.rename(problem, particles.state)
        self.is_thin = problem.dimension > FEW or self._is_beyond_a_plain_map(problem)
        found = self._search_boundary(problem, PROFILES).over(weights.log_mean).sum()
        self.is_flawed = bool(unresolved > _UNRESOLVED or found > _OUTWEIGHED**2)

    def _is_beyond_a_plain_map(self, problem: PosteriorTarget) -> bool:
        """Whether an importance function in the priors' coordinates would miss these draws."""
        particles = self.sampler.particles
        weights = self.sampler.weights
        offset = Fitted.to(particles.z, weights, problem.parameters).offset(particles.z)
        log_weights = np.log(weights.shares) + weights.log_mean
        return missed_share(log_weights, particles.after, offset, weights.log_mean) > _MISSED_ONCE

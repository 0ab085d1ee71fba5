"""A single, thorough fit to real data."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from assessment.inference import diagnostics
from assessment.inference.boundary_fit import sample_whole
from assessment.inference.hypotheses import Assessment
from assessment.inference.multi_pass import next_pass
from assessment.models.contract import AssessmentModel, StockTarget
from assessment.models.indices import Layout
from assessment.models.posterior_target import PosteriorTarget
from assessment.models.reconstruction import Reconstruction
from assessment.samplers.base import Sample
from assessment.samplers.mcmc import diagnose
from assessment.samplers.weights import NoSupportError, SamplingError, Weights
from operating_models.common.activity import doing
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError, RunError
from operating_models.common.streams import stream
from operating_models.observation.data import Observations

Summary = dict[str, dict[str, float]]
_LEVELS = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def about(hypothesis: str, sentence: str) -> str:
    """The sentence, headed by the hypothesis if that has a name."""
    return f"{hypothesis}: {sentence}" if hypothesis else sentence


@dataclass(frozen=True)
class Component:
    """The posterior under one hypothesis.

    Attributes:
        stock: What each draw says of the stock.
        passes: In multi-pass estimation, the summary after 0, 1, 2 ... passes.
    """

    spec: AssessmentModel
    target: StockTarget
    sample: Sample
    stock: Reconstruction
    passes: list[Summary] = field(default_factory=list)
    probability: float = 1.0

    @property
    def bound_mass(self) -> float:
        z = self.sample.z
        return diagnostics.bound_mass(self.target.priors, z, np.full(z.shape[1], 1 / z.shape[1]))


@dataclass(frozen=True)
class Posterior:
    """The posterior under each hypothesis, and the mixture of them."""

    components: Mapping[str, Component]
    data: Observations
    seed: int

    @cached_property
    def _pooled(self) -> list[tuple[Component, Ints]]:
        """The draws that each hypothesis gives to the mixture."""
        components = list(self.components.values())
        size = min(each.sample.z.shape[1] for each in components)
        counts = np.diff(np.round(np.cumsum([0, *(c.probability for c in components)]) * size))
        return [(c, np.arange(int(n))) for c, n in zip(components, counts, strict=True)]

    def pool(self, arrays: Sequence[Floats]) -> Floats:
        """Mix arrays, one for each hypothesis, whose last axis is the draw."""
        parts = [array[..., kept] for array, (_, kept) in zip(arrays, self._pooled, strict=True)]
        return np.concatenate(parts, axis=-1)

    @property
    def chains(self) -> int:
        first, *others = self.components.values()
        return 1 if others else first.sample.chains

    @cached_property
    def draws(self) -> dict[str, Floats]:
        """Equally weighted draws of each quantity that all the hypotheses share."""
        return self._shared([each.stock.quantities for each in self.components.values()])

    @property
    def biomass(self) -> Floats:
        """As (year, draw)."""
        return self.pool([each.stock.biomass for each in self.components.values()])

    @property
    def yearly(self) -> dict[str, Floats]:
        """Any further series that all the hypotheses give."""
        return self._shared([each.stock.yearly for each in self.components.values()])

    def _shared(self, by_hypothesis: list[Mapping[str, Floats]]) -> dict[str, Floats]:
        shared = [name for name in by_hypothesis[0] if all(name in own for own in by_hypothesis)]
        return {name: self.pool([own[name] for own in by_hypothesis]) for name in shared}

    @cached_property
    def summary(self) -> Summary:
        shares = [(c.probability, c.sample.ess) for c in self.components.values()]
        ess = min(1 / sum(p**2 / ess for p, ess in shares), sum(k.size for _, k in self._pooled))
        return summarise(self.draws, ess, self.chains)

    @property
    def failures(self) -> list[str]:
        """Why the fit has not converged. Empty if it has."""
        return [
            about(name, f"The fit has not converged: {why}.")
            for name, component in self.components.items()
            for why in diagnostics.failures(component.sample)
        ]

    @property
    def warnings(self) -> list[str]:
        found = {
            name: diagnostics.prior_warnings(c.target.priors, c.sample.z)
            for name, c in self.components.items()
        }
        for name, component in self.components.items():
            passes = component.spec.sampling.passes
            if passes > 1:
                found[name].append(
                    f"The data were counted {passes} times, so the intervals are too narrow. Do "
                    "not use them as measures of risk."
                )
            elif not passes:
                found[name].append("With passes = 0 the indices are not used: this is the prior.")
            if len(found) > 1 and (error := component.sample.log_evidence_error) > 0.2:
                found[name].append(f"Its log marginal likelihood is uncertain by {error:.2f}.")
            if component.probability > 0.05:
                found[name] += component.stock.misfits()
        return self.failures + [about(name, text) for name in found for text in found[name]]


def summarise(draws: Mapping[str, Floats], ess: float, chains: int = 1) -> Summary:
    """The mean, SD, quantiles and effective sample size of equally weighted draws."""
    summary = {}
    for name, values in draws.items():
        own = ess
        if chains > 1 and np.ptp(values) > 0:
            own = diagnose(values.reshape(-1, chains).T[None])[0][0]
        levels = zip(_LEVELS, np.quantile(values, list(_LEVELS.values())), strict=True)
        numbers = {"mean": values.mean(), "sd": values.std(), **dict(levels), "ess": own}
        summary[name] = {key: float(number) for key, number in numbers.items()}
    return summary


def _sample(spec: AssessmentModel, target: StockTarget, rng: np.random.Generator) -> Sample:
    """Sample, and if that falls short, sample again with more draws."""
    sampler = spec.sampling.sampler
    size = spec.particles or spec.sampling.draws
    with suppress(SamplingError):
        sample = sample_whole(sampler, target, size, rng)
        if not diagnostics.failures(sample):
            return sample
    try:
        with doing("trying again with more draws"):
            return sample_whole(sampler, target, 4 * size, rng)
    except NoSupportError:
        raise target.why_impossible(size, rng) from None
    except SamplingError as error:
        raise RunError(f"the fit failed: {error}. Try narrower priors") from None


def _in_passes(
    spec: AssessmentModel, target: PosteriorTarget, data: Observations, rng: np.random.Generator
) -> Component:
    """Multi-pass estimation, which stops at any pass that has not converged."""
    history = [summarise(target.prior_draws(data, rng), np.nan)]
    for done in range(1, spec.sampling.passes + 1):
        try:
            sample = _sample(spec, target, rng)
        except InputError:
            if done == 1:
                raise
            raise RunError(
                f"the priors of pass {done} are too narrow to sample from. Use fewer passes"
            ) from None
        stock = target.reconstruct(sample.z, data, rng)
        history.append(summarise(stock.quantities, sample.ess))
        if done == spec.sampling.passes or diagnostics.failures(sample):
            break
        target = next_pass(target, sample.z, Weights(np.zeros(sample.z.shape[1])).shares)
    return Component(spec, target, sample, stock, history)


def _component(spec: AssessmentModel, data: Observations, rng: np.random.Generator) -> Component:
    target = spec.target(data, 0, None)
    if target is None:
        raise InputError("the data have no catch or no index, so nothing gives the stock's size")
    if spec.sampling.passes > 1:
        return _in_passes(spec, cast(PosteriorTarget, target), data, rng)
    if spec.sampling.passes == 0:
        target = cast(PosteriorTarget, target).without_observations()
        data = replace(data, indices={})
    sample = _sample(spec, target, rng)
    return Component(spec, target, sample, target.reconstruct(sample.z, data, rng))


def fit(assessment: Assessment, data: Observations, seed: int) -> Posterior:
    """Fit every hypothesis to a single replicate of data. The caller must check `failures`."""
    if data.ages is not None:
        assessment.require_same_data(data.ages.shape[2] - 1)
    assessment.build(Layout.of(data))  # which refuses hypotheses that cannot be weighed
    with np.errstate(all="ignore"):  # impossible draws overflow on their way to having no weight
        components = {
            name: _component(spec, data, stream(seed, 0, f"fit/{name}"))
            for name, spec in assessment.hypotheses.items()
        }
    chances = assessment.probabilities([c.sample.log_evidence for c in components.values()])
    weighed = {
        name: replace(component, probability=float(probability))
        for (name, component), probability in zip(components.items(), chances, strict=True)
    }
    return Posterior(weighed, data, seed)

"""A single, thorough fit to real data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from assessment.inference import diagnostics
from assessment.inference.at_age.component import ComponentAtAge, fit_at_age
from assessment.inference.hypotheses import Assessment, AssessmentAtAge, series_of
from assessment.inference.misfit import misfits
from assessment.inference.multi_pass import next_pass
from assessment.inference.reconstruction import Reconstruction
from assessment.inference.search import sample_whole
from assessment.models.base import Model, Series
from assessment.models.indices import Layout
from assessment.models.problem import Problem, without_observations
from assessment.samplers import SAMPLERS
from assessment.samplers.base import Sample
from assessment.samplers.mcmc import diagnose
from assessment.samplers.weights import NoSupportError, SamplingError, Weights
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError, RunError
from operating_models.common.streams import stream
from operating_models.observation.data import Observations

PARTICLES = 8192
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

    model: Model
    sample: Sample
    stock: Reconstruction
    passes: list[Summary] = field(default_factory=list)
    probability: float = 1.0

    @property
    def bound_mass(self) -> float:
        z = self.sample.z
        return diagnostics.bound_mass(self.model, z, np.full(z.shape[1], 1 / z.shape[1]))

    @property
    def sampler(self) -> str:
        return self.model.spec.sampler

    def misfits(self) -> list[str]:
        return misfits(self.model, self.stock.indices)


@dataclass(frozen=True)
class Posterior:
    """The posterior under each hypothesis, and the mixture of them."""

    components: Mapping[str, Component | ComponentAtAge]
    data: Observations
    seed: int

    @cached_property
    def _pooled(self) -> list[tuple[Component | ComponentAtAge, Ints]]:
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
    def plain(self) -> dict[str, Component]:
        """The components, unless they are of catch at age."""
        return {name: c for name, c in self.components.items() if isinstance(c, Component)}

    @property
    def chains(self) -> int:
        first, *others = self.components.values()
        return 1 if others else first.sample.chains

    @cached_property
    def draws(self) -> dict[str, Floats]:
        """Equally weighted draws of each quantity that all the hypotheses share."""
        first, *others = each = [c.stock.quantities for c in self.components.values()]
        shared = [name for name in first if all(name in other for other in others)]
        return {name: self.pool([own[name] for own in each]) for name in shared}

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
            name: diagnostics.prior_warnings(c.model, c.sample.z)
            for name, c in self.components.items()
        }
        for name, component in self.components.items():
            passes = component.model.spec.passes if isinstance(component, Component) else 1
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
                found[name] += component.misfits()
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


def _sample(model: Model, series: Series, rng: np.random.Generator) -> Sample:
    """Sample, and if that falls short, sample again with more draws."""
    sampler, size = SAMPLERS[model.spec.sampler], model.spec.particles or PARTICLES
    problem = Problem(model, series)
    try:
        sample = sample_whole(sampler, problem, size, rng)
        if not diagnostics.failures(sample):
            return sample
    except SamplingError:
        pass
    try:
        return sample_whole(sampler, problem, 4 * size, rng)
    except NoSupportError:
        blind = Problem(model, without_observations(series))
        z = rng.standard_normal((blind.dimension, size))
        if np.isfinite(blind.evaluate(z)[0]).mean() > 0.1:
            raise RunError(
                "the fit failed: the priors can supply the catches, but are too far from what the "
                "indices say. Check any q that is fixed, and widen the priors"
            ) from None
        raise InputError(
            "assessment.priors: no draw from the priors can supply the catches, the largest of "
            f"which is {series.table[0].max():g}. Check that {model.capacity_name} is in the units "
            "of the catch, and allow it or the productivity to be higher"
        ) from None
    except SamplingError as error:
        raise RunError(f"the fit failed: {error}. Try narrower priors") from None


def prior_draws(model: Model, data: Observations, rng: np.random.Generator) -> Reconstruction:
    """What the priors imply, given only that the stock supplied the catches."""
    catches = without_observations(series_of(model, data)[0][0])
    sample = SAMPLERS["sir"].sample(Problem(model, catches), PARTICLES // 2, rng)
    return Reconstruction(model, replace(data, indices={}), catches, sample.z, rng)


def _component(model: Model, data: Observations, rng: np.random.Generator) -> Component:
    (series,), _ = series_of(model, data)
    passes, history, current = model.spec.passes, [], model
    if not passes:
        series, data = without_observations(series), replace(data, indices={})
    elif passes > 1:
        history.append(summarise(prior_draws(model, data, rng).quantities, np.nan))
    for done in range(1, max(passes, 1) + 1):
        try:
            sample = _sample(current, series, rng)
        except InputError:
            if done == 1:
                raise
            raise RunError(
                f"the priors of pass {done} are too narrow to sample from. Use fewer passes"
            ) from None
        stock = Reconstruction(current, data, series, sample.z, rng)
        if passes > 1:
            history.append(summarise(stock.quantities, sample.ess))
        if done >= passes or diagnostics.failures(sample):
            break
        current = next_pass(current, sample.z, Weights(np.zeros(sample.z.shape[1])).shares)
    return Component(current, sample, stock, history)


def _components(
    assessment: Assessment | AssessmentAtAge, data: Observations, seed: int
) -> Mapping[str, Component | ComponentAtAge]:
    streams = {name: stream(seed, 0, f"fit/{name}") for name in assessment.hypotheses}
    if isinstance(assessment, AssessmentAtAge):
        specs = assessment.hypotheses
        return {name: fit_at_age(spec, data, streams[name]) for name, spec in specs.items()}
    if data.ages is not None:
        assessment.require_same_data(data.ages.shape[2] - 1)
    models = assessment.build(Layout.of(data))
    return {name: _component(model, data, streams[name]) for name, model in models.items()}


def fit(assessment: Assessment | AssessmentAtAge, data: Observations, seed: int) -> Posterior:
    """Fit every hypothesis to a single replicate of data. The caller must check `failures`."""
    with np.errstate(all="ignore"):  # impossible draws overflow on their way to having no weight
        components = _components(assessment, data, seed)
    chances = assessment.probabilities([c.sample.log_evidence for c in components.values()])
    weighed = {
        name: replace(component, probability=float(probability))
        for (name, component), probability in zip(components.items(), chances, strict=True)
    }
    return Posterior(weighed, data, seed)

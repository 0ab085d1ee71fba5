"""Conditioning on a fit: a replicate takes a posterior draw and the history that it implies."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from assessment.inference.posterior import Posterior, fit
from mse.fitting.file import FitFile
from operating_models.common.errors import RunError
from operating_models.stocks.past import Past


class Conditioning(NamedTuple):
    """A fit's draws and probability under each hypothesis, and the doubts about it."""

    pasts: Mapping[str, Past]
    probabilities: Mapping[str, float]
    warnings: list[str]

    def draw(self, hypotheses: Sequence[str], rng: np.random.Generator) -> tuple[str, int]:
        """One of these hypotheses, by its probability, and one of its posterior draws."""
        for_hypothesis, for_draw = rng.random(2)
        reach = np.cumsum([self.probabilities[name] for name in hypotheses])
        name = hypotheses[np.searchsorted(reach, for_hypothesis * reach[-1])]
        return name, int(for_draw * self.pasts[name].start.shape[1])


def converged(file: FitFile) -> Posterior:
    """Run the fit, which must converge."""
    with file.document.blame():
        posterior = fit(file.spec.assessment, file.data, file.spec.seed)
    if posterior.failures:
        raise RunError(f"{file.document.label}: {' '.join(posterior.failures)}")
    return posterior


def condition_on_fit(file: FitFile) -> Conditioning:
    posterior = converged(file)
    components = posterior.components
    doubts = posterior.warnings + file.dataset.notices
    return Conditioning(
        {name: each.stock.past for name, each in components.items() if each.stock.past},
        {name: each.probability for name, each in components.items()},
        [f"{file.document.label}: {doubt}" for doubt in doubts],
    )

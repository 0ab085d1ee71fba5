"""A study made ready to simulate: its fits have been run, and any batch can be computed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from assessment.inference.posterior import fit
from mse.files.operating_model import StockPlan
from mse.files.study import Study
from mse.files.user_code import UserCodeError
from mse.loop import run_procedures
from mse.results.records import Record, interleave, record_procedure, record_scenario
from operating_models.common.arrays import Ints
from operating_models.common.errors import RunError
from operating_models.common.streams import Chance, stream
from operating_models.script import Script
from operating_models.stocks import Past
from operating_models.world import World


class Conditioning(NamedTuple):
    """A fit's draws and probability under each hypothesis, and the doubts about it."""

    pasts: Mapping[str, Past]
    probabilities: Mapping[str, float]
    warnings: list[str]


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs. It holds the text of every file, so it reads none."""

    study: Study
    fits: Mapping[str, Conditioning] = field(default_factory=dict)
    cautions: Sequence[str] = ()

    @classmethod
    def prepare(cls, study: Study) -> "Job":
        """Run the fits that the study is conditioned on."""
        fits = {}
        for file in study.fits.values():
            with file.document.blame():
                posterior = fit(file.spec.assessment, file.data, file.spec.seed)
            if posterior.failures:
                raise RunError(f"{file.document.label}: {' '.join(posterior.failures)}")
            components = posterior.components
            doubts = posterior.warnings + file.dataset.notices
            fits[file.document.label] = Conditioning(
                {name: each.stock.past for name, each in components.items()},
                {name: each.probability for name, each in components.items()},
                [f"{file.document.label}: {doubt}" for doubt in doubts],
            )
        return cls(study, fits)

    @property
    def warnings(self) -> list[str]:
        return [*(text for each in self.fits.values() for text in each.warnings), *self.cautions]

    def _conditioning(self, plan: StockPlan) -> Conditioning:
        assert plan.fit
        return self.fits[plan.fit.document.label]

    def _draw(self, stock: str, plan: StockPlan, replicate: int) -> tuple[str, int]:
        """The hypothesis and posterior draw that a replicate of a conditioned stock takes."""
        luck = stream(self.study.spec.seed, replicate, f"conditioning/{stock}").random(2)
        conditioning, names = self._conditioning(plan), list(plan.populations)
        reach = np.cumsum([conditioning.probabilities[name] for name in names])
        name = names[np.searchsorted(reach, luck[0] * reach[-1])]
        return name, int(luck[1] * conditioning.pasts[name].start.shape[1])

    def histories(self, name: str, replicates: Ints) -> Iterator[World]:
        """The replicates as management begins, in groups that follow the same hypotheses."""
        scenario = self.study.scenarios[name]
        plans = {stock: plan for stock, plan in scenario.stocks.items() if plan.fit}
        groups: dict[tuple[str, ...], list[list[int]]] = defaultdict(list)
        for replicate in replicates.tolist():
            draws = [self._draw(stock, plan, replicate) for stock, plan in plans.items()]
            groups[tuple(name for name, _ in draws)].append([replicate, *(i for _, i in draws)])
        for hypotheses, rows in groups.items():
            members, *columns = np.array(rows).T.copy()
            pasts = {
                stock: (hypothesis, self._conditioning(plan).pasts[hypothesis].take(drawn))
                for (stock, plan), hypothesis, drawn in zip(
                    plans.items(), hypotheses, columns, strict=True
                )
            }
            chance = Chance(self.study.spec.seed, members, self.study.timeline)
            with self.study.document.blame(f"scenario '{name}'"):
                world = World(Script(scenario.setting(pasts), chance))
            world.run_history()
            yield world

    def simulate(
        self, scenario: str, replicates: Ints, procedures: Sequence[str]
    ) -> Iterator[tuple[str | None, Record]]:
        """The record of the scenario itself, under None, and then that of each procedure."""
        worlds = list(self.histories(scenario, replicates))
        order = np.argsort(np.concatenate([world.script.chance.replicates for world in worlds]))
        shared = [record_scenario(self.study.scenarios[scenario], world) for world in worlds]
        yield None, interleave(shared, order)
        by_world = [run_procedures(self.study, world, procedures) for world in worlds]
        try:
            for name, *runs in zip(procedures, *by_world, strict=True):
                records = [record_procedure(world, manager) for _, world, manager in runs]
                yield name, interleave(records, order)
        except UserCodeError as error:
            raise UserCodeError(f"scenario '{scenario}', {error}") from error

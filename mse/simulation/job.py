"""A study made ready to simulate: its fits have been run, and any batch can be computed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse.conditioning.fit import Conditioning, condition_on_fit
from mse.files.user_code import UserCodeError
from mse.results.variables import Record
from mse.simulation.loop import run_procedures
from mse.simulation.records import interleave, record_procedure, record_scenario
from mse.study.stocks import StockPlan
from mse.study.study import Study
from operating_models.common.activity import doing
from operating_models.common.arrays import Ints
from operating_models.common.streams import RandomStreams, stream
from operating_models.simulation import Simulation
from operating_models.stocks.past import AssessedPast, Past


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs. It holds the text of every file, so it reads none."""

    study: Study
    fits: Mapping[str, Conditioning] = field(default_factory=dict)
    study_warnings: Sequence[str] = ()

    @classmethod
    def prepare(cls, study: Study) -> "Job":
        """Run the fits that the study is conditioned on."""
        fits = {}
        for file in study.fits.values():
            with doing(f"conditioning on {file.document.label}"):
                fits[file.document.label] = condition_on_fit(file)
        return cls(study, fits)

    @property
    def warnings(self) -> list[str]:
        return [
            *(text for each in self.fits.values() for text in each.warnings),
            *self.study_warnings,
        ]

    def _conditioning(self, plan: StockPlan) -> Conditioning:
        assert plan.fit
        return self.fits[plan.fit.document.label]

    def _draws(self, stock: str, plan: StockPlan, replicates: Ints) -> list[tuple[str, Any]]:
        """For each replicate of a conditioned stock, its hypothesis and its draw under that."""
        if plan.recruitment:
            return [(each.fit.curve.kind, each) for each in plan.recruitment.draw(replicates)]
        seed = self.study.spec.seed
        conditioning = self._conditioning(plan)
        rngs = (stream(seed, r, f"conditioning/{stock}") for r in replicates.tolist())
        return [conditioning.draw(list(plan.populations), rng) for rng in rngs]

    def _past(self, plan: StockPlan, hypothesis: str, draws: list[Any]) -> Past | AssessedPast:
        if plan.recruitment:
            return plan.recruitment.past(draws)
        return self._conditioning(plan).pasts[hypothesis].take(np.array(draws))

    def histories(self, name: str, replicates: Ints) -> Iterator[Simulation]:
        """The replicates as management begins, in groups that follow the same hypotheses."""
        scenario = self.study.scenarios[name]
        plans = {stock: plan for stock, plan in scenario.stocks.items() if plan.real}
        drawn = {stock: self._draws(stock, plan, replicates) for stock, plan in plans.items()}
        groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for row in range(replicates.size):
            groups[tuple(own[row][0] for own in drawn.values())].append(row)
        for hypotheses, rows in groups.items():
            pasts = {}
            for (stock, plan), hypothesis in zip(plans.items(), hypotheses, strict=True):
                draws = [drawn[stock][row][1] for row in rows]
                pasts[stock] = hypothesis, self._past(plan, hypothesis, draws)
            streams = RandomStreams(self.study.spec.seed, replicates[rows], self.study.timeline)
            with self.study.document.blame(f"scenario '{name}'"):
                simulation = Simulation(scenario.operating_model(pasts), streams)
            simulation.run_history()
            yield simulation

    def simulate(
        self, scenario: str, replicates: Ints, procedures: Sequence[str]
    ) -> Iterator[tuple[str | None, Record]]:
        """The record of the scenario itself, under None, and then that of each procedure."""
        simulations = list(self.histories(scenario, replicates))
        order = np.argsort(
            np.concatenate([simulation.streams.replicates for simulation in simulations])
        )
        shared = [
            record_scenario(self.study.scenarios[scenario], simulation)
            for simulation in simulations
        ]
        yield None, interleave(shared, order)
        by_simulation = [
            run_procedures(self.study, simulation, procedures) for simulation in simulations
        ]
        try:
            for name, *runs in zip(procedures, *by_simulation, strict=True):
                records = [record_procedure(simulation, manager) for _, simulation, manager in runs]
                yield name, interleave(records, order)
        except UserCodeError as error:
            raise UserCodeError(f"scenario '{scenario}', {error}") from error

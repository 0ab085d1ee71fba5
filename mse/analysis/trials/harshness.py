"""Telling of robustness trials that are milder than the study which they are meant to test."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.simulation.job import Job
from mse.study.scenario import Scenario
from mse.study.study import Study
from operating_models.common.quantities import Change
from operating_models.common.spec import Spec

#: Keys of a stock that make a trial harsher as they fall. Any other does as it rises.
_PRODUCTIVE = ("r", "steepness", "msyr", "survival")
_OF_DATA = ("interval", "lag", "creep", "sd")
_REPLICATES = 20


class _Setting(NamedTuple):
    owner: str
    key: str


def _settings(scenario: Scenario) -> dict[_Setting, float | Change]:
    """The numbers that have a harsher direction. One that is drawn is a change to its draws."""
    found: dict[_Setting, float | Change] = {}

    def add(owner: str, spec: Spec, keys: tuple[str, ...]) -> None:
        for key in keys:
            if isinstance(value := getattr(spec, key, None), int | float):
                found[_Setting(owner, key)] = value

    for name, survey in scenario.observation.indices.items():
        add(f"index '{name}'", survey, _OF_DATA)
        if (link := scenario.continued.get(name)) and "sd" in link.drawn:
            found[_Setting(f"index '{name}'", "sd")] = link.changes.get("sd", Change())
    add("the catch reports", scenario.observation.catch, _OF_DATA)
    add("the implementation", scenario.implementation, ("overrun", "sd"))
    for name, plan in scenario.stocks.items():
        hypothesis, population = next(iter(plan.populations.items()))
        keys = ("process_sd", "survival_sd", *_PRODUCTIVE)
        add(f"stock '{name}'", population, keys)
        for key in sorted(plan.drawn(hypothesis).intersection(keys)):
            found[_Setting(f"stock '{name}'", key)] = Change()
    return found


class _BaseScenario:
    """A study's first scenario."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.name, self.scenario = next(iter(study.scenarios.items()))
        self.settings = _settings(self.scenario)

    @cached_property
    def _medians(self) -> dict[_Setting, float]:
        """Of the values drawn from its fits and assessments. Finding them runs any fit."""
        drawn: dict[_Setting, list[float]] = {}
        for history in Job.prepare(self.study).histories(self.name, np.arange(_REPLICATES)):
            pasts = {name: s.past for name, s in history.realisation.stocks.items() if s.past}
            owners = {f"stock '{name}'": past.values for name, past in pasts.items()}
            for name, link in self.scenario.continued.items():
                owners[f"index '{name}'"] = (
                    history.realisation.stocks[link.stock].continuations[link.column].values
                )
            for owner, values in owners.items():
                for key, value in values.items():
                    drawn.setdefault(_Setting(owner, key), []).extend(value)
        return {setting: float(np.median(values)) for setting, values in drawn.items()}

    def typical(self, setting: _Setting, value: float | Change) -> float:
        """The number that a value stands for. It is NaN for draws that this scenario lacks."""
        return value.of(self._medians.get(setting, np.nan)) if isinstance(value, Change) else value


def milder_trials(study: Study, trials: Study) -> Iterator[str]:
    """A sentence for each key of a trial that is kinder than in the study's first scenario."""
    base = _BaseScenario(study)
    for name, scenario in trials.scenarios.items():
        for setting, value in _settings(scenario).items():
            if (usual := base.settings.get(setting, value)) == value:
                continue
            ours, theirs = base.typical(setting, value), base.typical(setting, usual)
            if ours > theirs if setting.key in _PRODUCTIVE else ours < theirs:
                yield (
                    f"Trial '{name}' is milder than the study: the {setting.key} of "
                    f"{setting.owner} is {ours:.3g}, against {theirs:.3g}."
                )

"""The data that an assessment's estimates hold, as a model of catch at age takes them."""

from dataclasses import replace

import numpy as np

from assessment.data.dataset import Dataset
from assessment.readers.imported import Imported
from operating_models.common.errors import InputError
from operating_models.observation import known


def inputs_of(imported: Imported) -> Dataset:
    """They are what a procedure is told of the stock's history in a study that imports it."""
    stock = imported.assessed
    real = imported.observations
    if not real.catch_at_age:
        raise InputError(f"{stock.label}: has no samples of the ages in its catch, so none to fit")
    population = imported.population(imported.source(None), {})
    weighed = [
        name
        for name, index in imported.indices.items()
        if not index.is_at_age and index.selectivity is not None
    ]
    schedules = known.blank_schedules(
        population, (1, stock.years), stock.fleets, imported.indices, weighed
    )
    for t, fished in enumerate(imported.best.fished):
        known.note_biology(schedules, t, fished, stock.years)
        known.note_fleets(schedules, t, fished)
        for name, index in imported.indices.items():
            if view := index.view(t):
                timing = schedules.timing[name][:, t] = np.array([index.timing])
                if name in weighed:
                    schedules.index_weight[name][:, t] = known.counted(
                        fished.year, fished, view, timing
                    )
    unsampled = np.zeros_like(schedules.mortality)
    catch_at_age = {name: real.catch_at_age.get(name, unsampled) for name in stock.fleets}
    dataset = Dataset(
        notices=[
            *stock.notices,
            "Its sexes, areas and seasons are pooled. Its M, its weights, and the selectivity of "
            "any index without ages are taken as known, although the source may have "
            "estimated them.",
        ]
    )
    dataset.observations = replace(real, catch_at_age=catch_at_age, schedules=schedules)
    return dataset

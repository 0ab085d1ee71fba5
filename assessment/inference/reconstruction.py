"""What each posterior draw says of the stock: its past, its present and its fit to the data."""

from typing import NamedTuple

import numpy as np

from assessment.models.age_structured.model import AgeAssessment
from assessment.models.base import EXTRA_LAYERS, Model, Series
from assessment.models.indices import KNOWN_VARIANCE, VALUE, WEIGHT, of_index
from assessment.models.likelihood import IndexDraws
from assessment.models.problem import Problem
from operating_models.common.arrays import Floats, power, ratio
from operating_models.forecast import forecast_of
from operating_models.observation.data import Observations
from operating_models.populations.base import Conditions
from operating_models.populations.removals import Removals
from operating_models.projection import Projection
from operating_models.stocks.past import Continuation, Past


class IndexFit(NamedTuple):
    """An index on the scale of its errors, logarithms unless `normal`. Draws are columns."""

    observed: Floats
    expected: Floats
    sd: Floats
    normal: bool
    link: IndexDraws


class Reconstruction:
    """Arrays have a row for each year and a column for each draw.

    Attributes:
        biomass: At the start of each year, and of the year after the last.
        quantities: Parameters, reference points and present status, by name.
        projection: The present state, to project from.
        past: The history, for an operating model to replay.
    """

    def __init__(
        self, model: Model, data: Observations, series: Series, z: Floats, rng: np.random.Generator
    ) -> None:
        problem, known = Problem(model, series), series.without_interim()
        fitted = state = problem.start(z)
        trace = np.zeros((len(model.options) + EXTRA_LAYERS, series.years, z.shape[1]))
        model.run(fitted, z, series, 0, trace)
        if series.interim:
            _, state = problem.evaluate(z)
        values, present = model.values(state), model.present(state, rng)
        history = model.history(state, z, known, trace[:, : known.years], present)
        self.projection = Projection(model.population, values, present)
        dynamics = self.projection.dynamics

        state = history.start
        biomass, exploitable, f_over_fmsy = [], [], []
        for catch, deviation, survival in zip(*history[1:], strict=True):
            year = dynamics.advance(state, Removals.of(catch), Conditions(deviation, survival))
            biomass.append(year.biomass)
            exploitable.append(year.exploitable)
            f_over_fmsy.append(forecast_of(state, dynamics).f_over_fmsy(catch))
            state = year.end
        self._present = year.standing_in(dynamics, present)
        self.biomass = np.stack([*biomass, self._present.biomass])
        self.f_over_fmsy = np.stack(f_over_fmsy)
        self.harvest_rate = ratio(history.catch, np.stack(exploitable))

        self.indices: dict[str, IndexFit] = {}
        for j, name in enumerate(model.options):
            if name in data.indices and data.indices[name].latest()[0] >= 0:
                link, rows = model.index_draws(j, fitted, series, rng), of_index(series.table, j)
                expected = link.q * power(trace[j], link.power)
                sd = np.sqrt(rows[KNOWN_VARIANCE, :, None] + rows[WEIGHT, :, None] * link.variance)
                normal = model.options[name].errors == "normal"
                expected = expected if normal else np.log(expected)
                self.indices[name] = IndexFit(rows[VALUE], expected, sd, normal, link)

        self.quantities = self._quantities(model)
        continued = {
            name: Continuation(
                self._continuation(name, model),
                (index.observed[:, None] - index.expected) / index.sd,
            )
            for name, index in self.indices.items()
        }
        self.past = Past(model.population, values, *history, continued, data)

    def _quantities(self, model: Model) -> dict[str, Floats]:
        values, dynamics = self.projection.values, self.projection.dynamics
        names = [model.capacity_name, *({"r"} & values.keys()), *model.parameters.free]
        quantities = {name: values[name] for name in names if not name.endswith(".level")}
        for name, index in self.indices.items():
            quantities[f"{name}.q"] = index.link.q
            if index.link.variance.any():
                quantities[f"{name}.sd"] = np.sqrt(index.link.variance)
        bmsy, fmsy, msy = dynamics.reference_points
        return quantities | {
            "msy": msy,
            "bmsy": bmsy,
            "fmsy": fmsy,
            "biomass": self.biomass[-1],
            "depletion": self.biomass[-1] / dynamics.capacity,
            "b_over_bmsy": ratio(self.biomass[-1], bmsy),
            "f_over_fmsy": self.f_over_fmsy[-1],
            "replacement_yield": dynamics.replacement_yield(self.projection.state),
        }

    def _continuation(self, name: str, model: Model) -> dict[str, Floats]:
        """The keys of a lognormal survey that carries an index on, as noisy as its last value."""
        index, option = self.indices[name], model.options[name]
        values, dynamics = self.projection.values, self.projection.dynamics
        last = np.flatnonzero(~np.isnan(index.observed))[-1]
        unfished_year = dynamics.without_fishing(dynamics.start(1.0))
        unfished = unfished_year.abundance(option.measure, option.timing)
        seen = self._present.abundance(option.measure, option.timing)
        if isinstance(model.spec, AgeAssessment) and "disturbance" in values:
            years = model.spec.disturbance_years
            recent = self.harvest_rate[-years:].sum(axis=0) / years
            seen = seen * np.maximum(1 - values["disturbance"] * recent, 0.0)
        return {
            "expected": np.where(seen > 0, index.link.q * power(seen, index.link.power), 0.0),
            "q": index.link.q * power(unfished, index.link.power - 1),
            "power": np.maximum(index.link.power, 1e-3),
            "sd": index.sd[last] / index.expected[last] if index.normal else index.sd[last],
            "disturbance": values.get("disturbance", np.zeros_like(unfished)),
        }

"""The reconstruction of a model that is fitted to a `Series`."""

import numpy as np

from assessment.models.base import EXTRA_LAYERS, Model, Series
from assessment.models.indices import KNOWN_VARIANCE, VALUE, WEIGHT, of_index
from assessment.models.misfit import IndexFit, index_misfits
from assessment.models.reconstruction import Reconstruction
from operating_models.common.arrays import Floats, power
from operating_models.forecast import forecast_of
from operating_models.observation.data import Observations
from operating_models.populations.base import Conditions, StockYear
from operating_models.populations.removals import Removals
from operating_models.projection import Projection
from operating_models.stocks.past import Continuation, Past


class FittedHistory(Reconstruction):
    """Each draw's stock is stepped through its history by the operating model's own equations.

    Args:
        start: The model's state before any data, which is used up.
        state: Its state at the present, if an interim year keeps that from being the last.
    """

    def __init__(
        self,
        model: Model,
        data: Observations,
        series: Series,
        z: Floats,
        start: Floats,
        state: Floats | None,
        rng: np.random.Generator,
    ) -> None:
        self._model = model
        known = series.without_interim()
        trace = np.zeros((len(model.options) + EXTRA_LAYERS, series.years, z.shape[1]))
        fitted = start
        model.run(fitted, z, series, 0, trace)
        state = fitted if state is None else state
        values = model.values(state)
        present = model.present(state, rng)
        history = model.history(state, z, known, trace[:, : known.years], present)
        projection = Projection(model.population, values, present)
        dynamics = projection.dynamics

        years: list[StockYear] = []
        for catch, deviation, survival in zip(*history[1:], strict=True):
            stock = years[-1].end if years else history.start
            years.append(
                dynamics.advance(stock, Removals.of(catch), Conditions(deviation, survival))
            )
        now = years[-1].standing_in(dynamics, present)
        self._harvest_rates = np.stack([year.harvest_rate for year in years])
        indices = {
            name: _index_fit(model, j, fitted, series, trace[j], rng)
            for j, name in enumerate(model.options)
            if name in data.indices and data.indices[name].latest()[0] >= 0
        }

        names = [model.capacity_name, *({"r"} & values.keys()), *model.parameters.free]
        quantities = {name: values[name] for name in names if not name.endswith(".level")}
        for name, index in indices.items():
            quantities[f"{name}.q"] = index.link.q
            if index.link.variance.any():
                quantities[f"{name}.sd"] = np.sqrt(index.link.variance)
        quantities["replacement_yield"] = dynamics.replacement_yield(present)
        super().__init__(
            projection,
            np.stack([year.biomass for year in (*years, now)]),
            np.stack([forecast_of(year.state, dynamics).f_over_fmsy(year.catch) for year in years]),
            quantities,
            indices,
        )
        continued = {name: self._continuation(name, now) for name in indices}
        self.past = Past(model.population, values, *history, continued, data)

    def _continuation(self, name: str, now: StockYear) -> Continuation:
        """With the keys of a lognormal survey that is as noisy as the index's last value."""
        index = self.indices[name]
        option = self._model.options[name]
        values = self.projection.values
        dynamics = self.projection.dynamics
        last = np.flatnonzero(~np.isnan(index.observed))[-1]
        unfished_year = dynamics.without_fishing(dynamics.start(1.0))
        unfished = unfished_year.abundance(option.measure, option.timing)
        seen = now.abundance(option.measure, option.timing)
        if "disturbance" in values:
            years = self._model.disturbance_years
            recent = self._harvest_rates[-years:].sum(axis=0) / years
            seen = seen * np.maximum(1 - values["disturbance"] * recent, 0.0)
        keys = {
            "expected": np.where(seen > 0, index.link.q * power(seen, index.link.power), 0.0),
            "q": index.link.q * power(unfished, index.link.power - 1),
            "power": np.maximum(index.link.power, 1e-3),
            "sd": index.sd[last] / index.expected[last] if index.normal else index.sd[last],
            "disturbance": values.get("disturbance", np.zeros_like(unfished)),
        }
        return Continuation(keys, (index.observed[:, None] - index.expected) / index.sd)

    def misfits(self) -> list[str]:
        if self._model.spec.has_process_error:
            return super().misfits()
        advice = (
            "Without process error, only the catches can move its biomass. Add a prior on "
            "process_sd."
        )
        return index_misfits(self.indices, advice)

    def predicted(self, index: str, t: int, catches: Floats) -> Floats | None:
        """Beyond the fit's catches, it has its usual catchability."""
        if index not in self.indices:
            return None
        fit = self.indices[index]
        option = self._model.options[index]
        if t < (present := len(self._harvest_rates)):
            return fit.expected[t] if fit.normal else np.exp(fit.expected[t])
        state = self.projection.state
        for position in range(present, t + 1):
            # A catch that is not yet known is the last, as in a fit.
            taken = self.projection.catchable(state, catches[min(position, catches.size - 1)])
            usual = Conditions(np.zeros_like(taken))
            year = self.projection.dynamics.advance(state, Removals.of(taken), usual)
            state = year.end
        return fit.link.q * power(year.abundance(option.measure, option.timing), fit.link.power)


def _index_fit(
    model: Model, j: int, state: Floats, series: Series, seen: Floats, rng: np.random.Generator
) -> IndexFit:
    link = model.index_draws(j, state, series, rng)
    rows = of_index(series.table, j)
    expected = link.q * power(seen, link.power)
    sd = np.sqrt(rows[KNOWN_VARIANCE, :, None] + rows[WEIGHT, :, None] * link.variance)
    normal = list(model.options.values())[j].errors == "normal"
    return IndexFit(rows[VALUE], expected if normal else np.log(expected), sd, normal, link)

"""Exceptional circumstances: real data that fall outside what the operating models simulated."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mse.measures.summaries import summarise
from mse.reporting.formats import number
from mse.results.store import Cell, Store
from operating_models.common.arrays import Floats, Ints
from operating_models.common.streams import RandomStreams
from operating_models.environment import Environment

#: The share of simulated values that counts as ordinary.
COVERAGE = 0.95
_ENOUGH = 2000


def _reported_afresh(store: Store, cell: Cell, position: int) -> Floats:
    """For a store that holds only true catches. A unit takes its first stock's reporting errors."""
    study = store.study
    rows = store.rows(cell.batch)
    catch = store.read(cell, ["unit_catch"])["unit_catch"][:, position]
    operating_model = study.scenarios[cell.scenario].operating_model()
    unit = (
        study.procedures[cell.procedure]
        .lay_out(operating_model)
        .get(store.labels["unit"][position])
    )
    if unit is None:
        return catch
    streams = RandomStreams(study.spec.seed, np.arange(rows.start, rows.stop), study.timeline)
    environment = Environment(operating_model.environment, streams)
    (stock, _) = unit.cells[0]
    return (
        catch * operating_model.observation.catch.share_reported(stock, streams, environment)[:-1].T
    )


def _simulated(
    store: Store, procedures: Sequence[str], name: str, position: int
) -> tuple[Floats, Floats]:
    """The first replicates of each scenario as (replicate, year), and the weight of each."""
    values = []
    weights = []
    for cell in store.cells(store.done()):
        if cell.procedure in procedures and store.rows(cell.batch).start < _ENOUGH:
            if name in store.variables:
                values.append(store.read(cell, [name])[name][:, position])
            else:
                values.append(_reported_afresh(store, cell, position))
            weights += [store.study.scenarios[cell.scenario].spec.weight] * len(values[-1])
    return np.concatenate(values or [np.empty((0, 0))]), np.array(weights)


def exceptional(
    store: Store,
    procedures: Sequence[str],
    years: Ints,
    indices: Mapping[str, Floats],
    catch: Mapping[str, Floats],
) -> Iterator[str]:
    """A sentence for each value since management began that lies outside the simulated range.

    Args:
        years: Those of the indices, which may go a year beyond the catches.
        catch: By management unit. Real catches are reported ones, and are compared with those.
    """
    timeline = store.study.timeline
    if years[-1] > timeline.last:
        yield f"The data go beyond {timeline.last}, the last year that was simulated."
    series = [("abundance_index", "index", n, f"Index '{n}'", v) for n, v in indices.items()]
    series += [("reported_catch", "unit", n, "The catch", v) for n, v in catch.items()]
    for array, dimension, label, subject, real in series:
        if label not in store.labels[dimension]:
            continue
        values, weights = _simulated(store, procedures, array, store.labels[dimension].index(label))
        for year, value in zip(years[: len(real)], real, strict=True):
            if weights.size and timeline.first_managed <= year <= timeline.last:
                low, high = (
                    summarise(values[:, [year - timeline.first]], weights, "quantile", level).value
                    for level in ((1 - COVERAGE) / 2, (1 + COVERAGE) / 2)
                )
                slack = 0.05 if dimension == "unit" else 0.0  # no quota is ever caught exactly
                if value < low * (1 - slack) or value > high * (1 + slack):
                    yield (
                        f"{subject} in {year} was {number(value)}, outside the {number(low)} to "
                        f"{number(high)} that held {COVERAGE:.0%} of the simulations."
                    )

"""A model's parameters: fixed ones, and free ones mapped from standard normal scores."""

from collections.abc import Mapping

import numpy as np

from assessment.models.vague import StandIn
from operating_models.common.arrays import Floats
from operating_models.common.compiled import clip, exp, kernel
from operating_models.common.distributions import SCORES, Distribution, Lognormal, Normal
from operating_models.common.quantities import Prior

_FIRST = SCORES[0]
_STEP = SCORES[1] - SCORES[0]


@kernel
def _transform(z: Floats, lines: Floats, tables: Floats) -> Floats:
    values = np.empty((len(lines), z.shape[1]))
    for k in range(len(lines)):
        intercept, slope, logarithmic = lines[k]
        score = z[k]
        value = values[k]
        table = tables[k]
        if slope:
            for i in range(value.size):
                value[i] = intercept + slope * score[i]
        else:
            for i in range(value.size):
                place = clip((score[i] - _FIRST) * (1 / _STEP), 0.0, table.size - 1.000001)
                cell = np.uint32(place)
                value[i] = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
        if logarithmic:
            for i in range(value.size):
                value[i] = exp(clip(value[i], -230.0, 230.0))
    return values


@kernel
def _invert(values: Floats, line: Floats, table: Floats) -> Floats:
    logs = np.log(np.maximum(values, 1e-100))
    if line[1]:
        return (logs - line[0]) / line[1]
    scores = np.empty(logs.size)
    for i in range(logs.size):
        cell = min(max(np.searchsorted(table, logs[i]) - 1, 0), table.size - 2)
        part = (logs[i] - table[cell]) / (table[cell + 1] - table[cell])
        scores[i] = _FIRST + _STEP * (cell + clip(part, 0.0, 1.0))
    return scores


@kernel
def _scores(values: Floats, lines: Floats, tables: Floats) -> Floats:
    """The compiled exponential errs by up to 1e-12. Inverting twice cancels that."""
    found = _transform(_invert(values, lines[0], tables[0]).reshape(1, -1), lines, tables)[0]
    for i in range(found.size):
        found[i] = values[i] * clip(values[i] / found[i], 1 - 1e-9, 1 + 1e-9)
    return _invert(found, lines[0], tables[0])


class Parameters:
    """Normal and lognormal priors are mapped exactly; others by a table, to about 1e-6.

    A parameter with a stand-in is drawn from that, and its model must add `log_weight` to the
    log likelihood.
    """

    def __init__(
        self, priors: Mapping[str, Prior], stand_ins: Mapping[str, StandIn] | None = None
    ) -> None:
        self._stand_ins = stand_ins or {}
        self.free = {name: p for name, p in priors.items() if isinstance(p, Distribution)}
        self.fixed = {name: p for name, p in priors.items() if not isinstance(p, Distribution)}
        #: Each bound other than zero: its row, its name, 1 if lower or -1 if upper, and its value.
        self.bounds = [
            (k, name, side, bound)
            for k, (name, prior) in enumerate(self.free.items())
            for side, bound in zip((1, -1), prior.support, strict=True)
            if bound and np.isfinite(bound)
        ]
        self._lines = np.zeros((len(self.free), 3))
        self._tables = np.empty((len(self.free), SCORES.size))
        self._constants = np.empty((len(self.fixed), 0))
        for k, (name, prior) in enumerate(self.free.items()):
            if isinstance(prior, Normal) and prior.lower is prior.upper is None:
                self._lines[k] = prior.mean, prior.sd, False
            elif isinstance(prior, Lognormal) and prior.support == (0, np.inf):
                self._lines[k] = np.log(prior.median), prior.sd, True
            else:
                self._lines[k, 2] = positive = prior.support[0] >= 0
                values = self._stand_ins.get(name, prior).from_normal(SCORES)
                self._tables[k] = np.log(np.maximum(values, 1e-100)) if positive else values

    def from_normal(self, z: Floats) -> Floats:
        """The free parameters, a row for each."""
        return _transform(z, self._lines, self._tables)

    def to_normal(self, name: str, values: Floats) -> Floats:
        """The scores of one positive parameter's values, kept within the range of its table."""
        k = list(self.free).index(name)
        return _scores(values, self._lines[k : k + 1], self._tables[k : k + 1])

    def named(self, rows: Floats) -> dict[str, Floats]:
        """Every parameter by name, given the rows of the free ones."""
        n = rows.shape[1]
        if n > self._constants.shape[1]:
            self._constants = np.outer(list(self.fixed.values()), np.ones(2 * n))
        values = dict(zip(self.fixed, self._constants[:, :n], strict=True))
        values.update(zip(self.free, rows, strict=False))
        return values

    def log_weight(self, rows: Floats) -> Floats | float:
        """The log of the priors' density over that of their stand-ins, given the free rows."""
        total: Floats | float = 0.0
        for name, stand_in in self._stand_ins.items():
            total = total + stand_in.log_weight(rows[list(self.free).index(name)])
        return total

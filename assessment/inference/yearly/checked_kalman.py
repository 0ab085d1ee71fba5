"""A Kalman filter's posterior, checked against the exact model and replaced by it where it fails.

The check gives some of the filter's draws a path of biomass each, and weighs them by the exact
density over the filter's. How far those weights move a posterior mean is the filter's error.
"""

import numpy as np

from assessment.inference.diagnostics import Diagnostics, FitStatus
from assessment.inference.yearly.correction import Corrector
from assessment.inference.yearly.tracker import Tracker
from assessment.models.base import Series
from assessment.models.contract import StockTarget
from assessment.models.indices import VALUE, of_index
from assessment.models.posterior_target import PosteriorTarget, without_observations
from assessment.models.state_space.model import StateSpace
from operating_models.common.arrays import Floats

#: The filter must have each posterior mean right to within so many posterior SDs.
TOLERANCE = 0.15
#: The pairs of paths in each attempt to show that, or the opposite, by two standard errors.
#: After the last, the estimates decide if they are precise enough.
_PAIRS = (64, 256, 1024)
#: The check is repeated after so many years, or once depletion has changed by this factor.
_INTERVAL = 5
_CHANGE = 1.2


def filter_errors(
    model: StateSpace, filtered: Floats, series: Series, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Errors in the mean of each parameter, depletion and biomass, and their standard errors.

    Both are in posterior SDs, and are NaN if no path is possible. Each draw gets two paths with
    opposite scores, so that most of their noise cancels.
    """
    pairs = filtered.shape[1]
    z = rng.standard_normal((model.by("exact").dimension(series.years), pairs))
    filtered = np.concatenate([filtered, filtered], axis=1)
    log_weights, exact = model.retrace(filtered, np.concatenate([z, -z], axis=1), series)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.mean()

    rows = filtered[model.first_parameter :]
    parameters = np.stack([np.log(row) if (row > 0).all() else row for row in rows])
    means, variances = model.expected(filtered)
    rough = np.concatenate([parameters, means])
    right = np.where(weights > 0, np.concatenate([parameters, model.expected(exact)[0]]), 0.0)
    variance = rough.var(axis=1)
    variance[len(parameters) :] += variances.mean(axis=1)
    rough_mean = rough.mean(axis=1, keepdims=True)
    right_mean = (weights * right).mean(axis=1, keepdims=True)
    influence = weights * (right - right_mean) - (rough - rough_mean)
    error = (influence[:, :pairs] + influence[:, pairs:]).std(axis=1) / (2 * np.sqrt(pairs))
    sd = np.sqrt(variance) + 1e-9 * (1 + np.abs(rough_mean[:, 0]))
    return np.abs(rough_mean - right_mean)[:, 0] / sd, error / sd


def _is_beyond_the_filter(model: StateSpace, series: Series) -> bool:
    """Whether an index was taken during an interim year, at whose start the filter stops."""
    last = (of_index(series.table, j)[VALUE, -1] for j in np.flatnonzero(model.timing).tolist())
    return series.interim and not all(map(np.isnan, last))


class CheckedKalman(Tracker):
    """A `Tracker` of a filtered model. Once the filter fails, the exact model takes over for good.

    The years that made it fail stay in the data, so there is no going back. Every fit from then on
    has at least the status of one that was redone.
    """

    is_exact = False
    _checked: tuple[int, float] | None = None  # the years of data, and the depletion

    def update(self, target: StockTarget) -> Diagnostics:
        assert isinstance(target, PosteriorTarget)
        model = target.model
        assert isinstance(model, StateSpace)
        if not self.is_exact:
            found = super().update(target)
            if found.fit_status != FitStatus.FAILED and self._is_sound(model, target.series):
                return found
            self.is_exact = True
            self.follow_by(Corrector)
        found = super().update(target.under(model.by("exact")))
        return found._replace(fit_status=max(found.fit_status, FitStatus.RETRIED))

    def _is_sound(self, model: StateSpace, series: Series) -> bool:
        if _is_beyond_the_filter(model, series):
            return False
        relative = self.quantity("biomass") / self.quantity("unfished")
        depletion = float(np.sum(self.shares * relative, where=self.shares > 0))
        if self._checked is not None:
            years, then = self._checked
            if series.years - years < _INTERVAL and then / _CHANGE < depletion < then * _CHANGE:
                return True
        self._checked = series.years, depletion
        return self._passes_check(model, series)

    def _passes_check(self, model: StateSpace, series: Series) -> bool:
        assert self.present
        assert self.present.sampler_state is not None
        series = series if model.spec.passes else without_observations(series)
        for pairs in _PAIRS:
            chosen = self.rng.choice(self.shares.size, pairs, p=self.shares)
            state = self.present.sampler_state.take(chosen, axis=1)
            errors, noise = filter_errors(model, state, series, self.rng)
            if (errors + 2 * noise <= TOLERANCE).all():
                return True
            if (errors - 2 * noise > TOLERANCE).any():
                return False
        return bool((errors <= TOLERANCE).all() and (noise <= TOLERANCE / 3).all())

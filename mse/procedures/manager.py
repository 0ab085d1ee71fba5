"""Applying a procedure: each year, from the data that have arrived to the quotas."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from assessment.inference.diagnostics import STATUS, Diagnostics, FitStatus
from assessment.samplers.weights import quantiles
from mse.procedures.borrowing import Account
from mse.procedures.caps import cut_to
from mse.procedures.estimator import Estimator
from mse.procedures.procedure import Procedure
from mse.procedures.units import Unit, survey_abundance
from mse.rules.base import BEFORE_LIMITS
from mse.rules.situation import Estimate, Situation, expected_f
from mse.rules.status import Triggered
from operating_models.common.arrays import Floats, Ints, ratio, total
from operating_models.common.streams import RandomStreams
from operating_models.observation.data import Observations
from operating_models.sampling.observed import ObservedData
from operating_models.space import Cells

#: The quantiles of estimated biomass that are recorded.
LEVELS = np.array([0.05, 0.5, 0.95])


class UnitManager:
    """Manages one unit. Its records are arrays of (replicate, year), NaN where nothing was done.

    Under a procedure that controls effort, what its methods call a quota is an effort.

    Attributes:
        limits: The record of what the rule sets: the `quota` or the `effort`.
        expected_f: The mean F over `f_ages` that the assessment expected of `assessed_quota`, which
            is the quota as it was decided, before any cap over several units.
        workings: The steps of the rule's latest decision, in the rows that it was last given.
    """

    def __init__(
        self,
        procedure: Procedure,
        unit: Unit,
        streams: RandomStreams,
        estimator: Estimator | None,
        f_ages: range | None = None,
    ) -> None:
        self.procedure = procedure
        self.unit = unit
        self.streams = streams
        self.estimator = estimator
        self.rule = procedure.rule.start()
        self.cadences = unit.delayed_cadences(procedure.lag)
        self.quota = streams.blank()
        self.effort = streams.blank()
        self.limits = self.effort if procedure.control == "effort" else self.quota
        self.f_ages = f_ages
        self.assessed_quota = streams.blank()
        self.expected_f = streams.blank()
        self.workings: dict[str, Floats] = {}
        self.estimates = np.full((*self.quota.shape, LEVELS.size), np.nan)
        self.diagnostics = np.full((*self.quota.shape, len(Diagnostics._fields)), np.nan)
        count = streams.replicates.size
        self.held: Floats = np.zeros(count)  # the nominal quota that stands
        self.decided = np.full(count, -np.inf)  # the year in which it was set
        self.surveyed = np.zeros(count, int)  # the latest survey that had arrived by then
        self.has_lapsed = np.zeros(count, bool)  # whether the latest estimate lifts the limits
        self.account = Account(procedure.borrowing, count)

    def observe(self, observed_data: ObservedData, year: int) -> Observations:
        """With no quota to stand in for a catch not yet reported, the last reported one does."""
        lag = self.procedure.lag
        data = observed_data.report(self.unit.cells, self.unit.indices, year, lag, self.quota)
        if self.procedure.control == "effort":
            now = data.catch.shape[1]
            for t in range(max(now - observed_data.catch_lag - lag + 1, 1), now):
                had_no_quota = ~np.isnan(self.effort[:, t])
                data.catch[had_no_quota, t] = data.catch[had_no_quota, t - 1]
        return data

    def last_quota(self, data: Observations) -> Floats:
        last = self.limits[:, data.catch.shape[1] - 1]
        if self.procedure.control == "effort":
            otherwise = np.where(np.isfinite(self.decided), self.held, 1.0)
        else:
            otherwise = data.catch[:, -1]
        return np.where(np.isnan(last), otherwise, last)

    def review(self, data: Observations) -> Floats:
        """The nominal quota: a new one where a decision is due, and otherwise the one held."""
        procedure = self.procedure
        year = data.next_year
        if procedure.needs_absolute:
            data = self.unit.with_totals(data)
        due = year - self.decided >= (procedure.interval or procedure.rule.interval)
        if procedure.rule.follows_surveys:
            latest = data.latest()
            due = due | (latest > self.surveyed)
            self.surveyed = latest
        rows = np.flatnonzero(due)
        last = self.last_quota(data)
        if rows.size:
            block = self.estimator.block if self.estimator else rows.size
            for part in np.array_split(rows, -(-rows.size // block)):
                self._decide(data.take(part), part, last[part])
        return self.held

    def _decide(self, data: Observations, rows: Ints, last: Floats) -> None:
        """Set the nominal quota of some rows, given their data and last quotas."""
        t = data.catch.shape[1]
        procedure = self.procedure
        self.workings = {}
        fitted, estimate = self._assess(data, rows)
        advice = np.full(rows.size, np.nan)
        if fitted.size:
            own = data if fitted.size == rows.size else data.take(fitted)
            advice[fitted] = self._advise(own, rows[fitted], last[fitted], estimate)
        failed = np.isnan(advice)
        self.diagnostics[rows[failed], t, STATUS] = FitStatus.FAILED
        fallback = last if isinstance(procedure.fallback, str) else procedure.fallback
        limited = np.where(self.has_lapsed[rows], advice, self._limited(advice, last))
        self.held[rows] = quota = self.bounded(np.where(failed, fallback, limited))
        self.decided[rows] = data.next_year
        if estimate and self.f_ages:
            self.assessed_quota[rows, t] = quota
            self.expected_f[rows[fitted], t] = expected_f(estimate, quota[fitted], self.f_ages)

    def _assess(self, data: Observations, rows: Ints) -> tuple[Ints, Estimate | None]:
        """The positions among these rows at which no fit failed, and any estimate for those."""
        t = data.catch.shape[1]
        if not self.estimator:
            self.diagnostics[rows, t, STATUS] = FitStatus.GOOD
            return np.arange(rows.size), None
        self.diagnostics[rows, t] = found = self.estimator.refit(data, rows)
        fitted = np.flatnonzero(found[:, STATUS] != FitStatus.FAILED)
        if not fitted.size:
            return fitted, None
        rows = rows[fitted]
        estimate = self.estimator.estimate(rows)
        self.estimates[rows, t] = quantiles(estimate.biomass, estimate.weights, LEVELS)
        rule = self.procedure.rule.final
        if self.procedure.lapse_below_trigger and isinstance(rule, Triggered):
            self.has_lapsed[rows] = rule.is_below_trigger(estimate)
        return fitted, estimate

    def _advise(
        self, data: Observations, rows: Ints, last: Floats, estimate: Estimate | None
    ) -> Floats:
        """What the rule makes of some rows; NaN where it fails."""
        situation = Situation(
            year=data.next_year,
            first_year=self.streams.timeline.first_managed,
            replicates=self.streams.replicates[rows],
            data=data,
            last_quota=last,
            _estimate=estimate,
            _seed=self.streams.seed,
            _cadences=self.cadences,
            _floor=self.procedure.min_quota,
            _workings=self.workings,
        )
        advice = np.full(rows.size, self.rule(situation), dtype=float)
        self.workings.setdefault(BEFORE_LIMITS, advice)
        return advice

    def _limited(self, advice: Floats, last: Floats) -> Floats:
        procedure = self.procedure
        if procedure.max_increase is not None:
            ceiling = np.where(last > 0, last * (1 + procedure.max_increase), np.inf)
            advice = np.minimum(advice, ceiling)
        if procedure.max_decrease is not None:
            advice = np.maximum(advice, last * (1 - procedure.max_decrease))
        return advice

    def bounded(self, quota: Floats) -> Floats:
        """The quota, held between the procedure's floor and cap."""
        return quota.clip(self.procedure.min_quota, self.procedure.max_quota)

    def allowance(self, t: int) -> Floats:
        """What may be caught in a year whose quota is set, after banking and borrowing."""
        elapsed = t - self.streams.timeline.history_length
        return self.account.allowance(self.quota[:, t], elapsed, self.has_lapsed)

    def share_out(self, nominal: Floats, data: Observations) -> dict[Cells, Floats]:
        """The quota of the whole unit or, if it cascades, of each of its areas."""
        rule = self.procedure.rule
        first_year = self.streams.timeline.first_managed
        if not self.unit.cascade:
            return {self.unit.cells: self.bounded(rule.adjust(nominal, data, first_year))}
        local = {
            cells: replace(data, indices={name: data.indices[name] for name in names})
            for cells, names in self.unit.areas().items()
        }
        abundance = {cells: survey_abundance(own) for cells, own in local.items()}
        whole = total(abundance.values())
        quotas = {
            cells: rule.adjust(nominal * ratio(abundance[cells], whole), own, first_year)
            for cells, own in local.items()
        }
        # The floor goes to the areas still open; with none, by the surveys; with none, evenly.
        left = total(quotas.values())
        floor = self.procedure.min_quota
        shares = _shares({c: np.where(left > 0, quotas[c], abundance[c]) for c in quotas})
        return {c: np.where(left < floor, floor * shares[c], quotas[c]) for c in quotas}


class Manager:
    """Manages all the units of a procedure."""

    def __init__(
        self, procedure: Procedure, units: Mapping[str, UnitManager], agreed: Mapping[str, float]
    ) -> None:
        self.units = units
        self.agreed = agreed
        self.floor = procedure.min_quota
        self.control = procedure.control
        self.caps = {name: unit for name, unit in units.items() if name in procedure.caps}
        self.fished = {name: unit for name, unit in units.items() if name not in procedure.caps}

    def observe(self, observed_data: ObservedData, year: int) -> dict[str, Observations]:
        return {name: unit.observe(observed_data, year) for name, unit in self.units.items()}

    def limits_effort(self, year: int) -> bool:
        """Whether a year's decisions are efforts. A quota already agreed is always a catch."""
        return self.control == "effort" and str(year) not in self.agreed

    def decide(self, data: Mapping[str, Observations], year: int) -> dict[Cells, Floats]:
        """Assess each unit, apply the rule and record the quotas. Returns what may be caught."""
        for unit in self.units.values():
            if unit.estimator:
                unit.estimator.new_year()
        t = next(iter(data.values())).catch.shape[1]
        is_agreed = str(year) in self.agreed
        quotas = self._agreed(data, self.agreed[str(year)]) if is_agreed else self._advised(data, t)
        for unit in self.fished.values():
            quota = total(_inside(quotas, unit.unit.cells).values())
            if is_agreed:
                unit.quota[:, t] = quota
            else:  # a sum over areas can round to just outside the bounds
                unit.limits[:, t] = unit.bounded(quota)
            if unit.procedure.borrowing:
                quotas[unit.unit.cells] = unit.allowance(t)
        return quotas

    def _advised(self, data: Mapping[str, Observations], t: int) -> dict[Cells, Floats]:
        quotas: dict[Cells, Floats] = {}
        for name, unit in self.fished.items():
            quotas |= unit.share_out(unit.review(data[name]), data[name])
        for name, cap in self.caps.items():
            cap.quota[:, t] = ceiling = cap.review(data[name])
            if inside := _inside(quotas, cap.unit.cells):
                quotas |= cut_to(ceiling, inside, self._least(quotas, inside))
        return quotas

    def _least(
        self, quotas: Mapping[Cells, Floats], inside: Mapping[Cells, Floats]
    ) -> dict[Cells, Floats]:
        """How far each quota inside a cap can fall before its unit is down to the floor."""
        least: dict[Cells, Floats] = {}
        for unit in self.fished.values():
            if own := _inside(inside, unit.unit.cells):
                spare = total(_inside(quotas, unit.unit.cells).values()) - self.floor
                kept = (1 - ratio(spare, total(own.values()))).clip(0, 1)
                least |= {cells: kept * quota for cells, quota in own.items()}
        return least

    def _agreed(self, data: Mapping[str, Observations], amount: float) -> dict[Cells, Floats]:
        last = {unit.unit.cells: data[name].catch[:, -1] for name, unit in self.fished.items()}
        return {cells: amount * share for cells, share in _shares(last).items()}


def _shares(amounts: Mapping[Cells, Floats]) -> dict[Cells, Floats]:
    """Each one's part of their sum, or even parts where that is zero."""
    if not amounts:
        return {}
    whole = total(amounts.values())
    return {
        cells: np.where(whole > 0, ratio(amount, whole), 1 / len(amounts))
        for cells, amount in amounts.items()
    }


def _inside(quotas: Mapping[Cells, Floats], cells: Cells) -> dict[Cells, Floats]:
    return {part: quota for part, quota in quotas.items() if part[0] in cells}

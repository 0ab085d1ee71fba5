"""One unit's real data, put in the form in which the simulations gave a procedure its data."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from assessment.data.dataset import Dataset, read_data
from assessment.data.files import Files
from assessment.data.suitability import suited, with_both_errors
from assessment.data.tables import plain
from assessment.models.indices import Layout
from assessment.readers.source import Source
from mse.analysis.advice.real_ages import other_mortality, require_like_study
from mse.analysis.advice.real_tables import AdviceData, add_environment, add_lengths
from mse.analysis.advice.standard_errors import se_is_in_units
from mse.files.documents import Document
from mse.files.user_code import UserSpec
from mse.fitting.file import Data, register
from mse.procedures.procedure import Procedure
from mse.procedures.units import Unit
from mse.rules.custom import CustomRule
from mse.study.scenario import Scenario
from mse.study.study import Study
from operating_models.common.arrays import Bools
from operating_models.common.errors import InputError
from operating_models.observation.data import Index, Observations
from operating_models.sampling.environmental import EnvironmentalIndex
from operating_models.sampling.lengths import LengthSamples
from operating_models.sampling.observed import ObservedData
from operating_models.sampling.schedule import Schedule

#: What follows an index's name in the headers of its further columns.
WEIGHT = "_weight"
PER_SIGHTING = "_per_sighting"


class RealData(NamedTuple):
    """One unit's data.

    Attributes:
        absent: Indices that the procedure was tested with and the data lack. Only a user's rule
            with no assessment, which may have no use for them, goes on without.
    """

    observations: Observations
    observed_data: ObservedData
    absent: list[str]
    warnings: list[str]


def no_values(name: str) -> InputError:
    return InputError(
        f"the data have no values of index '{name}', which the procedure was tested with"
    )


@dataclass(frozen=True)
class Tested:
    """How a procedure was given one unit's data in one scenario."""

    study: Study
    scenario: Scenario
    procedure: Procedure
    unit: Unit

    def read(self, data: Data, year: int | None = None) -> RealData:
        """From a table whose indices are named as in the study, or the `[data]` of a TOML file.

        Args:
            year: That of the quota. By default, the one after the last catch.
        """
        dataset = self._dataset(data)
        if year is not None:
            dataset.observations = self._until(dataset.observations, year)
        real = dataset.observations
        indices = {}
        absent = []
        is_users = isinstance(self.procedure.rule.final, CustomRule)
        for name in self.unit.indices:
            if name in real.indices:
                indices[name] = self._index(name, dataset)
            elif self._uses_indices and self._had_values(name, real.next_year):
                raise no_values(name)
            elif is_users and self._had_values(name, real.next_year):
                absent.append(name)
            else:
                indices[name] = self._empty(name, real)
        real = replace(real, indices=indices, ages=real.ages if self._aged_stocks else None)

        warnings = [str(no_values(name)).replace("the", "The", 1) + "." for name in absent]
        if self._uses_indices or is_users:
            warnings += self._shortfalls(real)
        warnings += self._other_shortfalls(real)
        cell = self.unit.cells[0]
        by_kind: dict[str, Any] = {
            "catch": dict.fromkeys(self.unit.cells, np.zeros_like(real.catch)) | {cell: real.catch},
            "indices": indices,
            "environment": real.environment,
        }
        for kind in ("ages", "catch_at_age", "lengths", "schedules"):
            if (own := getattr(real, kind)) is not None:
                by_kind[kind] = {cell[0]: own}
        model = self.scenario.operating_model()
        sources = {kind: source for kind, source in model.sources.items() if kind in by_kind}
        observed_data = ObservedData(real.first_year, model.observation.catch.lag, sources, by_kind)
        return RealData(real, observed_data, absent, dataset.notices + warnings)

    def _until(self, real: Observations, year: int) -> Observations:
        """The data with blank years added, which the procedure's lags would have hidden anyway."""
        unreported = self.scenario.observation.catch.lag + self.procedure.lag - 1
        if year < real.next_year:
            raise InputError(
                f"--year {year}: the data go on to {real.next_year - 1}. Leave out the later years"
            )
        if year > real.next_year + unreported:
            raise InputError(
                f"--year {year}: the procedure was tested with catches up to "
                f"{year - 1 - unreported} for that quota, but the data end in {real.next_year - 1}"
            )
        unmanaged = range(real.next_year, min(year, self.study.timeline.first_managed))
        if unmanaged and self._needs_every_catch:
            raise InputError(
                f"--year {year}: there was no quota in {unmanaged[0]} to stand in for its catch. "
                "Add that year to the data, with your best estimate of the catch"
            )
        return real.until(year)

    @property
    def _needs_every_catch(self) -> bool:
        procedure = self.procedure
        operating_model = self.scenario.operating_model()
        if self.scenario.implementation.agreed and len(procedure.lay_out(operating_model)) > 1:
            return True  # the units share an agreed quota by their catches
        return bool(procedure.assessment) or procedure.rule.needs_every_catch

    @property
    def _is_users(self) -> bool:
        """Whether it runs a user's code, which may look at anything."""
        rule = self.procedure.rule.final
        assessment = self.procedure.assessment
        return isinstance(rule, UserSpec) or isinstance(assessment, UserSpec)

    @property
    def _lengths(self) -> LengthSamples | None:
        """The samples that it may have looked at."""
        is_used = "lengths" in self.procedure.rule.requirements() or self._is_users
        return self.scenario.observation.lengths if is_used else None

    @property
    def _environment(self) -> dict[str, EnvironmentalIndex]:
        """The environmental indices that it may have looked at."""
        followed = self.procedure.rule.final.environmental_index
        observed = self.scenario.observation.environment
        return {name: each for name, each in observed.items() if name == followed or self._is_users}

    @property
    def _uses_indices(self) -> bool:
        """Whether the procedure is known to look at them."""
        needs = self.procedure.rule.requirements()
        return bool(self.procedure.assessment) or "index" in needs or self.unit.cascade

    @property
    def _aged_stocks(self) -> list[str]:
        if not self.scenario.observation.ages:
            return []
        return [
            name for name in self.scenario.operating_model().aged if name in dict(self.unit.cells)
        ]

    def _fitted(self, name: str) -> Index | None:
        """The real history of an index that carries on from a fit or an assessment."""
        if link := self.scenario.continued.get(name):
            real = self.scenario.stocks[link.stock].real
            assert real
            return real.indices[link.column]
        return None

    def _is_weighted(self, name: str) -> bool:
        fitted = self._fitted(name)
        return fitted is not None and fitted.weights is not None

    def _dataset(self, data: Data) -> Dataset:
        document = Document.open(str(data)) if str(data).lower().endswith(".toml") else None
        reader = document and document.parse(
            lambda table: Source.parse(table.get("data"), "inputs")
        )
        if bool(reader) != self.procedure.models.fits_catch_at_age:
            raise InputError(
                "only a procedure that fits catch_at_age takes its data from an assessment's folder"
                if reader
                else "the procedure fits catch at age, which a table does not hold. Give a TOML "
                'file whose [data] has assessment = "PATH"'
            )
        if document and reader:
            dataset = reader.data(document.files)
            with document.blame():
                require_like_study(dataset.observations, self.scenario, self.unit)
            dataset.notices += other_mortality(dataset.observations, self.scenario, self.unit)
            return dataset
        if document:
            spec = document.parse(lambda table: AdviceData.model_validate(table.get("data")))
            files = document.files
        else:
            files = Files(None)
            spec = self._lone_table(register(files, data), files)
        dataset = read_data(spec, files, every_catch=self._needs_every_catch)
        if self._lengths:
            add_lengths(dataset, spec, files)
        elif spec.lengths_file:
            dataset.notices.append("The procedure has no use for the lengths.")
        add_environment(dataset, spec, files, self._environment)
        return dataset

    def _lone_table(self, file: str, files: Files) -> AdviceData:
        """Its columns are known by the study's names."""
        bare = AdviceData(file=file, indices=[])
        roles = read_data(bare, files, every_catch=self._needs_every_catch).roles
        headers = {plain(header) for _, header, _ in roles}
        names = [name for name in self.unit.indices if plain(name) in headers]
        weights = {
            name: name + WEIGHT
            for name in names
            if self._is_weighted(name) and plain(name + WEIGHT) in headers
        }
        names += [name + PER_SIGHTING for name in names if plain(name + PER_SIGHTING) in headers]
        return AdviceData(file=file, indices=names, weights=weights)

    def _index(self, name: str, dataset: Dataset) -> Index:
        """A real index, holding just what the procedure was given in the simulations."""
        indices = dataset.observations.indices
        index = indices[name]
        lacking = None
        if not self.scenario.operating_model().indices.has_se(name):
            index = replace(index, se=None)
        elif index.se is None:
            lacking = f"standard errors for index '{name}'"
        else:
            in_units = se_is_in_units(self.study, self.procedure, name)
            index = with_both_errors(dataset, name, in_units=in_units)
        if not self._is_weighted(name):
            index = replace(index, weights=None)
        elif index.weights is None:
            lacking = f"weights for index '{name}' (a column '{name}{WEIGHT}')"
        if self.scenario.observation.indices[name].is_sighted:
            given = indices.get(name + PER_SIGHTING)
            per_sighting = given.values if given else np.full_like(index.values, np.nan)
            index = replace(index, per_sighting=per_sighting)
            assessment = self.procedure.assessment
            unexplained = (index.values == 0) & ~(per_sighting > 0)
            if assessment and assessment.needs_absolute and unexplained.any():
                lacking = (
                    f"abundance per sighting for the zeros of index '{name}' (a column "
                    f"'{name}{PER_SIGHTING}')"
                )
        if lacking and self._uses_indices:
            raise InputError(f"the data have no {lacking}, which the procedure was tested with")
        self._check_errors(name, index, dataset)
        return index

    def _check_errors(self, name: str, index: Index, dataset: Dataset) -> None:
        """Check the standard errors as a fit does.

        Unlike a fit, the loop takes an index with zeros or few values, so those are not checked.
        """
        if index.se is None or not (index.values > 0).any():
            return
        alone = copy(dataset)
        for spec in self.procedure.models.hypotheses.values():
            if not (option := spec.options(Layout.of(dataset.observations)).get(name)):
                continue
            usable = np.where(index.values > 0, index.values, np.nan)
            checked = index if option.errors == "normal" else replace(index, values=usable)
            alone.observations = replace(dataset.observations, indices={name: checked})
            lenient = option.model_copy(update={"q": 1.0, "power": 1.0})
            suited(alone, {name: lenient})

    def _empty(self, name: str, real: Observations) -> Index:
        nothing = np.full((1, real.index_years.size), np.nan)
        is_sighted = self.scenario.observation.indices[name].is_sighted
        se = nothing if self.scenario.operating_model().indices.has_se(name) else None
        return Index(nothing, se, per_sighting=nothing if is_sighted else None)

    def _sampled(self, schedule: Schedule, stocks: list[str], year: int) -> range:
        """Years by each of which another sample had surely been taken, in time for this quota."""
        is_conditioned = any(self.scenario.stocks[name].real for name in stocks)
        timeline = self.study.timeline
        start = timeline.first_managed if is_conditioned else timeline.first
        gap = schedule.max_interval or schedule.interval
        first = start if schedule.first_year is None else schedule.first_year
        last = year - schedule.lag - self.procedure.lag
        if schedule.last_year is not None:
            last = min(last, schedule.last_year)
        return range(first if first >= start else start + gap - 1, last + 1, gap)

    def _surveyed(self, name: str, year: int) -> range:
        stocks = [stock for stock, _ in self.unit.indices[name]]
        return self._sampled(self.scenario.observation.indices[name], stocks, year)

    def _had_values(self, name: str, year: int) -> bool:
        return name in self.scenario.continued or bool(self._surveyed(name, year))

    def _shortfalls(self, real: Observations) -> Iterator[str]:
        """Where the data are older or thinner than any that the procedure was tested with."""
        for name, index in real.indices.items():
            due = self._surveyed(name, real.next_year)
            years = real.first_year + np.flatnonzero(~np.isnan(index.values[0]))
            lag = self.scenario.observation.indices[name].lag + self.procedure.lag
            if lag > 0 and real.next_year in years:
                yield (
                    f"The value of index '{name}' for {real.next_year} is not used, because the "
                    f"procedure was tested with a lag of {lag}."
                )
            if not due or not years.size:
                continue
            if years[-1] <= due[-1] - due.step:
                yield (
                    f"The latest value of index '{name}' is for {years[-1]}. The procedure was "
                    "tested with later ones."
                )
            elif 2 * years.size < len(due):
                yield (
                    f"Index '{name}' has {years.size} value(s), but the procedure was tested with "
                    f"at least {len(due)}."
                )
        ages = self.scenario.observation.ages
        stocks = self._aged_stocks
        if ages and stocks and real.ages is None and self._sampled(ages, stocks, real.next_year):
            yield "The data have no age samples, which the procedure was tested with."

    def _other_shortfalls(self, real: Observations) -> Iterator[str]:
        """Where lengths, environmental indices or unread data fall short of those tested."""
        rule = self.procedure.rule.final
        observation = self.scenario.observation
        if self._lengths:
            seen = None if real.lengths is None else real.lengths.counts[0].any(axis=1)
            is_needed = "lengths" in rule.requirements()
            yield from self._lacking("lengths", self._lengths, real, seen, is_needed=is_needed)
        for name, schedule in self._environment.items():
            seen = ~np.isnan(real.environment[name][0]) if name in real.environment else None
            what = f"values of environmental index '{name}'"
            is_needed = name == rule.environmental_index
            yield from self._lacking(what, schedule, real, seen, is_needed=is_needed)
        surveys = [observation.indices[name] for name in self.unit.indices]
        is_by_age = observation.catch_at_age or any(s.is_at_age for s in surveys)
        if observation.lengths and observation.lengths.by_fleet and self._is_users:
            yield (
                "The procedure was tested with lengths by fleet, which are not read from real "
                "data. Its code was given only their sum."
            )
        for kind in self.scenario.operating_model().sources.keys() - vars(real).keys():
            if self._is_users:
                yield f"The procedure was tested with observation.{kind}, which real data lack."
        if real.schedules and observation.catch_at_age:
            seen = np.any([c[0] > 0 for c in real.catch_at_age.values()], axis=(0, 2))
            yield from self._lacking(
                "ages of the catch", observation.catch_at_age, real, seen, is_needed=True
            )
        elif is_by_age and self._is_users:
            yield (
                "The procedure was tested with catches or indices at age, which are not read from "
                "real data. Its code was not given them."
            )

    def _lacking(
        self,
        what: str,
        schedule: Schedule,
        real: Observations,
        seen: Bools | None,
        *,
        is_needed: bool,
    ) -> Iterator[str]:
        """Given the years in which the data have it, or None if they have no place for it."""
        due = self._sampled(schedule, list(dict(self.unit.cells)), real.next_year)
        absence = f"data have no {what}, which the procedure was tested with"
        if seen is None or (due and not seen.any()):
            if is_needed:
                raise InputError(f"the {absence}")
            if due:
                yield f"The {absence}."
        elif due:
            latest = real.first_year + np.flatnonzero(seen)[-1]
            if latest <= due[-1] - due.step:
                yield f"The latest {what} are for {latest}, older than any in the study."

"""A user's rule in R. It is given what a rule in Python is, one replicate at a time."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mse.files.r.messages import Strict
from mse.files.r.process import EndedError, KilledError
from mse.files.r.script import Instance, RError
from mse.files.user_code import RCode, UserCodeError
from mse.rules.situation import QUANTITIES, Estimate, Situation, only
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError, RunError
from operating_models.common.streams import stream

_BY_REPLICATE = (*QUANTITIES, "depletion", "numbers")


class RuleInR:
    """For one unit. Each replicate has its own run of the file, and its own random numbers."""

    def __init__(self, code: RCode, settings: Mapping[str, Any]) -> None:
        self.code = code
        self.settings = settings
        self.instances = dict[int, Instance]()

    def __call__(self, situation: Situation) -> Floats:
        rows = range(situation.replicates.size)
        return np.array([self._quota(_Replicate(situation, row)) for row in rows], dtype=float)

    def _quota(self, replicate: "_Replicate") -> float:
        number = replicate.number
        year = replicate.situation.year
        try:
            if number not in self.instances:
                self.instances[number] = self.code.instance(self.settings, replicate.seed("file"))
            return self.instances[number](replicate.for_r(), replicate.seed(year), replicate.answer)
        except KilledError as error:  # no fault of the code, so the batch is tried again
            raise RunError(f"year {year}, replicate {number}: {self.code}: {error}") from None
        except (RError, EndedError) as error:
            raise UserCodeError(f"replicate {number}: {self.code.describe(error)}") from None
        except InputError as error:  # a worker that has no R
            raise InputError(self.code.describe(error)) from None


class _Replicate:
    """One row of a situation."""

    def __init__(self, situation: Situation, row: int) -> None:
        self.situation = situation
        self.row = row
        self.number = int(situation.replicates[row])

    def seed(self, purpose: object) -> int:
        return int(stream(self.situation._seed, self.number, f"R/{purpose}").integers(2**31))

    def for_r(self) -> Strict:
        """The estimate is only the names of its parts, which R asks for as it needs them."""
        situation = self.situation
        data = self.situation.data
        own = _named_lists(data.map(lambda array: array[self.row]))
        own.update(years=data.years, index_years=data.index_years, next_year=data.next_year)
        return Strict(
            year=situation.year,
            first_year=situation.first_year,
            replicate=self.number,
            data=own,
            last_quota=situation.last_quota[self.row],
            estimate=(*_BY_REPLICATE, "ages"),
        )

    @cached_property
    def _estimate(self) -> Estimate:
        return only(self.situation, self.row).estimate

    def _by_draw(self, values: Floats) -> Floats:
        draws = self._estimate.weights.shape[1]
        if values.size not in (1, draws):
            raise ValueError(f"give one value, or one for each of {draws} draws, not {values.size}")
        return values[None, :]

    def answer(self, name: str, arguments: list[Floats]) -> Any:
        """A part of the estimate, or the result of one of its methods."""
        if name in _BY_REPLICATE:
            return getattr(self.situation.estimate, name)[self.row]
        match name, arguments:
            case "ages", []:
                return self._estimate.ages
            case "mean", [values]:
                return self._estimate.mean(self._by_draw(values))[0]
            case "quantile", [values, level]:
                if level.size != 1 or not 0 <= level[0] <= 1:
                    raise ValueError("a quantile's level must be one number from 0 to 1")
                return self._estimate.quantile(self._by_draw(values), level[0])[0]
            case "catch_at", [f, ages]:
                if ages.size != 2 or not all(age.is_integer() for age in ages):
                    raise ValueError("give the first and the last of the ages, as in c(2, 4)")
                return self._estimate.catch_at(self._by_draw(f), ages.astype(int).tolist())[0]
            case "catch_at_fmsy", [fraction]:
                return self._estimate.catch_at_fmsy(self._by_draw(fraction))[0]
            case "catch_at_spr", [spr, fraction]:
                if spr.size != 1:
                    raise ValueError("spr must be one number")
                return self._estimate.catch_at_spr(spr[0], self._by_draw(fraction))[0]
        raise LookupError(f"an estimate has no '{name}'")


def _named_lists(value: Any) -> Any:
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Mapping):
        return Strict({name: _named_lists(item) for name, item in value.items()})
    return value

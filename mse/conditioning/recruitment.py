"""An imported stock's future recruitment: each replicate's draw, and the curve that fits it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from assessment.readers.assessed import Draws, StockRecruit
from assessment.readers.imported import Imported
from mse.conditioning import stock_recruit
from mse.conditioning.stock_recruit import (
    FEWEST_PAIRS,
    FITTED,
    CurveFit,
    Given,
    RecruitmentCurve,
    Recruits,
)
from operating_models.common.arrays import TINY, Floats, Ints, total
from operating_models.common.errors import InputError
from operating_models.common.quantities import Quantity, realise
from operating_models.common.spec import refuse
from operating_models.common.streams import RandomStreams, Timeline, stream
from operating_models.populations.ages.keys import SHAPED_BY
from operating_models.stocks.past import AssessedPast

#: The keys that a curve is refitted around.
CURVE_KEYS = ("B0", "steepness", "breakpoint", "depensation")
#: So many replicates are tried as a study is read, and a replicate may try so many samples.
_TRIED = 100
_MOST_SAMPLES = 50
#: A curve misses the recruits, or they have moved to another level, beyond these factors.
_MISSED = 1.1
_MOVED = 1.3
#: Recruits that have fallen below this share of their old level get a warning, whatever the cause.
_FALLEN = 0.5


class Choices(NamedTuple):
    """What a study says that bears on the curve.

    Attributes:
        curves: Those to choose among. By default, the source's.
        given: Its values of any `CURVE_KEYS`. A path over years is fitted as in the last one
            assessed.
    """

    curves: Sequence[str] = ()
    years: Sequence[int] | None = None
    biology_years: int | None = None
    given: Mapping[str, Quantity] = {}


class Drawn(NamedTuple):
    """One replicate's draw, if the source has any, and its curve.

    Attributes:
        rejected: The bootstrap samples that it passed over, since the stock could not last by them.
    """

    draw: int | None
    fit: CurveFit
    rejected: int = 0


class Recruitment:
    """That of one imported stock under one set of choices.

    Attributes:
        curves: The kinds that a replicate may follow.
        is_fitted: Whether they are fitted here, rather than by the assessment.
        years: The first and last of the recruits that the future resembles.
        best: The fit to the best fit's own pairs.
    """

    def __init__(
        self, imported: Imported, choices: Choices, stock: str = "", seed: int = 1
    ) -> None:
        self.imported = imported
        self.choices = choices
        self._stock = stock
        self._seed = seed
        own = imported.assessed.recruitment
        self.curves = list(dict.fromkeys(choices.curves or [own.curve]))
        self.is_fitted = not isinstance(own, StockRecruit) or self.curves != [own.curve]
        if self.is_fitted and not set(self.curves) <= set(FITTED):
            refuse([(("recruitment",), f"can be fitted only as {', '.join(FITTED)}")])
        (self._pairs,) = self._recruits(None)
        self.years = self._checked_years()
        self._fits: dict[tuple[int | None, Given], CurveFit] = {}
        (best_given,) = self._given(np.zeros(1, dtype=int))
        self.best = self._fit(None, self._pairs, best_given, None).fit

    @cached_property
    def _tried(self) -> list[Drawn]:
        drawn = self.draw(np.arange(_TRIED))
        if sum(each.rejected for each in drawn) > _TRIED / 3:
            raise self._cannot_last()
        return drawn

    @property
    def _informed(self) -> tuple[int, int]:
        """The years that the source's own data inform."""
        return self.imported.assessed.recruitment.years or tuple(self._pairs.years[[0, -1]])

    def _checked_years(self) -> tuple[int, int]:
        stock = self.imported.assessed
        all_years = self._pairs.years
        first, last = self.choices.years or self._informed
        if self.choices.years and not stock.first_year <= first <= last <= all_years[-1]:
            cause = f"should be two years in order, from {stock.first_year} to {all_years[-1]}"
            refuse([(("recruitment_years",), cause)])
        pairs = self._pairs.between(first, last)
        count = pairs.years.size
        usable = ((pairs.ssb > 0) & (pairs.recruits > 0)).sum()
        if not count:
            raise InputError(f"{stock.label}: none of its years has a recruitment that data inform")
        if (self.is_fitted or self.choices.years) and not FEWEST_PAIRS <= usable == count:
            cause = (
                f"a stock-recruit curve needs {FEWEST_PAIRS} or more years of spawning biomass and "
                f"recruits, all above 0, and there are {usable} in {count}"
            )
            refuse([(("recruitment_years",), cause)] if self.choices.years else [])
            raise InputError(f"{stock.label}: {cause}")
        return int(pairs.years[0]), int(pairs.years[-1])

    def _cannot_last(self) -> InputError:
        return InputError(
            f"{self.imported.assessed.label}: by the {' or '.join(self.curves)} curve that fits "
            "its recruits, the stock could not replace itself even if it were not fished. Try "
            "another `recruitment`, or other `recruitment_years`"
        )

    def _recruits(self, draws: Ints | None) -> list[Recruits]:
        """Each draw's own pairs. Recruits of age 0 in the first managed year are not assessed."""
        imported = self.imported
        stock = self.imported.assessed
        history = imported.best if draws is None else imported.history(draws)
        lag = stock.first_age
        years = np.arange(lag, len(stock.numbers) if lag else stock.years)
        recruits = total(history.numbers[years, :, lag].swapaxes(0, 1)).T.copy()
        ssb = history.spawning_biomass[years - lag].T.copy()
        per_recruit = imported.per_recruit(draws, self.choices.biology_years)
        return [
            Recruits(stock.first_year + years, *own)
            for own in zip(ssb, recruits, per_recruit, strict=True)
        ]

    def _given(self, replicates: Ints) -> list[Given]:
        """The study's keys in each replicate, as the operating model will draw them."""
        last = self.imported.assessed.last_year
        streams = RandomStreams(self._seed, replicates, Timeline(last, last + 1, last))
        names = {"B0": "b0", "steepness": "shape", "breakpoint": "shape"}
        values = {
            names.get(key, key): realise(quantity, streams, f"stock/{self._stock}/{key}")[
                0
            ].tolist()
            for key, quantity in self.choices.given.items()
        }
        return [Given(**{k: v[i] for k, v in values.items()}) for i in range(replicates.size)]

    @cached_property
    def _benchmark_per_recruit(self) -> dict[int | None, float]:
        """Of the best fit and of each draw, under the biology of the source's own curve."""
        found: dict[int | None, float] = {None: self.imported.per_recruit(None)[0]}
        if count := self.imported.draws:
            found |= enumerate(self.imported.per_recruit(np.arange(count)))
        return found

    def _own_fit(self, draw: int | None, pairs: Recruits, given: Given) -> CurveFit:
        """The source's curve of one draw, refitted to whatever the study has changed."""
        stock = self.imported.assessed
        own = stock.recruitment
        draws = stock.draws or Draws()
        assert isinstance(own, StockRecruit)
        r0, steepness, sigma = (
            getattr(own, name) if draw is None or drawn is None else float(drawn[draw])
            for name, drawn in (
                ("r0", draws.r0),
                ("steepness", draws.steepness),
                ("sigma", draws.sigma),
            )
        )
        if not (r0 > 0 and 0.2 < steepness <= (np.inf if own.curve == "ricker" else 1)):
            raise InputError(
                f"{stock.label}: its R0 is not above 0, or its steepness is out of range"
            )
        benchmark = self._benchmark_per_recruit[draw]
        curve = RecruitmentCurve(own.curve, r0 * benchmark, steepness)
        curve = curve.under_other_biology(pairs.per_recruit / benchmark)
        if not curve.b0 > 0:
            raise self._cannot_last()
        chosen = pairs.between(*self.years)
        is_window = not np.array_equal(chosen.years, pairs.between(*self._informed).years)
        return stock_recruit.refit(curve, sigma, chosen, given, is_window=is_window)

    def _fit(
        self, draw: int | None, pairs: Recruits, given: Given, rng: np.random.Generator | None
    ) -> Drawn:
        """A curve that is fitted here takes a bootstrap sample, if there is a generator."""
        if not self.is_fitted:
            if given != Given():  # which may differ in every replicate
                return Drawn(draw, self._own_fit(draw, pairs, given))
            if (draw, given) not in self._fits:
                self._fits[draw, given] = self._own_fit(draw, pairs, given)
            return Drawn(draw, self._fits[draw, given])
        pairs = pairs.between(*self.years)
        even = np.full(pairs.years.size, 1 / pairs.years.size)
        if not ((pairs.ssb > 0) & (pairs.recruits > 0)).all():
            raise InputError(f"{self.imported.assessed.label}: a draw has a year with no recruits")
        for rejected in range(_MOST_SAMPLES if rng else 1):
            weights = rng.multinomial(even.size, even) / even.size if rng else even
            if found := stock_recruit.fit(self.curves, pairs, weights, given):
                return Drawn(draw, found, rejected)
        raise self._cannot_last()

    def draw(self, replicates: Ints) -> list[Drawn]:
        """What each of these replicates takes."""
        rngs = [stream(self._seed, r, f"conditioning/{self._stock}") for r in replicates.tolist()]
        draws: list[int | None] = [None] * replicates.size
        pairs = [self._pairs] * replicates.size
        if count := self.imported.draws:
            draws = [int(rng.integers(count)) for rng in rngs]
            pairs = self._recruits(np.array(draws))
        return [
            self._fit(*each)
            for each in zip(draws, pairs, self._given(replicates), rngs, strict=True)
        ]

    def as_published(self, draws: Ints) -> list[Drawn]:
        """Some of the source's draws, with no sampling and no keys."""
        pairs = zip(draws.tolist(), self._recruits(draws), strict=True)
        return [self._fit(draw, own, Given(), None) for draw, own in pairs]

    def _values(self, drawn: Sequence[Drawn]) -> dict[str, Floats]:
        """The keys of replicates that follow one kind of curve."""
        fits = [each.fit for each in drawn]
        values = {
            "B0": [fit.curve.b0 for fit in fits],
            SHAPED_BY[fits[0].curve.kind]: [fit.curve.shape for fit in fits],
            "depensation": [fit.curve.depensation for fit in fits],
            "process_sd": [fit.sd for fit in fits],
            "process_autocorrelation": [fit.autocorrelation for fit in fits],
        }
        if survival_sd := self.imported.assessed.survival_sd:
            values["survival_sd"] = [survival_sd] * len(fits)
        return {name: np.array(value) for name, value in values.items()}

    def parameters(self, curve: str) -> set[str]:
        """The names of the values that each replicate is given, under this kind of curve."""
        names = self._values([Drawn(None, self.best)]).keys() - {"steepness", "breakpoint"}
        return names | {SHAPED_BY[curve], "M_scale"}

    @property
    def varying(self) -> list[str]:
        """The parameters that differ between replicates."""
        names = []
        for curve in self.curves:
            if own := [each for each in self._tried if each.fit.curve.kind == curve]:
                names += [name for name, value in self._values(own).items() if np.ptp(value)]
        draws = self.imported.assessed.draws
        if draws and draws.mortality_scale is not None:
            names.append("M_scale")
        return list(dict.fromkeys(names))

    def past(self, drawn: Sequence[Drawn]) -> AssessedPast:
        """That of replicates that follow one kind of curve."""
        imported = self.imported
        columns = len(drawn)
        draws = None if drawn[0].draw is None else np.array([each.draw for each in drawn])
        history = imported.best if draws is None else imported.history(draws)
        residuals = np.array([each.fit.residuals for each in drawn]).T
        source = replace(imported.source(draws, self.choices.biology_years), residuals=residuals)
        population = imported.population(source, {"recruitment": drawn[0].fit.curve.kind})
        values = population.values_for(columns)
        values["M_scale"] *= imported.values(population, draws)["M_scale"]
        ones = np.ones(columns)
        return AssessedPast(
            population=population,
            values=values | self._values(drawn),
            numbers=history.numbers * ones,
            known=history.known,
            effort=np.array([fished.effort for fished in history.fished]) * ones,
            unfishing=imported.assessed.unfishing,
            indices=imported.indices,
            observations=imported.observations,
        )

    def notices(self) -> Iterator[str]:
        """How the curve was come by, and any doubts about it."""
        (first, last) = self.years
        given = " and ".join(self.choices.given)
        if self.is_fitted:
            yield (
                f"Recruitment is a {' or '.join(self.curves)} curve"
                + (f" with your {given}," if given else "")
                + f" fitted to the recruits of {first}-{last}. Each replicate takes the fit to a "
                "bootstrap sample of "
                + (
                    "its own draw's pairs."
                    if self.imported.draws
                    else "them, as if they were exact."
                )
            )
        elif given or self.choices.years:
            yield f"Its curve is refitted to the recruits of {first}-{last}" + (
                f", given your {given}." if given else "."
            )
        level = np.median([each.fit.level for each in self._tried])
        if not 1 / _MISSED < level < _MISSED:
            yield (
                f"With your {given or 'recruitment_years'}, the curve does not pass through the "
                f"recruits of {first}-{last}: they average {level:.2f} of it."
            )
        yield from self._doubts_of_samples()
        yield from self._change_of_level()

    def _doubts_of_samples(self) -> Iterator[str]:
        if rejected := sum(each.rejected for each in self._tried):
            yield (
                f"{rejected / (rejected + _TRIED):.0%} of the stock-recruit curves are left out, "
                "since by them the stock could not replace itself."
            )
        edges = np.array([each.fit.edge for each in self._tried])
        if (unbent := (edges == 1).mean()) > 0.1:
            yield (
                f"In {unbent:.0%} of the draws, recruits rise in proportion to spawning biomass "
                "over all that has been seen. Their B0 and MSY rest on where the curve is made to "
                "bend."
            )
        if (flat := (edges == -1).mean()) > 0.5:
            yield (
                f"In {flat:.0%} of the draws, recruits do not fall at the lowest spawning biomass "
                "that has been seen, so the data do not say where they would."
            )

    def _change_of_level(self) -> Iterator[str]:
        """In the residuals; or else a fall in the recruits that the curve puts down to spawners."""
        (first, last) = self.years
        residuals = self.best.residuals
        recruits = np.log(np.maximum(self._pairs.between(first, last).recruits, TINY))

        def advice(start: int) -> str:
            since = min(first + start, last - FEWEST_PAIRS + 1)
            return f"To keep the recent level, set recruitment_years = [{since}, {last}]."

        start, level = stock_recruit.change_of_level(residuals)
        if not 1 / _MOVED < level < _MOVED:
            yield (
                f"Recruitment has changed level. Since {first + start} it has been {level:.2f} of "
                "what it was before, for the same spawners, and the future is like all of "
                f"{first}-{last}. {advice(start)}"
            )
            return
        start, level = stock_recruit.change_of_level(recruits)
        if level < _FALLEN:
            yield (
                f"Recruitment has changed level. Since {first + start} it has been {level:.2f} of "
                "what it was before. The curve puts that down to fewer spawners, so the old level "
                f"returns as the stock rebuilds, which it may not. {advice(start)}"
            )

"""Conditioning on an assessment: its description becomes a stock's model, history and indices."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mse.conditioning.arranging import Arranger
from mse.conditioning.assessed import Assessed, Draws, Pairs, StockRecruit
from mse.conditioning.posterior_draws import count_draws, drawn_numbers, drawn_values
from mse.conditioning.stock_recruit import CURVES, autocorrelation, fit_curves
from operating_models.common.arrays import Floats, Ints, ratio, total
from operating_models.common.errors import InputError
from operating_models.common.spec import Spec, key, merge, refuse
from operating_models.common.streams import Chance, Timeline
from operating_models.environment import Environment
from operating_models.observation.data import Index, Observations
from operating_models.populations.age_structured import AgeDynamics, AssessedAges, Fished
from operating_models.populations.ages.keys import SHAPED_BY
from operating_models.populations.ages.schedules import FISHING_YEAR, YEAR
from operating_models.populations.ages.tables import BENCHMARK, RECENT_YEARS
from operating_models.replay import ReplayedStock
from operating_models.stocks import AssessedPast, RealIndex, Stock, StockSpec

#: The keys of a population that may stand beside an assessment. It settles the others.
OPEN_KEYS = frozenset(
    {
        *("B0", "recruitment", "steepness", "breakpoint", "depensation", "recruitment_scale"),
        *("process_sd", "process_autocorrelation", "process_clip", "residuals"),
        *("M_scale", "weight_scale", "fecundity_scale", "biology", "biology_years"),
        *("fleets", "survival", "max_harvest_rate", "mean_f_ages", "spr"),
        *("linf", "growth_rate", "t0", "length_cv"),  # which give lengths, and leave weights alone
    }
)
_FEWEST_VALUES, _STOPPED_AFTER = 3, 5


class Choices(Spec):
    """The keys beside an assessment that change how it is imported."""

    recruitment: list[Literal["beverton_holt", "ricker", "hockey_stick", "flat_top"]] | None = key(
        None, "Curves to fit to the stock's own pairs, unless it is the source's.", min_length=1
    )
    biology_years: int | None = key(None, "The years whose mean is the future.", ge=1)

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        own = {name: value for name, value in table.items() if name in cls.model_fields}
        if isinstance(own.get("recruitment"), str):
            own["recruitment"] = [own["recruitment"]]
        if table.get("biology") == "resampled":
            own.setdefault("biology_years", RECENT_YEARS)
        return own


class Imported:
    """An assessed stock in the operating model's terms. Its own figures are for the best fit.

    Attributes:
        curves: The stock-recruit curves that a replicate may follow.
        residuals: Log recruits over the best curve's, in the years that the data inform.
        is_fitted: Whether the curves are fitted here, rather than by the assessment.
        observations: The real data.
    """

    def __init__(self, assessed: Assessed, choices: Choices | None = None, seed: int = 1) -> None:
        self.assessed, self.choices = assessed, choices or Choices()
        self._arranger = arranger = Arranger(assessed)
        if (self.choices.biology_years or 0) > assessed.years:
            refuse([(("biology_years",), f"must be at most {assessed.years}, the years assessed")])
        self._source, self._is_fished = arranger.source(self.choices.biology_years)
        self._draws = count_draws(arranger)
        self._notices = list(assessed.notices)
        self._indices = dict(self._usable_indices())

        # The history's spawning biomass is needed to fit a curve, and does not depend on one.
        self.curves, self._kinds = ["beverton_holt"], np.zeros(1, dtype=int)
        self._values: dict[str, Floats] = {"B0": np.ones(1), "shape": np.ones(1)}
        self.is_fitted, self.observations = True, Observations(assessed.first_year, np.ones((1, 0)))
        self._history = self._replayed().history_fished
        self.observations = self._observations()
        self._set_curves(seed)
        self._best = self._replayed()

    def _usable_indices(self) -> Iterator[tuple[str, RealIndex]]:
        for name, given in self.assessed.indices.items():
            index = self._arranger.index(name, given)
            is_used = (index.values > 0).sum(axis=0) >= _FEWEST_VALUES
            if not is_used.any():
                self._notices.append(
                    f"Index '{name}' is left out: it has fewer than {_FEWEST_VALUES} values, too "
                    "few to show its error."
                )
                continue
            if self.assessed.draws:  # each draw has its own catchability
                index = replace(index, expected=None)
            yield name, replace(index, values=np.where(is_used, index.values, np.nan))

    def _pairs(self) -> tuple[Floats, Floats]:
        """Spawning biomass, and the recruits that came of it."""
        stock = self.assessed
        lag, recruits = stock.first_age, stock.numbers[:, :, 0].sum(axis=1)
        last = len(recruits) - 1 if lag else stock.years - 1
        years = np.arange(lag, last + 1)
        if span := stock.recruitment.years:
            years = years[
                (years + stock.first_year >= span[0]) & (years + stock.first_year <= span[1])
            ]
        if not years.size:
            self._arranger.refuse("none of its years has a recruitment that the data inform")
        return self.spawning_biomass[years - lag], recruits[years]

    def _set_curves(self, seed: int) -> None:
        own, label = self.assessed.recruitment, self.assessed.label
        spawning, recruits = self._pairs()
        self.curves = list(dict.fromkeys(self.choices.recruitment or [own.curve]))
        self.is_fitted = isinstance(own, Pairs) or self.curves != [own.curve]
        if isinstance(own, StockRecruit) and not self.is_fitted:
            self._take_curve(own, spawning, recruits)
            return
        if not set(self.curves) <= set(CURVES):
            refuse([(("recruitment",), f"can be fitted only as {', '.join(CURVES)}")])
        try:
            fits = fit_curves(
                self.curves, spawning, recruits, self._per_recruit(np.ones(1))[0], seed
            )
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        self._kinds, self._values, self.residuals = fits.curves, fits.values, fits.residuals
        self._notices += [
            f"Recruitment is a {' or '.join(self.curves)} curve fitted to {recruits.size} years of "
            "the assessment's estimates, as if they were exact. Each replicate takes the fit to a "
            "bootstrap sample of them.",
            *fits.notices,
        ]

    def _take_curve(self, curve: StockRecruit, spawning: Floats, recruits: Floats) -> None:
        most = np.inf if curve.curve == "ricker" else 1.0
        drawn = drawn_values(self._arranger, curve)
        if not ((drawn["shape"] > 0.2) & (drawn["shape"] <= most) & (drawn["r0"] > 0)).all():
            self._arranger.refuse("its R0 is not above 0, or its steepness is out of range")
        drawn["B0"] = drawn.pop("r0") * self._per_recruit(drawn["M_scale"])
        self._values, self._kinds = drawn, np.zeros(drawn["B0"].size, dtype=int)
        expected = self._benchmark(np.zeros(spawning.size, dtype=int)).recruits(spawning)
        self.residuals = np.log(np.maximum(ratio(recruits, expected), 1e-6))
        correlation = autocorrelation(self.residuals) if self.residuals.size > 2 else 0.0
        self._values["process_autocorrelation"] = np.full_like(drawn["B0"], correlation)

    def _per_recruit(self, mortality_scale: Floats) -> Floats:
        """The unfished spawning biomass of one recruit."""
        values = self._parameters(np.zeros(mortality_scale.size, dtype=int))
        values["M_scale"] = mortality_scale
        dynamics = self._population(self.curves[0], {}).dynamics(values, values)
        return dynamics.capacity / dynamics.curve.recruits

    def _population(self, curve: str, own: Mapping[str, Any]) -> AssessedAges:
        stock = self.assessed
        best = self._values if curve == self.curves[self._kinds[0]] else {}
        usual = {name: float(value[0]) for name, value in best.items()}
        if own.get("residuals") is not None:
            usual.pop("process_sd", None)
        table: dict[str, Any] = {
            "B0": 1.0,
            SHAPED_BY[curve]: usual.pop("shape", 1.0),
            **usual,
            "max_age": stock.max_age,
            "first_age": stock.first_age,
            "sexes": 2 if self._source.structure.males.any() else 1,
            "seasons": len(stock.seasons),
            "fishing": stock.catch_equation,
            "mean_f_ages": stock.mean_f_ages and list(stock.mean_f_ages),
            "fleets": {name: {} for name in stock.fleets},
        }
        fleets = own.get("fleets", {})
        if isinstance(fleets, dict):
            table["fleets"] = merge(table["fleets"], fleets)
            own = {name: value for name, value in own.items() if name != "fleets"}
        return AssessedAges.model_validate(
            {**table, **own, "recruitment": curve, "assessed": self._source}
        )

    def populations(self, own: Mapping[str, Any]) -> dict[str, AssessedAges]:
        """The stock's model under each curve that some draw follows, with a study's own keys."""
        if own.get("residuals") == "resampled":
            own = {**own, "residuals": self.residuals.tolist()}
        used = [self.curves[kind] for kind in np.unique(self._kinds)]
        return {curve: self._population(curve, own) for curve in used}

    def _parameters(self, rows: Ints) -> dict[str, Floats]:
        """Of some draws that follow one curve. Row 0 is the best fit."""
        curve = self.curves[self._kinds[rows[0]]]
        quantities: dict[str, Any] = self._population(curve, {}).quantities()
        values = {name: np.full(rows.size, value) for name, value in quantities.items()}
        for name, drawn in self._values.items():
            values[SHAPED_BY[curve] if name == "shape" else name] = drawn[rows]
        return values | dict.fromkeys((YEAR, FISHING_YEAR), np.full(rows.size, BENCHMARK))

    def _benchmark(self, rows: Ints) -> AgeDynamics:
        values = self._parameters(rows)
        return self._population(self.curves[self._kinds[rows[0]]], {}).dynamics(values, values)

    @property
    def varying(self) -> list[str]:
        """The parameters that differ between replicates."""
        names = [name for name, value in self._values.items() if np.unique(value[1:]).size > 1]
        shapes = [SHAPED_BY[curve] for curve in self.curves] if "shape" in names else []
        return list(dict.fromkeys([*(name for name in names if name != "shape"), *shapes]))

    def draw(self, rng: np.random.Generator) -> tuple[str, int]:
        """A curve, and the number of a draw that follows it. Number 0 is the best fit.

        The number is a row of the parameters, plus their count times a row of the source's draws.
        A curve that is fitted here is drawn apart from those.
        """
        rows = self._kinds.size
        row = int(rng.integers(1, rows)) if rows > 1 else 0
        start = 0
        if self.has_own_starts:
            start = int(rng.integers(self._draws)) if self.is_fitted else row - 1
        return self.curves[self._kinds[row]], row + rows * start

    def take(self, draws: Ints) -> AssessedPast:
        """The past of these draws, which follow one curve."""
        starts, rows = np.divmod(draws, self._kinds.size)
        values = self._parameters(rows)
        numbers, catches = np.repeat(self._arranger.numbers[..., None], rows.size, axis=-1), None
        if self.has_own_starts and rows.all():
            numbers = drawn_numbers(self._arranger, starts, self._maturity)
            catches = np.array([(each.landings + each.discards)[:, 0] for each in self._history])
        cohorts, known = self._arranger.cohorts(numbers)
        return AssessedPast(
            population=self._population(self.curves[self._kinds[rows[0]]], {}),
            values=values,
            numbers=cohorts,
            known=known,
            is_fished=self._is_fished,
            catches=catches,
            indices=self._indices,
            observations=self.observations,
        )

    @property
    def _uses_draws(self) -> bool:
        """Those that come with a stock-recruit curve are not used with another."""
        return isinstance(self.assessed.recruitment, Pairs) or not self.is_fitted

    @property
    def has_own_starts(self) -> bool:
        """Whether each replicate has its own numbers at age."""
        draws = self.assessed.draws or Draws()
        return self._uses_draws and (draws.numbers is not None or draws.recruits is not None)

    @cached_property
    def _maturity(self) -> Floats:
        """What each fish adds to the best fit's spawning biomass, as (group, age, year)."""
        future = self._best.dynamics[-1]
        assert isinstance(future, AgeDynamics)
        years = [(each.year, each.fishing) for each in self._history]
        years.append((future.year, self._history[-1].fishing))
        by_year = np.hstack([year.females * year.maturity(fishing) for year, fishing in years])
        return by_year.reshape(*self._source.structure.shape, -1)

    def _replayed(self) -> ReplayedStock:
        stock, past = self.assessed, self.take(np.zeros(1, dtype=int))
        timeline = Timeline(stock.first_year, stock.last_year + 1, stock.last_year + 1)
        chance = Chance(0, np.zeros(1, dtype=int), timeline)
        best = Stock(past.population, StockSpec(), assessed=past)
        return ReplayedStock("", best, chance, Environment({}, chance), np.zeros(chance.shape))

    @cached_property
    def spawning_biomass(self) -> Floats:
        return np.concatenate([fished.spawning for fished in self._history])

    @cached_property
    def catch(self) -> Floats:
        return np.concatenate([fished.catch for fished in self._history])

    @property
    def mean_f(self) -> Floats:
        return np.concatenate([f.mean_f(f.year.spec.averaged_ages) for f in self._history])

    @property
    def unfished(self) -> float:
        return float(self._best.capacity[0])

    @property
    def msy(self) -> float:
        return float(self._best.lasting[0].reference_points.msy[0])

    @property
    def bmsy(self) -> float:
        return float(self._best.lasting[0].reference_points.bmsy[0])

    def stepped(self, years: int = 10) -> Floats:
        """The last years' spawning biomass, given only the recruits and each fleet's catches."""
        history, spawning = self._history[-years - 1 :], []
        state, youngest = history[0].numbers, slice(None, None, self.assessed.max_age + 1)
        for given in history:
            state = state.copy()
            state[youngest] = given.numbers[youngest]
            effort = given.year.effort_by_fleet(state, given.landings + given.discards)
            fished = Fished(given.year, state, effort)
            spawning.append(fished.spawning)
            state = fished.survivors()
        return np.concatenate(spawning[-years:])

    def _observations(self) -> Observations:
        """An index at age is also summed into one of biomass."""
        stock, indices = self.assessed, {}
        for name, index in self._indices.items():
            se = stock.indices[name].se
            if not index.is_at_age:
                indices[name] = Index(index.values.T, None if se is None else se[None])
                continue
            ages, sums = ~np.isnan(index.values).all(axis=0), []
            for t, fished in enumerate(self._history):
                year, view = fished.year, index.view(t)
                assert view
                numbers = view.numbers(
                    year, fished.numbers, fished.fishing, np.array([index.timing])
                )
                weights = ratio(year.by_age(numbers * view.weights(year)), year.by_age(numbers))
                sums.append(total((index.values[t] * weights[:, 0])[ages]))
            indices[name] = Index(np.array([sums]), at_age=index.values[None])
        catch = self.catch
        if stock.observed_catch is not None:
            catch = self._arranger.full("the observed catch", stock.observed_catch, stock.years)
        caught = {
            fleet: np.pad(numbers, ((0, 0), (stock.first_age, 0)))[None]
            for fleet, numbers in stock.catch_at_age.items()
            if (numbers > 0).any()
        }
        return Observations(stock.first_year, np.array([catch]), indices, catch_at_age=caught)

    def survey(self, name: str) -> dict[str, Any]:
        """The keys of a survey that is taken as a real index was, at its recent interval."""
        index, stock = self._indices[name], self.assessed
        years = stock.first_year + np.flatnonzero((index.values > 0).any(axis=1))
        gap = round(float(np.median(np.diff(years[-6:]))))
        keys: dict[str, Any] = {"timing": float(index.timing), "interval": gap}
        keys["first_year"] = int(years[-1])
        if index.is_at_age:
            keys["type"] = "at_age"
        elif index.selectivity is None:
            keys |= {"measure": "biomass", "timing": 0.0}
        if stock.last_year - years[-1] >= max(_STOPPED_AFTER, 2 * gap):
            keys["last_year"] = int(years[-1])
        return keys

    def notices(self, spec: StockSpec) -> list[str]:
        """Whatever is simplified, by the reader or here."""
        found, draws = list(self._notices), self.assessed.draws
        if draws and not self._uses_draws:
            found.append(
                "Its draws are not used, since they belong to its own stock-recruit curve."
            )
        if not (self.has_own_starts or spec.start_sd or spec.start_sd_at_age):
            found.append(
                "Every replicate starts from the best fit's numbers at age, so risks in the first "
                "years are too low. Set start_sd for an error on them."
            )
        if self.has_own_starts and draws and draws.numbers is None:
            found.append(
                "Its draws have no numbers at age. Each replicate has a draw's recruits and "
                "spawning biomass, but the best fit's selectivity and survival of each cohort."
            )
        found += [
            f"Index '{name}' ended in {last}, so it does not carry on. Give it a later last_year "
            "to revive it."
            for name in self._indices
            if (last := self.survey(name).get("last_year"))
        ]
        return [f"{self.assessed.label}: {sentence}" for sentence in found]

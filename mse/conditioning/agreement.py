"""An import's check of itself: our figures beside those of its source, past and future."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from assessment.readers.assessed import Figure, Reported, StockRecruit
from mse.conditioning.recruitment import Choices, Drawn, Recruitment
from operating_models.common.arrays import Floats, boundary, ratio
from operating_models.common.streams import RandomStreams, Timeline
from operating_models.environment import Environment
from operating_models.populations.age_kernels import weighted_total
from operating_models.populations.ages.targets import reference_fs
from operating_models.populations.base import HARDEST
from operating_models.populations.removals import Removals
from operating_models.stocks.assessed_history import AssessedStock
from operating_models.stocks.keys import StockSpec
from operating_models.stocks.past import Stock

#: A relative difference beyond this gets a warning.
TOLERANCE = 0.01
#: That for figures which we do not work out in quite the source's way.
_LOOSE = 0.05
_FORECAST_YEARS = 3
_MOST_DRAWS = 200
_FORECAST = "forecast spawning biomass"
_NEVER_FISHED = "spawning biomass if never fished"
_AT_PROXY = "yield at the source's proxy for MSY"
_OFF_PEAK = "yield at the source's spawning biomass at MSY"
#: Yields that agree within this are on the same curve, and those within this are the same.
_ON_CURVE = 0.002
_ROUNDING = 1e-4
_CAUSES = {
    _FORECAST: (
        " Its forecast may have other recruits, weights or selectivity than its reference points, "
        "which our future follows. See biology_years and recruitment_years."
    ),
    _NEVER_FISHED: ' Take care with statistics that are relative_to "unfished".',
}


class Comparison(NamedTuple):
    """One quantity, in the year in which we differ most. What the source lacks is NaN.

    Attributes:
        is_explained: Whether the two are known to be of different things.
    """

    quantity: str
    year: int | None
    source: float
    ours: float
    tolerance: float = TOLERANCE
    is_explained: bool = False

    @property
    def difference(self) -> float:
        """As a share of the source's."""
        return float(_differences(np.array(self.source), np.array(self.ours)))


def _differences(source: Floats, ours: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(ours == source, 0.0, ours / source - 1)


def _half_last_digit(values: Floats) -> float:
    """The most by which a series was rounded, if it has only a few decimals."""
    known = values[np.isfinite(values)]
    decimals = next((n for n in range(5) if (known == known.round(n)).all()), np.inf)
    return 0.5 * 10.0**-decimals


def _series(
    quantity: str, first: int, source: Floats | None, ours: Floats, tolerance: float = TOLERANCE
) -> Comparison:
    if source is None or np.isnan(source).all():
        return Comparison(quantity, first + ours.size - 1, np.nan, float(ours[-1]))
    rounding = np.nan_to_num(ratio(_half_last_digit(source), source))
    gaps = np.where(np.isnan(ours), np.inf, np.abs(_differences(source, ours)))
    allowed = np.maximum(tolerance, rounding)
    worst = int(np.argmax(np.where(np.isnan(source), -1.0, gaps / allowed)))
    tolerance = float(allowed[worst])
    return Comparison(quantity, first + worst, float(source[worst]), float(ours[worst]), tolerance)


def replayed(recruitment: Recruitment, drawn: Sequence[Drawn]) -> AssessedStock:
    """The stock of these replicates, with none of a study's keys and no noise in its future."""
    stock = recruitment.imported.assessed
    past = recruitment.past(drawn)
    timeline = Timeline(stock.first_year, stock.last_year + 1, stock.last_year + _FORECAST_YEARS)
    streams = RandomStreams(0, np.arange(len(drawn)), timeline)
    kept = recruitment.parameters(past.population.recruitment) - {"process_sd", "survival_sd"}
    quiet = Stock(past.population, StockSpec(), past, frozenset(kept))
    return AssessedStock("", quiet, streams, Environment({}, streams), np.zeros(streams.shape))


def _never_fished(stock: AssessedStock) -> Floats:
    state = stock.unfished_start()
    ssb = []
    for t in range(stock.history_length):
        year = stock.advance_unfished(t, state)
        state = year.end
        ssb.append(year.biomass)
    return np.concatenate(ssb)


def _forecast(stock: AssessedStock, catches: Floats, years: int) -> Floats:
    """The spawning biomass under these catches. After the last, its F stands in."""
    first = stock.history_length
    year = stock.advance(first - 1, stock.start(), Removals.of(np.zeros(1)))
    ssb = []
    for t in range(first, first + years):
        if t - first < catches.size:
            year = stock.advance(t, year.end, Removals.of(catches[[t - first]]))
        else:
            year = year.standing_in(stock.dynamics[t], year.end)
        ssb.append(year.biomass)
    return np.concatenate(ssb)


def _figures(stock: AssessedStock) -> dict[Figure, Floats]:
    """With a value for each replicate."""
    last = stock.history_fished[-1]
    points = stock.reference_dynamics[0].reference_points
    return {
        "spawning biomass": last.ssb,
        "total biomass": weighted_total(last.numbers, last.year.weight),
        "catch": last.catch,
        "unfished spawning biomass": stock.capacity,
        "MSY": points.msy,
        "spawning biomass at MSY": points.bmsy,
    }


def _on_yield_curve(stock: AssessedStock, reported: Reported) -> Comparison | None:
    """The source's MSY, beside what we find sustainable at its spawning biomass at MSY."""
    dynamics = stock.reference_dynamics[0]
    biomass = reported.spawning_biomass_at_msy
    if not (reported.msy and biomass):
        return None
    zero = np.zeros(1)
    rate = boundary(lambda u: dynamics.equilibrium(u).biomass < biomass, zero, zero + HARDEST, 30)
    return Comparison("", None, reported.msy, dynamics.equilibrium(rate).catch.item())


def _is_off_peak(on_curve: Comparison, reported: Reported, ours: dict[Figure, Floats]) -> bool:
    """Whether the source's MSY lies on our yield curve, but below its peak."""
    assert reported.spawning_biomass_at_msy
    gap = ours["spawning biomass at MSY"].item() / reported.spawning_biomass_at_msy - 1
    is_higher = ours["MSY"].item() > (1 + _ROUNDING) * on_curve.source
    return abs(gap) > TOLERANCE and is_higher and abs(on_curve.difference) < _ON_CURVE


def _of_best_fit(recruitment: Recruitment) -> Iterator[Comparison]:
    imported = recruitment.imported
    stock = replayed(recruitment, [Drawn(None, recruitment.best)])
    reported = imported.assessed.reported
    first = imported.assessed.first_year
    yield _series("spawning biomass", first, reported.spawning_biomass, imported.spawning_biomass)
    yield _series("catch", first, reported.catch, imported.catch)
    if reported.mean_f is not None:
        yield _series("mean F", first, reported.mean_f, imported.mean_f)
    ours = _figures(stock)
    points: dict[Figure, float | None] = {
        "unfished spawning biomass": reported.unfished_spawning_biomass,
        "MSY": reported.msy,
        "spawning biomass at MSY": reported.spawning_biomass_at_msy,
    }
    on_curve = _on_yield_curve(stock, reported)
    is_elsewhere = on_curve is not None and (
        reported.is_proxy or _is_off_peak(on_curve, reported, ours)
    )
    for quantity, source in points.items():
        theirs = np.nan if source is None else source
        is_explained = is_elsewhere and "MSY" in quantity
        yield Comparison(quantity, None, theirs, ours[quantity].item(), is_explained=is_explained)
    if on_curve and is_elsewhere:
        yield on_curve._replace(quantity=_AT_PROXY if reported.is_proxy else _OFF_PEAK)
    if reported.mean_f_at_msy is not None and not is_elsewhere:
        spec = stock.past.population
        at_msy = reference_fs(stock.reference_dynamics[0], spec.averaged_ages, spec.spr).msy
        yield Comparison("mean F at MSY", None, reported.mean_f_at_msy, at_msy.item(), _LOOSE)
    if reported.never_fished is not None:
        yield _series(_NEVER_FISHED, first, reported.never_fished, _never_fished(stock), _LOOSE)
    if reported.forecast_spawning_biomass is not None:
        ahead = reported.forecast_spawning_biomass[:_FORECAST_YEARS]
        catches = np.empty(0) if reported.forecast_catch is None else reported.forecast_catch
        after = imported.assessed.last_year + 1
        yield _series(_FORECAST, after, ahead, _forecast(stock, catches, ahead.size), _LOOSE)


def _of_draws(recruitment: Recruitment) -> Iterator[Comparison]:
    """Quantiles over the same draws, which are evenly spread among the source's."""
    imported = recruitment.imported
    draws = recruitment.imported.assessed.draws
    if not (draws and draws.reported):
        return
    rows = np.unique(np.linspace(0, imported.draws - 1, _MOST_DRAWS).round().astype(int))
    fit = recruitment.best  # a curve that is fitted here has no figures to check
    drawn = [Drawn(row, fit) for row in rows.tolist()]
    ours = _figures(
        replayed(recruitment, drawn if recruitment.is_fitted else recruitment.as_published(rows))
    )
    for quantity, theirs in draws.reported.items():
        year = None if "MSY" in quantity or "unfished" in quantity else imported.assessed.last_year
        for level in (0.05, 0.5, 0.95):
            source, own = (float(np.quantile(v, level)) for v in (theirs[rows], ours[quantity]))
            yield Comparison(
                f"{quantity}, {level:.0%} point of the draws", year, source, own, _LOOSE
            )


def compare(recruitment: Recruitment) -> list[Comparison]:
    """A source with a curve of its own is checked under that, whatever a study has chosen."""
    imported = recruitment.imported
    if isinstance(imported.assessed.recruitment, StockRecruit):
        recruitment = Recruitment(imported, Choices())
    else:
        recruitment = Recruitment(imported, recruitment.choices._replace(biology_years=None))
    return [*_of_best_fit(recruitment), *_of_draws(recruitment)]


def disagreements(label: str, comparisons: Sequence[Comparison]) -> Iterator[str]:
    """A warning for each figure that is not the source's, and for a history with no check."""
    if np.isnan(comparisons[0].source):
        yield f"{label}: the source gives no spawning biomass, so ours is not checked against it."
    for each in comparisons:
        if each.quantity == _OFF_PEAK:
            yield (
                f"{label}: what the source reports as MSY, {each.source:,.6g}, is on our yield "
                "curve but not at its peak, which this study takes. Either its search did not "
                "converge, or it sought some other target. To judge by a target, give msy_proxy."
            )
        elif (
            not (np.isnan(each.source) or each.is_explained)
            and not abs(each.difference) <= each.tolerance
        ):
            when = "" if each.year is None else f" in {each.year}"
            yield (
                f"{label}: our {each.quantity}{when} is {each.ours:,.6g} and the source's is "
                f"{each.source:,.6g}, a difference of {each.difference:+.1%}."
                + _CAUSES.get(each.quantity, "")
            )

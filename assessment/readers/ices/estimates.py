"""An ICES assessment's estimates, which also settle the units of its folder."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from assessment.data.files import Files
from assessment.readers.annual import older_spawners, share_caught
from assessment.readers.assessed import (
    Assessed,
    AssessedBiology,
    AssessedIndex,
    Draws,
    Figure,
    Fishing,
    Pairs,
    Reported,
)
from assessment.readers.ices.fishery import (
    are_proportions,
    as_sample,
    catch_numbers,
    catch_weights,
    has_catch_weights,
    landed_share,
    unit_between,
)
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.quantities import BIOLOGY, Quantities
from assessment.readers.ices.sources import Sources
from assessment.readers.ices.surveys import Surveyed, read_surveys
from assessment.readers.ices.tables import AtAge
from operating_models.common.arrays import Floats

_BEFORE_SPAWNING = ("f_before_spawning", "m_before_spawning")
_FLEET = "fishery"
#: So many last years with no catch are more than surveys alone would carry an assessment.
_FORECAST_YEARS = 3
_POPE = "follow Pope's cohort analysis"
Part = TypeVar("Part", AssessedBiology, Fishing)


class _Estimates(NamedTuple):
    """One set of an assessment's estimates. The numbers and catch weights are (year, age)."""

    numbers: Floats
    biology: AssessedBiology
    fishing: Fishing
    catch_weight: Floats
    catch: Floats
    weight_unit: float


class Units(NamedTuple):
    """The factors on a folder's weights, and on the sums of products of its catch at age."""

    weight: float
    catch: float


def units_of_estimates(sources: Sources, keys: IcesKeys, files: Files) -> Units:
    """Raises an `InputError` if the folder has no estimates that can be read."""
    quantities = Quantities.of_estimates(sources, keys, files)
    best = _estimates(quantities, quantities.summary())
    observed = np.nansum(catch_numbers(quantities) * best.catch_weight, axis=1)
    return Units(best.weight_unit, best.weight_unit * unit_between(observed, best.catch))


def read_estimates(sources: Sources, keys: IcesKeys, files: Files) -> Assessed:
    """The stock in an assessment's folder, with whatever the keys supply."""
    quantities = Quantities.of_estimates(sources, keys, files)
    years = quantities.years
    ages = quantities.ages
    notices = quantities.notices
    summary = quantities.summary()
    forecast = quantities.summary(years[-1:] + 1)
    best = _estimates(quantities, summary)
    observed = _observed_catch(quantities, best.catch_weight, best.catch)
    reported_catch = summary.get("catch")
    if reported_catch is not None:
        reported_catch = reported_catch * unit_between(reported_catch, best.catch)

    indices = {name: _index(survey) for name, survey in read_surveys(quantities, years).items()}
    notices.append(f"Age {ages[-1]} is taken as a plus group.")
    if len(best.numbers) > years.size:
        notices.append(
            f"Management starts from the source's numbers for {years[-1] + 1}, but with the "
            "future's weights and maturity, so that year's spawning biomass may differ from its."
        )
    draws = _draws(quantities, summary, best) or _last_state(quantities, best)
    if survival_sd := sources.survival_sd:
        notices.append(
            f"The future has SAM's own process error in survival, of SD {survival_sd:.3g}."
        )
    next_ssb = forecast.get("ssb", np.full(1, np.nan))
    return Assessed(
        label=files.key(keys.ices),
        first_year=int(years[0]),
        last_year=int(years[-1]),
        first_age=int(ages[0]),
        numbers=best.numbers[:, None],
        biology=best.biology,
        fleets={_FLEET: best.fishing},
        recruitment=Pairs(),
        mean_f_ages=quantities.mean_f_ages(),
        observed_catch=observed,
        catch_at_age={_FLEET: as_sample(catch_numbers(quantities))},
        indices=indices,
        survival_sd=survival_sd,
        draws=draws,
        reported=Reported(
            spawning_biomass=summary.get("ssb"),
            catch=reported_catch,
            mean_f=summary.get("fbar"),
            forecast_spawning_biomass=next_ssb if next_ssb[0] > 0 else None,
        ),
        notices=tuple(dict.fromkeys([*sources.notices, *notices])),
    )


def _index(survey: Surveyed) -> AssessedIndex:
    index = AssessedIndex(survey.values, survey.timing, sd=survey.sd)
    if survey.selectivity is None:
        return replace(index, follows_ssb=survey.values.ndim == 1)
    return replace(
        index, selectivity=survey.selectivity[:, None], weight=1.0 if survey.counts else None
    )


def _insist(quantities: Quantities, summary: dict[str, Floats]) -> None:
    """The shares before spawning are asked for with the rest, though they may prove needless."""
    needed = [name for name in BIOLOGY if name not in _BEFORE_SPAWNING]
    needed += [] if has_catch_weights(quantities) else ["catch_weight"]
    if "ssb" not in summary:
        quantities.insist_on([*needed, *_BEFORE_SPAWNING])
    elif not all(map(quantities.tables, needed)):
        hint = " The shares before spawning may be left out if both are 0."
        is_hinted = not any(map(quantities.tables, _BEFORE_SPAWNING))
        quantities.insist_on([*needed, *_BEFORE_SPAWNING], hint if is_hinted else "")


def _estimates(quantities: Quantities, summary: dict[str, Floats]) -> _Estimates:
    _insist(quantities, summary)
    ages = quantities.ages
    with_next_year = quantities.numbers()
    numbers = with_next_year[: quantities.years.size]
    f = quantities.required("F")
    m = quantities.required("M")
    maturity = quantities.required("maturity")
    weight = quantities.required("stock_weight")

    f_before, m_before = _before_spawning(quantities, numbers * weight * maturity, summary)
    spawners = numbers * maturity * np.exp(-f_before * f - m_before * m)
    unit = _unit(quantities, summary, spawners * weight, numbers * weight)
    weight = weight * unit
    catch_weight = catch_weights(quantities, weight)
    dying = share_caught(f, m)
    fished_weight = catch_weight * _pope_over_baranov(quantities, numbers, f, m, dying)
    biology = AssessedBiology(
        mortality=m[:, None, None],
        weight=weight[:, None],
        fecundity=older_spawners(weight * maturity, numbers, ages[0], quantities.notices)[:, None],
        m_before=m_before[:, None],
        f_before=f_before[:, None],
    )
    fishing = _fishing(quantities, f, fished_weight)
    catch = (numbers * dying * fished_weight).sum(axis=1)
    return _Estimates(with_next_year, biology, fishing, catch_weight, catch, unit)


def _stacked(parts: list[Part]) -> Part:
    """With a first axis for the draw, on each array that differs between them."""
    changes = {}
    for name, first in vars(parts[0]).items():
        if any(not np.array_equal(getattr(part, name), first) for part in parts):
            changes[name] = np.array([getattr(part, name) for part in parts])
    return replace(parts[0], **changes)


def _draws(quantities: Quantities, summary: dict[str, Floats], best: _Estimates) -> Draws | None:
    """The iterations of an FLR stock, each of which is read as a whole assessment is."""
    iterated = quantities.iterations
    if not iterated:
        return None
    count = len(next(iter(iterated.values())))
    if not any(map(quantities.tables, _BEFORE_SPAWNING)):  # only their median shows that both are 0
        zeros = AtAge("", quantities.years, quantities.ages, np.zeros_like(best.catch_weight))
        quantities.read |= {name: [zeros] for name in _BEFORE_SPAWNING}
    iterations = [quantities.of_iteration(i) for i in range(count)]
    each = [_estimates(iteration, summary) for iteration in iterations]
    if any(_POPE in notice for iteration in iterations for notice in iteration.notices):
        quantities.notices.append(f"Iterations that {_POPE} have catch weights that allow for it.")
    has_own_f = "F" in iterated or "numbers" not in iterated
    quantities.notices.append(
        f"Each replicate takes one of the {count:,} iterations of {', '.join(iterated)}, whole. "
        + ("" if has_own_f else "Its F is that which takes the median's catches. ")
        + "The real data and the checks of the history are those of their median."
    )
    reported: dict[Figure, Floats] = {}
    for total, tables in quantities.sources.totals.items():
        last = np.array([table.on(quantities.years[-1:], table.ages)[0, 0] for table in tables])
        if (last > 0).all() and (has_own_f or total != "catch"):
            if total == "catch":
                reported["catch"] = last * unit_between(last, np.full(count, best.catch[-1]))
            else:
                reported["total biomass"] = last
    return Draws(
        numbers=np.array([own.numbers[: len(best.numbers), None] for own in each]),
        biology=_stacked([own.biology for own in each]),
        fleets={_FLEET: _stacked([own.fishing for own in each])} if has_own_f else None,
        reported=reported,
    )


def _last_state(quantities: Quantities, best: _Estimates) -> Draws | None:
    """Draws that differ only in their last year, as SAM's own forecasts do."""
    keys = quantities.keys
    state = quantities.sources.last_state
    if state is None or keys.best_fit or keys.numbers or keys.F:
        return None
    if len(best.numbers) > quantities.years.size:
        quantities.notices.append(
            "The error in its last state is not used, as last_year is earlier."
        )
        return None
    numbers, f = (
        np.tile(each, (len(state.f), 1, 1)) for each in (best.numbers, quantities.required("F"))
    )
    numbers[:, -1] = state.numbers
    f[:, -1] = state.f
    level, selectivity = _level_and_selectivity(quantities, f)
    quantities.notices.append(
        f"Each replicate takes one of {len(f):,} joint draws of the numbers and F in "
        f"{quantities.years[-1]}, from the fit's covariance. Earlier years are its estimates."
    )
    fishing = replace(best.fishing, f=level, selectivity=selectivity[:, :, None, None])
    return Draws(numbers=numbers[:, :, None], fleets={_FLEET: fishing})


def _level_and_selectivity(quantities: Quantities, f: Floats) -> tuple[Floats, Floats]:
    """The mean F, or the highest where that is 0; and F over it, with the age as last axis."""
    youngest, oldest = quantities.mean_f_ages()
    mean = f[..., (quantities.ages >= youngest) & (quantities.ages <= oldest)].mean(axis=-1)
    level = np.where(mean > 0, mean, f.max(axis=-1))[..., None]
    return level, np.divide(f, level, out=np.zeros_like(f), where=level > 0)


def _before_spawning(
    quantities: Quantities, mature: Floats, summary: dict[str, Floats]
) -> tuple[Floats, Floats]:
    """The shares of F and M. They may be left out if the summary shows that both are zero."""
    if "ssb" in summary and not any(map(quantities.tables, _BEFORE_SPAWNING)):
        ours, theirs = mature.sum(axis=1), summary["ssb"]
        known = np.isfinite(theirs)
        if known.any() and np.allclose(
            ours[known] * unit_between(ours, theirs), theirs[known], 5e-3
        ):
            quantities.notices.append("Spawning is at the start of the year, as the summary shows.")
            return np.zeros_like(mature), np.zeros_like(mature)
    quantities.insist_on(_BEFORE_SPAWNING)
    return quantities.required("f_before_spawning"), quantities.required("m_before_spawning")


def _unit(
    quantities: Quantities, summary: dict[str, Floats], spawning: Floats, biomass: Floats
) -> float:
    """What the weights must be multiplied by, for biomass to be in the summary's unit."""
    for name, ours in (("ssb", spawning), ("biomass", biomass)):
        if name in summary and np.isfinite(summary[name]).any():
            unit = unit_between(ours.sum(axis=1), summary[name])
            if unit != 1:
                quantities.notices.append(
                    f"Numbers times weights are multiplied by {unit:g}, to be in the unit of the "
                    "summary's biomass. Quotas are in that unit too."
                )
            return unit
    quantities.notices.append(
        "There is no summary of biomass to settle units against. Biomass and quotas are numbers "
        "times the stock's weights: tonnes, if those are thousands and kilograms."
    )
    return 1.0


def _pope_over_baranov(
    quantities: Quantities, numbers: Floats, f: Floats, m: Floats, dying: Floats
) -> Floats:
    """The catch at age of a cohort analysis over Baranov's, or 1 if the source is not one.

    Both leave exp(-F - M) alive, and differ only in how many of the dead were caught. XSA's plus
    group may follow either.
    """
    caught = np.exp(-m / 2) * -np.expm1(-f)
    follows_pope = np.isclose(catch_numbers(quantities), numbers * caught, rtol=1e-3).all(axis=0)
    factor = np.ones_like(f)
    if follows_pope[:-1].all():
        np.divide(caught, dying, out=factor, where=follows_pope & (dying > 0))
        quantities.notices.append(
            f"Its numbers and F {_POPE}, as XSA's do. So that Baranov's "
            "equation takes the same catch, catch weights are multiplied by Pope's catch at age "
            f"over Baranov's, from {factor.min():.3f} to {factor.max():.3f}. The future keeps the "
            "factors of the years whose weights it has, whatever its F."
        )
    return factor


def _observed_catch(quantities: Quantities, weight: Floats, estimated: Floats) -> Floats:
    """The sum of products where it is known, and elsewhere what the numbers and F imply."""
    numbers = catch_numbers(quantities)
    if are_proportions(numbers):
        quantities.notices.append(
            "Its catch at age is of proportions, so procedures are told the estimated catch."
        )
        return estimated
    observed = np.nansum(numbers * weight, axis=1)
    known = np.asarray(np.isfinite(numbers).any(axis=1))
    if known.any() and not known[-_FORECAST_YEARS:].any():
        quantities.notices.append(
            f"Its catches end in {quantities.years[known][-1]}, so its numbers and F from then to "
            f"{quantities.years[-1]} may be a forecast. They are taken as history, unless "
            f"you give last_year = {quantities.years[known][-1]}."
        )
    if not known.all():
        quantities.notices.append(
            f"Procedures are told the estimated catch in the {np.sum(~known)} of "
            f"{known.size} years that have no observed catch at age."
        )
    return np.where(known, observed * unit_between(observed, estimated), estimated)


def _fishing(quantities: Quantities, f: Floats, weight: Floats) -> Fishing:
    """Landings and discards keep their relative weights, and together have the catch's."""
    share = quantities.carried(landed_share(quantities))
    if np.isnan(share).all():
        quantities.notices.append("No discards are given, so the whole catch counts as landed.")
    elif np.isnan(share).any():
        quantities.notices.append(
            f"The whole catch counts as landed where its landed share is missing, the last time in "
            f"{quantities.years[np.isnan(share).any(axis=1)][-1]}."
        )
    share = np.nan_to_num(share, nan=1.0)
    parts = []
    for quantity in ("landings_weight", "discard_weight"):
        own = quantities.carried(quantities.optional(quantity))
        parts.append(np.where(own > 0, own * unit_between(own, weight), weight))
    mixed = share * parts[0] + (1 - share) * parts[1]
    scale = np.divide(weight, mixed, out=np.ones_like(weight), where=mixed > 0)
    level, selectivity = _level_and_selectivity(quantities, f)
    return Fishing(
        f=level,
        selectivity=selectivity[:, None, None],
        landed_weight=(parts[0] * scale)[:, None, None],
        retention=share[:, None, None],
        discard_weight=(parts[1] * scale)[:, None, None],
    )

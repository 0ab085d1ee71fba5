"""What each key does beside `condition_on`, for the reference and for the checks of a study."""

from collections.abc import Iterator, Mapping
from typing import Any

from assessment.readers.imported import Imported
from operating_models.common.quantities import Quantity
from operating_models.populations.age_structured import AssessedAges
from operating_models.populations.base import SCALES, Population
from operating_models.stocks.keys import StockSpec

_MULTIPLIES = "Multiplies the source's value in every draw, from the first managed year."
_SELECTIVITY = ("selectivity_age", "selectivity_spread", "decline_age", "decline_spread")

#: The keys of a stock that may stand beside an assessment, and what each does. The rest are
#: refused.
OF_STOCK: dict[tuple[str, ...], str] = {
    (*sorted(SCALES), "survival", "start_sd", "start_sd_at_age"): _MULTIPLIES,
    ("recruitment",): "Replaces the curve by one that is fitted to each draw's own pairs.",
    ("recruitment_years",): "Replaces the years. The curve, residuals and autocorrelation follow.",
    ("steepness", "breakpoint", "depensation"): "Replaces it, and B0 is refitted to the pairs.",
    ("B0",): "Replaces it, and the steepness or breakpoint is refitted to the pairs.",
    ("process_sd", "process_autocorrelation", "process_clip", "residuals"): (
        "Replaces it in the future's deviations. The curve stays their mean."
    ),
    ("survival_sd",): "Replaces it, in the future.",
    ("biology", "biology_years"): (
        "Replaces the future's schedules. The curve gives the same recruits from the same "
        "spawners, so B0, steepness and the reference points are worked out again."
    ),
    ("linf", "growth_rate", "t0", "length_cv"): (
        "Replaces the lengths that samples and size limits see. Weights and selectivity are the "
        "source's own at age, so they stay, with a warning if the source had lengths."
    ),
    ("mean_f_ages", "spr"): "Replaces it. Mean F and its reference points are worked out again.",
    (
        "msy_proxy",
    ): "Replaces MSY, FMSY and BMSY, in results and for perfect or shortcut assessments.",
    ("max_harvest_rate", "areas", "dispersal"): "Replaces it: the source has none.",
    ("fleets",): "See each of a fleet's keys.",
}
OF_FLEET: dict[tuple[str, ...], str] = {
    ("relative_f",): _MULTIPLIES,
    ("share", "seasons"): "Replaces it. The reference points are worked out again.",
    ("max_f",): "Replaces it: the source has none. Reference points take no account of it.",
    (*_SELECTIVITY, "selectivity_at_age"): (
        "Replaces it, with the same F on the most selected fish. The fleet's real index keeps "
        "its own, with a warning."
    ),
    ("retention_age", "retention_spread", "retention_at_age"): (
        "Replaces it. The weights of landings and discards are worked out again, so that each "
        "fish caught weighs what it did."
    ),
    ("discard_mortality",): "Replaces it. The same fish are caught, and fewer or more of them die.",
    ("landed_weight_at_age", "discard_weight_at_age"): "Replaces it, in exploitable biomass too.",
}
OF_INDEX: dict[tuple[str, ...], str] = {
    ("bias", "creep"): _MULTIPLIES,
    ("sd", "autocorrelation", "age_correlation"): (
        "Replaces it; or as `{ times = 2 }` or `{ plus = 0.1 }`, changes it in every draw."
    ),
    ("q",): (
        "As `sd`, with a warning if a replacement makes the index step. An index at age keeps its "
        "ages' own catchabilities, which `q` multiplies."
    ),
    ("power", "disturbance", "disturbance_years", "measure", "selectivity_at_age", "fleet"): (
        "Replaces it, and q is refitted so that the index reads as expected as management starts."
    ),
    ("timing", "stocks", "areas"): "As `power`.",
    ("type", "mean_unbiased", "reported_se", "cv", "process_error"): "Replaces it, in the future.",
    ("first_year", "last_year", "interval", "max_interval", "lag"): "Replaces the schedule.",
}
OPEN_KEYS = frozenset(name for names in OF_STOCK for name in names)

#: The keys of a stock that a fit settles, and a study may not change.
FIXED_BY_A_FIT = (
    *("model", "max_age", "sexes", "recruitment_age", "errors", "history", "initial_depletion"),
    *("first_age", "seasons", "recruits_by_season", "spawning_time", "fleets"),
    *("M_at_age", "weight_at_age", "maturity_at_age", "fecundity_at_age", "numbers_at_age"),
)
#: Those that say only how a fitted stock's future departs from its past, or how it is reported.
OF_THE_FUTURE = (
    *("process_sd", "process_autocorrelation", "process_clip", "residuals"),
    *(
        "survival",
        "survival_sd",
        "max_harvest_rate",
        "mean_f_ages",
        "spr",
        "msy_proxy",
        "length_cv",
    ),
)
OF_FITTED_STOCK: dict[tuple[str, ...], str] = {
    tuple(sorted(SCALES)): _MULTIPLIES,
    OF_THE_FUTURE: "Replaces it, in the future.",
    FIXED_BY_A_FIT: "Is refused.",
}
OF_OTHER_PARAMETERS = (
    "Replaces it from the first managed year, as a change in the stock, with a warning. To refit "
    "the stock with it instead, give it under `condition_on.priors`."
)


def beside_import(imported: Imported, population: AssessedAges, spec: StockSpec) -> Iterator[str]:
    """Sentences on what a study's keys leave out, or leave as the source had it."""
    source = population.source
    stock = imported.assessed
    if not (imported.has_own_starts or spec.start_sd or spec.start_sd_at_age):
        yield (
            "Every replicate starts from the best fit's numbers at age, so risks in the first "
            "years are too low. Set start_sd for an error on them."
        )
    if population.survival_sd is None and not stock.survival_sd and imported.survival_sd > 0.02:
        yield (
            f"Its history has process error in survival (SD {imported.survival_sd:.2g}) and the "
            "future has none, so risks are too low. Set survival_sd to the assessment's own "
            "estimate, which is larger than a history shows. In SAM that is exp(logSdLogN)."
        )
    if population.linf is not None and stock.biology.length is not None:
        yield (
            "Your linf and growth_rate replace its lengths, in samples and size limits alone. Its "
            "weights and selectivity at age stay. To change those, use weight_scale and fleets."
        )
    for name, fleet in population.fleets.items():
        has_index = any(each.startswith(f"{name}_s") or each == name for each in imported.indices)
        if has_index and (fleet.selectivity_age is not None or fleet.selectivity_at_age):
            yield (
                f"The index of fleet '{name}' keeps the selectivity that it was fitted with. For "
                f'it to follow yours, give the index fleet = "{name}".'
            )
        discards = fleet.discards or (source.gears[name].retention[..., -1, :] < 1).any()
        for idle in ("discard_mortality", "discard_weight_at_age"):
            if getattr(fleet, idle) is not None and not discards:
                yield f"fleets.{name}.{idle} has no effect, since that fleet discards nothing."


def beside_fit(fitted: Population, keys: Mapping[str, Any], study: Population) -> Iterator[str]:
    """A sentence on the keys that change a stock from what was fitted, with no new fit."""
    if "initial_deviations" in keys:
        yield "initial_deviations has no effect beside it, since it settles the first year."
    changed = [
        name
        for name in keys
        if name not in (*OF_THE_FUTURE, *SCALES)
        and isinstance(value := getattr(study, name), str | Quantity)
        and value != getattr(fitted, name)
    ]
    if changed:
        yield (
            f"your {' and '.join(changed)} take effect in the first managed year, as a sudden "
            "change in the stock. Its history and other parameters stay as they were fitted "
            "without them. If the stock was always so, refit it: give them under "
            "condition_on.priors instead."
        )

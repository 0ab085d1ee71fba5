"""Telling of assessments that mislead their rules."""

from collections.abc import Iterator

import pandas as pd

from mse.measures.definitions import POOLED
from mse.study.study import Study

#: A bias gets a warning beyond this, if it is also beyond two Monte Carlo errors.
_MOST_BIAS = 0.1
_IN_WORDS = {
    "assessment_bias": "its estimates are {:.2f} of the true biomass",
    "final_assessment_bias": "in the last quarter of the years they are {:.2f} of it",
    "f_bias": "the true F is {:.2f} of what it expects",
}


def _biases(study: Study, table: pd.DataFrame) -> Iterator[str]:
    """A shortcut's bias is its own key, and the Catch Limit Algorithm is biased by design."""
    rows = table[table.statistic.isin(_IN_WORDS) & table.value.notna()]
    size = rows.value.abs()
    is_clear = (size > _MOST_BIAS) & (size > 2 * rows.error)
    for name, clear in rows[is_clear].groupby("procedure", sort=False):
        procedure = study.procedures[str(name)]
        if procedure.assessment and procedure.assessment.is_biased_by_design:
            continue
        worst = clear.loc[clear.value.abs().idxmax()]
        place = ["scenario", "procedure", "stock"]
        own = rows[(rows[place] == worst[place]).all(axis=1)]
        figures = (_IN_WORDS[row.statistic].format(1 + row.value) for row in own.itertuples())
        others = clear.scenario.nunique() - 1
        yield (
            f"{name}: its assessment is biased in {worst.scenario}: {'; '.join(figures)}. "
            + (f"It is also biased in {others} other scenario(s). " if others else "")
            + "Its results include that bias, and a rule that is tuned with it relies on it."
        )


def _false_intervals(study: Study, table: pd.DataFrame) -> Iterator[str]:
    """Fits of catch at age whose intervals clearly hold the truth less than half the time."""
    rows = table[table.statistic == "coverage"]
    rows = rows[rows.value + 2 * rows.error.fillna(0.0) < 0.5]
    for procedure, own in rows.groupby("procedure", sort=False):
        if study.procedures[str(procedure)].models.fits_catch_at_age:
            worst = own.loc[own.value.idxmin()]
            yield (
                f"{procedure}: its 90% intervals held the true biomass in only {worst.value:.0%} "
                f"of decisions in {worst.scenario}. Unless that is what the scenario tests, see "
                "assessment_bias and check the assessment's keys."
            )


def misleading_assessments(study: Study, table: pd.DataFrame) -> Iterator[str]:
    """Sentences on the procedures of a performance table. A study's own statistics do not count."""
    is_usual = ~table.statistic.isin([*study.spec.statistics, *study.spec.standards])
    yield from _biases(study, table[is_usual & (table.scenario != POOLED)])
    yield from _false_intervals(study, table[table.scenario != POOLED])

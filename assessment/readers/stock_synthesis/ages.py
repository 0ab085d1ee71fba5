"""The samples of the ages in each fleet's catch, from a run's CompReport.sso."""

from collections.abc import Mapping

import numpy as np

from assessment.readers.assessed import Fishing
from assessment.readers.stock_synthesis.report import ReportTable
from assessment.readers.stock_synthesis.run import Run
from operating_models.common.arrays import Floats

_WHOLE_CATCH = "0"
_RETAINED = "2"


def _counts(run: Run, rows: ReportTable, first_age: int) -> Floats:
    """As (year, age), with sexes and seasons added. The last bin holds any older ages: NaN."""
    years = rows.integers("Yr") - run.years[0]
    ages = rows.integers("Bin")
    last = run.ages[-1]
    counts = np.zeros((run.years.size, run.ages.size - first_age))
    places = years, ages.clip(first_age, last) - first_age
    np.add.at(counts, places, rows.numbers("Obs") * rows.numbers("N"))
    for year in np.unique(years):
        if (oldest := ages[years == year].max()) < last:
            counts[year, max(oldest - first_age, 0) + 1 :] = np.nan
    return counts


def read_catch_at_age(
    run: Run, text: str, fleets: Mapping[int, Fishing], first_age: int
) -> dict[str, Floats]:
    """For each fleet that has them, by name, given the text that `extract` keeps."""
    header, *rows = (line.split() for line in text.strip().split("\n"))
    table = ReportTable(f"{run.report.label}: its age compositions", header, rows)
    table = table.where("Yr", *map(str, run.years))
    samples = {}
    for fleet, fishing in fleets.items():
        parts = [_WHOLE_CATCH, *([_RETAINED] if np.all(fishing.retention == 1) else [])]
        name = run.fleet_name(fleet)
        own = table.where("Fleet", str(fleet)).where("Part", *parts)
        if not own.rows:
            continue
        if (np.diff(np.unique(own.numbers("Bin"))) != 1).any():
            run.notices.append(f"The ages of {name} are left out: their bins are not single years.")
        else:
            samples[name] = _counts(run, own, first_age)
    if samples:
        run.notices.append(
            f"A procedure that samples the catch at age is given the real ages of "
            f"{', '.join(samples)} as they were read, with no allowance for ageing error."
        )
    return samples

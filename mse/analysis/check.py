"""Validating a file, and saying what it holds and how large a job it is."""

from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

from mse.analysis.cost import estimate
from mse.files.documents import Document, Source
from mse.fitting.file import FitFile
from mse.notebook import Tabulated
from mse.simulation.preparation import prepared
from mse.study import imports
from mse.study.study import Study


@dataclass(frozen=True)
class Check(Tabulated):
    """What a valid file holds.

    Attributes:
        facts: Its size and shape, in words.
        columns: For each column of data: its file, its header, and how it was read.
        data: For each fit, the rows of its data as they were read.
        cpu_seconds: For a study, a rough estimate of the work, from timing a few replicates.
        store_bytes: And of the size of its results, before compression.
        imports: For each imported assessment, rows that set our figures beside its own.
    """

    facts: dict[str, str]
    columns: list[tuple[str, str, str]]
    data: dict[str, list[dict[str, float]]]
    notices: list[str] = field(default_factory=list)
    cpu_seconds: float | None = None
    store_bytes: int | None = None
    imports: list[dict[str, Any]] = field(default_factory=list)


def _data_rows(file: FitFile) -> list[dict[str, float]]:
    columns = {"year": file.data.index_years, "catch": file.data.catch[0]}
    for name, index in file.data.indices.items():
        columns[name] = index.values[0]
        if index.se is None:
            continue
        normal = file.spec.assessment.has_normal_errors(name)
        if (se := index.se_in_units() if normal else index.se) is not None:
            columns[f"{name} SE"] = se[0]
    if file.data.ages is not None:
        columns["fish aged"] = file.data.ages[0].sum(axis=1)
    rows = zip_longest(*(column.tolist() for column in columns.values()), fillvalue=float("nan"))
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _with_data(
    files: list[FitFile],
    facts: dict[str, str],
    notices: list[str],
    cost: tuple[float | None, int | None] = (None, None),
) -> Check:
    columns = list(dict.fromkeys(role for file in files for role in file.dataset.roles))
    data = {file.document.label: _data_rows(file) for file in files}
    return Check(facts, columns, data, notices, *cost)


def _check_fit(file: FitFile) -> Check:
    if file.data.ages is not None:
        with file.document.blame():
            file.spec.assessment.require_same_data(file.data.ages.shape[2] - 1)
    facts = {"Years": f"{file.data.first_year} to {file.data.next_year - 1}"}
    for name, target in file.targets.items():
        sampler = file.spec.assessment.hypotheses[name].sampling.sampler
        free = ", ".join(target.priors.free)
        facts[name or "Model"] = f"{target.dimension} unknowns, by {sampler}: {free}"
    return _with_data([file], facts, file.dataset.notices)


def _check_study(study: Study) -> Check:
    job = prepared(study)
    timeline = study.timeline
    replicates = study.spec.replicates
    work = len(study.scenarios) * len(study.procedures) * replicates * study.spec.years
    facts = {
        "History": f"{timeline.first} to {timeline.first_managed - 1}",
        "Managed": f"{timeline.first_managed} to {timeline.last}",
        "Scenarios": "; ".join(study.scenarios),
        "Procedures": "; ".join(study.procedures),
        "Size": f"{replicates:,} replicates of each: {work:,} replicate-years",
    }
    found = _with_data(list(study.fits.values()), facts, job.warnings, estimate(job))
    return replace(found, imports=imports.rows(study.import_checks))


def check(source: Source) -> Check:
    document = Document.open(source)
    if "data" in document.table or "assessment" in document.table:
        return _check_fit(FitFile.load(document))
    return _check_study(Study.load(document))

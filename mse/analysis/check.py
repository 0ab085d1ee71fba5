"""Validating a file, and saying what it holds and how large a job it is."""

import time
from dataclasses import dataclass, field

import numpy as np

from mse.files.documents import Document, Source
from mse.files.fit import FitFile
from mse.files.study import Study
from mse.job import Job
from mse.rehearsal import prepared


@dataclass(frozen=True)
class Check:
    """What a valid file holds.

    Attributes:
        facts: Its size and shape, in words.
        columns: For each column of data: its file, its header, and how it was read.
        data: For each fit, the rows of its data as they were read.
        cpu_seconds: For a study, a rough estimate of the work, from timing a few replicates.
        store_bytes: And of the size of its results, before compression.
    """

    facts: dict[str, str]
    columns: list[tuple[str, str, str]]
    data: dict[str, list[dict[str, float]]]
    notices: list[str] = field(default_factory=list)
    cpu_seconds: float | None = None
    store_bytes: int | None = None


def _data_rows(file: FitFile) -> list[dict[str, float]]:
    columns = {"year": file.data.years, "catch": file.data.catch[0]}
    for name, index in file.data.indices.items():
        columns |= {name: index.values[0]} | (
            {} if index.se is None else {f"{name} SE": index.se[0]}
        )
    if file.data.ages is not None:
        columns["fish aged"] = file.data.ages[0].sum(axis=1)
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(c.tolist() for c in columns.values()), strict=True)
    ]


def _cost(job: Job) -> tuple[float, int]:
    """Time one replicate, then several, so that the cost of a batch can be told from theirs."""
    study, scenario = job.study, next(iter(job.study.scenarios))

    def timed(count: int) -> tuple[float, int]:
        start = time.process_time()
        records = [
            record for _, record in job.simulate(scenario, np.arange(count), list(study.procedures))
        ]
        arrays = (
            array for record in records for each in record.values() for array in each.values()
        )
        return time.process_time() - start, sum(
            a.nbytes for a in arrays if not np.isnan(a).all()
        ) // count

    timed(1)  # compiles
    one, size = timed(1)
    count = 3 if one > 0.5 else 21
    each = max(timed(count)[0] - one, 0.0) / (count - 1)
    replicates, scenarios = study.spec.replicates, len(study.scenarios)
    batches = -(-replicates // study.spec.batch_size)
    return scenarios * (replicates * each + batches * one), scenarios * replicates * size


def check(source: Source) -> Check:
    document = Document.open(source)
    if "data" in document.table or "assessment" in document.table:
        files = [file := FitFile.load(document)]
        facts = {"Years": f"{file.data.first_year} to {file.data.next_year - 1}"}
        for name, model in file.spec.assessment.build(file.layout).items():
            free = ", ".join(model.parameters.free)
            facts[name or "Model"] = (
                f"{model.dimension(file.layout.years)} unknowns, by {model.spec.sampler}: {free}"
            )
        notices, cost = [], (None, None)
    else:
        study = Study.load(document)
        job = prepared(study)
        files, timeline, notices = list(study.fits.values()), study.timeline, job.warnings
        runs = len(study.scenarios) * len(study.procedures) * study.spec.replicates
        facts = {
            "History": f"{timeline.first} to {timeline.first_managed - 1}",
            "Managed": f"{timeline.first_managed} to {timeline.last}",
            "Scenarios": "; ".join(study.scenarios),
            "Procedures": "; ".join(study.procedures),
            "Size": (
                f"{study.spec.replicates:,} replicates of each: {runs * study.spec.years:,} "
                "replicate-years"
            ),
        }
        cost = _cost(job)  # type: ignore[assignment]
    return Check(
        facts,
        list(dict.fromkeys(role for file in files for role in file.dataset.roles)),
        {file.document.label: _data_rows(file) for file in files},
        [notice for file in files for notice in file.dataset.notices] + notices,
        *cost,
    )

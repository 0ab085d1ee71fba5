"""The cost of a posterior: in the loop, and in a single fit."""

import shutil
from functools import cache, partial
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

import mse
from assessment.inference.posterior import fit
from assessment.samplers.mcmc import diagnose
from benchmarks import jags
from benchmarks.measuring import Rows, cpu_seconds
from mse import examples
from mse.files.documents import Document
from mse.fitting.file import FitFile
from mse.results.location import Location
from mse.results.store import Store
from mse.simulation.batches import fill, pending
from mse.simulation.job import Job
from mse.study.study import Study
from orchestration.time_limit import InProcess
from validation import brute_force
from validation.comparison import simulate
from validation.families import REFERENCE

Floats = NDArray[np.float64]
_NO_JAGS = "skipped: `jags` is not installed"


def stored_seconds(table: dict[str, object]) -> float:
    """The CPU time to simulate a study and store it, once its kernels are loaded."""
    job = Job.prepare(Study.open(table))
    list(job.simulate(list(job.study.scenarios)[-1], np.arange(2), list(job.study.procedures)))
    with TemporaryDirectory() as folder:
        store = Store.prepare(job.study, Location(folder))
        batches = pending(store)
        return cpu_seconds(
            lambda: fill(job, store, batches, InProcess(limit=3600), lambda *_: None)
        )


def _numpy_pass(draws: int, catch: Floats, index: Floats, rng: np.random.Generator) -> Floats:
    """Draw from the prior and weigh the draws, in plain NumPy."""
    k = 2500 * np.exp(0.7 * rng.standard_normal(draws))
    r = 0.3 * np.exp(0.5 * rng.standard_normal(draws))
    b, total, squares = k, np.zeros(draws), np.zeros(draws)
    for taken, seen in zip(catch, np.log(index), strict=True):
        residual = seen - np.log(b)
        total += residual
        squares += residual * residual
        b = np.maximum(b + r * b * (1 - b / k) - taken, 1e-9)
    log_weights = -(catch.size - 1) / 2 * np.log(squares - total**2 / catch.size)
    return np.exp(log_weights - log_weights.max()) * (b > 1e-9)


@cache
def _typical_history() -> tuple[Floats, Floats]:
    procedures = {"ramp": REFERENCE["procedures"]["bayes_ramp"]}
    record = simulate(REFERENCE | {"procedures": procedures}, 1, "base")["ramp"]
    return record["catch"]["stock"][0, :55], record["abundance_index"]["cpue"][0, :55]


def one_pass() -> float:
    """The CPU time of baseline (a), which is the unit of the other times."""
    catch, index, rng = *_typical_history(), np.random.default_rng(0)
    return cpu_seconds(lambda: [_numpy_pass(1024, catch, index, rng) for _ in range(500)]) / 500


def refit() -> Rows:
    table = REFERENCE | {"procedures": {"ramp": REFERENCE["procedures"]["bayes_ramp"]}}
    records = [simulate(table, 100, scenario)["ramp"] for scenario in table["scenarios"]]
    least = min(record["ess"]["all"][:, 30:].min() for record in records)
    error = max(
        each.obtained
        for each in brute_force.in_loop_errors("sir", 10, (2021, 2045, 2070))
        if "quota" in each.name
    )

    cases = [
        (record["catch"]["stock"][0, :t], record["abundance_index"]["cpue"][0, :t])
        for record in records
        for t in (35, 55, 75)
    ]
    rng = np.random.default_rng(0)
    turns = [  # taken in turn, so that both meet the same changes in the processor's speed
        (stored_seconds(table | {"replicates": 200}) / (2 * 200 * 50), one_pass()) for _ in range(5)
    ]
    ours, baseline = np.median(turns, axis=0)
    from_prior, by_jags = [], []
    for catch, index in cases:
        weights = _numpy_pass(2**20, catch, index, rng)
        per_draw = cpu_seconds(partial(_numpy_pass, 8192, catch, index, rng), 3) / 8192
        from_prior.append(500 * per_draw * weights.size * (weights**2).sum() / weights.sum() ** 2)
        if shutil.which("jags"):
            start = {"K": 2500, "MSY": 250, "log_Q": 2}
            draws, seconds = jags.sample(
                jags.REFERENCE, {"C": catch, "log_I": np.log(index)}, start, ["K", "r"], 3000
            )
            by_jags.append(500 * seconds / diagnose(draws[:, None])[0].min())

    def row(name: str, seconds: float) -> list[str]:
        return [name, f"{1e6 * seconds:,.0f}", f"{seconds / ours:,.1f}"]

    accuracy = f"{least:.0f}+ effective draws, quota error {error:.3f} SD over 10 replicates"
    jags_name = "(c) JAGS, to 500 effective draws"
    return [
        ["Per replicate-year", "µs", "Over ours"],
        row(f"Ours: {accuracy}", ours),
        row("(a) One NumPy pass of 1,024 draws over 55 years", baseline),
        row("(b) NumPy SIR from the prior, to 500 effective draws", float(np.median(from_prior))),
        row(jags_name, float(np.median(by_jags))) if by_jags else [jags_name, _NO_JAGS, ""],
    ]


def _single_fit(name: str, model: str) -> list[str]:
    path = examples.FOLDER / f"yellowfin/{name}.toml"
    file, result = FitFile.load(Document.open(path)), mse.assess(path)
    seconds = cpu_seconds(partial(fit, file.spec.assessment, file.data, file.spec.seed), 2)
    ours = min(row["ess"] for row in [*result.diagnostics, *result.summary.values()]) / seconds
    if not shutil.which("jags"):
        return [name, f"{ours:,.0f}", _NO_JAGS, "", ""]

    index = file.data.indices["cpue"]
    data = {"C": file.data.catch, "I": index.values, "w": index.weights}
    start = {"P": np.append(index.values / 11000, 0.5), "log_K": 7.3}
    watched = ["K", "r", "process", "P[35]", "Q", "precision"]
    draws, seconds = jags.sample(model, data, start, watched, 20_000)
    theirs = diagnose(draws[:, None])[0].min() / seconds
    own = [result.summary[key] for key in ("K", "r", "process_variance", "depletion")]
    pairs = zip(own, np.median(draws, axis=1), strict=False)
    gap = max(abs(row["median"] - median) / row["sd"] for row, median in pairs)
    ratio = f"{ours / theirs:.0f}"
    return [name, f"{ours:,.0f}", f"{theirs:.0f}", ratio, f"{gap:.2f}"]


def single_fits() -> Rows:
    heading = ["Yellowfin", "Ours, per CPU second", "JAGS", "Ratio", "Largest gap, SD"]
    return [heading, *(_single_fit(name, model) for name, model in jags.YELLOWFIN.items())]


def iwc() -> Rows:
    table = Document.open(examples.FOLDER / "iwc/study.toml").table
    table |= {
        section: dict([next(iter(table[section].items()))])
        for section in ("scenarios", "procedures")
    }
    seconds, baseline = np.median([(stored_seconds(table), one_pass()) for _ in range(3)], axis=0)
    records = simulate(table, 400, "T1-D1")
    depletion = np.median(
        records["CLA 0.72"]["final_biomass"]["stock"] / records[None]["capacity"]["stock"]
    )
    return [
        ["Trial", "CPU seconds", "Passes", "Median final depletion (published: 0.723)"],
        [
            "D1, 400 replicates",
            f"{seconds:.2f}",
            f"{seconds / baseline:,.0f}",
            f"{depletion:.3f}",
        ],
    ]

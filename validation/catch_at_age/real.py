"""Fits of real ICES data, beside SAM's estimates and beside a plain sampler.

The folder holds, at any depth, `sam_nscod` and `sam_nsher`. Each has SAM's input files, its
`summary.csv`, and an `answers.json` that gives the `fbar_ages`.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mse
from assessment.inference.yearly.tracker import Tracker
from assessment.models.catch_at_age.model import CatchAtAgeTarget
from mse.fitting.fit import Fit
from operating_models.common.arrays import Floats
from validation.comparison import Figure

#: Each case's folder, and the keys in which its fit departs from the defaults.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "Cod": ("sam_nscod", {}),
    "Cod, `flat_from = 6`": ("sam_nscod", {"flat_from": 6}),
    "Herring": ("sam_nsher", {}),
    "Herring, `selectivity_sd = 0.3`": ("sam_nsher", {"selectivity_sd": 0.3}),
}


def source_of(folder: Path) -> dict[str, Any]:
    """The keys that read a folder, for a fit or an import."""
    fbar = json.loads((folder / "answers.json").read_text("utf-8"))["fbar_ages"]
    return {"ices": str(folder), "fbar": fbar}


def assess(folder: Path, keys: dict[str, Any]) -> Fit:
    return mse.assess({"data": source_of(folder), "assessment": {"model": "catch_at_age", **keys}})


def _beside_sam(name: str, fit: Fit, folder: Path) -> Iterator[Figure]:
    """They are different models, so no tolerance applies."""
    ours = pd.DataFrame(fit.history).set_index("year").iloc[:-1]
    sam = pd.read_csv(folder / "summary.csv", index_col="Year").loc[ours.index]
    for label, own, theirs in (
        ("spawning biomass", "biomass", "SSB"),
        ("mean F", "mean_f", "Fbar"),
    ):
        for year in (1990, 2005, ours.index[-1]):
            yield Figure(f"{name}: {label}, {year}", ours[own][year], published=sam[theirs][year])
        logs = np.log(ours[own] / sam[theirs])
        inside = sam[theirs].between(ours[f"{own}_q05"], ours[f"{own}_q95"])
        yield Figure(f"{name}: {label}, RMS log ratio", float(np.sqrt((logs**2).mean())))
        yield Figure(f"{name}: {label}, years with SAM in our 90%", float(inside.mean()))


def beside_sam(root: Path) -> Iterator[Figure]:
    for name, (stock, keys) in CASES.items():
        folder = next(root.rglob(stock))
        yield from _beside_sam(name, assess(folder, keys), folder)


def plain_chains(target: CatchAtAgeTarget, start: Floats, iterations: int, seed: int) -> Floats:
    """Textbook Hamiltonian Monte Carlo, whose 64 chains start at some draws spread wider.

    The draws' covariance only scales the steps. The first quarter of each chain is dropped.
    """
    rng, root = np.random.default_rng(seed), np.linalg.cholesky(np.cov(start))
    centre, kept = start.mean(axis=1, keepdims=True), []

    def height_and_slope(z: Floats) -> tuple[Floats, Floats]:
        log_likelihood, gradient = target.gradient(z)
        return log_likelihood - (z**2).sum(axis=0) / 2, root.T @ (gradient - z)

    z = centre + 1.3 * (start[:, :64] - centre)
    height, slope = height_and_slope(z)
    for _ in range(iterations):
        speed, step = rng.standard_normal(z.shape), rng.uniform(0.03, 0.2, z.shape[1])
        energy, trial, new_slope = (speed**2).sum(axis=0) / 2 - height, z, slope
        for _ in range(16):
            speed = speed + step / 2 * new_slope
            trial = trial + step * (root @ speed)
            new_height, new_slope = height_and_slope(trial)
            speed = speed + step / 2 * new_slope
        moved = np.log(rng.random(step.size)) < energy + new_height - (speed**2).sum(axis=0) / 2
        z, slope = np.where(moved, trial, z), np.where(moved, new_slope, slope)
        height = np.where(moved, new_height, height)
        kept.append(z)
    return np.hstack(kept[iterations // 4 :: 2])


def _key_quantities(target: CatchAtAgeTarget, z: Floats) -> Floats:
    """The logarithms of the present spawning biomass, the last F, the last recruits and B0."""
    parts = []
    for some in np.array_split(z, -(-z.shape[1] // 512), axis=1):
        cohorts, b0 = target.workings(some).cohorts, target.values(some)["B0"]
        parts.append([cohorts.ssb[-1], cohorts.total[-1].mean(0), cohorts.numbers[-1, 0], b0])
    return np.log(np.hstack(parts))


def beside_plain_chains(root: Path) -> Iterator[Figure]:
    """The worst of four quantities, in posterior SDs."""
    for name in ("Cod", "Herring"):
        fit = assess(next(root.rglob(CASES[name][0])), {})
        target, z = fit._file.targets[""], fit._posterior.components[""].sample.z
        right, ours = (
            _key_quantities(target, each) for each in (plain_chains(target, z, 400, 1), z)
        )
        mean, sd = right.mean(axis=1), right.std(axis=1)
        yield Figure(f"{name}: error in a mean", np.abs((ours.mean(1) - mean) / sd).max(), 0, 0.1)
        yield Figure(f"{name}: error in an SD", np.abs(ours.std(1) / sd - 1).max(), 0, 0.1)
        errors = []
        for seed in range(20):
            tracker = Tracker(target.spec, np.random.default_rng(seed))
            tracker.update(target)
            errors.append((tracker.shares @ np.log(tracker.quantity("biomass")) - mean[0]) / sd[0])
        rms = float(np.sqrt(np.mean(np.square(errors))))
        yield Figure(f"{name}: RMS error in biomass of 20 first fits in the loop", rms, 0, 0.1)

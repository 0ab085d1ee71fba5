"""Published advice from rules with no assessment, by `mse.advise` on the real tables."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mse
import orchestration
from mse.analysis.advice.quotas import Advice
from validation.comparison import Figure
from validation.families import AGE_STOCK

#: Each ratio of the index from which a step of ICCAT's procedure MCC11 holds, and that step.
SWORDFISH_STEPS = [[0, 0.5], [0.5, 0.75], [0.75, 1]] + [[n / 100] * 2 for n in range(115, 186, 10)]


def _advise(
    procedure: dict[str, Any], data: Any, years: tuple[int, int], last_quota: float | None = None
) -> Advice:
    """The first quota of a procedure, given the first year of the data and that of the quota.

    The stock that it is tested on has no bearing on the advice.
    """
    first, year = years
    study = {
        "years": 2,
        "replicates": 2,
        "operating_model": AGE_STOCK | {"history": {"harvest_rate": {first: 0.1, year - 1: 0.1}}},
        "observation": {
            "indices": {"index": {"sd": 0.1}},
            "lengths": {"sample_size": 100, "max_length": 200},
        },
        "procedures": {"adopted": procedure},
    }
    with tempfile.TemporaryDirectory() as out:
        orchestration.run(study, out, engine="local")
        if isinstance(data, dict):
            keys = [f"{name} = {json.dumps(str(value))}" for name, value in data.items()]
            data = Path(out, "data.toml")
            data.write_text("\n".join(["[data]", *keys]), "utf-8")
        return mse.advise(out, data, year=year, last_quota=last_quota)


def _figure(name: str, obtained: float | None, published: float, within: float = 1e-5) -> Figure:
    return Figure(name, np.nan if obtained is None else obtained, published, within * published)


def plaice(folder: Path) -> Iterator[Figure]:
    """Western Channel plaice for 2023, from the vignette of cat3advice."""
    data = {
        "file": folder / "plaice_catch.csv",
        "catch": "catch",
        "index_file": folder / "plaice_index.csv",
        "lengths_file": folder / "plaice_lengths.csv",
    }
    cases: dict[str, tuple[dict[str, float], dict[str, float], float]] = {
        "rfb": (
            {"reference_length": 344.25, "multiplier": 0.95},
            {"r": 0.738718, "lc": 260, "mean_length": 319.1974, "f": 0.927225, "trigger": 0.392472},
            1133.537,
        ),
        "rb": ({}, {}, 643.423),
        "chr": ({"reference_length": 330}, {"target_rate": 2212.27}, 1137.582),
    }
    for kind, (keys, steps, before_limits) in cases.items():
        advice = _advise({"rule": {"type": kind, **keys}, "lag": 1}, data, (1987, 2023), 1742)
        for step, value in steps.items():
            yield _figure(f"Plaice, {kind}: {step}", advice.workings.get(step), value)
        yield _figure(f"Plaice, {kind}: before the limits", advice.before_limits, before_limits)
        yield _figure(f"Plaice, {kind}: advice", advice.quota, 1219.4)


def tuned_plaice(folder: Path) -> Iterator[Figure]:
    """The same stock for 2025. The rule works in dead catch, and half the discards survive."""
    table = pd.read_csv(folder / "plaice_2024.csv").set_index("year").loc[2003:2023]
    dead = pd.DataFrame({"catch": table.landings + table.discards / 2, "index": table["index"]})
    discard_rate = (table.discards / table.catch).loc[2012:].mean()
    rule = {
        "type": "chr",
        "reference_years": [2003, 2023],
        "recent": 2,
        "trigger": 3.7 * float(table["index"][2007]),
        "multiplier": 0.66 / (1 - float(discard_rate) / 2),
    }
    advice = _advise({"rule": rule, "lag": 1}, dead, (2003, 2025), 1219)
    yield _figure("Plaice, tuned chr: b", advice.workings.get("b"), 0.690709)
    yield _figure("Plaice, tuned chr: advice", advice.quota, 795.6235)


def spotted_ray(folder: Path) -> Iterator[Figure]:
    """North Sea spotted ray for 2016, by two years over five. Its catches start in 2012."""
    procedure = {"rule": {"type": "two_over_three", "earlier": 5}, "lag": 1}
    advice = _advise(procedure, folder / "spotted_ray.csv", (1993, 2016), 242.55)
    yield _figure("Spotted ray: r", advice.workings.get("r"), 1.428757)
    yield _figure("Spotted ray: advice", advice.quota, 291.06)


def swordfish(folder: Path) -> Iterator[Figure]:
    """North Atlantic swordfish for 2025, by MCC11_b. Its table has no catches."""
    rule = {
        "type": "index_steps",
        "catch": 12_600 * 0.7562222838,
        "reference_years": [2017, 2019],
        "steps": SWORDFISH_STEPS,
    }
    procedure = {"rule": rule, "lag": 2, "interval": 3}
    advice = _advise(procedure, folder / "swordfish_index.csv", (1963, 2025))
    yield _figure("Swordfish: index ratio", advice.workings.get("index_ratio"), 1.636389)
    yield Figure("Swordfish: quota", advice.quota, 14_769, 0.5)


def published_advice(folder: Path) -> Iterator[Figure]:
    """From a folder that holds each case's tables, at any depth."""
    cases = (
        (plaice, "plaice_catch.csv"),
        (tuned_plaice, "plaice_2024.csv"),
        (spotted_ray, "spotted_ray.csv"),
        (swordfish, "swordfish_index.csv"),
    )
    for case, name in cases:
        if not (found := sorted(folder.rglob(name))):
            raise mse.InputError(f"{folder}: holds no {name}")
        yield from case(found[0].parent)

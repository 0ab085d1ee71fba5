"""The Catch Limit Algorithm and its trials, against the IWC's own programs."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import mse
import orchestration
from mse import examples
from mse.files.documents import Document
from mse.measures.definitions import usual_statistics
from validation.comparison import Figure, simulate

CASES = json.loads(
    (Path(__file__).parents[1] / "tests/fixtures/cla_cases.json").read_text("utf-8")
)["cases"]
_STATISTICS = (
    "TC",
    "TC_05",
    "TC_95",
    "Pf",
    "Pf_05",
    "Pf_95",
    "Plow_05",
    "AAV",
    "Cf",
    "RPL_05",
    "RPL",
)
#: Johnson & Punt (2015), Table 5. The last three columns are from a run of MANTST.
_BASE_TRIALS = {
    "T1-D1": (0.872, 0.740, 1.044, 0.723, 0.608, 0.805, 0.597, 0.042, 0.427, 0.599, 0.684),
    "T1-S1": (0.441, 0.328, 0.598, 0.713, 0.612, 0.782, 0.568, 0.039, 0.342, 0.568, 0.600),
    "T1-R1": (0.095, 0.034, 0.199, 0.616, 0.543, 0.660, 0.300, 0.082, 0.093, 0.343, 0.388),
    "T1-D4": (1.144, 0.929, 1.399, 0.913, 0.843, 0.972, 0.796, 0.035, 0.989, 0.796, 0.850),
    "T1-S4": (0.647, 0.454, 0.915, 0.952, 0.896, 0.990, 0.600, 0.037, 0.586, 0.600, 0.600),
    "T1-R4": (0.493, 0.258, 0.798, 0.945, 0.892, 0.986, 0.300, 0.041, 0.659, 0.396, 0.600),
}
#: Median final depletion from MANTST, with 100 replicates; and on the 1+ basis from Johnson & Punt.
_VARIANTS = {
    "all_trials.toml": {
        "T2-D1": 0.843,
        "T3-D1": 0.601,
        "T6-R1": 0.403,
        "T12B-D1": 0.554,
        "T15-D1": 0.734,
    },
    "one_plus.toml": {"T1-D1": 0.773, "T1-S1": 0.788, "T1-R1": 0.743},
}


def catch_limits() -> list[Figure]:
    return [
        Figure(
            case["name"], mse.cla(case).nominal_limit, limit, max(0.005 * limit, 0.05) * (limit > 0)
        )
        for case in CASES
        for limit in [case["nominal_limit"]]
    ]


def base_trials() -> list[Figure]:
    """The published figures have the same sampling error as these, and are rounded.

    A quantile agrees if it lies between ours at 3.5 standard errors of the difference in rank to
    either side. That holds for any distribution, even RPL's in R1, which jumps at its 5% point.
    """
    table = Document.open(examples.FOLDER / "iwc/study.toml").table
    table["procedures"] = {"CLA 0.72": table["procedures"]["CLA 0.72"]}
    table["statistics"] = {
        f"{name}{side:+}": {
            "measure": usual.measure,
            "quantile": np.clip(p + side * reach, 0.001, 0.999),
        }
        for name, usual in usual_statistics(whales=True).items()
        if (p := usual.quantile)
        for reach in [3.5 * np.sqrt(2 * p * (1 - p) / 400)]
        for side in (-1, 1)
    }
    with TemporaryDirectory() as folder:
        results = orchestration.run(table, folder, engine="local").table.set_index(
            ["scenario", "statistic"]
        )

    def figure(trial: str, name: str, expected: float) -> Figure:
        own = results.loc[trial, name]
        side = (trial, f"{name}{1 if expected > own.value else -1:+}")
        reach = (
            abs(results.value[side] - own.value)
            if side in results.index
            else 3.5 * np.sqrt(2) * own.error
        )
        return Figure(f"{trial[3:]}: {name}", own.value, expected, reach + 0.0005)

    return [
        figure(t, n, x)
        for t, row in _BASE_TRIALS.items()
        for n, x in zip(_STATISTICS, row, strict=True)
    ]


def _final_depletion(file: str, trial: str, procedure: str) -> float:
    records = simulate(examples.FOLDER / "iwc" / file, 400, trial, [procedure])
    return np.median(
        records[procedure]["final_biomass"]["stock"] / records[None]["capacity"]["stock"]
    )


def tunings() -> list[Figure]:
    return [
        Figure(
            f"D1 under the {level} tuning",
            _final_depletion("study.toml", "T1-D1", f"CLA {level}"),
            float(level),
            0.015,
        )
        for level in ("0.72", "0.66", "0.60")
    ]


def variants() -> list[Figure]:
    return [
        Figure(
            trial + (", 1+ basis" if ones else ""),
            _final_depletion(file, trial, "CLA 0.72"),
            expected,
            0.015 if ones else 0.03,
        )
        for file, answers in _VARIANTS.items()
        for trial, expected in answers.items()
        for ones in [file == "one_plus.toml"]
    ]


def potential_biological_removal() -> list[Figure]:
    """The 5th percentile of depletion after a century, from 0.3 K.

    The figures expected are for a normal error in the kill; here it is lognormal, with the same CV.
    """
    answers = {
        (0.2, 1, 1): (0.493, 0.566),
        (0.5, 1, 1): (0.419, 0.299),
        (0.2, 1, 2): (0.164, 0.244),
        (0.2, 0.5, 2): (0.492, 0.567),
    }
    figures = []
    for (level, recovery, overrun), expected in answers.items():
        for cv, answer in zip((0.2, 0.8), expected, strict=True):
            survey = {
                "sd": np.sqrt(np.log1p(cv**2)),
                "mean_unbiased": True,
                "reported_se": cv,
                "interval": 4,
            }
            stock = {"model": "schaefer", "K": 1, "r": 0.04, "initial_depletion": 0.3}
            table = {
                "years": 100,
                "operating_model": stock | {"history": {"catch": {2000: 0.04 * 0.3 * 0.7}}},
                "observation": {"indices": {"survey": survey}},
                "implementation": {"overrun": overrun, "sd": np.sqrt(np.log1p(0.3**2))},
                "procedures": {
                    "pbr": {"rule": {"type": "pbr", "quantile": level, "recovery_factor": recovery}}
                },
            }
            final = simulate(table, 2000)["pbr"]["final_biomass"]["stock"]
            name = f"quantile {level}, F_R {recovery}, kill x{overrun}, CV {cv}"
            figures.append(Figure(name, np.quantile(final, 0.05), answer, 0.02))
    return figures

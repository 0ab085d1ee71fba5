"""Single fits, against the papers and against independent calculations."""

from pathlib import Path

import numpy as np

import mse
from mse import examples
from mse.files.documents import Document
from operating_models.common.spec import merge
from validation.comparison import Figure
from validation.families import lognormal


def albacore(sampler: str) -> list[Figure]:
    """Medians and SDs, which `validation.independent` recomputes, to be met within 0.1 SD."""
    summary = mse.assess(examples.FOLDER / "albacore/fit.toml", sampler=sampler).summary
    answers = {
        "K": (269.3, 58.9),
        "r": (0.282, 0.0755),
        "msy": (18.97, 1.48),
        "depletion": (0.290, 0.0440),
    }
    return [
        Figure(f"{sampler}: {key} of {name}", summary[name][key], expected, 0.1 * both[1])
        for name, both in answers.items()
        for key, expected in zip(("median", "sd"), both, strict=True)
    ]


#: Medians as (published, typed in from a JAGS run under the same bounds).
_YELLOWFIN = {
    "delay_difference": [
        (1150, 1140),
        (0.199, 0.201),
        (10800, 10800),
        (0.481, 0.481),
        (0.496, 0.498),
        (0.00975, 0.00933),
        (216000, 235000),
    ],
    "schaefer": [
        (2250, 2200),
        (0.308, 0.308),
        (10500, 10500),
        (0.494, 0.491),
        (0.490, 0.482),
        (0.0131, 0.0125),
        (172000, 184000),
    ],
}
_TABLE_4 = {
    "p_below_limit": [(0.077, 0.077), (0.151, 0.156), (0.235, 0.249), (0.340, 0.352)],
    "median_depletion": [(0.590, 0.593), (0.519, 0.510), (0.464, 0.453), (0.401, 0.394)],
}


def yellowfin(model: str, sampler: str) -> list[Figure]:
    """Meyer & Millar's Tables 2 and 4: medians within 5%, and risks within 0.02."""
    document = Document.open(examples.FOLDER / f"yellowfin/{model}.toml").table
    table = merge(document, {"assessment": {"particles": 32768}})
    fit = mse.assess(table, data=examples.FOLDER / "yellowfin/yellowfin.csv", sampler=sampler)
    draws, biomass = fit.draws, fit._posterior.components[""].stock.biomass
    quantities = {
        "K": draws["K"],
        "r": draws["r"],
        "Q": draws["cpue.q"] * draws["K"],
        "P in 1967": biomass[-2] / draws["K"],
        "P in 1968": draws["depletion"],
        "process variance": draws["process_variance"],
        "index variance": draws["cpue.variance"],
    }
    figures = [
        Figure(f"{model}: {name}", np.median(values), checked, 0.05 * checked, published)
        for (name, values), (published, checked) in zip(
            quantities.items(), _YELLOWFIN[model], strict=True
        )
    ]
    for key, answers in _TABLE_4.items() if fit.decision else ():
        for row, (published, checked) in zip(fit.decision, answers, strict=True):
            risk = key == "p_below_limit"
            name = f"quota {row['option']}: {'P(B < 0.3 K)' if risk else 'median P'} in 1973"
            figures.append(
                Figure(name, row[key], checked, 0.02 if risk else 0.05 * checked, published)
            )
    return figures


#: Table VI in percent, taking "<1" as 0. The rest is typed in from a separate program, which
#: `validation.independent` repeats: the same table, and the median B0 under catch removal.
ROUGHY = {
    "rix": ([25, 45, 13, 17], [24, 46, 12, 17], 19_600),
    "frankies": ([0, 37, 25, 37], [0, 34, 28, 38], 20_800),
    "johnies": ([0, 0, 2, 98], [0, 0, 2, 98], 21_900),
    "hotspot": ([0, 1, 12, 87], [0, 1, 11, 88], 6_700),
}
_RIX_EVIDENCE = [-12.72, -12.06, -13.38, -13.07]
#: Table VII as (published, separate calculation), for each hypothesis and then for all.
_TABLE_VII = {
    "500": [(0.21, 0.19), (0.52, 0.47), (0.40, 0.32), (0.14, 0.11), (0.36, 0.22)],
    "1000": [(0.02, 0.02), (0.41, 0.34), (0.22, 0.10), (0.01, 0.01), (0.22, 0.05)],
}


def orange_roughy(ground: str) -> list[Figure]:
    """McAllister & Kirchner's Tables VI and VII.

    A probability's tolerance is its rounding, and what an error of 0.15 in a log evidence does to
    it. A depletion's is its rounding and a quarter of itself, but no more than 0.04.
    """
    fit = mse.assess(examples.FOLDER / f"orange_roughy/{ground}.toml")
    in_paper, percents, b0 = ROUGHY[ground]
    figures = [
        Figure(
            f"{ground}: {name}, %",
            round(100 * probability, 1),
            percent,
            0.5 + 0.15 * percent * (1 - percent / 100),
            published,
        )
        for (name, probability), percent, published in zip(
            fit.model_probabilities.items(), percents, in_paper, strict=True
        )
    ]
    obtained = np.median(fit._posterior.components["catch_removal"].stock.quantities["B0"])
    figures.append(Figure(f"{ground}: median B0 under catch_removal", obtained, b0, 0.05 * b0))
    if ground != "rix":
        return figures
    for row, expected in zip(fit.diagnostics, _RIX_EVIDENCE, strict=True):
        name = f"rix: log evidence of {row['hypothesis']}"
        figures.append(Figure(name, row["log_evidence"], expected, 0.15))
    for quota, answers in _TABLE_VII.items():
        rows = [row for row in fit.decision if row["option"] == quota]
        for row, (published, checked) in zip(rows, answers, strict=True):
            name = f"rix, {quota} t: 10% depletion in 2010, {row['state']}"
            tolerance = min(0.005 + checked / 4, 0.04)
            figures.append(Figure(name, row["low_depletion"], checked, tolerance, published))
    return figures


def swordfish(folder: Path) -> list[Figure]:
    """JABBA 2.3.5's medians for its own South Atlantic swordfish data, which do not ship here."""
    vague = {"dist": "inverse_gamma", "shape": 0.001, "scale": 0.001}
    priors = {
        "K": lognormal(250_000, 0.83),
        "r": lognormal(0.42, 0.37),
        "initial_depletion": lognormal(1, 0.25),
        "bmsy_fraction": 0.4,
        "process_variance": {"dist": "inverse_gamma", "shape": 4, "scale": 0.01},
    }
    fit = mse.assess(
        {
            "data": {
                "file": folder / "catch.csv",
                "index_file": folder / "cpue.csv",
                "se_file": folder / "se.csv",
            },
            "assessment": {
                "model": "pella_tomlinson",
                "process_from": 1989,
                "every_index": {"q": "flat", "min_sd": 0.2, "variance": vague},
                "priors": priors,
            },
        }
    )
    status = fit._posterior.components[""].stock.biomass[-2] / fit.draws["bmsy"]
    obtained = {
        "K": fit.draws["K"],
        "MSY": fit.draws["msy"],
        "B/BMSY in 2015": status,
        "F/FMSY in 2015": fit.draws["f_over_fmsy"],
    }
    return [
        Figure(name, np.median(draws), expected, 0.1 * expected)
        for (name, draws), expected in zip(
            obtained.items(), (110_000, 14_060, 0.74, 0.99), strict=True
        )
    ]

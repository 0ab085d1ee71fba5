"""Recompute the tables of docs/validation.md: all of them, or those named."""

import argparse
import sys
from itertools import chain
from pathlib import Path

from validation import (
    brute_force,
    depleted,
    deviations,
    eqsim,
    imports,
    index_rules,
    multi_pass,
    papers,
    state_space_check,
    state_space_loop,
    studies,
    whaling,
)
from validation.catch_at_age import real as real_at_age
from validation.catch_at_age import simulated as simulated_at_age
from validation.comparison import markdown
from validation.pages import rewrite

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*")
parser.add_argument("--saithe", type=Path, help="a folder with EqSim's saithe, as FLR's long table")
parser.add_argument(
    "--swordfish", type=Path, help="a folder with JABBA's catch.csv, cpue.csv and se.csv"
)
parser.add_argument(
    "--stocks", type=Path, help="a folder of real stocks' fit files, cod_6a.toml among them"
)
parser.add_argument(
    "--assessments", type=Path, help="a folder of Stock Synthesis runs and ICES assessments"
)
parser.add_argument(
    "--advice", type=Path, help="a folder with the tables of plaice, spotted ray and swordfish"
)
arguments = parser.parse_args()

years = (2021, 2030, 2045, 2070)
sections = {
    "reference": (
        "Separate program",
        lambda: studies.reference_study("sir", 1000) + studies.reference_study("mcmc", 400),
    ),
    "in-loop": (
        "Exact",
        lambda: chain(*(brute_force.in_loop_errors(s, 10, years) for s in ("sir", "mcmc"))),
    ),
    "state-space-loop": (
        "Exact",
        lambda: chain(*(state_space_loop.errors(sampler, 20) for sampler in ("sir", "mcmc"))),
    ),
    "calibration": (
        "Nominal",
        lambda: (studies.calibration(family, 400) for family in studies.CALIBRATED),
    ),
    "catch-at-age": ("Nominal", lambda: simulated_at_age.both_selectivities(100, 6)),
    "depleted": ("Exact", lambda: depleted.every_story(20)),
    "deviations": ("Wanted", lambda: deviations.every_case(20)),
    "albacore": ("Separate program", lambda: chain(*map(papers.albacore, ("sir", "mcmc", "grid")))),
    "yellowfin": (
        "JAGS",
        lambda: chain(*(papers.yellowfin(m, "mcmc") for m in ("delay_difference", "schaefer"))),
    ),
    "roughy": ("Separate program", lambda: chain(*map(papers.orange_roughy, papers.ROUGHY))),
    "multi-pass": ("", lambda: multi_pass.experiment(40, (0.1, 0.5, 1.0))),
    "collapse": ("Exact", lambda: multi_pass.near_collapse(5, (0.1, 0.5, 1.0))),
    "cla": ("CATCHLIMIT", whaling.catch_limits),
    "trials": ("IWC", whaling.base_trials),
    "variants": ("IWC", lambda: whaling.tunings() + whaling.variants()),
    "pbr": ("Separate program", whaling.potential_biological_removal),
}
if arguments.saithe:
    sections["saithe"] = ("EqSim", lambda: eqsim.saithe(arguments.saithe.resolve(), 1000))
if arguments.swordfish:
    sections["swordfish"] = ("JABBA", lambda: papers.swordfish(arguments.swordfish.resolve()))
if arguments.stocks:
    stocks = arguments.stocks.resolve()
    sections["stocks"] = ("Exact", lambda: depleted.real_stocks(stocks, ("sir", "mcmc", "grid")))
    sections["state-space"] = ("Exact", lambda: state_space_check.state_space_stocks(stocks))
    sections["cod"] = ("Exact", lambda: depleted.first_quotas(stocks / "cod_6a.toml", 20))
if arguments.assessments:
    sections["imports"] = ("Source", lambda: imports.every_stock(arguments.assessments.resolve()))
    assessments = arguments.assessments.resolve()
    sections["sam"] = ("", lambda: real_at_age.beside_sam(assessments))
    sections["sam-sampler"] = ("Exact", lambda: real_at_age.beside_plain_chains(assessments))
if arguments.advice:
    sections["advice"] = (
        "Published",
        lambda: index_rules.published_advice(arguments.advice.resolve()),
    )

missed = False
for name in arguments.sections or sections:
    heading, compute = sections[name]
    figures = list(compute())
    print(f"\n{name}\n{(table := markdown(figures, heading))}", flush=True)
    rewrite("validation.md", name, table)
    missed |= not all(figure.agrees for figure in figures)
sys.exit(missed)

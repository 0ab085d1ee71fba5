import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mse
from assessment.inference import checks
from assessment.inference.multi_pass import matched
from assessment.inference.yearly.tracker import Tracker
from assessment.models import MODELS, misfit
from assessment.models.indices import Layout
from assessment.models.posterior_target import SeriesAssessor
from assessment.samplers import SIR
from operating_models.common.distributions import Normal
from operating_models.common.spec import merge
from operating_models.observation.data import Index, Observations
from tests.helpers import EXAMPLES, HISTORY, SCHAEFER, study
from validation.families import FAMILIES, family_study, lognormal
from validation.simulated import BOWHEAD, HOKI, frame, histories

pytestmark = pytest.mark.slow

ALBACORE = pd.read_csv(EXAMPLES / "albacore/albacore.csv")
PRIORS = {"K": {"dist": "loguniform", "lower": 100, "upper": 1000}, "r": lognormal(0.3, 0.5)}


def albacore(data=ALBACORE, top=None, **changes):
    return mse.assess(
        {"assessment": merge({"model": "schaefer", "priors": PRIORS}, changes)} | (top or {}),
        data=data,
    )


def problem(table, data, years=None):
    model = MODELS.parse(table).build(Layout.of(data))
    return SeriesAssessor(model).targets(data.before(data.first_year + (years or 999)))[0]


@pytest.mark.parametrize(
    "family", [name for name, (_, table) in FAMILIES.items() if "hypotheses" not in table]
)
def test_a_year_by_year_update_equals_a_fresh_evaluation(family):
    _, data = histories(family_study(family, "sir"), 1)
    earlier, later = (problem(FAMILIES[family][1], data, years) for years in (26, 30))
    with np.errstate(all="ignore"):  # as in a fit: rejected proposals may overflow
        (sampler := SIR.start(256, np.random.default_rng(0))).update(earlier)
    z = np.vstack(
        [sampler.particles.z, sampler.rng.normal(size=(later.dimension - earlier.dimension, 256))]
    )
    _, state = earlier.evaluate(z[: earlier.dimension].copy())
    fresh = later.evaluate(z)[0]
    assert np.isfinite(fresh).sum() > 20
    np.testing.assert_allclose(later.extend(earlier, z, state)[0], fresh, rtol=1e-10)


@pytest.mark.parametrize("errors", ["normal", "lognormal"])
@pytest.mark.parametrize("model", ["pella_tomlinson", "delay_difference"])
def test_the_state_space_likelihood_matches_plain_simulation(model, errors):
    """Averaged over its unknowns, the exact model gives the likelihood of the parameters."""
    catch, index, n = np.array([100.0, 200, 150, 50]), np.array([10.5, 8.0, np.nan, 7.2]), 1_000_000
    rng, logs, sd = (
        np.random.default_rng(0),
        errors == "lognormal",
        0.1 if errors == "lognormal" else 0.9,
    )

    def disturbed(b):
        noise = 0.1 * rng.normal(size=n)
        return b * np.exp(noise - 0.005) if logs else b + 1000 * noise

    b, total, s = disturbed(1000.0), np.zeros(n), np.exp(-0.4)
    survivors = s * b
    for reported, seen in zip(catch, index, strict=True):
        if seen > 0:
            total += stats.norm.logpdf(
                *((np.log(seen), np.log(0.01 * b)) if logs else (seen, 0.01 * b)), sd
            )
        taken = reported * np.exp(0.1 * rng.normal(size=n))
        if model == "pella_tomlinson":
            after = b + 0.2 * b * (1 - (b / 1000) ** 0.5) / 0.5 - taken
        else:
            after, survivors = (
                s * (1 - taken / b) * (1.7 * b - 0.7 * survivors) + 200,
                s * (b - taken),
            )
        b = np.maximum(disturbed(after), 1e-9)
    expected = special.logsumexp(total) - np.log(n)

    own = {"shape": 1.5} if model == "pella_tomlinson" else {"M": 0.4, "rho": 0.7}
    priors = own | {"K": lognormal(1000, 1e-9), "r": 0.2, "process_sd": 0.1, "catch_sd": 0.1}
    table = {
        "model": model,
        "errors": errors,
        "priors": priors,
        "every_index": {"q": 0.01, "sd": sd},
    }
    data = Observations(2000, catch[None], {"i": Index(index[None])})
    exact = problem(table, data)
    found = exact.evaluate(rng.normal(size=(exact.dimension, 20_000)))[0]
    assert special.logsumexp(found) - np.log(found.size) == pytest.approx(expected, abs=0.015)
    assert problem(table | {"filter": "kalman"}, data).evaluate(np.zeros((1, 1)))[0][
        0
    ] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("model", ["Schaefer", "delay-difference"])
def test_the_kalman_filter_is_close_to_the_exact_sampler(model):
    _, data = histories(family_study(f"state-space {model}, exact", "sir"), 1)
    results = []
    for kind in ("exact", "Kalman"):
        target = problem(FAMILIES[f"state-space {model}, {kind}"][1] | {"particles": 8192}, data)
        runs = []
        for seed in range(
            3
        ):  # the delay-difference filter itself errs by 0.13 SD in the lower tail
            (tracker := Tracker(target.model.spec, np.random.default_rng(seed))).update(target)
            depletion = tracker.quantity("biomass") / tracker.quantity("unfished")
            levels, weights = [0.16, 0.5, 0.84], tracker.shares
            runs.append(np.quantile(depletion, levels, weights=weights, method="inverted_cdf"))
        results.append(np.mean(runs, axis=0))
    assert np.abs(results[1] - results[0]).max() < 0.15 * (results[0][2] - results[0][0]) / 2


@pytest.mark.parametrize(
    "family",
    [
        "Pella-Tomlinson",
        "delay-difference",
        "state-space delay-difference, exact",
        "age-structured",
    ],
)
def test_changing_units_changes_only_units(family):
    table = frame(histories(family_study(family, "sir"), 1)[1])
    assessment = FAMILIES[family][1] | {"particles": 4096}
    capacity = "B0" if "age" in family else "K"
    first = mse.assess({"assessment": assessment}, data=table).summary
    scaled = merge(assessment, {"priors": {capacity: lognormal(2500e3, 0.7)}})
    second = mse.assess({"assessment": scaled}, data=table * [1, 1e3, 1e-4]).summary
    for name, factor in {
        capacity: 1e3,
        "msy": 1e3,
        "depletion": 1,
        "cpue.q": 1e-7,
        "cpue.sd": 1,
    }.items():
        assert second[name]["median"] / factor == pytest.approx(
            first[name]["median"], abs=0.1 * first[name]["sd"]
        )


def test_a_prior_on_depletion_is_the_prior_when_there_are_no_data():
    uniform = {"dist": "uniform", "lower": 0.2, "upper": 0.8}
    fit = albacore(passes=0, priors={"replace": True, "depletion": uniform, "r": PRIORS["r"]})
    assert [fit.summary["depletion"][q] for q in ("q05", "median", "q95")] == pytest.approx(
        [0.23, 0.5, 0.77], abs=0.01
    )
    biomass = fit.draws["K"].copy()
    for catch in ALBACORE["catch"]:
        biomass += fit.draws["r"] * biomass * (1 - biomass / fit.draws["K"]) - catch
    np.testing.assert_allclose(biomass / fit.draws["K"], fit.draws["depletion"], atol=1e-5)


def test_multi_pass_estimation_of_a_normal_mean_has_its_closed_form():
    """With no catch and q = 1, log K is the mean of the log index."""
    y = np.array([0.3, -0.1, 0.5, 0.2, 0.1])
    data = pd.DataFrame({"year": range(2000, 2005), "catch": 0.0, "index": np.exp(y)})
    fit = albacore(
        data,
        passes=6,
        every_index={"q": 1, "sd": 0.4},
        priors={"K": lognormal(np.e, 0.3), "r": 0.3},
    )
    for passes, summary in enumerate(fit.passes):
        precision = 0.3**-2 + passes * 5 / 0.16
        mean, sd = (0.3**-2 + passes * y.sum() / 0.16) / precision, precision**-0.5
        assert np.log(summary["K"]["median"]) == pytest.approx(mean, abs=0.05 * sd)
        assert np.log(summary["K"]["q95"] / summary["K"]["q05"]) == pytest.approx(
            3.29 * sd, rel=0.03
        )
    assert len(fit.passes) == 7
    assert any("too narrow" in warning for warning in fit.warnings)


def test_hypotheses_that_split_a_prior_recover_it_when_pooled():
    def part(lower, upper):
        return {
            "priors": {"K": {"dist": "loguniform", "lower": lower, "upper": upper}},
            "weight": np.log(upper / lower),
        }

    whole, pooled = (
        albacore(),
        albacore(hypotheses={"small": part(100, 250), "large": part(250, 1000)}),
    )
    assert pooled.model_probabilities["small"] == pytest.approx(
        (whole.draws["K"] < 250).mean(), abs=0.015
    )
    allowed = whole.summary["K"]["sd"] / 10  # the accuracy that the docs claim of a fit
    for level in ("q05", "median", "q95"):
        assert pooled.summary["K"][level] == pytest.approx(whole.summary["K"][level], abs=allowed)


def test_reweighting_matches_a_refit():
    other = {"r": {"dist": "gamma", "shape": 20, "rate": 80}}
    reweighted, refitted = (
        albacore(top={"sensitivity": {"other": other}}).sensitivity["other"],
        albacore(priors=other).summary,
    )
    for name in ("K", "r", "depletion"):
        assert reweighted[name]["median"] == pytest.approx(
            refitted[name]["median"], abs=0.1 * refitted[name]["sd"]
        )


def test_a_retrospective_peel_never_sees_later_data():
    changed = ALBACORE.copy()
    changed.loc[20:, ["catch", "cpue"]] *= 0.7
    fit, other = (albacore(data, {"retrospective": 3}) for data in (ALBACORE, changed))
    np.testing.assert_array_equal(fit._peels[2], other._peels[2])
    assert fit._peels[2][-1] == albacore(ALBACORE[:20]).summary["biomass"]["median"]
    full = checks.median_biomass(fit._posterior)
    assert fit.retrospective["mohns_rho"] == pytest.approx(
        np.mean([fit._peels[k][-1] / full[22 - k] - 1 for k in range(3)])
    )


def test_a_model_that_is_right_has_hindcast_skill():
    stock = {"process_sd": 0, "history": {"harvest_rate": HISTORY["harvest_rate"] | {2015: 0.45}}}
    data = frame(
        histories(study(operating_model=stock, observation={"every_index": {"sd": 0.01}}), 1)[1]
    )
    assert (
        mse.assess({"assessment": SCHAEFER, "retrospective": 4}, data=data).retrospective["mase"][
            "cpue"
        ]
        < 0.3
    )


def test_the_runs_test_matches_enumeration():
    signs = np.array([1, 1, 1, -1, -1, 1, 1, -1, -1, -1.0])
    orders = (np.arange(1024)[:, None] >> np.arange(10)) & 1
    runs = 1 + (np.diff(orders[orders.sum(axis=1) == 5]) != 0).sum(axis=1)
    assert misfit.runs_test(signs) == pytest.approx((runs <= 4).mean())


def test_doubts_are_put_in_plain_words():
    assert albacore().warnings == []
    assert (
        "piled against its prior's bound of 220"
        in albacore(priors={"K": {"upper": 220}}).warnings[0]
    )
    assert "far below its prior" in " ".join(
        albacore(priors={"K": lognormal(900, 0.1), "r": 0.3}, every_index={"sd": 0.05}).warnings
    )


@pytest.mark.parametrize(
    ("data", "changes", "message"),
    [
        (
            ALBACORE,
            {"priors": {"K": {"dist": "uniform", "lower": 1, "upper": 20}}},
            "no draw .* can supply the catches",
        ),
        (
            ALBACORE,
            {"priors": {"depletion": {"dist": "uniform", "lower": 0, "upper": 1}}},
            "K and depletion fix each other",
        ),
        (ALBACORE[:3], {}, "3 observation.* too few; this likelihood needs 4"),
        (ALBACORE, {"priors": {"K": 300, "r": 0.3}}, "every parameter is fixed"),
        (
            ALBACORE,
            {"sampler": "grid", "priors": {"process_sd": 0.1}},
            "a grid can manage 4 unknowns",
        ),
        (ALBACORE, {"every_index": {"q": "flat"}}, "no finite integral"),
        (
            ALBACORE,
            {"hypotheses": {"a": {}, "b": {"every_index": {"sd": 0.2}}}},
            "can be compared only if",
        ),
        (
            ALBACORE,
            {"priors": {"r": {"dist": "normal", "mean": 0.3, "sd": 0.1}}},
            "priors.r: must be at least 0",
        ),
    ],
)
def test_impossible_input_says_what_to_change(data, changes, message):
    with pytest.raises(mse.InputError, match=message):
        albacore(data, **changes)


def test_an_unconverged_fit_is_never_a_result(tmp_path):
    """One very exact estimate leaves a ridge too thin for any grid."""
    exact = ALBACORE.assign(cpue=[np.nan] * 22 + [80.0])
    assessment = {
        "model": "schaefer",
        "priors": PRIORS,
        "sampler": "grid",
        "every_index": {"q": 1, "sd": 1e-5},
    }
    with pytest.raises(mse.ConvergenceError, match="has not converged") as caught:
        mse.assess({"assessment": assessment}, data=exact, out=tmp_path)
    assert not caught.value.fit.converged
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


@pytest.mark.parametrize(
    ("name", "truth", "parameter"), [("hoki", HOKI, "M"), ("bowhead", BOWHEAD, "msyr")]
)
def test_the_simulated_examples_recover_their_truth(name, truth, parameter):
    fit, stock = mse.assess(EXAMPLES / name / "fit.toml"), truth["operating_model"]
    simulation, _ = histories(truth, 1)
    known = {
        "B0": stock["B0"],
        parameter: stock[parameter],
        "biomass": simulation.records["biomass"]["stock"][0, simulation.t],
    }
    for quantity, value in known.items():
        low, high = np.quantile(fit.draws[quantity], [0.005, 0.995])
        assert low < value < high
    assert fit.summary["B0"]["sd"] < 0.25 * stock["B0"]


def test_a_flat_q_in_a_state_space_model_is_a_wide_uniform_prior():
    def fit(q):
        return albacore(priors={"process_sd": 0.05}, every_index={"q": q, "sd": 0.12}).summary["K"]

    flat, uniform = fit("flat"), fit({"dist": "uniform", "lower": 0, "upper": 2})
    assert flat["mean"] == pytest.approx(uniform["mean"], abs=0.1 * uniform["sd"])
    assert fit("log_flat")["mean"] > flat["mean"] + 0.15 * flat["sd"]


@pytest.mark.parametrize(
    ("lower", "upper", "doubt"),
    [(200, 2000, "beyond the bounds"), (500, 900, "draws are effective"), (2000, 3000, "exclude")],
)
def test_a_doubtful_reweighting_is_reported(lower, upper, doubt):
    other = {"K": {"dist": "uniform", "lower": lower, "upper": upper}}
    assert doubt in " ".join(albacore(top={"sensitivity": {"other": other}}).warnings)


def test_a_prior_that_allows_negative_values_is_matched_by_a_normal():
    draws, shares = np.array([-3.0, 1.0, np.nan]), np.array([0.5, 0.5, 0.0])
    assert matched(Normal(mean=0, sd=9, upper=4), draws, shares) == Normal(mean=-1, sd=2, upper=4)


@pytest.mark.parametrize(
    ("top", "changes", "message"),
    [
        ({}, {"hypotheses": {"a": 1}}, "hypotheses: should hold a table for each"),
        ({}, {"hypotheses": {"a": {}, "b": {"passes": -1}}}, "hypotheses.b.passes: should be"),
        ({}, {"hypotheses": {"a": {}, "b": {}}, "passes": -1}, r"y>: assessment.passes: should"),
        ({}, {"hypotheses": {"a": {}}, "passes": 2}, "only if the data are used once"),
        ({}, {"every_index": {"errors": "normal", "power": 2}}, "power: needs lognormal errors"),
        ({}, {"priors": {"catch_sd": 0.1}}, "catch_sd: needs process_sd"),
        ({}, {"priors": {"process_sd": 0.1}, "filter": "kalman"}, "a single fit is exact"),
        ({"retrospective": 20}, {}, "must leave at least five years"),
        ({"decision": {"years": 2, "quotas": [9], "overdraw": True}}, {}, "with normal errors"),
    ],
)
def test_a_bad_fit_file_is_refused(top, changes, message):
    with pytest.raises(mse.InputError, match=message):
        albacore(top=top, **changes)

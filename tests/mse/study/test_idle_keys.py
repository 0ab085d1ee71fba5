"""A key that the user set takes effect, or they are told that it cannot."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from mse.files.documents import nested
from mse.measures.definitions import Statistic
from mse.measures.measures import MEASURES
from mse.study.study import Study
from operating_models.common.spec import merge
from tests.helpers import CONSTANT, HISTORY, PERFECT, RAMP, SCHAEFER, dataset, run, study
from tests.mse.generated_settings import AGED, PROCEDURES, studies


def notices(table):
    return Study.open(table).notices


@settings(max_examples=40)
@given(studies(), st.sampled_from(["scenarios", "factors.f"]), st.booleans())
def test_a_change_is_in_force_everywhere_or_is_named(table, section, of_stocks):
    key = "operating_model.process_sd" if of_stocks else "observation.indices.acoustic.creep"
    loaded = Study.open(merge(table, nested(f"{section}.other.{key}", 0.123)))
    (scenario,) = loaded.scenarios.values()
    if of_stocks:
        values = [p.process_sd for s in scenario.stocks.values() for p in s.populations.values()]
    else:
        values = [scenario.observation.indices["acoustic"].creep]
    told = [text for text in loaded.notices if text.startswith(f"{section}.other.{key}:")]
    assert bool(told) == (set(values) != {0.123})
    assert any("no effect" in text for text in told) == (0.123 not in values)


@settings(max_examples=6)
@given(
    studies(kinds=("production", "aged")),
    st.sampled_from(["operating_model.process_autocorrelation", "implementation.max_effort"]),
)
def test_scenarios_with_the_same_results_are_named(tmp_path_factory, table, key):
    out = tmp_path_factory.mktemp("twins")
    warnings = run(table | {"scenarios": {"a": {}, "b": nested(key, 0.9)}}, out).warnings
    biomass = dataset(out).final_biomass.values
    is_same = np.allclose(*biomass, rtol=1e-12, atol=0)
    assert any(text.endswith("no effect: a, b.") for text in warnings) == is_same
    assert mse.compare(out).warnings == warnings


@pytest.mark.parametrize(("overrun", "is_named"), [(1 + 1e-15, True), (1.0001, False)])
def test_a_difference_of_rounding_is_no_effect(tmp_path, overrun, is_named):
    scenarios = {"a": {}, "b": nested("implementation.overrun", overrun)}
    warnings = run(study({"p": CONSTANT}) | {"scenarios": scenarios}, tmp_path).warnings
    assert not np.array_equal(*dataset(tmp_path).catch.values)
    assert any(text.endswith("no effect: a, b.") for text in warnings) == is_named


def test_a_sweep_that_never_binds_is_named_after_the_run(tmp_path):
    swept = CONSTANT | {"sweep": {"max_quota": [50, 70, 80]}}
    (warning,) = run(study({"p": swept, "q": CONSTANT}), tmp_path).warnings
    assert warning.endswith("had no effect: p, max_quota=70; p, max_quota=80.")


def test_a_scenario_that_a_stock_hides_is_named_before_the_run():
    table = study(
        operating_model={"stocks": {"cod": {"r": 0.4}}},
        scenarios={"base": {}, "low_r": {"operating_model": {"r": 0.2}}},
    )
    del table["operating_model"]["r"]
    assert notices(table) == [
        "scenarios.low_r.operating_model.r: has no effect, because it is overridden by "
        "operating_model.stocks.cod.r.",
        "These scenarios are the same, so only one tests anything: base, low_r.",
    ]


def scenario(key, value):
    return {"scenarios": {"s": nested(key, value)}}


def swept(procedure, key, values):
    return {"procedures": {"p": procedure | {"sweep": nested(key, values)}}}


SIZED = {"history": {"replace": True, "catch": {2001: 1, 2015: 1}, "final_depletion": 0.5}}
SEXED = AGED | {"replace": True, "maturity_age": 2, "sexes": 2, "male_M": 0.4, "history": HISTORY}
TWO = {"hypotheses": {"a": {"priors": {"r": 0.2}}, "b": {"priors": {"r": 0.5}}}}
OWN_SD = SCHAEFER | {"indices": {"cpue": {"sd": 0.1}}}
LOW_R = {"operating_model": {"r": 0.2}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"operating_model": {"stocks": {"cod": {"r": 0.3}}}},
            "operating_model.r: has no effect",
        ),
        (
            {"operating_model": SIZED} | scenario("operating_model.K", 500),
            "K: has no effect, because it is overridden by operating_model.history.final_depletion",
        ),
        (
            {"operating_model": SEXED} | scenario("operating_model.M", 0.5),
            "M: has only part of its effect, because it is overridden by operating_model.male_M",
        ),
        (
            {
                "scenarios": {"low": LOW_R},
                "factors": {"f": {"x": nested("operating_model.r", 0.3)}},
            },
            "scenarios.low.operating_model.r: has no effect where it is crossed with factors.f.x",
        ),
        (
            {"factors": {"f": {"usual": {}, "low": nested("operating_model.r", 0.4)}}},
            "are the same, so only one tests anything: f=usual, f=low",
        ),
        (
            swept(RAMP | {"assessment": SCHAEFER | TWO}, "assessment.priors.r.median", [0.3, 0.4]),
            "procedures.p.sweep.assessment.priors.r: has no effect",
        ),
        (
            swept(RAMP | {"assessment": OWN_SD}, "assessment.every_index.sd", [0.2, 0.3]),
            "overridden by procedures.p.assessment.indices.cpue.sd",
        ),
        (
            swept(PERFECT | {"rule": {"type": "cla", "quantile": 0.4}}, "rule.tuning", [0.6, 0.72]),
            "procedures.p.sweep.rule.tuning: has no effect",
        ),
        (
            {"statistics": {"s": {"measure": "kobe_green", "relative_to": "unfished"}}},
            "statistics.s.relative_to: has no effect on kobe_green",
        ),
    ],
)
def test_an_overridden_key_is_named(changes, message):
    table = study(**changes)
    if "procedures" in changes:
        table["procedures"] = changes["procedures"]
    assert message in " ".join(notices(table))


@pytest.mark.parametrize(
    "changes",
    [
        {"operating_model": {"stocks": {"cod": {"r": 0.3}, "hake": {}}}},
        {"operating_model": SIZED} | scenario("operating_model.K", {2016: 1000, 2025: 500}),
        scenario("observation.every_index.sd", 0.4),
        scenario("operating_model.stocks.cod.r", 0.2),
        {"scenarios": {"a": {}, "b": {"relative_to": "bmsy"}, "c": LOW_R}},
    ],
)
def test_a_default_or_a_change_that_works_is_not(changes):
    assert notices(study(**changes)) == []


def test_draws_that_the_study_overrides_are_named(tmp_path):
    (file := tmp_path / "draws.csv").write_text("r\n0.3\n0.5\n")
    (notice,) = notices(study(**scenario("operating_model.condition_on.draws", str(file))))
    assert notice.endswith("because it is overridden by operating_model.r.")


def test_replace_reaches_the_table_that_a_stock_or_an_extended_scenario_changes(tmp_path):
    (tmp_path / "base.toml").write_text("""
        years = 3
        procedures.p.rule.type = "no_fishing"
        observation.indices.old.sd = 0.1
        [operating_model]
        model = "schaefer"
        K = 1
        r = 0.4
        history.harvest_rate = { 2001 = 0.1, 2005 = 0.1 }
        areas = { north = 1, south = 1 }
        stocks = { cod.areas = { replace = true, west = 1 }, hake = {} }
    """)
    (tmp_path / "study.toml").write_text("""
        extends = "base.toml"
        scenarios.s.observation.indices = { replace = true, new.sd = 0.2 }
    """)
    loaded = Study.open(tmp_path / "study.toml")
    for each in (loaded, loaded.changed(seed=2)):
        operating_model = each.scenarios["s"].operating_model()
        assert operating_model.cells == (("cod", "west"), ("hake", "north"), ("hake", "south"))
        assert list(operating_model.observation.indices) == ["new"]


def test_a_replace_that_is_spent_is_not_written_out():
    own = {"areas": {"replace": True, "west": 1}}
    written = Study.open(study(**scenario("operating_model.stocks.cod", own))).document.table
    assert written["scenarios"]["s"]["operating_model"]["stocks"] == {"cod": {"areas": {"west": 1}}}


def test_a_sweep_cannot_take_the_name_of_another_procedure():
    procedures = {"p, lag=1": PERFECT, "p": CONSTANT | {"sweep": {"lag": [0, 1]}}}
    with pytest.raises(mse.InputError, match="makes a second 'p, lag=1'"):
        Study.open(study(procedures))


def test_the_keys_said_to_be_idle_are_those_that_move_no_measure(tmp_path):
    variants = {"plain": {}, "limit": {"limit": 0.7}, "relative_to": {"relative_to": "bmsy"}}
    statistics = {
        f"{measure} {name}": {"measure": measure} | keys
        for measure in MEASURES
        for name, keys in variants.items()
    }
    heavy = {"rule": {"type": "constant_catch", "catch": 105}}
    table = study({"p": heavy}, statistics=statistics, limit=0.35, replicates=20)
    values = run(table, tmp_path).table.set_index("statistic").value.fillna(-1)
    for measure in MEASURES.keys() - {"recovery_time"}:
        for name in ("limit", "relative_to"):
            is_idle = name in Statistic(measure=measure, **variants[name]).idle_keys
            assert is_idle == (values[f"{measure} {name}"] == values[f"{measure} plain"]), measure


RATIOS = [
    ("limit", {}, 0.3),
    ("standards.s.limit", {"measure": "risk3", "at_most": 0.05}, 0.3),
    ("standards.s.at_most", {"measure": "risk3"}, 0.05),
    ("standards.s.at_least", {"measure": "final_depletion", "relative_to": "bmsy"}, 1.2),
    ("statistics.s.limit", {"measure": "ends_above"}, 0.4),
    ("procedures.q.rule.trigger", PROCEDURES[3], 1.0),
    ("procedures.q.rule.level", PERFECT | {"rule": {"type": "escapement"}}, 0.4),
    ("procedures.q.rule.fraction", PERFECT, 0.8),
    ("procedures.q.rule.target", PROCEDURES[1], 1.2),
    ("procedures.q.max_increase", CONSTANT, 0.15),
    (
        "procedures.q.rule.then.trigger",
        PERFECT | {"rule": {"type": "fish_down", "catches": [1], "then": {"type": "ices"}}},
        0.8,
    ),
]


@pytest.mark.parametrize(("key", "around", "sound"), RATIOS)
@settings(max_examples=4)
@given(table=studies(), unit=st.sampled_from([100, 150_000]))
def test_a_ratio_in_percent_or_tonnes_is_named(table, unit, key, around, sound):
    if around:
        table = merge(table, nested(".".join(key.split(".")[:2]), around))

    def doubted(value):
        found = notices(merge(table, nested(key, value)))
        return [text.partition(":")[0] for text in found if "not plausible" in text]

    assert doubted(sound) == []
    assert doubted(sound * unit) == [key]

"""FMSY, its range and Fp05."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar

import mse
from assessment.inference.diagnostics import FitStatus
from mse.analysis.eqsim import points
from mse.results.store import Store
from tests.helpers import START, dataset, run, study
from tests.mse import aged_studies as aged

F = np.linspace(0.05, 0.8, 16).round(2)


@given(best=st.floats(0.2, 0.6), safe=st.floats(0.1, 0.7))
def test_the_points_of_a_parabola(best, safe):
    found = points(F, F * (2 * best - F), 0.05 * F / safe)
    assert [found.fmsy, found.msy, found.fp05] == pytest.approx([best, best**2, safe])
    ends = best * (1 + np.sqrt(0.05) * np.array([-1, 1]))
    assert [found.fmsy_lower, found.fmsy_upper] == pytest.approx(ends, abs=0.01)


def test_a_peak_beside_a_collapse_is_no_higher_than_was_simulated():
    rising = 1 - np.exp(-8 * F)
    found = points(F, np.where(F <= 0.3, rising, 0.05), 0 * F)
    assert [found.fmsy, found.msy] == pytest.approx([0.3, 1 - np.exp(-2.4)])
    assert found.fmsy_lower == pytest.approx(-np.log(1 - 0.95 * found.msy) / 8, abs=0.001)


def test_a_sweep_over_a_collapse_gets_a_warning(tmp_path):
    table = _sweep([0.1, 0.2, 0.3, 0.4, 0.5], 120)
    table["operating_model"] |= {"recruitment": "hockey_stick", "breakpoint": 0.3}
    del table["operating_model"]["steepness"]
    run(table, tmp_path)
    found = mse.eqsim(tmp_path, limit=250)
    assert found.msy[0] <= dataset(tmp_path).landings[..., -30:].max()
    assert "too sharply" in " ".join(found.attrs["warnings"])


def test_a_point_beyond_the_sweep_is_not_guessed():
    assert np.isnan(points(F, F, 0.01 * F)).all()
    assert np.isnan(points(F, 1 - F, 0.06 + F)).all()


def _sweep(values, years):
    rule = {"type": "ices_advice", "ages": [2, 4], "trigger": 0}
    procedure = {"rule": rule, "assessment": aged.PERFECT, "sweep": {"rule": {"f": values}}}
    stock = {"fleets": {"trawl": {"retention_at_age": [0, 1, 1, 1, 1, 1]}}}
    return aged.aged_study({"p": procedure}, stock, years=years, replicates=1)


def test_without_noise_the_points_are_those_of_the_landings_per_recruit(tmp_path):
    def landings(f):
        return aged.R0 * aged.baranov(aged.per_recruit(f) * [0, 1, 1, 1, 1, 1], f)

    run(_sweep(F[2:14].tolist(), 32), tmp_path)
    (found,) = mse.eqsim(tmp_path, limit=250).to_dict("records")
    fmsy = minimize_scalar(lambda f: -landings(f), bounds=(0, 1)).x
    lower, upper = (
        brentq(lambda f: landings(f) - 0.95 * landings(fmsy), fmsy, end) for end in (0, 2)
    )
    assert found["msy"] == pytest.approx(landings(fmsy), rel=1e-3)
    obtained = [found["fmsy"], found["fmsy_lower"], found["fmsy_upper"]]
    assert obtained == pytest.approx([fmsy, lower, upper], abs=0.005)
    at_limit = brentq(lambda f: aged.R0 * aged.spawners(aged.per_recruit(f)) - 250, 0, 1)
    assert found["fp05"] == pytest.approx(at_limit, abs=0.05)  # the risk is a step


def test_a_short_coarse_sweep_gets_warnings(tmp_path):
    run(_sweep([0.1, 0.4, 0.7, 1.0], 4), tmp_path)
    warnings = " ".join(mse.eqsim(tmp_path, limit=1, years=4).attrs["warnings"])
    for doubt in ("cannot be found", "is rough", "has not settled"):
        assert doubt in warnings
    with pytest.raises(mse.InputError, match="--years"):
        mse.eqsim(tmp_path, limit=250, years=5)


def test_it_needs_a_sweep(tmp_path):
    run(study(), tmp_path)
    with pytest.raises(mse.InputError, match=r"sweep\.rule\.f"):
        mse.eqsim(tmp_path, limit=250)


def test_the_doubts_of_the_study_and_its_fits_are_repeated_and_damage_is_refused(tmp_path):
    idle = {"statistics": {"own": {"measure": "mean_catch", "limit": 0.5}}}
    doubts = run(_sweep([0.1, 0.4, 0.7, 1.0], 4) | idle, tmp_path).warnings
    store = Store(tmp_path)
    first, fits = store.cells()[0], np.full((1, START + 4), np.nan)
    fits[:, START:] = FitStatus.GOOD, FitStatus.FAILED, FitStatus.DOUBTFUL, FitStatus.DOUBTFUL
    store.write(first, {"fit_status": {"all": fits}}, slice(None))
    for table, decisions in (
        (mse.eqsim(tmp_path, limit=250), 16),
        (mse.shortcut(tmp_path, procedure=first.procedure), 4),
    ):
        assert set(table.attrs["warnings"]) > set(doubts) != set()
        warnings = " ".join(table.attrs["warnings"])
        assert f"rule failed in {100 / decisions:g}% of decisions" in warnings
        assert f"was doubtful in {200 / decisions:g}% of decisions" in warnings
    (tmp_path / "results.zarr/biomass/c.0.2.0.0.0").unlink()
    with pytest.raises(mse.RunError, match="missing or damaged"):
        mse.eqsim(tmp_path, limit=250)

"""The Kalman filter gives way to the exact sampler where it fails, and only there."""

import numpy as np

from assessment.inference.diagnostics import FitStatus
from assessment.inference.yearly.checked_kalman import CheckedKalman, filter_errors
from assessment.inference.yearly.tracker import Tracker
from assessment.models import MODELS
from assessment.models.indices import Layout
from assessment.models.posterior_target import PosteriorTarget, SeriesAssessor
from validation.comparison import simulate
from validation.families import family_study, lognormal
from validation.simulated import histories, multi_pass_truth

KALMAN = "state-space Schaefer, Kalman"
COLLAPSING = {
    "model": "schaefer",
    "filter": "kalman",
    "indices": {"cpue": {"q": 0.004, "sd": 0.5}},
    "priors": {"K": lognormal(3800, 0.1), "r": 0.4, "initial_depletion": 0.8, "process_sd": 0.05},
}


def build(table, data):
    model = MODELS.parse(table).build(Layout.of(data))
    return model, SeriesAssessor(model).targets(data)[0].series


def log_capacity(tracker):
    values = np.log(tracker.quantity("unfished"))
    mean = np.average(values, weights=tracker.shares)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=tracker.shares))


def test_a_collapse_during_the_updates_is_handed_over_for_good():
    _, data = histories(multi_pass_truth(0.5), 1)
    model, whole = build(COLLAPSING, data)
    handover, statuses = CheckedKalman(model.spec, np.random.default_rng(0)), []
    exact, filtered = (Tracker(model.spec, np.random.default_rng(1)) for _ in range(2))
    with np.errstate(all="ignore"):
        for year in range(data.first_year + 2, data.next_year + 1):
            series = SeriesAssessor(model).targets(data.before(year))[0].series
            statuses.append(handover.update(PosteriorTarget(model, series)).fit_status)
        exact.update(PosteriorTarget(model.by("exact"), whole))
        filtered.update(PosteriorTarget(model, whole))
    first = statuses.index(FitStatus.RETRIED)
    assert first > 0
    assert min(statuses[first:]) == FitStatus.RETRIED
    mean, sd = log_capacity(exact)
    assert abs(log_capacity(filtered)[0] - mean) > 0.5 * sd
    assert abs(log_capacity(handover)[0] - mean) < 0.2 * sd


def test_the_check_measures_the_filters_error():
    """Importance sampling can measure an error of up to about an SD, as with this exact index."""
    changes = {"particles": 8192, "indices": {"cpue": {"q": 0.004, "sd": 0.14}}}
    model, series = build(COLLAPSING | changes, histories(multi_pass_truth(0.1), 1)[1])
    rng = np.random.default_rng(0)
    exact, filtered = Tracker(model.spec, rng), Tracker(model.spec, rng)
    with np.errstate(all="ignore"):
        exact.update(PosteriorTarget(model.by("exact"), series))
        filtered.update(PosteriorTarget(model, series))
        state = filtered.present.sampler_state.take(
            rng.choice(8192, 8192, p=filtered.shares), axis=1
        )
        errors, _ = filter_errors(model, state, series, rng)
    mean, sd = log_capacity(filtered)
    actual = abs(mean - log_capacity(exact)[0]) / sd
    assert actual > 0.15
    assert abs(errors[0] - actual) < 0.06


def test_a_good_filter_is_kept():
    record = simulate(family_study(KALMAN, "sir", years=15), 4)
    (own,) = (each for name, each in record.items() if name)
    assert np.nanmax(own["fit_status"]["all"]) == FitStatus.GOOD


def test_a_study_shows_the_handover_in_its_fit_status():
    procedures = {
        name: {"rule": {"type": "no_fishing"}, "assessment": COLLAPSING | {"filter": name}}
        for name in ("kalman", "exact")
    }
    records = simulate(multi_pass_truth(0.3) | {"years": 1, "procedures": procedures}, 2)
    assert (records["kalman"]["fit_status"]["all"][:, -1] == FitStatus.RETRIED).all()
    assert (records["exact"]["fit_status"]["all"][:, -1] == FitStatus.GOOD).all()

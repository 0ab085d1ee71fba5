"""Questions that go beyond one run: tuning, breaking points, trials, replay and advice."""

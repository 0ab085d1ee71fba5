"""Where it runs: the command line, Prefect flows and schedules, and Ray actors."""

from orchestration.api import run, schedule, stress, trials, tune

__all__ = ["run", "schedule", "stress", "trials", "tune"]

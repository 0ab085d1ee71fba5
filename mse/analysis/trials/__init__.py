"""Robustness trials: suites of scenarios, and the IWC's grades."""

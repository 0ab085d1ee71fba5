"""Fitting the catch-at-age model: once to real data, or every year in the loop."""

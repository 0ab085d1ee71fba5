"""Keeping posteriors up to date in the loop, as each year brings new data."""

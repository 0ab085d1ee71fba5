"""Checks against published and independent results. `python -m validation` rewrites the page."""

"""Applying a tested procedure to this year's real data."""

"""Biomass models with process error: their equations, filter and smoother."""

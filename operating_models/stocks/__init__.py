"""Stocks and their histories: simulated, fitted or assessed."""

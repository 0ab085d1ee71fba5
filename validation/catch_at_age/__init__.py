"""The catch-at-age assessment against plain equations, simulated truths and SAM."""

"""Samplers for many unknowns, steered by the gradient of the log likelihood."""

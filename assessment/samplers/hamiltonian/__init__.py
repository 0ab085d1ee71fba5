"""Moves for many unknowns, which follow the gradient."""

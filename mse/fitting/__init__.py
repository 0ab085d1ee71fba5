"""A single assessment of real data, and the decision analysis that follows from it."""

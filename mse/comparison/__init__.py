"""The statistics of a store, their errors, and the verdicts on the procedures."""

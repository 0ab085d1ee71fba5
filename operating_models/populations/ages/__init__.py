"""The parts of the age-structured model: its keys, schedules, equations and equilibria."""

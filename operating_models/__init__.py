"""What is true: population dynamics, environment, fishing and observation."""

__all__: list[str] = []

"""Performance statistics and their Monte Carlo errors."""

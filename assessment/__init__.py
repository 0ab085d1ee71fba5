"""What the manager believes: data, priors, likelihoods, models and samplers."""

__all__: list[str] = []

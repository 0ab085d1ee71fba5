"""Samplers, which know nothing of the model. To add one, write its file and list it here."""

from assessment.samplers.base import Sampler
from assessment.samplers.grid import Grid
from assessment.samplers.mcmc import Mcmc
from assessment.samplers.sir import Sir

SAMPLERS: dict[str, type[Sampler]] = {"sir": Sir, "mcmc": Mcmc, "grid": Grid}

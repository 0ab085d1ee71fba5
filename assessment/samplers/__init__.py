"""Samplers, which know nothing of the model. To add one, write its file and list it here."""

from assessment.samplers.base import Sampler
from assessment.samplers.grid import Grid
from assessment.samplers.mcmc import Mcmc
from assessment.samplers.sir import Sir
from assessment.samplers.steered.mcmc import SteeredMcmc
from assessment.samplers.steered.sir import SteeredSir

SAMPLERS: dict[str, type[Sampler]] = {"sir": Sir, "mcmc": Mcmc, "grid": Grid}
#: What takes the place of each for a target with a gradient and many unknowns.
STEERED: dict[type[Sampler], type[Sampler]] = {Sir: SteeredSir, Mcmc: SteeredMcmc}

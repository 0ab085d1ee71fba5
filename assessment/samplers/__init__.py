"""Samplers, which know nothing of the model. To add one, write its file and list it here."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from assessment.samplers import grid, mcmc, smc
from assessment.samplers.base import Sample, Sampler, Target
from assessment.samplers.hamiltonian import mcmc as hamiltonian_mcmc
from assessment.samplers.hamiltonian.laplace_transport import LaplaceTransport
from assessment.samplers.hamiltonian.moves import Hamiltonian
from assessment.samplers.random_walk import RandomWalk


class SamplingMethod(NamedTuple):
    """One way of sampling.

    Attributes:
        start: Gives a sampler of so many draws, which follows a posterior as its data grow.
        sample: Samples one posterior thoroughly, with checks that yearly updates cannot afford.
    """

    start: Callable[[int, np.random.Generator], Sampler]
    sample: Callable[[Target, int, np.random.Generator], Sample]


def _smc(moves: type[smc.Moves]) -> SamplingMethod:
    return SamplingMethod(partial(smc.Smc, moves=moves), partial(smc.sample, moves=moves))


SIR = _smc(RandomWalk)
#: Those that the key `sampler` can name.
SAMPLERS = {
    "sir": SIR,
    "mcmc": SamplingMethod(mcmc.Mcmc, mcmc.sample),
    "grid": SamplingMethod(grid.Grid, grid.sample),
}
#: Those for a target with a gradient and many unknowns, which take the place of any of their name.
WITH_GRADIENT = {
    "sir": _smc(Hamiltonian),
    "mcmc": SamplingMethod(hamiltonian_mcmc.HamiltonianMcmc, hamiltonian_mcmc.sample),
    "hamiltonian": _smc(Hamiltonian)._replace(start=_smc(LaplaceTransport).start),
}

"""MCMC in the loop runs its chains only when it must, and does not overstate their worth."""

import numpy as np

from assessment.inference.diagnostics import POOR
from assessment.samplers.mcmc import Mcmc
from assessment.samplers.metropolis import Metropolis
from tests.assessment.samplers.test_samplers import Regression


class Stuck(Metropolis):
    def walk(self, particles, bridge, frame):
        while True:
            yield 0.0


def test_the_effective_sample_size_describes_the_errors():
    scaled, runs = [], 0
    for seed in range(30):
        sampler, z = Mcmc(512, np.random.default_rng(seed)), None
        for rows in range(20, 40):
            sampler.update(target := Regression(3, rows, 3))
            runs, z = runs + (sampler.particles.z is not z), sampler.particles.z
            assert sampler.ess >= 256
            error = (z @ sampler.weights.shares - target.mean) / target.sd
            scaled.append(error * np.sqrt(sampler.ess))
    assert 0.7 < np.sqrt(np.mean(np.square(scaled))) < 1.2
    assert runs < len(scaled) / 2


def test_chains_that_do_not_move_are_reported():
    sampler = Mcmc(1024, np.random.default_rng(0))
    sampler.update(target := Regression(3, 20, 3))
    sampler.moves.metropolis = Stuck(sampler.rng)
    sampler.duplication = 4.0
    sampler.update(target)
    assert sampler.ess < POOR * 1024

"""What each posterior draw of the catch-at-age model says of the stock, and its fit to the data."""

import numpy as np
from scipy.special import digamma, polygamma

from assessment.models.catch_at_age.likelihood import CatchAtAgeLikelihood
from assessment.models.catch_at_age.likelihoods import LEAST_SD
from assessment.models.catch_at_age.misfit import misfits
from assessment.models.catch_at_age.present import projection
from assessment.models.likelihood import IndexDraws
from assessment.models.misfit import IndexFit
from assessment.models.reconstruction import EstimatesAtAge, Reconstruction
from operating_models.common.arrays import Floats, ratio
from operating_models.populations.ages.targets import target_f

#: The draws whose fit to the catches is worked out.
_CHECKED = 512


def _series(observed: Floats, expected: Floats, sd: Floats, q: Floats | float = 1.0) -> IndexFit:
    ones = np.ones(expected.shape[1])
    sd = np.broadcast_to(sd, expected.shape)
    return IndexFit(observed, expected, sd, False, IndexDraws(q * ones, ones, 0 * ones))


class StockAtAge(Reconstruction):
    """Its biomass is at spawning. In the year after the catches, last year's F stands in.

    Attributes:
        recruitment_residuals: The logarithms of the recruits, less the curve's.
        fits: For each index, each fleet's catch and the ages in it, the series that make it up.
    """

    def __init__(self, target: CatchAtAgeLikelihood, z: Floats, rng: np.random.Generator) -> None:
        tables = target.tables
        work = target.workings(z)
        self._target = target
        self._values = target.values(z)
        cohorts = work.cohorts
        present = projection(target, z, cohorts, rng)
        mean_f = cohorts.total[:-1, np.isin(tables.ages, tables.mean_f_ages)].mean(axis=1)
        self.recruitment_residuals = work.expected.recruitment[len(tables.ages) - 1 :]

        self.fits = {}
        first = 0
        for name, index in tables.indices.items():
            own = slice(first, first := first + index.logs.shape[1])
            expected = work.expected.indices[:, own]
            q = np.exp(work.log_q[own])
            self.fits[f"index '{name}'"] = self._index(name, expected, q)
        for f, (name, fleet) in enumerate(tables.fleets.items()):
            caught = cohorts.fishing[f, ..., :_CHECKED] * cohorts.exposed[:-1, :, :_CHECKED]
            self.fits[f"the catch of '{name}'"] = self._catch(name, caught)
            if name in target.unknowns.catch_sds:
                means = fleet.as_counted(caught) * work.expected.sample_scale[f, :, None, :_CHECKED]
                self.fits[f"the catch at age of '{name}'"] = self._shares(name, means)
        indices = {name: fit for own in self.fits.values() for name, fit in own.items()}
        at_msy = target_f(present.dynamics, None)
        quantities = {name: self._values[name] for name in ("B0", *target.priors.free)}
        quantities |= {"mean_f_msy": at_msy, "mean_f": mean_f[-1]}
        super().__init__(present, cohorts.ssb, ratio(mean_f, at_msy), quantities, indices)
        self.yearly = {"mean_f": mean_f, "recruits": cohorts.numbers[:, 0].copy()}
        self.at_age = EstimatesAtAge(
            numbers=cohorts.numbers,
            f={name: cohorts.fishing[f, : tables.years] for f, name in enumerate(tables.fleets)},
            r0=self._values["B0"] / tables.unfished_per_recruit,
            curve=target.spec.recruitment,
            mortality_scale=target.spec.M_scale,
        )

    def misfits(self) -> list[str]:
        return misfits(self._target.spec, self, self.fits, self.recruitment_residuals)

    def _variances(self, names: list[str]) -> Floats:
        return np.array([self._values[name] ** 2 + LEAST_SD**2 for name in names])

    def _index(self, name: str, expected: Floats, q: Floats) -> dict[str, IndexFit]:
        target = self._target
        index = target.tables.indices[name]
        names = target.unknowns.index_sds[name]
        own = index.relative_variance[:, None, None] * self._variances(names)
        sd = np.sqrt(index.known_variance[..., None] + own + self._values[f"{name}.shared_sd"] ** 2)
        labels = [name]
        if index.ages is not None:
            labels = [f"{name}, age {target.tables.ages[a]}" for a in index.ages]
        return {
            label: _series(index.logs[:, k], expected[:, k], sd[:, k], q[k])
            for k, label in enumerate(labels)
        }

    def _catch(self, name: str, caught: Floats) -> dict[str, IndexFit]:
        fleet = self._target.tables.fleets[name]
        observed = np.log(np.where(fleet.catch > 0, fleet.catch, np.nan))
        expected = np.log((caught * fleet.weight[:-1, :, None]).sum(axis=1))
        return {f"{name}, catch": _series(observed, expected, self._values["catch_sd"][:_CHECKED])}

    def _shares(self, name: str, means: Floats) -> dict[str, IndexFit]:
        """A count that is not zero is taken as gamma, to give its logarithm a mean and an SD."""
        target = self._target
        counts = self._target.tables.fleets[name].counts
        variance = self._variances(target.unknowns.catch_sds[name])[:, :_CHECKED]
        shape = 1 / (variance + 1 / means)
        sizes = np.nansum(counts, axis=1, keepdims=True)
        observed = np.log(np.where(counts > 0, counts / sizes, np.nan))
        expected = np.log(means / (shape * sizes[..., None])) + digamma(shape)
        sd = np.sqrt(polygamma(1, shape))
        return {
            f"{name}, share of age {age}": _series(observed[:, a], expected[:, a], sd[:, a])
            for a, age in enumerate(target.tables.ages)
            if np.isfinite(observed[:, a]).any()
        }

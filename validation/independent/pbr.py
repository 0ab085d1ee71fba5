"""Trials of Potential Biological Removal (Wade 1998) on a depleted cetacean stock.

With N as a share of carrying capacity,

    N' = N + R_max N (1 - N) - kill
    PBR = N_min R_max F_R / 2

A survey every fourth year, from the first, gives a lognormal estimate whose mean is N. N_min is a
quantile of the lognormal that has the estimate as its median, and its PBR stands from that year
until the next survey. The kill is normal about a multiple of PBR, and is never negative.
"""

import numpy as np
from scipy import stats

R_MAX = 0.04
INITIAL_DEPLETION = 0.3
YEARS = 100
SURVEY_INTERVAL = 4
KILL_CV = 0.3
SURVEY_CVS = (0.2, 0.8)
#: The quantile that is N_min, the recovery factor F_R, and the mean kill over PBR.
CASES = ((0.2, 1, 1), (0.5, 1, 1), (0.2, 1, 2), (0.2, 0.5, 2))


def fifth_percentiles(
    replicates: int = 1_000_000, seed: int = 1
) -> dict[tuple[float, float, float, float], tuple[float, float]]:
    """The 5th percentile of depletion after 100 years, as (value, standard error).

    The keys are (quantile of N_min, recovery factor, mean kill over PBR, survey CV).
    """
    rng = np.random.default_rng(seed)
    figures = {}
    for case in CASES:
        for cv in SURVEY_CVS:
            depletion = _final_depletion(*case, cv, replicates, rng)
            figures[*case, cv] = _fifth_percentile(depletion)
    return figures


def _final_depletion(
    quantile: float,
    recovery_factor: float,
    overrun: float,
    cv: float,
    replicates: int,
    rng: np.random.Generator,
) -> np.ndarray:
    log_sd = np.sqrt(np.log1p(cv**2))
    abundance = np.full(replicates, INITIAL_DEPLETION)
    for year in range(YEARS):
        if year % SURVEY_INTERVAL == 0:
            estimate = abundance * rng.lognormal(-(log_sd**2) / 2, log_sd, replicates)
            n_min = estimate * np.exp(stats.norm.ppf(quantile) * log_sd)
            pbr = n_min * R_MAX * recovery_factor / 2
        kill = overrun * pbr * np.maximum(rng.normal(1, KILL_CV, replicates), 0)
        growth = R_MAX * abundance * (1 - abundance)
        abundance = np.maximum(abundance + growth - kill, 0)
    return abundance


def _fifth_percentile(values: np.ndarray) -> tuple[float, float]:
    """The standard error is a quarter of the span of two binomial errors in rank to either side."""
    rank_error = np.sqrt(0.05 * 0.95 / values.size)
    low, percentile, high = np.quantile(values, 0.05 + rank_error * np.array([-2, 0, 2]))
    return float(percentile), float(high - low) / 4


if __name__ == "__main__":
    for (quantile, recovery_factor, overrun, cv), (value, error) in fifth_percentiles().items():
        label = f"quantile {quantile}, F_R {recovery_factor}, kill x{overrun}, CV {cv}"
        print(f"{label}: {value:.4f} ({error:.4f})")

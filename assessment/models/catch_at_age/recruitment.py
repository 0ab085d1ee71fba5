"""The prior of the cohorts' sizes: lognormal about a stock-recruit curve that gives their mean."""

from assessment.models.catch_at_age.arrays import (
    B0,
    EARLIER_F,
    PROCESS_SD,
    STEEPNESS,
    Adjoints,
    Cohorts,
    KnownBiologyArrays,
)
from operating_models.common.arrays import Floats
from operating_models.common.compiled import kernel
from operating_models.common.lanes import Lanes, borrowing, exp, filled, log


@borrowing
@kernel
def recruitment(
    cohorts: Cohorts,
    life: KnownBiologyArrays,
    values: Floats,
    slopes: Adjoints,
    residuals: Floats,
    at: slice,
) -> Lanes:
    """The log density of the log numbers. Its slopes are added to the others'.

    At depletion d and steepness h, recruits are their unfished number times 4hd / (1-h + (5h-1) d),
    or under Ricker's curve d (5h)^(1.25 (1-d)). The first year's cohorts are in equilibrium with
    its spawners and a multiple of its F, but for chance. As they are their own parents, their
    density has a Jacobian: one minus the elasticity of the curve.
    """
    rows, ages, _ = cohorts.numbers.shape
    b0 = values[B0, at]
    h = values[STEEPNESS, at]
    sd = values[PROCESS_SD, at]
    log_5h = log(5 * h)
    precision = 1 / (sd * sd)
    earlier = values[EARLIER_F, at]
    total = in_b0 = in_h = in_sd = in_earlier = since_birth = survival = filled(0.0)
    for cohort in range(len(residuals)):
        y, a = (0, cohort + 1) if cohort < ages - 1 else (cohort - ages + 1, 0)
        parents = max(y - life.first_age, 0)
        born = cohorts.numbers[y, a, at]
        d = cohorts.ssb[parents, at] / b0
        in_steepness: Lanes
        exponent: Lanes
        if life.is_ricker:
            exponent = log_5h * (1.25 * (1 - d))
            in_steepness = 1.25 * (1 - d)
            relative = d
            elasticity = 1 - 1.25 * log_5h * d
            feedback_in_d = filled(1.0)
            feedback_in_h = 1 / log_5h
        else:
            spread = 1 / (1 - h + (5 * h - 1) * d)
            exponent = filled(0.0)
            in_steepness = (1 - d) * spread
            relative = 4 * h * d * spread
            elasticity = (1 - h) * spread
            feedback_in_d = elasticity
            feedback_in_h = 4 * h * spread / (5 * h - 1)
        if a:
            since_birth += life.mortality[0, a - 1] + earlier * cohorts.total[0, a - 1, at]
            exponent -= since_birth
        if a == ages - 1:
            survival = exp(-life.mortality[0, a] - earlier * cohorts.total[0, a, at])
            born *= 1 - survival
        residual = log(born * life.per_recruit / (b0 * relative)) - exponent + sd * sd / 2
        residuals[cohort, at] = residual
        score = residual * precision

        in_depletion = score * elasticity
        if cohort == 0:
            total += log(1 - elasticity)
            in_depletion += feedback_in_d
            in_h += feedback_in_h
        total -= score * residual / 2
        in_b0 += score - in_depletion
        in_h += score * in_steepness
        in_sd += score * residual - residual - 1
        slopes.numbers[y, a, at] -= score
        slopes.ssb[parents, at] += in_depletion
        for fished in range(a + (a == ages - 1)):
            in_f = earlier * (score if fished < a else score * survival / (1 - survival))
            slopes.total[0, fished, at] -= in_f
            in_earlier -= in_f * cohorts.total[0, fished, at]
    slopes.values[B0, at] = in_b0
    slopes.values[STEEPNESS, at] = in_h
    slopes.values[PROCESS_SD, at] = in_sd
    slopes.values[EARLIER_F, at] = in_earlier
    return total - (rows + ages - 1) * log(sd)

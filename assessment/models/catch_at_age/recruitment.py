"""The prior of the cohorts' sizes: lognormal about a stock-recruit curve that gives their mean."""

from assessment.models.catch_at_age.arrays import (
    B0,
    EARLIER_F,
    PROCESS_SD,
    STEEPNESS,
    Cohorts,
    Life,
    Slopes,
)
from operating_models.common.arrays import Floats
from operating_models.common.compiled import kernel
from operating_models.common.lanes import Lanes, borrowing, exp, filled, log


@borrowing
@kernel
def recruitment(
    cohorts: Cohorts, life: Life, values: Floats, slopes: Slopes, residuals: Floats, at: slice
) -> Lanes:
    """The log density of the log numbers. Its slopes are added to the others'.

    At depletion d and steepness h, recruits are their unfished number times 4hd / (1-h + (5h-1) d),
    or under Ricker's curve d (5h)^(1.25 (1-d)). The first year's cohorts are in equilibrium with
    its spawners and a multiple of its F, but for chance. As they are their own parents, their
    density has a Jacobian: one minus the elasticity of the curve.
    """
    rows, ages, _ = cohorts.numbers.shape
    b0, h, sd = values[B0, at], values[STEEPNESS, at], values[PROCESS_SD, at]
    log_5h, precision, earlier = log(5 * h), 1 / (sd * sd), values[EARLIER_F, at]
    total = in_b0 = in_h = in_sd = in_earlier = since_birth = survival = filled(0.0)
    for cohort in range(len(residuals)):
        y, a = (0, cohort + 1) if cohort < ages - 1 else (cohort - ages + 1, 0)
        parents, born = max(y - life.first_age, 0), cohorts.numbers[y, a, at]
        d = cohorts.spawning[parents, at] / b0
        in_steepness: Lanes
        exponent: Lanes
        if life.is_ricker:
            exponent, in_steepness = log_5h * (1.25 * (1 - d)), 1.25 * (1 - d)
            relative, elasticity = d, 1 - 1.25 * log_5h * d
            feedback_in_d, feedback_in_h = filled(1.0), 1 / log_5h
        else:
            spread = 1 / (1 - h + (5 * h - 1) * d)
            exponent, in_steepness = filled(0.0), (1 - d) * spread
            relative, elasticity = 4 * h * d * spread, (1 - h) * spread
            feedback_in_d, feedback_in_h = elasticity, 4 * h * spread / (5 * h - 1)
        if a:
            since_birth += life.mortality[0, a - 1] + earlier * cohorts.total[0, a - 1, at]
            exponent -= since_birth
        if a == ages - 1:
            survival = exp(-life.mortality[0, a] - earlier * cohorts.total[0, a, at])
            born *= 1 - survival
        residual = log(born * life.per_recruit / (b0 * relative)) - exponent + sd * sd / 2
        residuals[cohort, at], pull = residual, residual * precision

        in_depletion = pull * elasticity
        if cohort == 0:
            total += log(1 - elasticity)
            in_depletion += feedback_in_d
            in_h += feedback_in_h
        total -= pull * residual / 2
        in_b0 += pull - in_depletion
        in_h += pull * in_steepness
        in_sd += pull * residual - residual - 1
        slopes.numbers[y, a, at] -= pull
        slopes.spawning[parents, at] += in_depletion
        for fished in range(a + (a == ages - 1)):
            in_f = earlier * (pull if fished < a else pull * survival / (1 - survival))
            slopes.total[0, fished, at] -= in_f
            in_earlier -= in_f * cohorts.total[0, fished, at]
    slopes.values[B0, at], slopes.values[STEEPNESS, at] = in_b0, in_h
    slopes.values[PROCESS_SD, at], slopes.values[EARLIER_F, at] = in_sd, in_earlier
    return total - (rows + ages - 1) * log(sd)

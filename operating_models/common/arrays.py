"""Array helpers whose result for one row never depends on the other rows.

That independence is what makes a replicate bit-identical in a batch of any size. NumPy breaks it
in two places: it changes its order of summation, and its method for powers, with the shape.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

TINY = 1e-300


def total(terms: Iterable[Floats]) -> Floats:
    """The sum over the first axis, taken strictly in order."""
    return reduce(np.add, terms)


def power(base: Floats, exponent: Floats | float) -> Floats:
    """`base ** exponent` for a base that is not negative."""
    return np.exp(np.minimum(exponent * np.log(np.maximum(base, TINY)), 700.0))


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """The quotient, or zero where the denominator is not positive."""
    positive = denominator > TINY
    return np.where(positive, numerator / np.where(positive, denominator, 1.0), 0.0)


def root(
    function: Callable[[Floats], Floats], lower: Floats, upper: Floats, tolerance: float = 1e-11
) -> Floats:
    """Where each element of a function crosses zero between its bounds; NaN if it does not."""
    from scipy.optimize.elementwise import find_root

    trial = np.array(lower, dtype=float)

    def at_unsettled(x: Floats, index: Ints) -> Floats:
        trial.flat[index] = x
        return function(trial).flat[index]

    found = find_root(
        at_unsettled,
        (np.ravel(lower), np.ravel(upper)),
        args=(np.arange(trial.size),),
        tolerances={"xatol": tolerance, "xrtol": tolerance},
    )
    return np.where(found.success, found.x, np.nan).reshape(trial.shape)


def boundary(
    holds: Callable[[Floats], Bools], lower: Floats, upper: Floats, halvings: int
) -> Floats:
    """For each element, a value just below the least at which a condition holds, by bisection."""
    for _ in range(halvings):
        middle = (lower + upper) / 2
        met = holds(middle)
        lower, upper = np.where(met, lower, middle), np.where(met, middle, upper)
    return lower


def peak(function: Callable[[Floats], Floats], upper: Floats) -> Floats:
    """Where each element of a single-peaked function is highest between zero and `upper`.

    A golden-section search. Ties go to the left, so the function may be zero beyond a crash.
    """
    golden = (np.sqrt(5) - 1) / 2
    lower = np.zeros_like(upper)
    best = golden * upper
    highest = function(best)
    for _ in range(30):
        trial = lower + upper - best
        height = function(trial)
        better = np.where(trial < best, height >= highest, height > highest)
        best, worse = np.where(better, trial, best), np.where(better, best, trial)
        highest = np.where(better, height, highest)
        lower, upper = np.where(worse < best, worse, lower), np.where(worse < best, upper, worse)
    return best

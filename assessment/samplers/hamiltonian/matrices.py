"""Dense linear algebra whose results, unlike those of BLAS, do not depend on its threads."""

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.compiled import dot, kernel
from operating_models.common.lanes import WIDTH, filled, span


@kernel
def _product(a: Floats, b: Floats) -> Floats:
    """Four rows at a time, so that their sums need not wait for each other."""
    padded = np.zeros((-(-len(a) // 4) * 4, len(b)))
    inner = len(b)
    first, last = np.full(len(padded) // 4, inner), np.zeros(len(padded) // 4, np.int64)
    for row in range(len(a)):
        for k in range(inner):
            padded[row, k] = a[row, k]
            if a[row, k] != 0:  # a triangle's zeros are skipped
                first[row // 4] = min(first[row // 4], k)
                last[row // 4] = max(last[row // 4], k + 1)
    result = np.empty((len(padded), b.shape[1]))
    part = np.empty((inner, WIDTH))
    own = span(0)
    for start in range(0, b.shape[1], WIDTH):
        at = span(start)
        for k in range(inner):
            part[k, own] = b[k, at]
        for row in range(0, len(padded), 4):
            one = two = three = four = filled(0.0)
            for k in range(np.uint64(first[row // 4]), np.uint64(last[row // 4])):
                term = part[k, own]
                one += padded[row, k] * term
                two += padded[row + 1, k] * term
                three += padded[row + 2, k] * term
                four += padded[row + 3, k] * term
            result[row, at] = one
            result[row + 1, at] = two
            result[row + 2, at] = three
            result[row + 3, at] = four
    return result[: len(a)]


def product(a: Floats, b: Floats) -> Floats:
    """The matrix product."""
    return _product(np.ascontiguousarray(a), np.ascontiguousarray(b))


@kernel
def triangular_root(matrix: Floats) -> Floats:
    """The lower triangle R for which R'R is this symmetric matrix. It holds NaN if none exists."""
    n = len(matrix)
    upper = np.zeros((n, n))
    for a in range(n - 1, -1, -1):
        for b in range(n - 1, a - 1, -1):
            rest = matrix[a, b] - dot(upper[a, b + 1 :], upper[b, b + 1 :])
            upper[a, b] = rest / upper[b, b] if b > a else np.sqrt(rest if rest > 0 else np.nan)
    return upper.T.copy()


@kernel
def inverse(lower: Floats) -> Floats:
    """The inverse of a lower triangle."""
    upper = np.zeros_like(lower)
    for a in range(len(lower)):
        upper[a, a] = 1 / lower[a, a]
        for b in range(a + 1, len(lower)):
            upper[a, b] = -dot(lower[b, a:b], upper[a, a:b]) / lower[b, b]
    return upper.T.copy()

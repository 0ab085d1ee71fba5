"""Dense linear algebra whose results, unlike those of BLAS, do not depend on its threads."""

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.compiled import dot, kernel
from operating_models.common.lanes import WIDTH, filled, span


@kernel
def _product(a: Floats, b: Floats) -> Floats:
    result, part, own = np.empty((len(a), b.shape[1])), np.empty((len(b), WIDTH)), span(0)
    first, last = np.zeros(len(a), np.int64), np.full(len(a), len(b))
    for row in range(len(a)):  # a triangle's zeros are skipped
        while last[row] > 0 and a[row, last[row] - 1] == 0:
            last[row] -= 1
        while first[row] < last[row] and a[row, first[row]] == 0:
            first[row] += 1
    for start in range(0, b.shape[1], WIDTH):
        at = span(start)
        for k in range(len(b)):
            part[k, own] = b[k, at]
        for row in range(len(a)):
            total = filled(0.0)
            for k in range(np.uint64(first[row]), np.uint64(last[row])):
                total += a[row, k] * part[k, own]
            result[row, at] = total
    return result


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

"""Cholesky factors of small matrices, in place, without the overhead of a LAPACK call.

Each works on the leading k rows and columns of its arrays. A factor L, where L L' is the matrix,
holds the reciprocals of its diagonal: at these sizes the time is spent waiting for divisions.
"""

import math

from core.inference.compiled.compiler import routine
from core.inference.problem import Floats


@routine
def factor(matrix: Floats, k: int) -> None:
    """Overwrite the lower triangle, column by column, so that no cell waits for its neighbour."""
    for t in range(k):
        remainder = matrix[t, t]
        for u in range(t):
            remainder -= matrix[t, u] * matrix[t, u]
        matrix[t, t] = reciprocal = 1.0 / math.sqrt(max(remainder, 1e-12 * matrix[t, t]))
        for s in range(t + 1, k):
            remainder = matrix[s, t]
            for u in range(t):
                remainder -= matrix[s, u] * matrix[t, u]
            matrix[s, t] = remainder * reciprocal


@routine
def log_determinant(root: Floats, k: int) -> float:
    """Of L."""
    total, product = 0.0, 1.0
    for s in range(k):
        product *= root[s, s]
        if s == k - 1 or not 1e-100 < product < 1e100:
            total, product = total - math.log(product), 1.0
    return total


@routine
def forward(root: Floats, vector: Floats, k: int) -> None:
    """vector <- L^-1 vector."""
    for s in range(k):
        remainder = vector[s]
        for t in range(s):
            remainder -= root[s, t] * vector[t]
        vector[s] = remainder * root[s, s]


@routine
def backward(root: Floats, vector: Floats, k: int) -> None:
    """vector <- L'^-1 vector."""
    for s in range(k - 1, -1, -1):
        value = vector[s] = vector[s] * root[s, s]
        for t in range(s):
            vector[t] -= root[s, t] * value

"""Cholesky factors of small matrices, in place, without the overhead of a LAPACK call.

Each works on the leading k rows and columns of its arrays.
"""

import math

from core.inference.compiled.compiler import routine
from core.inference.problem import Floats


@routine
def factor(matrix: Floats, k: int) -> float:
    """Overwrite the lower triangle with L, where L L' is the matrix; return log det L."""
    log_determinant, product = 0.0, 1.0
    for s in range(k):
        for t in range(s + 1):
            remainder = matrix[s, t]
            for u in range(t):
                remainder -= matrix[s, u] * matrix[t, u]
            if t < s:
                matrix[s, t] = remainder / matrix[t, t]
            else:
                matrix[s, s] = math.sqrt(max(remainder, 1e-12 * matrix[s, s]))
        product *= matrix[s, s]
        if s == k - 1 or not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant + math.log(product), 1.0
    return log_determinant


@routine
def forward(root: Floats, vector: Floats, k: int) -> None:
    """vector <- L^-1 vector."""
    for s in range(k):
        remainder = vector[s]
        for t in range(s):
            remainder -= root[s, t] * vector[t]
        vector[s] = remainder / root[s, s]


@routine
def backward(root: Floats, vector: Floats, k: int) -> None:
    """vector <- L'^-1 vector."""
    for s in range(k - 1, -1, -1):
        value = vector[s] = vector[s] / root[s, s]
        for t in range(s):
            vector[t] -= root[s, t] * value

"""Cholesky factors of small matrices, in place, without the overhead of a LAPACK call."""

import math

from core.inference.compiled.compiler import kernel
from core.inference.problem import Floats


@kernel
def factor(matrix: Floats) -> float:
    """Overwrite the lower triangle with L, where L L' is the matrix; return log det L."""
    log_determinant = 0.0
    for s in range(len(matrix)):
        for t in range(s + 1):
            remainder = matrix[s, t]
            for u in range(t):
                remainder -= matrix[s, u] * matrix[t, u]
            if t < s:
                matrix[s, t] = remainder / matrix[t, t]
            else:
                matrix[s, s] = math.sqrt(max(remainder, 1e-9 * matrix[s, s]))
        log_determinant += math.log(matrix[s, s])
    return log_determinant


@kernel
def forward(root: Floats, vector: Floats) -> None:
    """vector <- L^-1 vector."""
    for s in range(len(root)):
        remainder = vector[s]
        for t in range(s):
            remainder -= root[s, t] * vector[t]
        vector[s] = remainder / root[s, s]


@kernel
def backward(root: Floats, vector: Floats) -> None:
    """vector <- L'^-1 vector."""
    for s in range(len(root) - 1, -1, -1):
        value = vector[s] = vector[s] / root[s, s]
        for t in range(s):
            vector[t] -= root[s, t] * value

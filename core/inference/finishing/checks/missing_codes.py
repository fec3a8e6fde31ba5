"""Numbers such as 99 or -9 that stand for a missing cell, and were read as values.

A few of them make a column's straight line useless. They need not lie far out: what gives them away
is their digits, and that they repeat beyond a gap at one end of the column.
"""

import numpy as np

from core.inference.problem import Floats, Indices, Matrix, Problem, listed
from core.inference.sampling.exploring.score_tests import strongest

# Of surveys: refused, not known, not asked. Some are taken for codes only beside others.
_NINES = np.array([10.0**digits - 1 for digits in range(1, 8)])
_HIGH = np.concatenate([_NINES, _NINES - 1, _NINES - 2, _NINES * 8 / 9, _NINES * 7 / 9, [99.9]])
_LOW = -np.concatenate([np.arange(1.0, 10), _HIGH])
_ALONE = np.concatenate([_NINES, _NINES[1:] - 1, _NINES[1:] * 8 / 9, [99.9], _LOW])
DIGITS = 3  # past which a cell has only rounding
FEWEST, FEWEST_OF_A_DIGIT = 3, 8  # rows
GAP, NEAREST = 3.0, 5  # times the usual step among the values that are nearest to the code
RUN = (2, 3, 4)  # the distances of values that show a scale to go on up to its end
NO_CALL, FEWEST_VARIANTS = 3.0, 100
FEWER_TWOS = 0.4  # in the rarest quarter of variants, as a share of those in all
GLANCE_CELLS, GLANCE_ROWS, MOST_TRIED = 2**19, 128, 50


def warning(problem: Problem, told: Indices) -> str | None:
    """The columns that are `told` of have a warning already."""
    if not (codes := codes_in(problem, told)):
        return None
    features, code = list(codes), next(iter(codes.values()))
    more = f" So it is with {listed(features[1:], problem.names)}." * (len(codes) > 1)
    return (
        f"The column {listed(features[:1], problem.names)} often holds {code:.10g}, which looks "
        f"like a code beside its other values.{more} If such a number marks a missing cell, empty "
        "those cells or name it in `na_values`: as a value, it can hide the column's effect."
    )


def codes_in(problem: Problem, spared: Indices) -> dict[int, float]:
    """By feature, of a dense table."""
    if not isinstance(matrix := problem.matrix, np.ndarray):
        return {}
    origin = np.zeros(matrix.shape[1]) if problem.origin is None else problem.origin
    if len(uncalled := _uncalled(glance := _glance(matrix), origin)):
        return dict.fromkeys(uncalled.tolist(), NO_CALL)
    signs = _signs(glance, origin)
    signs[spared] = 0.0
    suspects = np.sort(strongest(signs, np.flatnonzero(signs), MOST_TRIED)).tolist()
    found = {j: _code_of(matrix[problem.has_weight, j] + origin[j]) for j in suspects}
    return {j: code for j, code in found.items() if code is not None}


def _glance(matrix: Matrix) -> Matrix:
    """Some rows from all over the table, in runs, since it may be stored by column."""
    n, p = matrix.shape
    if (count := max(GLANCE_CELLS // p, GLANCE_ROWS)) >= n:
        return matrix
    starts = np.linspace(0, n - count // 4, 4).astype(int)
    return np.vstack([matrix[start : start + count // 4] for start in starts])


def _uncalled(cells: Matrix, origin: Floats) -> Indices:
    """The columns of genotypes 0, 1 and 2 that hold a 3. Unlike the top of a scale, that is as
    common in the columns that have far fewer ones and twos as in the others.
    """
    if cells.shape[1] < FEWEST_VARIANTS or np.mean(np.isin(cells[0] + origin, range(4))) < 0.9:
        return np.empty(0, np.int64)
    highest = np.fmax.reduce(cells) + origin
    if len(some := np.flatnonzero(highest == NO_CALL)) < cells.shape[1] / 4:
        return some[:0]
    cells = cells[:, highest <= NO_CALL] + origin[highest <= NO_CALL]
    ones, twos, threes = ((cells == it).mean(axis=0) for it in (1, 2, 3))
    rarest = np.argsort(ones + 2 * twos)[: len(twos) // 4]
    is_even = 0.7 < threes[rarest].mean() / threes.mean() < 1.4
    return some if is_even and twos[rarest].mean() < FEWER_TWOS * twos.mean() else some[:0]


def _signs(cells: Matrix, origin: Floats) -> Floats:
    """By column: the code-like value at an end, times its count, unless it ends a run."""
    signs = np.zeros(len(origin))
    for extreme, codes in ((np.fmin, _LOW), (np.fmax, _HIGH)):
        ends = extreme.reduce(cells)
        some = np.flatnonzero(np.isin(values := (ends + origin).round(DIGITS), codes))
        if not len(some):
            continue
        gaps = np.abs(cells[:, some] - ends[some])
        is_run = np.logical_and.reduce([(gaps == step).any(axis=0) for step in RUN])
        is_run &= values[some] != -1
        signs[some] += np.abs(values[some]) * (gaps == 0).sum(axis=0) * ~is_run
    return signs


def _code_of(column: Floats) -> float | None:
    values, counts = np.unique(column[~np.isnan(column)].round(DIGITS), return_counts=True)
    if np.isin(negative := values[values < 0], _LOW).all():
        low = _at_the_end(values[::-1], counts[::-1], negative)
        if low is not None:
            return low
    return _at_the_end(values, counts, _HIGH)


def _are_counts(values: Floats) -> bool:
    """Beyond 1, since -1, 0 and 1 are a scale of their own."""
    return bool(values.min() >= 0 and values.max() > 1 and (values == values.round()).all())


def _at_the_end(values: Floats, counts: Indices, codes: Floats) -> float | None:
    """The commonest of the last values, if those are among the `codes`, and stand apart."""
    first = len(values)
    while first > 2 and values[first - 1] in codes:
        first -= 1
        code = float(values[first + counts[first:].argmax()])
        *steps, gap = np.abs(np.diff(values[: first + 1][-NEAREST - 1 :]))
        is_common = counts[first:].max() >= (FEWEST_OF_A_DIGIT if abs(code) < 10 else FEWEST)
        is_apart = gap >= GAP * np.median(steps) and (code > 0 or values[first - 1] >= 0)
        is_apart |= code == -1 and first == len(values) - 1 and _are_counts(values[:first])
        if is_common and is_apart and np.isin(values[first:], _ALONE).any():
            return code
    return None

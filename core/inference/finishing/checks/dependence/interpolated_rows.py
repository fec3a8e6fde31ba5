"""Rows that were made up between two others of their class, as by SMOTE (Chawla et al. 2002).

Such a row lies on one line with its parents and its siblings, and is mostly nearest to one of them.
"""

import numpy as np
from scipy import sparse

from core.inference.calls import Calls
from core.inference.finishing.row_sample import spaced
from core.inference.problem import Indices, Matrix, Problem, Singles
from core.inference.sampling.exploring.score_tests import strongest

GLANCED_ROWS, GLANCED_COLUMNS = 32, 256
MOST_COLUMNS, FEWEST_COLUMNS, MOST_CELLS = 32, 8, 2**20  # of a dense table
MOSTLY_ZERO = 0.1  # a share of cells, under which a few columns would show too little
WAYS = 8  # random directions, in which the rows are compared
DIFFERING = 4  # columns: rows that differ in fewer may lie on a line by chance
# A line may bend by rounding: up to so many radians, and as far as holds a random row so seldom.
MOST_BEND, BY_CHANCE = 0.03, 1e-3
APART = 0.2  # of the neighbour's distance: a third row that is closer to it is only its copy
FIRST_PROBES, PROBES = 4, 48
NEIGHBOURS, NEAREST = 2, 256  # of a probe: rows that give a line, and rows that may lie on it
LEAST_SHARE, CONTRAST = 0.3, 5.0  # of the probes; and that over the share in the other class
LARGEST_CLASS, FEWEST_ROWS = 1.5, 12  # nobody oversamples to many times the other class


def warning(problem: Problem) -> str | None:
    if not (share := interpolated_share(problem)):
        return None
    return (
        f"About {share:.0%} of one class's rows lie on a straight line with two others, as after "
        "SMOTE. Made-up rows count as new evidence, which gives false findings and flatters `cv`. "
        "Fit the original rows: a rare outcome needs no oversampling."
    )


@np.errstate(over="ignore", invalid="ignore")  # a row with a gap or a huge cell is on no line
def interpolated_share(problem: Problem) -> float:
    """Of the class that has plainly more such rows than the other; or 0."""
    counts = True if problem.weights is None else problem.weights > 0
    classes = [np.flatnonzero((problem.labels == it) & counts) for it in (0, 1)]
    if isinstance(problem.matrix, Calls) or min(map(len, classes)) < FEWEST_ROWS:
        return 0.0
    cells = _fractional_columns(
        problem, np.concatenate([spaced(it, GLANCED_ROWS) for it in classes])
    )
    if cells.shape[1] < DIFFERING:
        return 0.0
    ways = np.random.default_rng(0).standard_normal((cells.shape[1], WAYS), np.float32)
    points = np.asarray(cells @ ways, np.float32)
    for own, other in (classes, classes[::-1]):
        if len(own) <= LARGEST_CLASS * len(other) and _on_lines(cells, points, own, FIRST_PROBES):
            share, usual = (_on_lines(cells, points, it, PROBES) for it in (own, other))
            if share >= max(LEAST_SHARE, CONTRAST * usual):
                return share
    return 0.0


def _fractional_columns(problem: Problem, glanced: Indices) -> Matrix:
    """Rows x some columns. Made-up whole numbers were rounded off their line."""
    matrix, (n, p) = problem.matrix, problem.matrix.shape
    if sparse.issparse(matrix):
        is_whole = not (matrix.data[:: matrix.nnz // 4096 + 1] % 1 > 0).any()
        return np.empty((n, 0)) if is_whole else _scaled(sparse.csr_array(matrix))
    some = matrix[:, :: -(-p // GLANCED_COLUMNS)]
    seen = some[glanced]
    spreads = np.ptp(seen, axis=0)  # NaN with a gap, which no interpolation leaves
    counts = np.count_nonzero(seen != np.rint(seen), axis=0) * (spreads > 0)
    if counts.any() and np.count_nonzero(seen) < MOSTLY_ZERO * seen.size:
        return _scaled(sparse.csr_array(matrix))
    most = max(min(MOST_CELLS // n, MOST_COLUMNS), FEWEST_COLUMNS)
    kept = strongest(counts, counts.nonzero()[0], most)
    return (some[:, kept] - seen[0, kept]) / spreads[kept]


def _scaled(matrix: Matrix) -> Matrix:
    """Else one large column would put all rows on its line."""
    sizes = np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1])) + 1e-300
    cells = (matrix.data / sizes[matrix.indices]).astype(np.float32)
    return sparse.csr_array((cells, matrix.indices, matrix.indptr), matrix.shape)


def _on_lines(cells: Matrix, points: Singles, rows: Indices, count: int) -> float:
    """The share of so many probes among these rows that line up with a neighbour and a third."""
    points, hits = points.take(rows, 0), set[int]()
    halves, probes = np.vecdot(points, points) / 2, spaced(np.arange(len(rows)), count)
    bend = min((BY_CHANCE / len(rows)) ** (1 / (min(cells.shape[1], WAYS) - 1)), MOST_BEND)
    differing = DIFFERING if sparse.issparse(cells) else max(DIFFERING, cells.shape[1] // 4)
    for low in range(0, len(probes), FIRST_PROBES):
        some, nearest = probes[low : low + FIRST_PROBES], min(NEAREST, len(rows))
        near = np.argpartition(halves - points[some] @ points.T, nearest - 1)[:, :nearest]
        gaps = points.take(near, 0) - points[some, None].astype(np.float64)
        squares = np.vecdot(gaps, gaps)
        squares[~(squares > 0)] = np.inf  # itself, its copies, and rows with gaps
        closest = np.argpartition(squares, NEIGHBOURS)[:, :NEIGHBOURS]
        own = np.arange(len(some))[:, None], closest
        units = squares[own][:, :, None]
        along = gaps[own] @ gaps.mT / units  # probes x neighbours x rows; the neighbour is at 1
        is_on = along**2 * units > (1 - bend**2) * squares[:, None]
        for at, which in np.argwhere((is_on & (np.abs(along - 1) > APART)).any(axis=2)).tolist():
            probe, neighbour = rows[[some[at], near[at, closest[at, which]]], None]
            if (cells[probe] != cells[neighbour]).sum() >= differing:
                hits.add(low + at)
    return len(hits) / len(probes)

"""Where a problem's cells are missing, and how the design's stand-ins for them are changed."""

import math

import numpy as np
from scipy import sparse

from core.inference.model.design import Design, chunks_of
from core.inference.model.packed.columns import PackedColumns
from core.inference.problem import Flags, Floats, Indices, Problem


def gaps_in(problem: Problem, rows: Indices, features: Indices) -> Flags:
    """Features x rows."""
    if not len(features):
        return np.empty((0, len(rows)), bool)
    if not sparse.issparse(problem.matrix):
        out = np.empty((len(features), len(rows)), bool)
        for part in chunks_of(len(rows), out.size, len(rows)):
            some = rows[part]
            cells = problem.matrix[some[0] : some[-1] + 1, features]
            out[:, part] = np.isnan(cells)[some - some[0]].T
        return out
    cells = sparse.csc_array(problem.matrix)[:, features]
    cells.data = np.isnan(cells.data)
    return np.asarray(cells.T.toarray()[:, rows])


def label_scores(design: Design, features: Indices) -> Floats:
    """How much each of these columns goes with the label."""
    residual = design.labels - np.average(design.labels, weights=design.weights)
    _, squares, slopes = design.moments_of(features, design.weights, design.weights * residual)
    return np.asarray(slopes**2 / squares)


def likeness_by_chance(n: int, p: int) -> float:
    """About the highest squared correlation among p unrelated columns: the extended BIC's price of
    a column, for each row.
    """
    return math.log(n * p * p) / n


def add_to_cells(design: Design, feature: int, gaps: Flags, values: Floats) -> None:
    design.filled[int(feature)] = gaps
    if isinstance(design.columns, PackedColumns):
        cells = design.dense(features := np.array([feature]))
        cells[0, gaps] += values
        design.columns.replace(features, cells)
    elif design.columns.is_sparse:
        stored, rows, starts = design.columns.by_column
        own = slice(starts[feature], starts[feature + 1])
        stored[own][gaps[rows[own]]] += values
    else:
        design.columns.dense[feature, : len(gaps)][gaps] += values

"""Pairs in which a cell is missing.

What was filled into a row knows nothing of its subject's level, and would differ from its partner
by that level. So the difference itself is filled in, from the pair's other differences.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from core.inference.model.design import chunks_of
from core.inference.model.filling.gaps import gaps_in
from core.inference.model.filling.joint import fill_gaps
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Indices, Problem
from core.inference.subjects.pairs import Pairs
from core.inference.threads import ThreadPool


def refilled(
    pairs: Pairs, problem: Problem, rows: Indices, options: FitOptions, pool: ThreadPool
) -> Pairs:
    """`rows` are the problem's rows that the design holds."""
    gappy, p, count = pairs.design.gappy, pairs.design.shape[1], len(pairs.weights)
    if not len(gappy):
        return pairs
    is_gap = gaps_in(problem, rows, gappy)
    places, columns = (is_gap[:, pairs.rows[0]] | is_gap[:, pairs.rows[1]]).nonzero()
    values = np.full(len(places), np.nan, np.float32)
    gaps = sparse.csr_array((values, (gappy[places], columns)), (p, count))
    inner = Problem((pairs.cells(slice(None)) + gaps).T, pairs.labels, impute=problem.impute)
    design, every = prepare(inner, FitOptions().resolved(p), np.ones(count), pool), np.arange(count)
    fill_gaps(inner, every, design, options.filling, pool)
    for chunk in chunks_of(len(gappy), len(gappy) * count, len(gappy), least=1):
        some, at = gappy[chunk, None], slice(*places.searchsorted([chunk.start, chunk.stop]))
        cells = design.dense(gappy[chunk]) * design.scale[some] + design.centre[some]
        values[at] = (cells - pairs.dense(gappy[chunk]))[places[at] - chunk.start, columns[at]]
    return replace(pairs, fixes=sparse.csr_array((values, (gappy[places], columns)), (p, count)))

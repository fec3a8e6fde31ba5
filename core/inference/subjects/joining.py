"""A design whose rows are pairs: after its own rows, or in their place.

Further columns, always in and 0 in the design's own rows, give the pairs the terms of `Doubts`.
Each is scaled so that the slab is its prior.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from core.inference.compiled.alignment import aligned_zeros, padded
from core.inference.model.columns import NO_ROWS, Columns, compressed, dense_columns
from core.inference.model.design import Design
from core.inference.model.slab import Slab
from core.inference.problem import Flags, Floats, Singles
from core.inference.subjects.doubts import Doubts
from core.inference.subjects.pairs import Pairs

LEVEL_SD = 5.0  # in log odds, of the pairs' own intercept
_ZEROS = (
    "middle",
    "fill",
    "centre",
    "usual",
    "lumpy",
    "long_tailed",
    "has_tail",
    "is_switched",
    "constant",
)


def after_rows(pairs: Pairs, doubts: Doubts, slab: Slab, intercept: float, theta: Floats) -> Design:
    """The pairs also get an intercept of their own. The last two arguments are a model near the
    answer.
    """
    own = np.vstack(
        [_terms(pairs, doubts, slab), np.full(len(pairs.weights), LEVEL_SD / _sd(slab))]
    )
    level = intercept - pairs.design.columns.shift @ theta
    return _with_pairs(pairs, pairs.design.shape[0], doubts, own, level + slab.centre * own.sum(0))


def alone(pairs: Pairs, doubts: Doubts, slab: Slab) -> Design:
    """Differences lie about 0, and a fit's intercept means nothing."""
    own = _terms(pairs, doubts, slab)
    design = _with_pairs(pairs, 0, doubts, own, slab.centre * own.sum(axis=0))
    assert isinstance(design.columns, Columns)
    return replace(
        design,
        columns=design.columns._replace(shift=0 * design.columns.shift),
        usual=0 * design.usual,
        bulk=np.outer([-1, 1], np.ptp(design.bulk, axis=0)),
    )


def _sd(slab: Slab) -> float:
    return float((1 + slab.is_laplace) ** 0.5 / slab.rate)


def _terms(pairs: Pairs, doubts: Doubts, slab: Slab) -> Floats:
    scales = np.where(np.isinf(doubts.sds), 1.0, doubts.sds / _sd(slab))
    return np.asarray(pairs.dense(doubts.features) * scales[:, None])


def _with_pairs(pairs: Pairs, n: int, doubts: Doubts, own: Floats, level: Floats) -> Design:
    """After the first n rows. `level` is taken off the pairs' log odds."""
    design = pairs.design
    longer: dict[str, Any] = {name: np.pad(getattr(design, name), (0, len(own))) for name in _ZEROS}
    return replace(
        design,
        columns=_columns(pairs, n, doubts.apart, own.astype(np.float32)),
        labels=np.append(design.labels[:n], pairs.labels),
        weights=np.append(design.weights[:n], pairs.weights / doubts.dispersion),
        offset=np.append(design.offset[:n], pairs.offset - level),
        spread=np.append(design.spread, np.sqrt((own**2).mean(axis=1)) + 1e-30),
        scale=np.append(design.scale, np.ones(len(own))),
        bulk=np.hstack([design.bulk, np.outer([-1, 1], np.abs(own).max(axis=1))]),
        log_prior=np.append(design.log_prior, np.full(len(own), np.inf)),
        filled={},
        **longer,
    )


def _columns(pairs: Pairs, n: int, apart: Flags, own: Singles) -> Columns:
    design, p, kept = pairs.design, pairs.design.shape[1], (~apart).astype(np.float32)
    if design.columns.is_sparse:
        cells = sparse.diags_array(kept) @ pairs.cells(slice(None))
        blocks = [[design.stored(slice(None), slice(n)), cells], [None, sparse.csr_array(own)]]
        stored = sparse.block_array(blocks, format="csr").sorted_indices()
        stored.eliminate_zeros()
        shift = np.pad(design.columns.shift, (0, len(own)))
        return Columns(True, NO_ROWS, compressed(stored), shift)
    dense = aligned_zeros(p + len(own), padded(end := n + own.shape[1]))
    for chunk in design.chunks():
        dense[chunk, :n], dense[chunk, n:end] = design.stored(chunk, slice(n)), pairs.cells(chunk)
        dense[chunk, n:end] *= kept[chunk, None]
    dense[p:, n:end] = own
    return dense_columns(dense)

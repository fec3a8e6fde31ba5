"""The design for `within_subjects=only`, in which all that counts is how a pair's rows differ."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.model.columns import Columns
from core.inference.model.design import Design
from core.inference.options import FitOptions
from core.inference.problem import Floats, Matrix
from core.inference.subjects.pairs import FEWEST_PAIRS, Pairs
from core.inference.threads import ThreadPool

RARE_STEP = 4.0  # units that a difference may be, where few pairs have one; as for a rare column


def comparable(pairs: Pairs | None, options: FitOptions, pool: ThreadPool) -> Pairs:
    """Without the features that differ in no pair, and with the others' units cut by the share of
    their spread that lies within subjects. It changes the design's columns in place.
    """
    if pairs is None:
        raise _refusal(
            f"It needs that field and at least {FEWEST_PAIRS} such pairs, and cannot read packed "
            "genotypes."
        )

    def sums(cells: Matrix) -> Floats:
        sizes = abs(cells).astype(np.float64)
        return np.array([it @ pairs.weights for it in (sizes > 0, sizes, sizes * sizes)])

    design = pairs.design
    counts, sizes, squares = pairs.by_feature(sums, 4, pool)
    if (constant := design.constant | (counts == 0)).all():
        raise _refusal("No feature differs in any such pair.")
    design = replace(
        design, constant=constant, log_prior=np.where(constant, -np.inf, design.log_prior)
    )
    if not options.standardize:
        return replace(pairs, design=design)
    ratios = design.spread / design.scale / np.sqrt(squares / pairs.weights.sum() / 2 + 1e-300)
    factors = np.maximum(np.minimum(ratios, RARE_STEP * counts / (sizes + 1e-300)), 1.0)
    fixes = (
        pairs.fixes
        if pairs.fixes is None
        else sparse.diags_array(factors, dtype="f4") @ pairs.fixes
    )
    return replace(pairs, design=_stretched(design, factors), fixes=fixes)


def _stretched(design: Design, factors: Floats) -> Design:
    columns = design.columns
    assert isinstance(columns, Columns)
    if columns.is_sparse:
        columns.by_column.values[:] *= np.repeat(factors, np.diff(columns.by_column.starts))
    else:
        columns.dense[:] *= factors[:, None].astype(np.float32)
    columns.shift[:] *= factors
    scale, usual, bulk = design.scale / factors, design.usual * factors, design.bulk * factors
    return replace(design, scale=scale, usual=usual, bulk=bulk)


def _refusal(cause: str) -> InvalidInputError:
    return InvalidInputError(
        "nothing_to_compare",
        f"within_subjects=only compares cases with controls of the same `subject`. {cause}",
    )

"""From a fit on standardised columns to a posterior on the user's scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from core.inference.finishing.linking import link
from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design
from core.inference.posterior.cohorts import Level
from core.inference.posterior.parts import Marginals, Ranges
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Problem
from core.inference.sampling.estimates import Sample
from core.inference.sampling.exploring.score_tests import strongest

# A feature's range is kept, to warn of values beyond it, if it has this much say in a prediction:
# as its probability, or in log odds for each softened unit of the ridge.
WATCHED = 0.05
MOST_WATCHED = 100
LEVEL_FEATURES, LEVEL_ROWS = (24, 48), 256  # in a narrower table, a level is no one scale's
_EFFECTS = ("mu", "sigma", "slab_mean", "slab_sd")


def rescaled(
    design: Design, posterior: Posterior, sample: Sample | None, summary: dict[str, Any]
) -> Posterior:
    """With its summary, and the features that a sample links into credible sets."""
    scale, draws, has_intercept = design.scale, posterior.draws, summary["options"]["intercept"]
    linked, correlations, copies = link(design, posterior.inclusion, sample)
    quantiles = posterior.marginals.quantiles
    whole = replace(
        posterior,
        **{name: getattr(posterior, name) / scale for name in _EFFECTS},
        draws=replace(
            draws,
            values=draws.values / scale[draws.features],
            intercepts=draws.intercepts * has_intercept,
        ),
        marginals=Marginals(quantiles, 1 / scale) if len(quantiles) else posterior.marginals,
        linked=linked,
        correlations=correlations,
        copies=copies,
        summary=summary,
    )
    intercept = posterior.intercept - float(design.centre @ whole.mean)
    return replace(whole, intercept=intercept if has_intercept else 0.0)


def ranges_of(
    problem: Problem, rows: Indices, design: Design, inclusion: Floats, posterior: Posterior
) -> Ranges:
    """Without a column's far cell, which would make any value look ordinary."""
    say, ridge = inclusion.copy(), posterior.ridge
    if ridge.share:
        say += np.minimum(ridge.share * np.abs(ridge.coefficients), 0.5)
    say[posterior.curves.features] += posterior.curves.share
    features = np.sort(strongest(say, np.flatnonzero(say > WATCHED), MOST_WATCHED))
    if not len(features):
        return Ranges.none()
    origin = 0.0 if problem.origin is None else problem.origin[features]
    far = np.array([design.far_cells.get(j, np.nan) for j in features.tolist()]) - origin
    if sparse.issparse(problem.matrix):
        cells = sparse.csc_array(problem.matrix)[:, features][rows].astype(np.float64)
        cells.data[np.isclose(cells.data, np.repeat(far, np.diff(cells.indptr)))] = np.nan
        low, high = (np.ravel(it(axis=0).toarray()) for it in (cells.nanmin, cells.nanmax))
    else:
        low, high = np.full((2, len(features)), np.nan)
        for some in np.array_split(rows, len(rows) // 2048 + 1):
            cells = problem.matrix[some[0] : some[-1] + 1, features]
            cells = cells if len(cells) == len(some) else cells[some - some[0]]
            if not np.isnan(far).all():
                cells = np.where(np.isclose(cells, far), np.nan, cells)
            low, high = np.fmin(low, np.fmin.reduce(cells)), np.fmax(high, np.fmax.reduce(cells))
    return Ranges(features, low.astype(np.float64) + origin, high.astype(np.float64) + origin)


def level_of(problem: Problem, rows: Indices, design: Design) -> Level:
    """Only of a dense table."""
    if not isinstance(problem.matrix, np.ndarray) or design.columns.is_sparse:
        return Level.none()
    (fewest, most), varied = LEVEL_FEATURES, np.flatnonzero(~design.constant)
    if len(varied) < fewest:
        return Level.none()
    features = spaced(varied, most)
    cells = problem.matrix[np.ix_(spaced(rows, LEVEL_ROWS), features)].astype(np.float64)
    return Level.of(features, cells + (0 if problem.origin is None else problem.origin[features]))

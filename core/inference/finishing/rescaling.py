"""From a fit on standardised columns to a posterior on the user's scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from core.inference.finishing.linking import link
from core.inference.model.design import Design
from core.inference.posterior.parts import Ranges
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Problem
from core.inference.sampling.estimates import Sample
from core.inference.variational.cavi import MeanField
from core.inference.variational.drawing import draw_mean_field

WATCHED_PROBABILITY = 0.2  # of a feature whose range is kept, to warn of values beyond it
MOST_WATCHED = 100


def posterior_of(
    design: Design, field: MeanField, sample: Sample | None, seed: int, summary: dict[str, Any]
) -> Posterior:
    faint, noise = np.empty(0, np.int64), np.empty(0)
    if sample is None:
        inclusion, slab_mean, slab_sd = field.gamma, field.mu, field.sigma
        draws, faint, noise = draw_mean_field(field, seed)
        intercept = field.intercept
    else:
        inclusion, draws = np.minimum(sample.tally[0], 1.0), sample.draws
        slab_mean, square = sample.tally[1:] / np.maximum(inclusion, 1e-300)
        slab_sd = np.sqrt(np.maximum(square - slab_mean**2, 0.0))
        inclusion = np.where(design.log_prior == np.inf, 1.0, inclusion)
        inclusion = np.where(design.log_prior == -np.inf, 0.0, inclusion)
        intercept = float(draws.intercepts.mean())
    linked, correlations, copies = link(design, inclusion, sample)
    scale = design.scale
    intercept -= float(design.centre @ (inclusion * slab_mean / scale))
    has_intercept = summary["options"]["intercept"]
    draws = replace(
        draws,
        values=draws.values / scale[draws.features],
        intercepts=draws.intercepts * has_intercept,
    )
    return Posterior(
        mu=field.mu / scale,
        sigma=field.sigma / scale,
        gamma=field.gamma,
        inclusion=inclusion,
        slab_mean=slab_mean / scale,
        slab_sd=slab_sd / scale,
        centre=design.middle,
        spread=design.spread,
        draws=draws,
        faint=faint,
        noise=noise,
        linked=linked,
        correlations=correlations,
        copies=copies,
        intercept=intercept if has_intercept else 0.0,
        summary=summary,
    )


def ranges_of(problem: Problem, rows: Indices, design: Design, inclusion: Floats) -> Ranges:
    """Without a column's far cell, which would make any value look ordinary."""
    features = np.flatnonzero(inclusion > WATCHED_PROBABILITY)
    features = np.sort(features[np.argsort(-inclusion[features], kind="stable")[:MOST_WATCHED]])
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

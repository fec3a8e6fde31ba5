"""Whether a column that had many gaps in training has those of new rows drawn, or filled in.

Rows that skip a question are seldom like the others, and the fit has learned what they are like.
But where the gaps fell by chance, a filling is far too sure. The training rows with gaps decide.
"""

from dataclasses import replace

import numpy as np

from core.inference.cross_validation import predicted
from core.inference.finishing.row_sample import spaced
from core.inference.model.filling.gaps import gaps_in
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Problem

STRONG = 0.3  # a change in the log odds for a standard deviation, below which a filling will do
MOST_ROWS = 128
# In the total log loss, by which the fillings must be better. The fit has seen those rows, and a
# few seldom show how wrong a filling can be.
MARGIN = 3.0


def with_drawn_gaps(posterior: Posterior, problem: Problem, weights: Floats) -> Posterior:
    """`weights` are the rows' in the population."""
    copula, rows = posterior.copula, np.flatnonzero(weights > 0)
    if not (is_tried := _matter(posterior) & ~copula.is_drawn).any():
        return posterior
    gaps = gaps_in(problem, rows, copula.features[is_tried])
    some = spaced(np.flatnonzero(gaps.any(axis=0)), MOST_ROWS)

    def drawing(is_drawn: Flags) -> Posterior:
        return replace(posterior, copula=replace(copula, is_drawn=copula.is_drawn | is_drawn))

    def losses(model: Posterior) -> Floats:
        chances = predicted(model, problem, rows[some])
        return -np.log(np.where(problem.labels[rows[some]] == 1, chances, 1 - chances))

    harms, own = losses(drawing(is_tried)) - losses(posterior), weights[rows]
    seen = gaps[:, some] @ own[some]
    totals = gaps[:, some] @ (own[some] * harms) * (gaps @ own) / np.maximum(seen, 1e-300)
    is_tried[is_tried] = (seen > 0) & (totals < MARGIN)
    return drawing(is_tried)


def _matter(posterior: Posterior) -> Flags:
    """Of the copula's features. A category's levels go together."""
    features, kinds = posterior.copula.features, posterior.copula.categories
    is_strong = np.abs(posterior.mean[features]) * posterior.spread[features] > STRONG
    is_strong |= np.isin(features, posterior.curves.features)
    return np.asarray(is_strong | np.isin(kinds, kinds[is_strong & (kinds >= 0)]))

"""The log likelihood's quadratic at one position, as a weighted linear regression in float64."""

import numpy as np
from scipy.special import expit

from core.inference.model.design import EVERY, Design
from core.inference.model.gram import dense_gram
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.threads import ThreadPool

UNSEEN = 1e-8  # of a column's squares: what float32 cells cannot resolve
SUREST = 0.01  # a row's chance of the other label, under which it would weigh next to nothing


def working_gram(
    design: Design, at: Position, features: Indices, pool: ThreadPool, rows: Indices | slice = EVERY
) -> Floats:
    """Of the intercept, these features, and last the working response."""
    log_odds = design.log_odds(at.members, at.theta)[rows]
    chance = expit(log_odds)
    variance = np.maximum(chance * (1 - chance), SUREST)
    response = log_odds - design.offset[rows] + (design.labels[rows] - chance) / variance
    cells = np.vstack([np.ones(len(chance)), design.dense(features, rows), response])
    return dense_gram(cells, np.sqrt(design.weights[rows] * variance), pool)


def beside_first(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """The other columns' loadings on the first so many, and their Gram matrix beside those."""
    loadings = np.asarray(np.linalg.solve(gram[:count, :count], gram[:count, count:]), np.float64)
    return loadings, gram[count:, count:] - gram[count:, :count] @ loadings

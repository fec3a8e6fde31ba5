"""Two columns so nearly equal that the fit misses what their difference says of the label.

A start and an end time, or a year and its square, would need opposite effects of thousands for each
standard deviation. No slab allows that, and float32 could not sample it.
"""

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.problem import Flags, Floats, Indices, Problem, listed

GLANCED_ROWS, MOST_COLUMNS = 32, 2**12
ALL_PAIRS = 128  # columns; among more, only neighbours are compared
CLOSE, ROUNDING = 1e-3, 1e-12  # shares of a column's variance that the other leaves
MOST_PAIRS = 32
PLAIN = 30.0  # a squared score


def warnings(problem: Problem, design: Design, theta: Floats) -> list[str]:
    """`theta` is the intercept, then the posterior mean of every coefficient."""
    if not len(pairs := _close_pairs(design)):
        return []
    residual = design.labels - expit(design.log_odds_by(theta))
    scores = [_score(design, pair, residual) for pair in pairs]
    if max(scores) < PLAIN:
        return []
    names = listed(pairs[np.argmax(scores)].tolist(), problem.names)
    return [
        f"Two columns ({names}) are all but equal on their scales, and the fit misses that their "
        "small difference is plainly tied to the label. Give it a column, as a duration for a "
        "start and an end time; or subtract the mean before taking a square or a product."
    ]


def _close_pairs(design: Design) -> Indices:
    features = design.free[:MOST_COLUMNS]
    cells = design.dense(features, design.some_rows(GLANCED_ROWS)).astype(np.float64)
    cells -= cells.mean(axis=1, keepdims=True)
    cells /= np.sqrt(np.vecdot(cells, cells) + 1e-300)[:, None]
    if len(features) > ALL_PAIRS:
        first = np.flatnonzero(_are_close(np.vecdot(cells[1:], cells[:-1])))
        places = np.column_stack([first, first + 1])
    else:
        places = np.argwhere(np.triu(_are_close(cells @ cells.T), 1))
    return np.asarray(features[places[:MOST_PAIRS]])


def _are_close(correlations: Floats) -> Flags:
    left = 1 - correlations**2
    return np.asarray((left > ROUNDING) & (left < CLOSE))


def _score(design: Design, pair: Indices, residual: Floats) -> float:
    """Squared, of what the first column leaves of the second in the rows that have both; or 0, if
    that is not so little after all.
    """
    cells = design.dense(pair)
    if not (weights := design.weights * design.are_given(pair, cells).all(axis=0)).any():
        return 0.0
    first, second = cells - np.average(cells, axis=1, weights=weights)[:, None]
    left = second - first * (weights @ (first * second)) / (weights @ first**2 + 1e-300)
    if not ROUNDING < weights @ left**2 / (weights @ second**2 + 1e-300) < CLOSE:
        return 0.0
    terms = left * (residual - np.average(residual, weights=weights))
    return float((weights @ terms) ** 2 / (weights @ terms**2 + 1e-300))

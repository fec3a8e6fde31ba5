"""Two columns so nearly equal that the fit misses what their difference says of the label.

A start and an end time, or a year and its square, would need opposite effects of thousands for each
standard deviation. No slab allows that, and float32 could not sample it.
"""

import numpy as np
from scipy.special import expit

from core.inference.finishing.elimination import findings_of
from core.inference.model.design import Design
from core.inference.problem import Flags, Floats, Indices, Problem, listed
from core.inference.sampling.exploring.score_tests import strongest

GLANCED_ROWS, MOST_COLUMNS = 32, 2**12
# Columns. Among more, only neighbours are compared; or up to the second, if those are often alike.
ALL_PAIRS, ALL_ALIKE = 128, 1024
ALIKE, OFTEN = 0.7, 0.02
MOST_MEMBERS, MOST_CELLS = 100, 2**23
CLOSE, ROUNDING = 1e-3, 1e-12  # shares of a column's variance that the other leaves
HELD = 1e-3  # the share of a difference that the findings leave, if they hold it
MOST_PAIRS = 32
PLAIN = 30.0  # a squared score


def warnings(problem: Problem, design: Design, inclusion: Floats, theta: Floats) -> list[str]:
    """`theta` is the intercept, then the posterior mean of every coefficient."""
    scorer, best, named = None, PLAIN, None
    for pair in _close_pairs(design):
        if (difference := _difference(design, pair)) is not None:
            scorer = scorer or _Scorer(design, inclusion, theta)
            if (score := scorer.squared(difference)) > best:
                best, named = score, pair
    if named is None:
        return []
    names = listed(named.tolist(), problem.names)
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
    beside = np.vecdot(cells[1:], cells[:-1])
    are_alike = np.count_nonzero(np.abs(beside) > ALIKE) > OFTEN * len(features)
    if len(features) > (ALL_ALIKE if are_alike else ALL_PAIRS):
        first = np.flatnonzero(_are_close(beside))
        places = np.column_stack([first, first + 1])
    else:
        places = np.argwhere(np.triu(_are_close(cells @ cells.T), 1))
    closeness = np.abs(np.vecdot(*cells[places.T]))
    return np.asarray(features[places[strongest(closeness, np.arange(len(places)), MOST_PAIRS)]])


def _are_close(correlations: Floats) -> Flags:
    left = 1 - correlations**2
    return np.asarray((left > ROUNDING) & (left < CLOSE))


def _difference(design: Design, pair: Indices) -> Floats | None:
    """What the first column leaves of the second, or 0 in a row that lacks either. None if that is
    not so little after all.
    """
    cells = design.dense(pair)
    if not (weights := design.weights * design.are_given(pair, cells).all(axis=0)).any():
        return None
    first, second = cells - np.average(cells, axis=1, weights=weights)[:, None]
    left = second - first * (weights @ (first * second)) / (weights @ first**2 + 1e-300)
    is_close = ROUNDING < weights @ left**2 / (weights @ second**2 + 1e-300) < CLOSE
    return left * (weights > 0) if is_close else None


class _Scorer:
    """Beside the findings, which may have stood in for most of a difference."""

    def __init__(self, design: Design, inclusion: Floats, theta: Floats) -> None:
        most = min(MOST_MEMBERS, MOST_CELLS // design.shape[0])
        members = np.append(findings_of(design, inclusion, most), design.always)[:most]
        chance = expit(design.log_odds_by(theta))
        self._weights, self._residual = design.weights, design.labels - chance
        self._curvature = design.weights * chance * (1 - chance)
        self._columns = np.vstack([np.ones(len(chance)), design.dense(members)])
        gram = (self._columns * self._curvature) @ self._columns.T
        self._inverse = np.linalg.pinv(gram, ROUNDING, hermitian=True)

    def squared(self, cells: Floats) -> float:
        """Its score; raised as far as it would also make those findings needless."""
        left = cells - self._inverse @ (self._columns @ (cells * self._curvature)) @ self._columns
        share = self._curvature @ left**2 / (self._curvature @ cells**2 + 1e-300)
        if share < HELD:  # only the slab can have kept the fit from it
            left, share = cells, 1.0
        terms = left * self._residual
        score = (self._weights @ terms) ** 2 / (self._weights @ terms**2 + 1e-300)
        return float(score / max(share, 0.5))

"""The shapes that an effect may have: heights over a column's bins, each with its prior."""

import numpy as np
from scipy.special import ndtri

from core.inference.finishing.shapes.bins import BINS
from core.inference.problem import Floats

CORNERS = np.arange(6, BINS - 5, 2)  # bins at which a line may turn, or a bowl be lowest
LOG_UNITS = np.array([0.003, 0.03, 0.2, 1.0])  # of the mean distance from the lowest value
FAMILY = -np.log(8.0)  # the log prior odds of each family against a straight line
HANDED = -1.0
LEVEL_SDS = np.array([0.1, 0.2, 0.4, 0.8, 1.6])[:, None]  # in log odds


def curves(values: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Columns x shapes x bins, and the shapes' log prior odds; from the bins' rising means and
    their shares of the rows.
    """
    above = np.cumsum(masses, axis=1)
    scores = ndtri(np.clip(above - masses / 2, 1e-4, 1 - 1e-4))[:, None]
    x, lift = values[:, None], values - values[:, :1]
    turned = x - values[:, CORNERS, None]
    units = LOG_UNITS[:, None] * (lift * masses).sum(axis=1)[:, None, None] + 1e-30
    families = [
        np.hstack([scores, (above - masses / 2)[:, None]]),
        np.log1p(lift[:, None] / units),
        np.broadcast_to(np.tri(BINS)[:-1], (len(values), BINS - 1, BINS)),  # steps
        np.hstack([np.maximum(turned, 0), np.minimum(turned, 0)]),
        np.hstack([np.abs(turned), turned**2, (scores - scores[:, 0, CORNERS, None]) ** 2]),
    ]
    odds = [np.full(it.shape[1], FAMILY - np.log(it.shape[1])) for it in families]
    return np.hstack(families), np.concatenate(odds)


def levels(pulls: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
    """An effect of its own for each bin, as a normal prior shrinks them; from columns x bins of the
    log likelihood's slope and curvature. Then the log odds by which the evidence for all those
    effects falls short of that for one column that happened to hold them.
    """
    total = curvatures.sum(axis=1, keepdims=True) + 1e-9
    pulls = pulls - curvatures * pulls.sum(axis=1, keepdims=True) / total
    precisions = curvatures[:, None] + LEVEL_SDS**-2
    by_sd = (pulls[:, None] ** 2 / precisions - np.log(precisions * LEVEL_SDS**2)).sum(axis=2) / 2
    effects = pulls / precisions[np.arange(len(pulls)), by_sd.argmax(axis=1)]
    together = np.logaddexp.reduce(by_sd, axis=1) - np.log(len(LEVEL_SDS))
    alone = (pulls * effects).sum(axis=1) ** 2 / ((curvatures * effects**2).sum(axis=1) + 1e-30)
    return effects, np.minimum(together - (alone - np.log1p(total[:, 0])) / 2, 0.0)

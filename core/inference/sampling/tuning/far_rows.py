"""The rows that the quadratic discounts, since a far cell decides them once its column is in.

Such a row then adds next to nothing to the likelihood. A quadratic would charge it the square of
its log odds, and so never propose the column, nor serve a chain that holds it.
"""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.masked import Masked, MaskedRivals
from core.inference.sampling.screen import Screen
from core.inference.sampling.tuning.guessing import Belief
from core.inference.threads import ThreadPool

LIKELY, POSSIBLE = 0.1, 0.02  # probabilities: of a member whose rivals count, and of any column
LARGEST_CHARGE = 1.0  # that a row keeps, in the log likelihood
MOST_LOST = 0.1  # of all the rows' curvature
MOST_CELLS = 2**24  # of the columns that are looked at


class Prospects(NamedTuple):
    """Columns with a tail that may come in, the most promising first."""

    columns: Indices
    coefficients: Floats
    is_masked: Flags  # it is expected in a member's place, and the chains have hardly seen it


def masked_on(screen: Screen, chance: Floats, rivals: MaskedRivals, pool: ThreadPool) -> Masked:
    """The likely members' pairs, as columns of the screen."""
    found = rivals.of(screen.features[1:][chance[1:] > LIKELY], pool)
    found = found.at(np.isin(found.rivals, screen.features))
    return found._replace(members=screen.locate(found.members), rivals=screen.locate(found.rivals))


def prospects(design: Design, screen: Screen, belief: Belief, masked: Masked) -> Prospects:
    features, (chance, mean, _) = screen.features, belief
    seen = 1 + np.flatnonzero(design.has_tail[features[1:]] & (chance[1:] > POSSIBLE))
    members, others, likeness, ratios = masked.at(design.has_tail[features[masked.rivals]])
    columns = np.append(seen, others)
    coefficients = np.append(mean[seen], mean[members] * ratios)
    promise = np.append(chance[seen], chance[members] * likeness**4)
    order = np.argsort(-promise, kind="stable")
    order = order[np.sort(np.unique(columns[order], return_index=True)[1])]
    order = order[: MOST_CELLS // design.shape[0] + 1]
    return Prospects(columns[order], coefficients[order], order >= len(seen))


def discounts(design: Design, screen: Screen, tailed: Prospects, curvature: Floats) -> Floats:
    """Per row, from its curvature for a unit of weight: the share of it that the quadratic keeps.

    A far cell that speaks against its row's label keeps its weight, since it does hold its column.
    The farther a cell, the less its row is charged: the coefficient is only a guess.
    """
    n, kept = design.shape[0], np.ones(len(curvature))
    mass, signs = design.weights * curvature[:n], 2 * design.labels - 1
    left, step = MOST_LOST * mass.sum(), CHUNK_CELLS // n + 1
    for some in (slice(low, low + step) for low in range(0, len(tailed.columns), step)):
        features = screen.features[tailed.columns[some]]
        cells = design.dense(features)
        cells -= np.clip(cells, *design.bulk[:, features, None].astype(np.float32))
        cells *= tailed.coefficients[some, None].astype(np.float32)
        cells *= (signs * np.sqrt(0.5 * curvature[:n] / LARGEST_CHARGE)).astype(np.float32)
        for roots in cells[cells.max(axis=1) > 1]:
            rows = np.flatnonzero(roots > 1)
            shares = np.minimum(kept[rows], roots[rows].astype(np.float64) ** -4)
            if (lost := mass[rows] @ (kept[rows] - shares)) < left:
                kept[rows], left = shares, left - lost
    return kept

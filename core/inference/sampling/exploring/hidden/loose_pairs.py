"""Pairs that matter only together though they are not much alike, such as two genes of a pathway.

If their correlation is r and their squared score together G, one of them has at least G (1 - r) / 2
alone. So it is among the columns that score best, while the other may be any column at all.
"""

import numpy as np

from core.inference.model.clipping import clipped
from core.inference.model.columns import as_matrix, moments
from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.exploring.hidden.glance import LEAST_LEFT, Glance
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

LEADERS, AT_ONCE = 64, 1024
GLANCED_CELLS, PRODUCTS = 256, 2**25  # of a column; or more, while they make so few products
LOOSE = 0.9  # no correlation counts for more
# Of the least gain, what the partner must add to the leader. And by how much the two together must
# pass the sum of their own squared scores.
PARTNERS_SHARE, HELPED = 0.5, 2.0


def loose_pairs(
    design: Design, members: Indices, features: Indices, z: Floats, least: float, pool: ThreadPool
) -> tuple[Indices, Floats]:
    """Pairs of these features, and their squared scores together, which are over `least`.

    Columns are compared clipped, since a few rows tell little about the likeness of long tails.
    """
    leaders = strongest(np.abs(z), features, LEADERS)
    glance = Glance(design, members, max(GLANCED_CELLS, PRODUCTS // (LEADERS * len(features))))
    ones = np.ones(glance.basis.shape[1])
    own = as_matrix(columns := clipped(design, leaders, glance.rows), len(ones))
    own = glance.unexplained(own.toarray() if columns.is_sparse else own)
    own /= np.sqrt(np.einsum("ji,ji->j", own, own))[:, None] + 1e-3
    ways, scores = np.vstack([own, glance.basis]).T, z[leaders, None].astype(np.float32)

    def compare(some: Indices) -> tuple[Indices, Singles]:
        """Each leader's best partner among these, and its squared score beside the leader."""
        columns = clipped(design, some, glance.rows)
        squares = moments(columns, np.arange(len(some)), ones, ones)[1]
        alike, loadings = np.split((as_matrix(columns, len(ones)) @ ways).T, [len(leaders)])
        left = squares - np.einsum("sj,sj->j", loadings, loadings)
        left = np.maximum(left, LEAST_LEFT * (squares - loadings[0] ** 2)) + 1e-5 * squares + 1e-6
        alike = np.multiply(alike, (left**-0.5).astype(np.float32), order="C")
        np.clip(alike, -LOOSE, LOOSE, out=alike)
        beside = (z[some].astype(np.float32) - alike * scores) ** 2 / (1 - alike**2)
        return some[beside.argmax(axis=1)], beside.max(axis=1)

    parts = [features[low : low + AT_ONCE] for low in range(0, len(features), AT_ONCE)]
    found = pool.map(compare, parts, len(features) * GLANCED_CELLS * 8)
    partners, beside = (np.concatenate(each) for each in zip(*found, strict=True))
    pairs = np.column_stack([np.tile(leaders, len(parts)), partners])
    gains = z[pairs[:, 0]] ** 2 + beside
    bar = np.maximum(z[partners] ** 2 + HELPED, PARTNERS_SHARE * least)
    is_kept = (gains > least) & (beside > bar) & (pairs[:, 0] != partners)
    return pairs[is_kept], gains[is_kept]

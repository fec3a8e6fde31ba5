"""Pairs that matter only together though they are not much alike, such as two genes of a pathway.

If their correlation is r and their squared score together G, one of them has at least G (1 - r) / 2
alone. So it is among the columns that score best, while the other may be any column at all.
"""

import numpy as np
from scipy import sparse

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.exploring.hidden.glance import LEAST_LEFT, Glance
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

LEADERS, FEW = 128, 24  # features that score best: FEW if none of those is like another
ALIKE, BY_CHANCE = 0.1, 20.0  # a squared correlation, and what chance adds to it times the rows
AT_ONCE = 512
GLANCED_CELLS, PRODUCTS = 256, 2**25  # of a column; or more, while they make so few products
LOOSE = 0.85  # no correlation counts for more
# As shares of the least gain: what the partner must add to the leader, and what the two must be
# able to gain at that correlation to be compared.
PARTNERS_SHARE, PROMISING = 0.65, 1.5
HELPED = 2.0  # by which the leader must raise its partner's squared score


def loose_pairs(
    design: Design, members: Indices, features: Indices, z: Floats, least: float, pool: ThreadPool
) -> tuple[Indices, Floats]:
    """Pairs of these features, and their squared scores together, which are over `least`.

    Uneven columns are clipped, since a few rows tell little about the likeness of long tails.
    """
    sizes = np.abs(scores := z.astype(np.float32))
    leaders = strongest(sizes, features, LEADERS)
    leaders = leaders[np.argsort(-sizes[leaders], kind="stable")]
    glance = Glance(design, members, max(GLANCED_CELLS, PRODUCTS // (LEADERS * len(features))))
    own = glance.clipped(leaders)
    own = glance.unexplained(own.toarray() if sparse.issparse(own) else own)
    own /= np.sqrt(np.einsum("ji,ji->j", own, own))[:, None] + 1e-3
    if np.count_nonzero((own @ own.T) ** 2 > ALIKE + BY_CHANCE / own.shape[1]) <= len(own):
        leaders = leaders[:FEW]
    ways = np.vstack([glance.basis, own[: len(leaders)]])

    def compare(some: Indices) -> tuple[Indices, Indices, Singles]:
        """Leaders, their best partners among these, and the squared scores that those add."""
        most = _beside(sizes[leaders], -sizes[some].max(), LOOSE) + sizes[leaders] ** 2
        first = leaders[most > PROMISING * least]
        if not len(first):
            return first, first, scores[first]
        cells, known = glance.clipped(some), len(glance.basis)
        loadings, alike = np.split(ways[: known + len(first)] @ cells.T, [known])
        squares = (cells**2).sum(axis=1) if sparse.issparse(cells) else np.vecdot(cells, cells)
        left = squares - np.einsum("sj,sj->j", loadings, loadings)
        left = np.maximum(left, LEAST_LEFT * (squares - loadings[0] ** 2)) + 1e-5 * squares + 1e-6
        alike *= left**-0.5
        beside = _beside(scores[first, None], scores[some], np.clip(alike, -LOOSE, LOOSE))
        return first, some[best := beside.argmax(axis=1)], beside[np.arange(len(first)), best]

    # To a tenth: short integers are sorted by radix, and neighbours stay together.
    ranked = features[np.argsort(np.minimum(10 * sizes[features], 100).astype("i1"), kind="stable")]
    parts = [ranked[low : low + AT_ONCE] for low in range(0, len(ranked), AT_ONCE)]
    found = pool.map(compare, parts[::-1], len(features) * GLANCED_CELLS * 8)
    first, second, beside = (np.concatenate(each) for each in zip(*found, strict=True))
    gains, bar = z[first] ** 2 + beside, np.maximum(z[second] ** 2 + HELPED, PARTNERS_SHARE * least)
    is_kept = (gains > least) & (beside > bar) & (first != second)
    return np.column_stack([first, second])[is_kept], gains[is_kept]


def _beside(leader: Singles, partner: Singles, alike: Singles | float) -> Singles:
    """The partner's squared score once the leader is in, from their own and their correlation."""
    return np.asarray((partner - alike * leader) ** 2 / (1 - alike**2))

"""Pairs that matter only together though they are not much alike, such as two genes of a pathway.

If their correlation is r and their squared score together G, one of them has at least G (1 - r) / 2
alone. So it is among the columns that score best, while the other may be any column at all.
"""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.exploring.hidden.glance import Glance
from core.inference.sampling.exploring.hidden.group import favours
from core.inference.sampling.exploring.score_tests import score_beside, strongest
from core.inference.threads import ThreadPool

# Features that score best: one in so many, within these. FEW, if none of them is like another.
ONE_IN, FEW, LEADERS = 10, 24, 128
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

    Those count the `favours` of the prior.
    """
    sizes, favour = np.abs(scores := z.astype(np.float32)), favours(design).astype(np.float32)
    merits, count = sizes**2 + favour, min(max(len(features) // ONE_IN, FEW), LEADERS)
    leaders = strongest(merits, features, count)
    leaders = leaders[np.argsort(-merits[leaders], kind="stable")]
    glance = Glance(design, members, max(GLANCED_CELLS, PRODUCTS // (LEADERS * len(features))))
    likeness = glance.likeness_to(leaders)
    by_chance = ALIKE + BY_CHANCE / glance.basis.shape[1]
    if np.count_nonzero(likeness(leaders, len(leaders)) ** 2 > by_chance) <= len(leaders):
        leaders = leaders[:FEW]

    def compare(some: Indices) -> tuple[Indices, Indices, Singles]:
        """Leaders, their best partners among these, and what those add."""
        most = merits[leaders] + score_beside(sizes[leaders], -sizes[some].max(), LOOSE)
        promising = np.flatnonzero(most + favour[some].max() > PROMISING * least)
        if not len(promising):
            return promising, promising, scores[:0]
        first = leaders[: promising[-1] + 1]
        alike = np.clip(likeness(some, len(first)), -LOOSE, LOOSE)
        added = score_beside(scores[first, None], scores[some], alike) + favour[some]
        return first, some[best := added.argmax(axis=1)], added[np.arange(len(first)), best]

    # To a tenth: short integers are sorted by radix, and neighbours stay together.
    ranked = features[np.argsort(np.minimum(10 * sizes[features], 100).astype("i1"), kind="stable")]
    parts = [ranked[low : low + AT_ONCE] for low in range(0, len(ranked), AT_ONCE)]
    found = pool.map(compare, parts[::-1], len(features) * GLANCED_CELLS * 8)
    first, second, added = (np.concatenate(each) for each in zip(*found, strict=True))
    gains, bar = merits[first] + added, np.maximum(merits[second] + HELPED, PARTNERS_SHARE * least)
    is_kept = (gains > least) & (added > bar) & (first != second)
    return np.column_stack([first, second])[is_kept], gains[is_kept].astype(np.float64)

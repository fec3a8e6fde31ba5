"""Features that matter only together, which no chain adds one at a time.

`pairs` and `windows` name suspects from a few rows. `group_evidence` weighs them on all.
"""

import numpy as np

from core.inference.model.clipping import without_far_rows
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.group_evidence import Group, GroupEvidence
from core.inference.sampling.exploring.pairs import suspect_pairs
from core.inference.sampling.exploring.score_tests import score_all
from core.inference.sampling.exploring.windows import suspect_groups
from core.inference.threads import ThreadPool

MOST_GROUPS = 8


def hidden_groups(
    design: Design, prior: Prior, at: Position, z: Floats, pool: ThreadPool
) -> list[Group]:
    """Those that could join this position, likeliest first, from each feature's own z score.

    One far cell outweighs all the small differences within a group, so they are also sought
    without the rows of such cells. The chains then find whether those rows allow the group.
    """
    found = _search(design, prior, at, z, pool)
    if (calm := without_far_rows(design)) is not None:
        z = score_all(calm, prior, at, pool, cells=0).z
        found += [
            group
            for group in _search(calm, prior, at, z, pool)
            if design.has_tail[group.features].any()
            and not any(np.array_equal(group.features, it.features) for it in found)
        ]
    return sorted(found, key=lambda it: -it.log_odds)[:MOST_GROUPS]


def _search(design: Design, prior: Prior, at: Position, z: Floats, pool: ThreadPool) -> list[Group]:
    features = design.free_but(at.members)
    if len(features) < 2:
        return []
    size = len(at.members) - len(design.always)
    least = max(-1.5 * prior.log_odds(size + np.arange(2.0)).sum(), 6.0)
    pairs, found = suspect_pairs(design, features, z, least, pool), list[Group]()
    batches = [pairs] * bool(len(pairs))
    batches += [group[None] for group in suspect_groups(design, at, features, z, pool)]
    if not batches:
        return []
    evidence = GroupEvidence(design, prior, at)
    for groups in batches:
        if not any(np.isin(it.features, groups).all() for it in found):
            found += evidence.hidden(groups)
    return found

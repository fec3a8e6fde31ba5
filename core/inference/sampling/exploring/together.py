"""Features that matter only together, which no chain adds one at a time.

`pairs` and `windows` name suspects from a few rows. `group_evidence` weighs them on all.
"""

import numpy as np

from core.inference.model.clipping import without_far_rows
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.group_evidence import Group, GroupEvidence
from core.inference.sampling.exploring.pairs import suspect_pairs
from core.inference.sampling.exploring.score_tests import score_all
from core.inference.sampling.exploring.windows import Suspects, suspect_groups
from core.inference.threads import ThreadPool

MOST_GROUPS = 8


def hidden_groups(
    design: Design, prior: Prior, at: Position, z: Floats, pool: ThreadPool
) -> list[Group]:
    """Those that could join this position, likeliest first, from each feature's own z score.

    One far cell outweighs all the small differences within a group, so they are also sought
    without the rows of such cells. The chains then find whether those rows allow the group.
    """
    features = design.free_but(at.members)
    if len(features) < 2:
        return []

    def search(design: Design, z: Floats) -> tuple[list[Group], Suspects]:
        size = len(at.members) - len(design.always)
        least = max(-1.5 * prior.log_odds(size + np.arange(2.0)).sum(), 6.0)
        pairs = suspect_pairs(design, features, z, least, pool)
        suspects = suspect_groups(design, at, features, z, pool)
        return _weighed(design, prior, at, pairs, suspects.groups), suspects

    found, suspects = search(design, z)
    if (calm := without_far_rows(design, suspects.strays)) is not None:
        is_masked = design.has_tail.copy()
        is_masked[suspects.broken] = True
        known = {tuple(group.features) for group in found}
        found += [
            group._replace(is_walled=True)
            for group in search(calm, score_all(calm, prior, at, pool, cells=0).z)[0]
            if is_masked[group.features].any() and tuple(group.features) not in known
        ]
    return sorted(found, key=lambda it: -it.log_odds)[:MOST_GROUPS]


def _weighed(
    design: Design, prior: Prior, at: Position, pairs: Indices, groups: list[Indices]
) -> list[Group]:
    if not (len(pairs) or groups):
        return []
    evidence = GroupEvidence(design, prior, at)
    found = evidence.hidden(pairs) if len(pairs) else []
    for group in groups:
        if not any(np.isin(it.features, group).all() for it in found):
            found += evidence.hidden(evidence.pruned(group)[None])
    return found

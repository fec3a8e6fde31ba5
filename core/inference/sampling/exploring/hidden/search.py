"""The searches for hidden groups, and the order in which they are made.

`close_pairs`, `loose_pairs` and `windows` name suspects from a few rows, as does `strata`.
`evidence` weighs them on all.
"""

from functools import partial

import numpy as np

from core.inference.model.clipping import FEW_TAILS, Calm, without_far_rows
from core.inference.model.design import SCARCE, Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.close_pairs import close_pairs
from core.inference.sampling.exploring.hidden.evidence import GroupEvidence
from core.inference.sampling.exploring.hidden.group import LOWEST_BAR, Group
from core.inference.sampling.exploring.hidden.loose_pairs import loose_pairs
from core.inference.sampling.exploring.hidden.refits import with_groups
from core.inference.sampling.exploring.hidden.windows import LARGEST, WIDEST, WINDOW, suspect_groups
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.sampling.exploring.strata import stratified
from core.inference.threads import ThreadPool

ROUNDS, MOST_GROUPS = 4, 8  # searches, and groups from each
MOST_PAIRS = 24  # from each search, or one for every 64 features
MOST_COMPARED = 32  # masked features; with more, all the others are searched again


def hidden_groups(
    design: Design, prior: Prior, at: Position, z: Floats, pool: ThreadPool
) -> list[Group]:
    """Those that could join this position, likeliest first, from each feature's own z score.

    The effect of one group dulls the scores of the next, so the search is repeated with the likely
    ones in. Not if rows are scarce: groups are then rivals.
    """
    found = groups = _search(design, prior, at, z, pool)
    for _ in range(ROUNDS - 1):
        likely = [it for it in groups if it.log_odds > 0 and design.scarcity <= SCARCE]
        if not likely or (grown := with_groups(design, prior, at, likely)) is at:
            break
        at, z = grown, GroupEvidence(design, prior, grown).scores(design.free_but(grown.members))
        groups = _search(design, prior, at, z, pool)
        found = found + groups
    latest = {tuple(group.features): group for group in found}
    return sorted(latest.values(), key=lambda it: -it.log_odds)


def _search(design: Design, prior: Prior, at: Position, z: Floats, pool: ThreadPool) -> list[Group]:
    """One far cell outweighs all the small differences within a group, so they are also sought
    without the rows of such cells. The chains then find whether those rows allow the group.
    """
    features = design.free_but(at.members)
    if len(features) < 2:
        return []
    least = _least_gain(prior, len(at.members) - len(design.always))
    pairs = _suspect_pairs(design, at.members, features, z, least, pool)
    groups, strays, broken = suspect_groups(design, at, features, z, pool)
    groups = _with_levels(design, at, least) + groups
    found = []
    if len(pairs) or groups:
        found = _weighed(GroupEvidence(design, prior, at), pairs, groups)
    if calm := without_far_rows(design, strays, broken):
        known = {tuple(group.features) for group in found}
        more = _unmasked(calm, prior, at, features, least, pool)
        found += [it._replace(is_walled=True) for it in more if tuple(it.features) not in known]
    return sorted(found, key=lambda it: -it.log_odds)[:MOST_GROUPS]


def _with_levels(design: Design, at: Position, least: float) -> list[Indices]:
    """Columns, each with the levels that set it: all but a middling one, if they cover all rows."""
    groups = []
    for it in stratified(design, at.members, partial(design.log_odds, at.members, at.theta)):
        if not it.score > least or it.feature in at.members:
            continue
        is_open = np.isin(it.levels, design.free_but(at.members)) & ~np.isnan(it.means[1:])
        levels = it.levels[is_open][np.argsort(it.means[1:][is_open], kind="stable")]
        if np.isnan(it.means[0]) and len(levels):
            levels = np.delete(levels, len(levels) // 2)
        if 0 < len(levels) < LARGEST:
            groups.append(np.sort(np.append(levels, it.feature)))
    return groups[:MOST_GROUPS]


def _least_gain(prior: Prior, size: int) -> float:
    """In squared score, for a pair to be worth weighing beside so many free members.

    If it takes the place of one, the prior charges it for only one feature more.
    """
    prices = -2 * prior.log_odds(size + np.arange(2.0))
    return float(max(min(0.75 * prices.sum(), prices[0] + 4 if size else np.inf), LOWEST_BAR))


def _suspect_pairs(
    design: Design, members: Indices, features: Indices, z: Floats, least: float, pool: ThreadPool
) -> Indices:
    """That seem to gain more than `least` in squared score."""
    found, searches = [], [close_pairs, loose_pairs]
    if design.has_tail[features].mean() > FEW_TAILS and design.scarcity <= SCARCE:
        searches.append(partial(close_pairs, clips=True))
    for search in searches:
        pairs, gains = search(design, members, features, z, least, pool)
        most = max(len(features) // 64, MOST_PAIRS)
        found.append(pairs[strongest(gains, np.arange(len(gains)), most)])
    pairs = np.concatenate(found)
    return np.unique(np.sort(pairs, axis=1), axis=0) if len(pairs) else pairs


def _unmasked(
    calm: Calm, prior: Prior, at: Position, features: Indices, least: float, pool: ThreadPool
) -> list[Group]:
    """Those with a masked feature, or with what a masked member leaves unexplained."""
    design, masked = calm
    features, evidence = _near(calm, features), GroupEvidence(design, prior, at)
    z, is_masked = evidence.scores(features), np.zeros(design.shape[1], bool)
    is_masked[features if np.isin(masked, at.members).any() else masked] = True
    pairs = _suspect_pairs(design, at.members, features, z, least, pool)
    groups = [it for it in suspect_groups(design, at, features, z, pool)[0] if is_masked[it].any()]
    return _weighed(evidence, pairs[is_masked[pairs].any(axis=1)], groups)


def _near(calm: Calm, features: Indices) -> Indices:
    """Of a wide table's features, those beside a masked one or most like it."""
    design, masked = calm
    if len(features) <= WIDEST or len(masked) > MOST_COMPARED:
        return features
    beside = np.searchsorted(features, masked)[:, None] + np.arange(-WINDOW // 2, WINDOW // 2)
    every = np.arange(design.shape[1])
    likeness = np.hstack([design.correlations(masked, every[it]) for it in design.chunks()])
    alike = [strongest(np.abs(row), features, WINDOW) for row in likeness]
    return design.union(features.take(beside.ravel(), mode="clip"), *alike)


def _weighed(evidence: GroupEvidence, pairs: Indices, groups: list[Indices]) -> list[Group]:
    found = evidence.hidden(pairs) if len(pairs) else []
    for group in groups:
        is_new = not any(np.isin(it.features, group).all() for it in found)
        if is_new and len(kept := evidence.pruned(group)) > 1:
            found += evidence.hidden(kept[None])
    return found

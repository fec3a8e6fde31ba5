"""Small groups of correlated features, each very likely to hold a real effect."""

from typing import NamedTuple

import numpy as np

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Indices, Singles

# Any large enough group holds an effect. Only one whose members resemble each other says where.
LEAST_CORRELATION = 0.5
INDISTINGUISHABLE = 0.99999


class CredibleSet(NamedTuple):
    indices: Indices  # most probable first
    coverage: float  # the posterior probability that at least one is in the model
    min_abs_correlation: float


def credible_sets(posterior: Posterior, coverage: float) -> list[CredibleSet]:
    """Grow a set around each feature not yet in one, most probable first. Sets never overlap."""
    if posterior.method == "cavi":
        raise InvalidInputError(
            "no_credible_sets",
            "A cavi fit gives all the probability to one of several correlated features, so it "
            "has no credible sets. Fit with method=refined or method=gibbs.",
        )
    linked, similarity = posterior.linked, np.abs(posterior.correlations)
    chances = posterior.inclusion[linked]
    present = posterior.draws.table(linked) != 0
    unused, sets = np.ones(len(linked), bool), []
    for leader in range(len(linked)):
        allowed = unused & (similarity[leader] >= LEAST_CORRELATION)
        if not allowed[leader] or chances[allowed].sum() < coverage:
            continue
        members, reached = _grow(leader, allowed, present, similarity, chances, coverage)
        if reached >= coverage:
            unused[members] = False
            purity = float(similarity[np.ix_(members, members)].min()) if len(members) > 1 else 1.0
            sets.append(CredibleSet(linked[members], reached, purity))
    return sets


def _grow(
    leader: int, allowed: Flags, present: Flags, similarity: Singles, chances: Floats, goal: float
) -> tuple[Indices, float]:
    """Add the feature that best stands in for the members, until the draws are covered.

    A stand-in appears in draws that lack the members. A second, separate effect appears with or
    without them, so a gain is discounted by the share of the feature's draws that it is.
    """
    pool = np.flatnonzero(allowed)
    present, similarity = present[pool], similarity[np.ix_(pool, pool)]
    totals = np.maximum(present.sum(axis=1), 1)
    gains = totals.astype(np.float64)
    inside, eligible = np.zeros(len(pool), bool), np.ones(len(pool), bool)
    covered = np.zeros(present.shape[1], bool)
    newcomer = int(np.searchsorted(pool, leader))
    while True:
        twins = eligible & (similarity[newcomer] >= INDISTINGUISHABLE)
        twins[newcomer] = True
        inside |= twins
        eligible &= ~inside & (similarity[newcomer] >= LEAST_CORRELATION)
        fresh = present[twins].any(axis=0) & ~covered
        covered |= fresh
        gains -= present[:, fresh].sum(axis=1)
        members = pool[inside]
        # The probabilities are less noisy than the draws, and bound the coverage from both sides.
        reached = float(np.clip(covered.mean(), chances[members].max(), chances[members].sum()))
        scores = np.where(eligible, gains * gains / totals, 0.0)
        newcomer = int(scores.argmax())
        if reached >= goal or scores[newcomer] <= 0:
            return members, reached

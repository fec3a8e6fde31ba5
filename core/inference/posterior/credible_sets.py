"""Small groups of correlated features, each very likely to hold a real effect."""

from typing import NamedTuple

import numpy as np

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Indices, Singles

# Any large enough group holds an effect. Only one whose members resemble each other says where.
LEAST_CORRELATION = 0.5
INDISTINGUISHABLE = 0.99999
SPARED_SHARE = 0.5  # of a set's surplus coverage; the copies' own probabilities are rough


class CredibleSet(NamedTuple):
    indices: Indices  # most probable first
    coverage: float  # the posterior probability that at least one is in the model
    min_abs_correlation: float


def credible_sets(posterior: Posterior, coverage: float) -> list[CredibleSet]:
    """Grow a set around each feature not yet in one, most probable first. Sets never overlap."""
    if not posterior.has_credible_sets:
        reason = "gives all the probability to one of several correlated features"
        if not posterior.traits.has_probabilities:
            reason = "has every feature in its model"
        raise InvalidInputError(
            "no_credible_sets",
            f"A fit by method={posterior.method} {reason}, so it has no credible sets. "
            "Fit with method=refined or method=gibbs.",
        )
    linked, similarity = posterior.linked, np.abs(posterior.correlations)
    draws, copies = posterior.draws, posterior.copies
    chances = posterior.inclusion[linked]
    chances += np.bincount(copies.leaders, posterior.inclusion[copies.features], len(linked))
    place = np.full(posterior.n_features, len(linked))
    place[linked], place[copies.features] = np.arange(len(linked)), copies.leaders
    present = np.zeros((len(linked) + 1, len(draws)), bool)
    present[place[draws.features], draws.owners] = True
    # A leader's copies are often in a model together, so their sum overstates it.
    leads = np.isin(np.arange(len(linked)), copies.leaders)
    chances[leads] = np.minimum(chances[leads], present[:-1][leads].mean(axis=1))
    unused, sets = np.ones(len(linked), bool), []
    for leader in range(len(linked)):
        allowed = unused & (similarity[leader] >= LEAST_CORRELATION)
        if not allowed[leader] or chances[allowed].sum() < coverage:
            continue
        members, reached = _grow(leader, allowed, present, similarity, chances, coverage)
        if reached >= coverage:
            unused[members] = False
            is_single = len(members) == 1 and not leads[leader]
            purity = 1.0 if is_single else float(similarity[np.ix_(members, members)].min())
            found = CredibleSet(linked[members], reached, purity)
            extra = copies.features[np.isin(copies.leaders, members)]
            sets.append(_with_copies(found, extra, posterior.inclusion, coverage))
    return sets


def chance_of_any(posterior: Posterior, features: Indices) -> float:
    """The probability that at least one of these features is in the model."""
    chances, draws = posterior.inclusion[features], posterior.draws
    if not posterior.traits.averages_models:
        return float(1 - np.prod(1 - chances))
    owners = draws.owners[np.isin(draws.features, features)]
    # The draws tell how often they come together; the probabilities are the less noisy.
    alone = (len(np.unique(owners)) + 1e-9) / (len(owners) + 1e-9)
    share = len(np.unique(owners)) / len(draws)
    estimate = share if share > 0.5 else alone * chances.sum()
    return float(np.clip(estimate, chances.max(initial=0.0), min(chances.sum(), 1.0)))


def _with_copies(
    found: CredibleSet, copies: Indices, inclusion: Floats, goal: float
) -> CredibleSet:
    """Without the least probable of them, as far as the coverage allows."""
    if not len(copies):
        return found
    copies = copies[np.argsort(inclusion[copies], kind="stable")]
    lost = np.append(0.0, np.cumsum(inclusion[copies]))
    spared = int(np.count_nonzero(lost[1:] <= SPARED_SHARE * (found.coverage - goal)))
    members = np.append(found.indices, copies[spared:])
    members = members[np.argsort(-inclusion[members], kind="stable")]
    return found._replace(indices=members, coverage=found.coverage - float(lost[spared]))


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

"""Small groups of correlated features, each very likely to hold a real effect."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Indices, Singles

# Any large enough group holds an effect. Only one whose members resemble each other says where.
LEAST_CORRELATION = 0.5
INDISTINGUISHABLE = 0.99999
ROUNDING = 1e-9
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
    grower = _Grower(present[:-1], similarity, chances, coverage)
    for leader in range(len(linked)):
        allowed = unused & (similarity[leader] >= LEAST_CORRELATION)
        if not allowed[leader] or chances[allowed].sum() < coverage:
            continue
        if grown := grower.grown(leader, allowed.nonzero()[0]):
            members, reached = grown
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
    if spared < len(copies):  # duplicates have equal probabilities, and stay together
        spared = int(np.searchsorted(inclusion[copies], inclusion[copies[spared]]))
    members = np.append(found.indices, copies[spared:])
    members = members[np.argsort(-inclusion[members], kind="stable")]
    return found._replace(indices=members, coverage=found.coverage - float(lost[spared]))


class _Grower:
    """`present` is features x draws. It is held as bits, since a thousand leaders may be tried."""

    def __init__(self, present: Flags, similarity: Singles, chances: Floats, goal: float) -> None:
        self._similarity, self._chances, self._goal = similarity, chances, goal
        self._count, self._is_unseen = present.shape[1], ~present.any(axis=1)
        self._totals = present.sum(axis=1) + self._is_unseen  # such a one counts as in one draw
        self._bits = np.packbits(np.pad(present, ((0, 0), (0, -self._count % 64))), 1).view("u8")

    def grown(self, leader: int, pool: Indices) -> tuple[Indices, float] | None:
        """Add the feature that best stands in for the members, until the draws are covered.

        A stand-in appears in draws that lack the members. A second, separate effect appears with or
        without them, so a gain is discounted by the share of the feature's draws that it is.
        """
        members, newcomer, covered = pool[:0], leader, np.zeros_like(self._bits[0])
        while True:
            likeness = self._similarity[newcomer].take(pool)
            joins = (likeness >= INDISTINGUISHABLE) | (pool == newcomer)
            members = np.sort(np.concatenate([members, pool[joins]]))
            covered |= np.bitwise_or.reduce(self._bits[pool[joins]])
            if (reached := self._coverage(members, covered)) >= self._goal:
                return members, reached
            pool = pool[~joins & (likeness >= LEAST_CORRELATION)]
            fresh = self._bits.take(pool, 0) & ~covered
            utmost = covered | np.bitwise_or.reduce(fresh)
            if self._coverage(np.concatenate([members, pool]), utmost) < self._goal - ROUNDING:
                return None
            gains = np.bitwise_count(fresh).sum(axis=1) + self._is_unseen.take(pool)
            if not gains.any():
                return None
            newcomer = int(pool[(gains * gains / self._totals.take(pool)).argmax()])

    def _coverage(self, members: Indices, covered: NDArray[np.uint64]) -> float:
        """The probabilities are less noisy than the draws, and bound it from both sides."""
        share, chances = np.bitwise_count(covered).sum() / self._count, self._chances.take(members)
        return float(min(max(share, chances.max()), chances.sum()))

"""The features that the chains move among, set out the same way whatever the column order."""

from dataclasses import dataclass, replace

import numpy as np

from core.inference.model.columns import Columns
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.model.rarity import usual_values
from core.inference.problem import Indices
from core.inference.sampling.moves.refit import MOST_SLOTS
from core.inference.sampling.moves.target import Target

# A larger screen uses the design in place, which gives up the fixed order to save the memory.
LARGEST_COPY = 2**25
# Refitting moves pay for themselves when the labels hold little information; see `Design.scarcity`.
SCARCE = 0.05
REFITS = 3.0


@dataclass(frozen=True)
class Screen:
    features: Indices  # the design's number of each of the target's columns
    target: Target
    is_mostly_zero: bool

    def with_outsiders(self, prior: Prior, expected: float) -> "Screen":
        """Let the prior count the expected number of members among the features left out."""
        forced = np.count_nonzero(self.target.log_prior == np.inf)
        odds = prior.log_odds(np.arange(len(self.features) + 1.0) - forced + expected)
        return replace(self, target=self.target._replace(size_odds=odds))

    def locate(self, features: Indices) -> Indices:
        order = np.argsort(self.features)
        return np.sort(order[np.searchsorted(self.features, features, sorter=order)])

    def sweep_cost(self, members: float) -> float:
        """Roughly the nanoseconds of one sweep. Budgets use it, since a clock is not repeatable."""
        n, m, k = len(self.target.labels), len(self.features), members + 2
        products = n * m * (k + 6) / 25
        if self.is_mostly_zero:
            stored = len(self.target.columns.by_column.values)
            products = 4 * stored + 2 * k * stored * stored / (n * max(m, 1)) + 15 * k * n
        refit = products + m * (20 + 0.2 * k * k) + 40 * (500 + n * (5 + 0.1 * k * k))
        per_row = 130 if self.target.exact else 30
        rest = m * (60 + k * (5 + 0.3 * k)) + n * (per_row + 3 * k) + 15_000
        return products + rest + self.target.refits * refit * (k <= MOST_SLOTS + 2)


def screen_of(design: Design, prior: Prior, features: Indices, *, exact: bool) -> Screen:
    """Order the features, and key their random numbers, by their fingerprints."""
    n, p = design.shape
    in_place = not design.columns.is_sparse and len(features) * n > max(LARGEST_COPY, n * p // 4)
    features = np.arange(p) if in_place else features
    marks = np.minimum(np.abs(design.fingerprints(features)), 2.0**20)
    buckets = (marks * 1024).astype(np.int64)
    order = np.lexsort((features, np.round(marks, 5), buckets))
    ranked = buckets[order]
    identity = (ranked << 24) + np.arange(len(ranked)) - np.searchsorted(ranked, ranked)
    columns: Columns
    if in_place:
        columns, identity = design.columns, identity[np.argsort(order)]
    else:
        features = features[order]
        columns = design.take(features)
    target = Target(
        columns,
        identity,
        design.log_prior[features],
        usual_values(design.columns, features, n) * prior.intercept,
        np.empty(0),
        design.labels,
        design.weights,
        design.offset,
        prior.intercept_precision,
        prior.slab,
        *prior.rate_grid(),
        exact,
        REFITS if len(features) and design.scarcity > SCARCE else 0.0,
    )
    return Screen(features, target, design.is_mostly_zero).with_outsiders(prior, 0.0)

"""Give each member's place to another column. This carries a chain between correlated features."""

import math

from core.inference.compiled.compiler import routine
from core.inference.compiled.elementary import exp
from core.inference.compiled.noise import derive, uniform
from core.inference.problem import Floats
from core.inference.sampling.moves.batch import Batch, close_batch, consider, open_batch
from core.inference.sampling.moves.regression import (
    Quadratic,
    Regression,
    add,
    log_evidence,
    precision_of,
    remove,
)
from core.inference.sampling.target import (
    REFUSAL,
    WORK,
    ColumnPrior,
    Data,
    State,
    append,
    copy,
    vacate,
)

LEAST_ATTENTION, ALIKE = 0.2, 0.1  # the share of swaps that are tried, and the likeness for all


@routine
def swap_each(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    batch: Batch,
    state: State,
    chances: Floats,
    key: int,
) -> None:
    """In random order. Each place costs O(m), and one likelihood if the regression agrees.

    Moves the holder's `chances` to its rivals, by their odds and their likeness to it. Likeness is
    mutual, so on average each column gets what it gives, and only noise is taken out.
    """
    k, holders = state.now.size[0], fit.spare[1]
    for s in range(1, k):  # a holder's number, and its turn as the fraction
        column = state.now.members[s]
        holders[s] = column + 0.5 * uniform(key, prior.identity[column])
    batches = (len(batch.plan.edges) - 1) // 2  # half as many as of flips, rounded up
    length = (k - 2) // max(batches, 1) + 1
    for left in range(k - 1, 0, -1):
        if batches and (k - 1 - left) % length == 0:
            open_batch(batch, state)
        first = left
        for s in range(1, left):
            if holders[s] - math.floor(holders[s]) < holders[first] - math.floor(holders[first]):
                first = s
        holder, holders[first] = int(holders[first]), holders[left]
        if prior.log_prior[holder] < math.inf:
            own = derive(key, ~prior.identity[holder])
            _swap(data, prior, quadratic, fit, batch, state, holder, chances, own)
        if batches and (left == 1 or (k - left) % length == 0):
            close_batch(data, prior, quadratic, fit, batch, state, chances, derive(key, left))


@routine
def _rivals(
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    slot: int,
    odds: Floats,
    likeness: Floats,
) -> float:
    """Each outsider's odds against the holder, for its place; returns their sum.

    The likeness is their squared correlation, given the other members.
    """
    holder, precision = fit.members[slot], 1.0 / fit.covariance[slot, slot]
    pull, shared = fit.centre[slot] * precision, fit.loadings[slot]
    standing = 0.5 * pull * pull / precision + fit.level[holder] + prior.log_prior[holder]
    shares = likeness  # In one loop, so many arrays would not vectorise; nor would a power.
    for j in range(len(odds)):
        a = fit.a[j] + shared[j] * shared[j] * precision
        shares[j] = precision / precision_of(quadratic, a, j)
    for j in range(len(odds)):
        b = fit.b[j] + shared[j] * pull
        odds[j] = 0.5 * b * b * shares[j] / precision + fit.level[j] + prior.log_prior[j] - standing
    for j in range(len(odds)):
        odds[j] = exp(min(max(odds[j], -300.0), 300.0)) * math.sqrt(shares[j])
    for j in range(len(odds)):
        likeness[j] *= shared[j] * shared[j]
    for s in range(fit.counts[0]):
        odds[fit.members[s]] = 0.0
    total = 0.0
    for j in range(len(odds)):
        total += odds[j]
    return total


@routine
def _swap(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    batch: Batch,
    state: State,
    holder: int,
    chances: Floats,
    key: int,
) -> None:
    """A Metropolised Gibbs step (Liu 1996). The rival's coefficient takes the holder's quantile."""
    now, trial, slot, odds = state.now, state.trial, state.slot[holder], fit.spare[0]
    likeness = fit.spare[2]
    total = _rivals(prior, quadratic, fit, slot, odds, likeness)
    given, whole = 0.0, 1.0 / (1.0 + total)
    for j in range(len(odds)):
        chances[j] += odds[j] * likeness[j] * whole
        given += odds[j] * likeness[j] * whole
    chances[holder] -= given
    state.gauges[WORK] += 100 + 1.5 * len(odds)
    coin = uniform(key, 0)
    if coin >= total:  # the test below cannot pass
        return
    rival, left = 0, total * uniform(key, 1)
    while rival < len(odds) - 1 and left >= odds[rival]:
        left -= odds[rival]
        rival += 1
    if odds[rival] == 0.0 or coin * (total - odds[rival] + 1.0) >= total:
        return
    # An exchange of unlike columns is two flips in one, and far less often accepted.
    attention = min(LEAST_ATTENTION + likeness[rival] / ALIKE, 1.0)
    if uniform(key, 3) >= attention:
        return
    old_a, old, shared = (
        1.0 / fit.covariance[slot, slot],
        now.theta[slot],
        fit.loadings[slot, rival],
    )
    old_b = old_a * fit.centre[slot]
    a = precision_of(quadratic, fit.a[rival] + shared * shared * old_a, rival)
    b = fit.b[rival] + shared * old_b
    new = b / a + math.copysign(math.sqrt(old_a / a), shared) * (old - fit.centre[slot])
    copy(now, trial)
    for s in range(now.size[0]):
        trial.theta[s] -= fit.covariance[slot, s] * old_a * (old - shared * new)
        trial.theta[s] -= fit.loadings[s, rival] * new
    vacate(trial, slot)
    append(trial, rival, new)
    # At equal quantiles the densities differ by the ratio of the evidence, and the Jacobian.
    expected = log_evidence(a, b) - log_evidence(old_a, old_b) + 0.5 * math.log(a / old_a)
    expected += fit.level[rival] - fit.level[holder]
    favour = prior.log_prior[rival] - prior.log_prior[holder]
    waits = batch.plan.may_wait[holder] and batch.plan.may_wait[rival]
    stake = likeness[rival] / attention * max(total, total - odds[rival] + 1.0) * whole
    if consider(data, prior, quadratic, fit, batch, state, waits, expected, favour, key):
        batch.owed[rival] += stake
        batch.owed[holder] -= stake
        remove(fit, slot, state.gauges)
        add(data, quadratic, fit, rival, state.gauges)
    chances[rival] -= state.gauges[REFUSAL] * stake
    chances[holder] += state.gauges[REFUSAL] * stake

"""Score tests of every feature from one state of a chain: might it join, or replace a member?

A model with k members has k + 1 places: each member's, and a new one. Summed over the places, a
feature's chance of filling it has its inclusion probability as posterior mean. With score tests
for the chances that is rough, but smooth, and it covers features that no chain visits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design, chunks_of
from core.inference.model.evidence import slab_evidence
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices, Matrix
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.bulk_scores import bulk_scores
from core.inference.sampling.exploring.line_search import line_evidence
from core.inference.sampling.exploring.rivals import Places, rivals_of
from core.inference.sampling.exploring.saturation import saturated, unseen_worth
from core.inference.threads import ThreadPool

RIDGE = 1e-5  # of the diagonal: outweighs the rounding of float32 sums
# A rival must come near this share of a member's log odds. Below 1, since the scores are rough.
HANDICAP = 0.8
# Carriers that share one label gain z^2 in log likelihood, not half of it; and twice that if their
# cells are as uneven as counts. A lumpy column gets a line search if that could give it these odds.
SEPARATING, NOTABLE_ODDS = 2.0, -5.0
LINE_SEARCH_CELLS = 2e7
RIVAL_SEARCH_CELLS = 4e6  # with a member left out, where only the best columns are of interest
EVIDENCE_CELLS = 64  # that take as long as one `slab_evidence`
VACANCY_CELLS = 2e8  # cells times members, over all the tests with a member left out


@dataclass(frozen=True)
class Scores:
    tally: Floats  # 3 x features: the chance, and that times the coefficient's two moments
    relevance: Floats  # log odds of joining or replacing, whichever is larger
    support: Floats  # the Bayes factor for joining, times any relative prior odds
    z: Floats  # the score for joining
    explained: Floats  # the share of a column's variance that the members explain
    ties: Floats  # standard deviations by which that is more than by chance
    shortfall: float  # per coefficient: twice what a Newton step promises. About 1 for a draw


def without_each(design: Design, prior: Prior, at: Position, pool: ThreadPool) -> Iterator[Floats]:
    """The features' relevance, with each member left out whose rivals the scores cannot see."""
    members, theta = at.members, at.theta
    affordable = max(int(VACANCY_CELLS / ((design.cells + 1) * (len(theta) + 5))), 2)
    for slot in saturated(design, members, theta)[:affordable]:
        without = at.without(members[[slot]])
        relevance = score_all(design, prior, without, pool, RIVAL_SEARCH_CELLS).relevance
        yield relevance - HANDICAP * max(float(relevance[members[slot]]), -2.0)


def work_of(design: Design, size: float) -> float:
    """Of one state's tests, in the units of `target.WORK`."""
    per_cell = 2.0 if design.is_mostly_zero else 0.04
    return 1.5e6 + design.cells * per_cell * (size + 12) + design.shape[1] * (400 + 40 * size)


def score_all(
    design: Design, prior: Prior, at: Position, pool: ThreadPool, cells: float = LINE_SEARCH_CELLS
) -> Scores:
    """Under the logistic likelihood, with the members projected out. O(k n p).

    At most so many `cells` of lumpy columns get a line search.
    """
    members, theta, rate = at.members, at.theta, at.rate
    slab, p = prior.slab._replace(rate=rate), design.shape[1]
    fitted = design.log_odds(members, theta)
    chance = expit(fitted)
    omega = design.weights * np.maximum(chance * (1 - chance), 1e-12)
    residual = design.weights * (design.labels - chance)
    own_sums, _, own_slopes = design.moments_of(members, omega, residual)
    times = design.crossing(members, omega)

    gaps = theta[1:] - slab.centre
    held = np.append(prior.intercept_precision, prior.normal_precision(rate, gaps))
    precision = np.empty((len(theta), len(theta)))
    precision[0] = precision[:, 0] = np.append(omega.sum(), own_sums)
    precision[1:, 1:] = times(members)
    covariance = np.linalg.inv(precision + np.diag(held + RIDGE * np.diag(precision)))
    slope = np.append(residual.sum(), own_slopes) - held * np.append(theta[0], gaps)
    step = covariance @ slope
    free = np.flatnonzero(design.log_prior[members] < np.inf)
    holders, slots = members[free], 1 + free
    centre, firmness = (theta + step)[slots], 1 / np.abs(covariance.diagonal()[slots])
    log_odds, vacant_odds = prior.log_odds(np.array([len(free), len(free) - 1.0]))
    standing = 0.5 * (centre**2 * firmness + np.log(held[slots] / firmness))
    standing += design.log_prior[holders]
    handicap = HANDICAP * np.logaddexp(0, standing + vacant_odds) - vacant_odds
    places = Places(slots, centre, firmness, held[slots], standing, handicap)
    candidates = np.where(design.log_prior < np.inf, design.log_prior, -np.inf)
    candidates[members] = -np.inf
    moments, (a, b, relevance) = np.empty((3, p)), np.empty((3, p))

    def score(chunk: slice) -> tuple[Indices, Floats]:
        """Few calls, since threads wait for each other between them. Returns the rivals."""
        moments[:, chunk] = design.moments_of(np.arange(chunk.start, chunk.stop), omega, residual)
        products = np.concatenate([moments[:1, chunk], times(chunk)])
        loadings = covariance @ products
        a[chunk] = np.maximum(moments[1, chunk] - np.einsum("sj,sj->j", products, loadings), 0.0)
        b[chunk] = moments[2, chunk] - step @ products
        relevance[chunk], rivals, tables = rivals_of(
            places, loadings, a[chunk], b[chunk], candidates[chunk]
        )
        return rivals + chunk.start, tables

    def join(chunk: slice) -> Floats:
        return np.array(slab_evidence(slab, a[chunk], b[chunk]))

    parts = pool.map(score, design.chunks(most=2**18 // len(theta)), design.cells * len(theta))
    joining = np.hstack(pool.map(join, chunks_of(p, EVIDENCE_CELLS * p, p), EVIDENCE_CELLS * p))
    sums, squares, _ = moments
    z = b / np.sqrt(a + 1e-3 * squares + 1e-9)
    explained = 1 - (a + 1e-9) / (np.abs(squares - sums**2 / precision[0, 0]) + 1e-9)
    is_masked = design.long_tailed | design.has_tail  # a few large cells hold its score down
    notable = (SEPARATING * z**2 + candidates + log_odds > NOTABLE_ODDS) | is_masked
    lumpy = np.flatnonzero(design.lumpy & notable & (candidates > -np.inf))
    np.maximum(relevance, joining[0] + candidates + log_odds, out=relevance)
    if len(lumpy) > (most := int(cells * p / max(design.cells, 1)) + 1):
        merit = np.maximum(z[lumpy] ** 2, bulk_scores(design, lumpy, design.labels - chance, pool))
        lumpy = np.sort(lumpy[np.argsort(-merit, kind="stable")[:most]])
    if len(lumpy):
        found, total = line_evidence(design, prior, theta[1:], fitted, lumpy, pool)
        # A peak that falls between two sizes is narrow enough for the score test, if that saw it.
        better = (total > 1.5) | (found[0] > joining[0, lumpy])
        joining[:, lumpy[better]] = found[:, better]
    support = np.exp(np.minimum(joining[0] + candidates, 50.0))
    joining[0] += candidates + log_odds
    np.maximum(relevance, joining[0], out=relevance)

    chances = np.exp(joining[0] - (top := joining[0].max(initial=0.0)))
    tally = tally_of(chances / (chances.sum() + np.exp(-top)), joining[1], joining[2])
    rivals, (odds, means, variances) = (np.concatenate(it, -1) for it in zip(*parts, strict=True))
    # Else a member that separates its carriers would seem to leave its place open to any column.
    worth = unseen_worth(design, fitted, holders, theta[slots], firmness)
    odds, standing = odds - worth[:, None], standing + worth
    top = np.maximum(odds.max(axis=1, initial=0.0), -standing - vacant_odds)
    chances, own = np.exp(odds - top[:, None]), np.exp(-top)
    total = chances.sum(axis=1) + own + np.exp(-standing - vacant_odds - top)
    tally[:, rivals] += tally_of(chances / total[:, None], means, variances).sum(axis=1)
    tally[:, holders] += tally_of(own / total, centre, 1 / firmness)
    rows = omega.sum() ** 2 / (omega @ omega)  # in effect
    ties = (rows * explained - len(members)) / np.sqrt(2 * len(theta))
    return Scores(tally, relevance, support, z, explained, ties, float(step @ slope) / len(theta))


def score_beside(leader: Matrix, partner: Matrix, alike: Matrix) -> Matrix:
    """The partner's squared score once the leader is in, from their own and their correlation."""
    return (partner - alike * leader) ** 2 / (1 - alike**2)


def tally_of(chance: Floats, mean: Floats, variance: Floats) -> Floats:
    return np.array([chance, chance * mean, chance * (mean * mean + variance)])


def strongest(scores: Floats, among: Indices, count: int) -> Indices:
    if len(among) <= count:
        return among
    return among[np.argpartition(-scores[among], count)[:count]]

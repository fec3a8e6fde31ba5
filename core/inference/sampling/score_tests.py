"""A look at every feature from one state of a chain: might it join, or replace a member?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from core.inference.model.design import Design
from core.inference.model.evidence import slab_evidence
from core.inference.model.prior import Prior
from core.inference.model.rarity import usual_values
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import State
from core.inference.sampling.moves.regression import RIDGE
from core.inference.sampling.rivals import best_vacancy
from core.inference.threads import ThreadPool

# A rival must come near this share of a member's log odds. Below 1, since the scores are rough.
HANDICAP = 0.8
# A rare feature that separates its rows has about this log Bayes factor for each unit of its
# squared score, since no curvature bounds its coefficient.
RARE_OPTIMISM = 0.7
NOTABLE_SQUARED_SCORE = 4.0
PLAINLY_STRONG = 20.0  # half a squared Wald statistic
VACANCY_CELLS = 2e8  # cells times members, over all the surveys with a member left out


@dataclass(frozen=True)
class Survey:
    tally: Floats  # 3 x features: chance of joining, and that times the coefficient's two moments
    relevance: Floats  # log odds of joining or replacing, whichever is larger


def _score_all(
    design: Design, prior: Prior, state: State, log_odds: float, pool: ThreadPool
) -> Survey:
    """Score tests under the logistic likelihood, with the members projected out. O(k n p)."""
    members, theta, rate = state.members, state.theta, state.rate
    slab = prior.slab._replace(rate=rate)
    chance = expit(design.log_odds(members, theta))
    omega = design.weights * np.maximum(chance * (1 - chance), 1e-6)
    residual = design.weights * (design.labels - chance)
    sums, squares, slopes = design.moments(omega, residual, pool)
    weighted = design.weighted(members, omega)

    gaps = theta[1:] - slab.centre
    held = rate / (np.abs(gaps) + 1 / rate) if slab.is_laplace else np.full(len(gaps), rate**2)
    held = np.append(prior.intercept_precision, held)
    precision = np.empty((len(theta), len(theta)))
    precision[0] = precision[:, 0] = np.append(omega.sum(), sums[members])
    precision[1:, 1:] = design.gram(members, omega)
    covariance = np.linalg.inv(precision + np.diag(held + RIDGE * np.diag(precision)))
    slope = np.append(residual.sum(), slopes[members]) - held * np.append(theta[0], gaps)
    step = covariance @ slope
    centre, variance = (theta + step)[1:], np.diag(covariance)[1:].copy()
    standing = 0.5 * (centre**2 / variance + np.log(variance * rate**2))
    handicap = HANDICAP * np.logaddexp(0, standing + log_odds + design.log_prior[members])

    n, p = design.shape
    result = Survey(np.empty((3, p)), np.empty(p))

    def score(chunk: slice) -> None:
        products = np.vstack([sums[chunk], weighted.times(chunk)])
        loadings = covariance @ products
        a = np.maximum(squares[chunk] - np.einsum("sj,sj->j", products, loadings), 0.0)
        b = slopes[chunk] - step @ products
        evidence, mean, spread = slab_evidence(slab, a, b)
        vacancy = best_vacancy(a, b, loadings[1:], centre, variance, handicap, rate**2)
        squared = b * b / (a + 1e-3 * squares[chunk] + 1e-9)
        notable = np.flatnonzero(squared > NOTABLE_SQUARED_SCORE)
        rare = notable[usual_values(design.columns, notable + chunk.start, n) != 0]
        vacancy[rare] = np.maximum(vacancy[rare], RARE_OPTIMISM * squared[rare])
        own_odds = log_odds + design.log_prior[chunk]
        joins = expit(evidence + own_odds)
        result.tally[:, chunk] = joins, joins * mean, joins * (mean * mean + spread)
        result.relevance[chunk] = np.maximum(evidence, vacancy) + own_odds

    pool.map(score, design.chunks(most=2**20 // len(theta)), design.cells * len(theta))
    return result


def survey(design: Design, prior: Prior, state: State, log_odds: float, pool: ThreadPool) -> Survey:
    """Score all features; then again without each member whose rivals the scores cannot see."""
    members, theta = state.members, state.theta
    result = _score_all(design, prior, state, log_odds, pool)
    affordable = max(int(VACANCY_CELLS / (design.cells * (len(theta) + 5))), 2)
    for slot in _saturated(design, members, theta)[:affordable]:
        without = State(np.delete(members, slot), np.delete(theta, slot + 1), state.rate)
        relevance = _score_all(design, prior, without, log_odds, pool).relevance
        handicap = HANDICAP * max(float(relevance[members[slot]]), -2.0)
        np.maximum(result.relevance, relevance - handicap, out=result.relevance)
    return result


def _saturated(design: Design, members: Indices, theta: Floats) -> Indices:
    """The members whose removal costs far more than the curvature says, worst first.

    They fit some rows so surely that those rows carry no weight in a score test. A member whose
    curvature alone shows it to be strong still has enough rows that do.
    """
    fitted, sign = design.log_odds(members, theta), 2 * design.labels - 1
    omega = design.weights * expit(fitted) * expit(-fitted)
    likelihood, excess = design.weights @ log_expit(sign * fitted), np.zeros(len(members))
    for slot in np.flatnonzero(design.log_prior[members] < np.inf):
        part = design.log_odds(members[slot : slot + 1], np.array([0.0, theta[slot + 1]]))
        part -= design.offset
        predicted = 0.5 * omega @ (part - np.average(part, weights=omega + 1e-300)) ** 2
        if predicted < PLAINLY_STRONG:
            loss = likelihood - design.weights @ log_expit(sign * (fitted - part))
            excess[slot] = loss - 1.5 * predicted - 2.0
    return np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]

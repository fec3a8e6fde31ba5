"""A look at every feature from one state of a chain: might it join, or replace a member?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, expit

from core.inference.crew import Crew
from core.inference.design import Design
from core.inference.kernels.regression import RIDGE
from core.inference.kernels.rivals import best_vacancy
from core.inference.kernels.slab import Slab
from core.inference.prior import Prior
from core.inference.problem import Floats, Indices

# A rival must come near this share of a member's log odds. Below 1, since the scores are rough.
HANDICAP = 0.8
RARE_OPTIMISM = 0.7  # log Bayes factor for each unit of a squared score, at best


@dataclass(frozen=True)
class Survey:
    tally: Floats  # 3 x features: chance of joining, and that times the coefficient's two moments
    relevance: Floats  # log odds of joining or replacing, whichever is larger


def slab_evidence(slab: Slab, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """The log integral of exp(b theta - a theta^2 / 2) over the slab; theta's mean and variance."""
    rate, centre = slab.rate, slab.centre
    a = np.maximum(a, 1e-5 * rate * rate)
    at_centre, b = centre * (b - 0.5 * a * centre), b - a * centre
    if not slab.is_laplace:
        a = a + rate * rate
        return at_centre + 0.5 * (b * b / a - np.log(a / rate**2)), centre + b / a, 1 / a
    # Each side of the centre is a truncated normal. Past 25, erfcx would overflow, and the
    # other side has no weight.
    root = np.sqrt(2 * a)
    near, far = (rate - np.abs(b)) / root, (rate + np.abs(b)) / root
    clipped = np.maximum(near, -25.0)
    heavy, light = erfcx(clipped), erfcx(far)
    total = heavy + light
    heavy_mode, light_mode = -2 * near / root, -2 * far / root
    mean = (heavy * heavy_mode - light * light_mode) / total
    square = heavy * heavy_mode**2 + light * light_mode**2
    square = (square + (heavy_mode + light_mode) * 2 / (np.sqrt(np.pi) * root)) / total + 1 / a
    evidence = np.log(total * 0.5 * rate * np.sqrt(np.pi) / root) + (near**2 - clipped**2)
    return at_centre + evidence, centre + np.sign(b) * mean, np.maximum(square - mean**2, 0.0)


def survey(
    design: Design,
    prior: Prior,
    members: Indices,
    theta: Floats,
    rate: float,
    log_odds: float,
    crew: Crew,
) -> Survey:
    """Score tests under the logistic likelihood, with the members projected out. O(k n p)."""
    slab = prior.slab._replace(rate=rate)
    chance = expit(design.log_odds(members, theta))
    omega = design.weights * np.maximum(chance * (1 - chance), 1e-6)
    residual = design.weights * (design.labels - chance)
    sums, squares, slopes = design.moments(omega, residual, crew)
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

    p = design.shape[1]
    result = Survey(np.empty((3, p)), np.empty(p))

    def score(chunk: slice) -> None:
        products = np.vstack([sums[chunk], weighted.times(chunk)])
        loadings = covariance @ products
        a = np.maximum(squares[chunk] - np.einsum("sj,sj->j", products, loadings), 0.0)
        b = slopes[chunk] - step @ products
        evidence, mean, spread = slab_evidence(slab, a, b)
        vacancy = best_vacancy(a, b, loadings[1:], centre, variance, handicap, rate**2)
        if design.is_mostly_zero:  # a rare feature may separate its rows, and pay no price for size
            vacancy = np.maximum(
                vacancy, RARE_OPTIMISM * b * b / (a + 1e-3 * squares[chunk] + 1e-9)
            )
        own_odds = log_odds + design.log_prior[chunk]
        joins = expit(evidence + own_odds)
        result.tally[:, chunk] = joins, joins * mean, joins * (mean * mean + spread)
        result.relevance[chunk] = np.maximum(evidence, vacancy) + own_odds

    crew.map(score, design.chunks(most=2**20 // len(theta)), design.cells * len(theta))
    return result

"""The posterior under the regularised horseshoe (Piironen and Vehtari 2017), and its proposals.

theta_j ~ N(0, 1 / (1 / s_j^2 + 1 / c^2)),  s_j ~ half-Cauchy(tau * prior odds_j),
tau ~ half-t(a0 / b0), so that about that share of the effects is of the slab's size,
c^2 ~ inverse gamma, such that a large effect is about Student's t.

Under a half-Cauchy, tau drifts up on a wide table until noise separates the classes, and that
inflates the real effects too.
"""

import math
from dataclasses import dataclass

import numpy as np

from core.inference.model.design import Design
from core.inference.model.logistic import Logistic
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Singles
from core.inference.threads import ThreadPool

DEGREES = 4.0  # of both t distributions
SLAB_SCALE = 1.0  # which gives the variance of the other methods' default slab
LOG_ODDS_RANGE = 50.0  # of relative prior odds, past which scales would underflow
SMALL, STRONG = 0.3, 2.0  # in standard errors
LARGEST_OFFER = 10 * SLAB_SCALE  # larger scales act alike
# A feature is offered a large scale this many times as often as it has a strong effect, and these
# many features a sweep are offered one for no reason.
EAGERNESS, GUESSES = 10.0, 20.0


def log_half_cauchy(ratios: Floats | float) -> Floats:
    """The density of log x, at these ratios of x to the distribution's scale."""
    return np.asarray(np.log(2 / np.pi / (ratios + 1 / ratios)))


@dataclass(frozen=True)
class Tuning:
    """Fixed while chains run. All but the first two are per feature."""

    step: float  # of a Hamiltonian leap
    curvature: Floats  # per row
    information: Floats  # 1 / the squared standard error, if the other coefficients were known
    strong: Floats  # the least coefficient that counts as strong
    small: Floats  # the largest scale that counts as small
    span: Floats  # large scales are offered evenly over this range of logs above `small`
    boldness: Floats  # the chance of such an offer


class Target:
    def __init__(self, design: Design, prior: Prior, pool: ThreadPool) -> None:
        self.design, self.likelihood, self._pool = design, Logistic(design), pool
        self.features, self.candidates = np.append(design.free, design.always), len(design.free)
        self.odds = np.exp(
            np.clip(design.log_prior[self.features], -LOG_ODDS_RANGE, LOG_ODDS_RANGE)
        )
        self.odds[self.candidates :] = np.inf
        self.has_intercept, self.level_precision = prior.intercept, prior.intercept_precision
        self.column_cells = design.cells / design.shape[1]
        curvature = self.likelihood.base_rate()[1]
        self._at_rest = design.moments(curvature, curvature, pool)[1, self.features]
        self.global_scale, self.slab_scale = prior.a0 / prior.b0 * SLAB_SCALE, SLAB_SCALE

    def log_global_prior(self, scale: float) -> float:
        """Like the next, the density of the scale's log."""
        ratio = scale / self.global_scale
        return math.log(ratio) - 0.5 * (DEGREES + 1) * math.log1p(ratio**2 / DEGREES)

    def log_slab_prior(self, scale: float) -> float:
        return -DEGREES * (math.log(scale) + 0.5 * (SLAB_SCALE / scale) ** 2)

    def tuning(self, log_odds: list[Floats], theta: Singles, scale: float, step: float) -> Tuning:
        """From the chains' log odds and global scale, and some draws x features of coefficients."""
        curvature = np.mean([self.likelihood.curvature(each) for each in log_odds], axis=0)
        residual = np.mean([self.likelihood.residual(each) for each in log_odds], axis=0)
        _, squares, slopes = self.design.moments(curvature, residual, self._pool)[:, self.features]
        information = squares + 1
        strong = STRONG / np.sqrt(information)
        # A far cell has no curvature while its row is decided, yet a small change can undo that.
        hidden = self._at_rest * self.design.long_tailed[self.features]
        small = SMALL / np.sqrt(np.maximum(information, hidden))
        # About the odds of a strong effect by a score test, for features that no chain has tried.
        promise = np.exp(np.minimum(0.5 * slopes**2 / information, 50.0)) * scale / strong
        promise *= np.minimum(self.odds, 1e6) / EAGERNESS
        wanted = EAGERNESS * (np.abs(theta) > strong).mean(axis=0) + promise
        boldness = np.minimum(wanted + GUESSES / max(self.candidates, 1), 0.5)
        boldness[self.candidates :] = 0.0
        span = np.log(LARGEST_OFFER / small)
        return Tuning(step, curvature, information, strong, small, span, boldness)

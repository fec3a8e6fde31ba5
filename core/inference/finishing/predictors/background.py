"""How far effects too faint to be found may move a row's log odds.

Say that they are spread over all features, and add a variance v to the log odds. The squared score
tests of p features then exceed their usual sum by v H k, give or take (2 p k)^(1/2), where H is the
labels' total curvature and k the sum of a column's squared correlations with all columns. This is
the regression of Haseman and Elston (1972), on what the posterior leaves.
"""

import numpy as np
from scipy.special import expit, softmax

from core.inference.model.design import CHUNK_CELLS, Design, chunks_of
from core.inference.posterior.parts import BACKGROUND_LEVELS, Background
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices
from core.inference.threads import ThreadPool

# The prior: as likely none as some, and then even in the log.
VARIANCES = np.append(0.0, np.geomspace(0.02, 2.0, 15))
LOG_PRIOR = np.log(np.append(len(VARIANCES) - 1, np.ones(len(VARIANCES) - 1)))
COMPARED_ROWS = 128
LEAST_SPREAD = 1e-5  # of a column's squares, that its mean must leave: less may be rounding


def mean_log_odds(design: Design, posterior: Posterior) -> Floats:
    """Of the draws themselves. With many rows, any other mean of near copies' effects would leave
    enough unexplained to pass for a background.
    """
    draws, faint = posterior.draws, posterior.faint
    mean = np.bincount(draws.features, draws.values, design.shape[1]) / len(draws)
    mean[faint] += posterior.gamma[faint] * posterior.mu[faint]
    return design.log_odds_by(np.append(draws.intercepts.mean(), mean))


class Leftovers:
    """Score tests of these features, on what the log odds `found` leave unexplained."""

    def __init__(self, design: Design, features: Indices, found: Floats, pool: ThreadPool) -> None:
        self.design, self.pool = design, pool
        chance = expit(found)
        self.residual = design.labels - chance
        self.curvature = design.weights * chance * (1 - chance)
        moments = design.moments(self.curvature, design.weights * self.residual, pool)
        self.features = features[moments[1, features] > 0]
        self.sums, self.squares, self.slopes = moments[:, self.features]

    def background(self, *, are_alike: bool) -> Background:
        """Unless the columns `are_alike`, k is taken to be 1, which errs on the wide side."""
        total = self.curvature.sum() + 1e-300
        means = self.sums / total
        spreads = self.squares - means * self.sums
        varies = np.isfinite(self.design.log_prior[self.features])
        varies &= spreads > LEAST_SPREAD * self.squares
        features, means, spreads = self.features[varies], means[varies], spreads[varies]
        if not len(features):
            return Background.none()
        scores = self.slopes[varies] - means * (self.design.weights @ self.residual)
        excess = ((scores**2 - self._own_squares(features, means, spreads)) / spreads).sum()
        likeness = self._likeness(features, means, spreads / total) if are_alike else 1.0
        # Averaging over the background flattens the logistic curve, and the scores with it.
        steepness = self.curvature @ (self.curvature / self.design.weights) / total
        expected = total * likeness * VARIANCES / (1 + 2 * steepness * VARIANCES)
        error = np.sqrt(2 * len(features) * likeness) * (1 + expected / len(features))
        chances = softmax(LOG_PRIOR - 0.5 * ((excess - expected) / error) ** 2 - np.log(error))
        variances = VARIANCES[chances.cumsum().searchsorted(BACKGROUND_LEVELS)]
        return Background(variances) if variances.any() else Background.none()

    def _own_squares(self, features: Indices, means: Floats, spreads: Floats) -> Floats:
        """The part of each squared score that pairs a row with itself, and so shows no effect."""
        design, noise = self.design, self.design.weights * self.residual**2
        out = spreads * noise.sum() / (self.curvature.sum() + 1e-300)
        if len(uneven := np.flatnonzero(design.is_uneven[features])):
            cells = design.cells * len(uneven) // design.shape[1]

            def part(some: slice) -> Floats:
                return design.moments_of(features[uneven[some]], noise, noise)

            parts = self.pool.map(part, chunks_of(len(uneven), cells, 2**16), cells)
            (sums, squares, _), mean = np.hstack(parts), means[uneven]
            out[uneven] = squares - mean * (2 * sums - mean * noise.sum())
        return np.asarray(out)

    def _likeness(self, features: Indices, means: Floats, variances: Floats) -> float:
        """k, from the products of some rows with each other."""
        marks = (np.arange(COMPARED_ROWS) + 0.5) / COMPARED_ROWS * self.curvature.sum()
        rows, counts = np.unique(self.curvature.cumsum().searchsorted(marks), return_counts=True)
        centres, factors = np.array([means, variances**-0.5], np.float32)[:, :, None]

        def products(some: slice) -> Floats:
            cells = self.design.dense(features[some], rows) - centres[some]
            cells *= factors[some]
            return np.asarray(cells.T @ cells, np.float64)

        size = len(features) * len(rows)
        chunks = chunks_of(len(features), size, CHUNK_CELLS // COMPARED_ROWS)
        squares = np.sum(self.pool.map(products, chunks, 4 * size), axis=0) ** 2
        pairs = np.outer(counts, counts) * (1 - np.eye(len(rows)))
        return max(float(np.vdot(pairs, squares) / (max(pairs.sum(), 1) * len(features))), 1.0)

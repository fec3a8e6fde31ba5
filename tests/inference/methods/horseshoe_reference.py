"""A plain sampler of the regularised horseshoe, which shares no code with the product.

python -m tests.inference.methods.horseshoe_reference prints the figures that the test keeps.
"""

import numpy as np
from scipy.special import expit, log_expit

from tests.inference.cases import simulate

X, Y = simulate(60, 6, (1.8, 0, 0, -0.8), correlation=0.7, intercept=-0.5)
WEIGHTS, OFFSET = 1.0 + np.arange(60) % 2, np.linspace(-0.5, 0.5, 60)
ODDS = np.array([1, 1, 1, 1, 4, np.inf])  # the last is always in


def from_prior(random, count, p):
    """Columns: tau / (a0 / b0), c, the intercept, p local scales, and p standard normal numbers."""
    return np.column_stack(
        [
            np.abs(random.standard_t(4, count)),
            np.sqrt(4 / random.chisquare(4, count)),
            10 * random.normal(size=count),
            np.abs(random.standard_cauchy((count, p))),
            random.normal(size=(count, p)),
        ]
    )


def coefficients(points, odds):
    local, normal = np.split(points[:, 3:], 2, axis=1)
    scales = points[:, :1] / len(odds) * local * odds
    return normal / np.sqrt(scales**-2 + points[:, 1:2] ** -2)


def sample(chains=500, sweeps=2500):
    """Metropolis, with one number at a time drawn anew from its prior. Yields chains x figures."""
    random = np.random.default_rng(0)
    points, heights = from_prior(random, chains, 6), np.full(chains, -np.inf)
    for sweep in range(sweeps):
        for column, offer in enumerate(from_prior(random, chains, 6).T):
            trial = points.copy()
            trial[:, column] = offer
            log_odds = coefficients(trial, ODDS) @ X.T + trial[:, 2:3] + OFFSET
            new = log_expit((2 * Y - 1) * log_odds) @ WEIGHTS
            taken = new - heights > np.log(random.random(chains))
            points[taken], heights[taken] = trial[taken], new[taken]
        if sweep >= sweeps // 3 and sweep % 5 == 0:
            theta = coefficients(points, ODDS)
            chances = expit(theta @ X[:4].T + points[:, 2:3] + OFFSET[:4])
            yield np.column_stack([theta, chances, points[:, :2] / [6, 1]])


if __name__ == "__main__":
    draws = np.array(list(sample()))
    error = draws.mean(axis=0).std(axis=0) / np.sqrt(draws.shape[1])
    draws = draws.reshape(-1, draws.shape[2])
    ends = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    for row in (draws.mean(axis=0), draws.std(axis=0), *ends, error):
        print(row.round(3).tolist())

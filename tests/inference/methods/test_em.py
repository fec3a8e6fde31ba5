"""The mode under a continuous spike and slab."""

from itertools import islice

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, log_expit, logit

from core.inference.methods.em.ascent import Ascent, Point
from core.inference.model.logistic import Logistic
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate

both_slabs = pytest.mark.parametrize("slab", ["laplace", "gaussian"])


def log_posterior(x, y, values, slab, spike, weights=1.0, offset=0.0, always=(), odds=1.0):
    """Of the intercept, the coefficients and logit w, with a0 = lambda = 1 and b0 = p."""
    theta, w = values[1:-1], expit(values[-1])
    kind = stats.laplace if slab == "laplace" else stats.norm
    wide, narrow = kind.pdf(theta), kind.pdf(theta, scale=1 / spike)
    own = odds * w / (odds * w + 1 - w)
    mixed = np.where(np.isin(np.arange(len(theta)), always), wide, own * wide + (1 - own) * narrow)
    likelihood = np.sum(weights * log_expit((2 * y - 1) * (values[0] + x @ theta + offset)))
    return likelihood + np.log(mixed).sum() + stats.beta.logpdf(w, 2, len(theta) + 1)


@both_slabs
@pytest.mark.parametrize("seed", range(6))
def test_the_objective_never_falls(slab, seed):
    random = np.random.default_rng(seed)
    x, y = simulate(60, (8, 90)[seed % 2], seed=seed, correlation=0.8)
    p, data = x.shape[1], {"weights": random.uniform(0.5, 3, 60), "offset": random.normal(size=60)}
    options, pool = FitOptions("em", slab, standardize=False).resolved(p), ThreadPool()
    odds = np.where(np.arange(p) % 4 == 0, 50.0 if seed > 3 else 1.0, 1.0)
    problem = Problem(x, y, always=np.array([3]), prior_odds=odds, **data)
    design, data["odds"] = prepare(problem, options, data["weights"], pool), odds
    prior = Prior.of(options, design.log_prior).widened_for(1e4)
    ascent = Ascent(Logistic(design), prior, random.uniform(3, 40), pool)
    start = Point(0.0, random.normal(size=p) * (random.random(p) < 0.3), random.normal())
    heights = [
        log_posterior(x - design.centre, y, np.hstack(it), slab, ascent.spike, always=3, **data)
        for it in (start, *islice(ascent.steps(start), 25))
    ]
    assert np.diff(heights).min() > -1e-5
    assert heights[-1] > heights[0] + 1


@both_slabs
def test_a_general_optimiser_finds_the_same_mode(slab):
    x, y = simulate(150, 6, (1.5, -1.2, 0.3), correlation=0.3, intercept=-1)
    result = fitted(x, y, method="em", slab=slab, standardize=False, tol=1e-8)
    spike, w = map(result.summary["hyperparameters"].get, ("spike_rate", "w"))
    ours = np.r_[result.intercept, result.mean, logit(w)]

    def cost(values):
        return -log_posterior(x, y, values, slab, spike)

    limits = {"xtol": 1e-7, "ftol": 1e-13}
    found = optimize.minimize(cost, 0.9 * ours + 0.003, method="Powell", options=limits)
    assert cost(ours) <= found.fun + 1e-5
    np.testing.assert_allclose(ours, found.x, atol=2e-3)
    kind = stats.laplace if slab == "laplace" else stats.norm
    wide, narrow = w * kind.pdf(result.mean), (1 - w) * kind.pdf(result.mean, scale=1 / spike)
    np.testing.assert_allclose(result.inclusion, wide / (wide + narrow), atol=1e-6)
    assert np.flatnonzero(result.inclusion > 0.5).tolist() == [0, 1]


@both_slabs
def test_a_wide_table_gives_its_effects_and_one_of_two_duplicates(slab):
    x, y = simulate(200, 1000, (2, -2))
    result = fitted(np.c_[x, x[:, 0]], y, method="em", slab=slab)
    assert sorted(np.flatnonzero(result.inclusion > 0.5) % 1000) == [0, 1]
    assert result.summary["converged"]


def test_too_few_steps_are_reported():
    summary = fitted(*simulate(), method="em", max_iter=1, tol=1e-12).summary
    assert not summary["converged"]
    assert "EM did not converge within max_iter=1" in summary["warnings"][0]

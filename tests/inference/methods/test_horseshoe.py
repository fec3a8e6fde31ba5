"""The regularised horseshoe's chains, and what is stored of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference.methods.horseshoe import chain as moves
from core.inference.methods.horseshoe.storing import stored_form
from core.inference.methods.horseshoe.target import Target
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.intervals import intervals
from core.inference.posterior.parts import Filling
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate
from tests.inference.methods import horseshoe_reference as reference

# From `reference`, with standard errors of at most 0.004: six coefficients, four rows'
# probabilities, and the two scales.
MEAN = np.array([2.261, 0.577, 0.057, -0.429, -0.496, 0.534, 0.206, 0.901, 0.002, 0.361])
SD = np.array([0.58, 0.479, 0.285, 0.464, 0.585, 0.497, 0.071, 0.077, 0.003, 0.126])
LOWER = np.array([1.37, -0.033, -0.36, -1.318, -1.565, -0.232, 0.1, 0.749, 0.0, 0.161])
UPPER = np.array([3.265, 1.428, 0.589, 0.09, 0.281, 1.401, 0.332, 0.987, 0.007, 0.575])
MEDIAN_SCALES = {"global_scale": 0.302, "slab_scale": 1.347}


def design_of(x, y, **data):
    options = FitOptions("horseshoe", standardize=False).resolved(x.shape[1])
    return prepare(Problem(x, y, **data), options, np.ones(len(y)), ThreadPool()), options


def test_the_posterior_is_that_of_an_independent_sampler():
    data = {"weights": reference.WEIGHTS, "offset": reference.OFFSET, "always": np.array([5])}
    options = {"method": "horseshoe", "standardize": False, "sweeps": 1000}
    odds = np.minimum(reference.ODDS, 4)
    result = fitted(reference.X, reference.Y, prior_odds=odds, **data, **options)
    assert result.summary["converged"]
    rows = Predictor(result).predict(reference.X[:4], offset=reference.OFFSET[:4], interval=0.9)
    lower, upper = intervals(result, np.arange(6), 0.9)
    assert np.abs((np.r_[result.mean, rows.probabilities] - MEAN) / (SD + 0.003)).max() < 0.15
    assert np.abs((np.r_[lower, rows.lower] - LOWER) / (SD + 0.003)).max() < 0.3
    assert np.abs((np.r_[upper, rows.upper] - UPPER) / (SD + 0.003)).max() < 0.3
    np.testing.assert_allclose(result.slab_sd, SD[:6], rtol=0.1)
    assert result.summary["hyperparameters"] == pytest.approx(MEDIAN_SCALES, rel=0.1)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_moves_leave_a_draw_from_the_prior_one(monkeypatch, is_sparse):
    """Parameters from the prior are a posterior draw for the labels that they then generate."""
    monkeypatch.setattr(moves, "BLOCK", 3)  # as in a table that is wider than a Hamiltonian step
    random, (x, y) = np.random.default_rng(5), simulate(100, 16, correlation=0.9)
    count = 150 if is_sparse else 1000
    x = sparse.csc_array(3 * x * (random.random(x.shape) < 0.04)) if is_sparse else x
    design, options = design_of(x, y)
    assert design.columns.is_sparse == is_sparse
    target = Target(
        design, replace(Prior.of(options, design.log_prior), intercept_sd=1.0), ThreadPool()
    )
    tuning = target.tuning([np.zeros(100)], np.zeros((1, 16), "f4"), 0.1, 0.5)
    chain, changes = moves.Chain(target, 0.1, random), []

    def figures():
        scales = [chain.global_scale, chain.slab_scale, *np.quantile(chain.scales, [0.2, 1])]
        sizes = [np.abs(chain.theta).max(), np.abs(chain.theta).min(), abs(chain.intercept)]
        log_odds = design.log_odds(design.free, np.append(chain.intercept, chain.theta))
        return np.r_[np.log([*scales, *sizes]), target.likelihood.value(log_odds)], log_odds

    points = reference.from_prior(random, count, 16)
    for point, theta in zip(points, reference.coefficients(points, np.ones(16)), strict=True):
        chain.global_scale, chain.slab_scale, chain.intercept = point[:3] / [16, 1, 10]
        chain.scales, chain.theta = chain.global_scale * point[3:19], theta
        design.labels[:] = random.random(100) < expit(figures()[1])
        target.likelihood.signs[:] = 2 * design.labels - 1
        before = figures()[0]
        chain.run(4, tuning, lambda _: None)
        after, log_odds = figures()
        np.testing.assert_allclose(chain.log_odds, log_odds, atol=1e-4)
        changes.append(after - before)
    scores = np.mean(changes, axis=0) / np.std(changes, axis=0) * count**0.5
    assert np.abs(scores).max() < 3.5


def test_the_stored_draws_predict_as_all_the_draws_would():
    """With more steady effects than a stored draw has room for, and a gap to fill."""
    random, (x, y) = np.random.default_rng(0), simulate(40, 400)
    design = design_of(x, y)[0]
    theta = (random.choice([-0.1, 0.1], 400) + 0.02 * random.normal(size=(900, 400))).astype("f4")
    theta[np.arange(900), random.integers(3, size=900)] += 2  # one of three stand-ins
    stored = stored_form(design, np.arange(400), np.zeros(900, "f4"), theta, 0)
    link = np.array([0]), np.array([[1]]), np.ones((1, 1)), np.array([[-9.0, 9.0]])
    summary = {"options": {"method": "horseshoe", "intercept": True}}
    stored = replace(stored, summary=summary, filling=Filling(np.zeros(400), *link))
    x[0, 0] = x[0, 1]
    chances = expit((x - design.middle) @ theta.T)
    x[0, 0] = np.nan
    found = Predictor(stored).predict(x, interval=0.8)
    np.testing.assert_allclose(found.probabilities, chances.mean(axis=1), atol=0.01)
    ends = np.quantile(chances, [0.1, 0.9], axis=1)
    np.testing.assert_allclose([found.lower, found.upper], ends, atol=0.03)


def test_short_chains_are_reported():
    summary = fitted(*simulate(), method="horseshoe", sweeps=20, chains=2).summary
    assert not summary["converged"]
    assert f"R-hat {summary['sampling']['max_rhat']:.2f}" in summary["warnings"][0]

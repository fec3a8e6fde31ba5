"""The ridge on more rows than its equations are factored for."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from core.inference.finishing import row_sample
from core.inference.finishing.predictors import large_ridge
from core.inference.finishing.row_sample import RowSample
from core.inference.fit import fit
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate

STORAGE = pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])


@STORAGE
@pytest.mark.parametrize("shift", [0.0, 0.7])
def test_its_fit_and_its_folds_equal_scikit_learns(storage, shift, monkeypatch):
    monkeypatch.setattr(large_ridge, "SETTLED", 1e-12)
    monkeypatch.setattr(large_ridge, "LEVEL_VARIANCE", 1e12)
    x, y = simulate(500, 30)
    x[np.abs(x) < 0.5], weights = 0, 1.0 + np.arange(500) % 2
    design = prepare(Problem(storage(x), y), FitOptions(scale="sd"), weights, ThreadPool())
    held = np.arange(0, 500, 3)
    folds = large_ridge._Folds(design, held, RowSample(np.arange(500), shift), ThreadPool())
    coefficients, intercept, left_out, *_ = next(folds.path(0.02))
    soft = np.arcsinh(2 * (x - design.centre) / design.scale)
    peer = LogisticRegression(C=0.02, tol=1e-9).fit(soft, y, weights)
    np.testing.assert_allclose(coefficients, peer.coef_[0], atol=1e-3)
    assert intercept + shift == pytest.approx(peer.intercept_[0], abs=2e-3)
    for turn in range(2):
        own = folds._held[0] == turn
        rest = np.setdiff1d(np.arange(500), held[own])
        expected = peer.fit(soft[rest], y[rest], weights[rest]).decision_function(soft[held[own]])
        odds = [np.log(weights[it] @ y[it] / (weights[it] @ (1 - y[it]))) for it in (rest, ...)]
        np.testing.assert_allclose(left_out[own] + shift, expected - odds[0] + odds[1], atol=5e-3)


def test_its_variance_is_near_that_of_laplaces_approximation():
    x, y = simulate(1500, 400, np.random.default_rng(1).normal(0, 0.04, 400))
    design, rows = (
        prepare(Problem(x, y), FitOptions(), np.ones(1500), ThreadPool()),
        np.arange(1500),
    )
    found = next(large_ridge._Folds(design, rows[:200], RowSample(rows), ThreadPool()).path(0.001))
    soft = np.arcsinh(2 * (x - design.centre) / design.scale)
    chances = expit(soft @ found.coefficients + found.intercept)
    covariance = np.linalg.inv(soft.T * (chances * (1 - chances)) @ soft + np.eye(400) / 0.001)
    assert found.variance == pytest.approx(np.vecdot(soft @ covariance, soft).mean(), rel=0.25)


@pytest.fixture
def few_rows(monkeypatch):
    """So that a small table is a large one."""
    for name, value in (
        ("MOST_PRODUCTS", 1e6),
        ("CHEAP_PRODUCTS", 1e6),
        ("KERNEL_ROWS", (450, 450)),
    ):
        monkeypatch.setattr(row_sample, name, value)


@STORAGE
@pytest.mark.parametrize("intercept", [0.0, -3.0])
def test_many_small_effects_are_learned_from_all_rows(few_rows, storage, intercept):
    effects = np.random.default_rng(1).normal(0, 0.07, 500)
    x, y = simulate(6000, 500, effects, intercept=intercept)
    models = [fitted(storage(x[:3000]), y[:3000], predictor=it) for it in ("stacked", "brief")]
    np.testing.assert_array_equal(*(it.inclusion for it in models))
    new, old = (Predictor(it).predict(x[3000:], interval=0.9) for it in models)
    assert log_loss(y[3000:], new.probabilities) < 0.97 * log_loss(y[3000:], old.probabilities)
    truth = expit(intercept + x[3000:] @ effects)
    assert new.probabilities.mean() == pytest.approx(truth.mean(), rel=0.12)
    assert 0.85 < np.mean((new.lower <= truth) & (truth <= new.upper)) < 0.995
    assert np.mean(new.upper - new.lower) < 1.25 * np.mean(old.upper - old.lower)


def test_the_level_is_right_where_it_too_gets_only_a_sample(few_rows, monkeypatch):
    monkeypatch.setattr(row_sample, "PASSED_CELLS", 1500 * 400)
    effects = np.random.default_rng(1).normal(0, 0.08, 400)
    x, y = simulate(7000, 400, effects, intercept=-3.0)
    one, two = (fit(Problem(x[:4000], y[:4000]), FitOptions(), threads=it) for it in (1, 2))
    np.testing.assert_array_equal(one.ridge.coefficients, two.ridge.coefficients)
    assert one.ridge.share > 0.4
    found = Predictor(one).predict(x[4000:]).probabilities
    assert found.mean() == pytest.approx(expit(x[4000:] @ effects - 3).mean(), rel=0.12)

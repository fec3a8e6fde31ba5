"""Leaving out one of the few cases that a level has."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from core.inference.finishing.predictors import ridge
from core.inference.finishing.predictors.unit import Unit
from core.inference.posterior.predictive import Predictor
from core.inference.threads import ThreadPool
from tests.inference.cases import design_of, fitted


def in_levels(n, levels, rate, seed=0):
    """Also each row's level and true probability."""
    random = np.random.default_rng(seed)
    shares = 1 / np.arange(3.0, levels + 3)
    own, x = random.choice(levels, n, p=shares / shares.sum()), random.normal(size=n)
    truth = expit(np.log(rate) + 0.5 * x + random.normal(0, 0.8, levels)[own])
    return np.c_[x, np.eye(levels)[own]], (random.random(n) < truth) * 1.0, own, truth


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("leaves", ["row", "subject", "one of two"])
def test_a_levels_only_case_is_left_out_about_as_by_refitting(storage, leaves, monkeypatch):
    monkeypatch.setattr(ridge, "SIGNALS", np.array([10.0]))
    monkeypatch.setattr(ridge, "SETTLED", 1e-4)
    x, y, own, _ = in_levels(n := 900, 60, 0.04)
    subjects = np.arange(n) // (1 + (leaves == "subject"))
    weights = np.full(n, 1.0 + (leaves == "one of two"))
    design = design_of(storage(x), y)[0]
    design.weights[:] = weights
    unit = Unit(1 / weights, subjects if leaves == "subject" else None)
    one_step, searched = (
        ridge.fit_ridge(design, np.arange(n), unit._replace(is_searched=it), ThreadPool()).left_out
        for it in (False, True)
    )
    soft = np.arcsinh(2 * design.dense(np.arange(x.shape[1])).T.astype(float))
    peer = LogisticRegression(C=10 / soft.var(axis=0).sum(), solver="newton-cholesky", tol=1e-8)
    lone = np.flatnonzero((y > 0) & (np.bincount(own, y)[own] == 1))[:6]
    exact = [
        peer.fit(soft, y, weights - (subjects == subjects[it])).decision_function(soft)[it]
        for it in lone
    ]
    before, after = (np.abs(it[lone] - exact).mean() for it in (one_step, searched))
    assert after < min(0.12, before / 3)


@pytest.mark.parametrize("seed", range(2))
def test_levels_without_a_case_keep_their_risk(seed):
    x, y, own, truth = in_levels(12_000, 150, 0.01, seed)
    is_caseless, ratios = np.bincount(own, y)[own] == 0, []
    for predictor in ("hasty", "stacked"):
        chances = Predictor(fitted(x, y, predictor=predictor)).predict(x).probabilities
        ratios.append(chances[is_caseless].sum() / truth[is_caseless].sum())
    assert ratios[0] < 0.5
    assert 0.75 < ratios[1] < 1.5

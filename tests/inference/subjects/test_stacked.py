"""Under `subject`, predictors are stacked by leaving whole subjects out."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from core.inference.finishing.predictors import ridge, unit
from core.inference.finishing.predictors.leaving_out import left_out_log_odds
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.draws import Draws
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate


def replicates(x, y, times=3, seed=0):
    subjects = np.arange(len(y)).repeat(times)
    noise = np.random.default_rng(seed).normal(size=(len(subjects), x.shape[1]))
    return x[subjects] + 0.2 * noise, y[subjects], subjects


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "p", "cut"), [(200, 6, 0.3), (90, 120, 0.3), (600, 30, 2.1)])
def test_the_ridges_left_out_subjects_equal_refitting(n, p, cut, storage, monkeypatch):
    monkeypatch.setattr(unit, "BATCH_CELLS", 100)
    monkeypatch.setattr(ridge, "SIGNALS", np.array([1.0]))
    monkeypatch.setattr(ridge, "SETTLED", 1e-6)
    (x, y), random = simulate(n, p), np.random.default_rng(1)
    subjects = random.permutation(np.append(np.zeros(12, int), 1 + random.integers(0, 25, n - 12)))
    subjects, weights = np.unique(subjects, return_inverse=True)[1], random.uniform(0.3, 1, n)
    x[np.abs(x) < cut] = 0
    design = prepare(Problem(storage(x), y), FitOptions(scale="sd"), weights, ThreadPool())
    fit = ridge.fit_ridge(design, np.arange(n), unit.Unit(np.ones(n), subjects), ThreadPool())
    soft = np.arcsinh(2 * design.dense(np.arange(p)).T.astype(float))
    peer = LogisticRegression(C=1 / soft.var(axis=0).sum(), tol=1e-9)
    whole, moved = peer.fit(soft, y, weights).decision_function(soft), 0
    for is_out in (subjects == it for it in range(5)):
        again = peer.fit(soft[~is_out], y[~is_out], weights[~is_out]).decision_function(soft)
        np.testing.assert_allclose(fit.left_out[is_out], again[is_out], atol=0.025)
        moved = max(moved, np.abs(again - whole)[is_out].max())
    assert moved > 0.1


def test_the_posteriors_left_out_subjects_equal_a_sum_over_a_grid():
    (x, y), random = simulate(60, 1, (1.0,)), np.random.default_rng(0)
    subjects, weights = np.arange(60) % 15, random.uniform(0.3, 1, 60)
    design = prepare(Problem(x, y), FitOptions(), weights, ThreadPool())
    slopes = np.linspace(-3, 6, 2000)
    chances = expit(np.outer(slopes, design.dense(np.arange(1))[0]))
    terms = np.where(y > 0, chances, 1 - chances) ** weights
    totals = terms.prod(axis=1).cumsum()
    drawn = np.interp((np.arange(4000) + 0.5) / 4000, totals / totals[-1], slopes)
    draws = Draws(np.ones(4000, int), np.zeros(4000, int), drawn, np.zeros(4000))
    whole = unit.Unit(np.ones(60), subjects)
    found = left_out_log_odds(design, draws, np.arange(60), whole, ThreadPool())
    for row in range(60):
        rest = terms[:, subjects != subjects[row]].prod(axis=1)
        assert expit(found[row]) == pytest.approx(rest @ chances[:, row] / rest.sum(), abs=0.003)


def test_many_small_effects_are_predicted_as_well_from_replicates_as_without():
    x, y = simulate(2300, 150, np.random.default_rng(9).normal(0, 0.2, 150))
    copies, labels, subjects = replicates(x[:300], y[:300])
    stacked, rowwise = (
        fitted(copies, labels, subjects=subjects, predictor=it) for it in ("stacked", "rowwise")
    )
    np.testing.assert_array_equal(stacked.inclusion, rowwise.inclusion)
    assert stacked.summary["dense_share"] > 0.5 > rowwise.summary["dense_share"] == 0
    models = Posterior.from_record(*stacked.to_record()), rowwise, fitted(x[:300], y[:300])
    own, before, once = (
        log_loss(y[300:], Predictor(it).predict(x[300:]).probabilities) for it in models
    )
    assert own < before - 0.04
    assert own == pytest.approx(once, abs=0.015)


def test_a_ridge_is_not_trusted_for_knowing_a_subjects_other_rows():
    x, y = simulate(2080, 500, (2.0,))
    copies, labels, subjects = replicates(x[:80], y[:80], 5)
    told, untold, alone = (
        log_loss(y[80:], Predictor(fitted(copies, labels, **it)).predict(x[80:]).probabilities)
        for it in ({"subjects": subjects}, {}, {"subjects": subjects, "predictor": "posterior"})
    )
    assert told < alone + 0.02 < untold - 0.1


@pytest.mark.parametrize(
    "settings",
    [
        {"weights": np.arange(600) % 7 % 3 * 1.0},
        {"weights": 1.0 + np.arange(600) % 5, "weights_are": "sampling"},
        {"cv": 3},
        {"within_subjects": "never"},
    ],
)
def test_weights_and_folds_are_stacked_too(settings):
    x, y, subjects = replicates(*simulate(200, 60, np.full(60, 0.3)))
    assert fitted(x, y, subjects=7 * subjects, **settings).summary["dense_share"] > 0.5


@pytest.mark.parametrize(("count", "cases"), [(40, 2), (14, 7)])
def test_a_few_subjects_are_too_few_to_learn_a_ridges_share_from(count, cases):
    x, y, subjects = replicates(simulate(count)[0], (np.arange(count) < cases) * 1.0, 10)
    assert fitted(x, y, subjects=subjects).summary["dense_share"] == 0

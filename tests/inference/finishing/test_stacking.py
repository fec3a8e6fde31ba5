"""The stacked predictor, and its ridge against scikit-learn's."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from core.inference.finishing.predictors import ridge, ridge_equations
from core.inference.finishing.predictors.unit import Unit
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "p", "cut"), [(60, 8, 0.3), (60, 90, 0.3), (400, 30, 2.1)])
def test_the_ridge_and_its_left_out_rows_equal_refitting(n, p, cut, storage, monkeypatch):
    monkeypatch.setattr(ridge_equations, "BAND", 7)
    monkeypatch.setattr(ridge, "SIGNALS", np.array([2.0]))
    monkeypatch.setattr(ridge, "SETTLED", 1e-6)
    x, y = simulate(n, p)
    x[np.abs(x) < cut] = 0
    design = prepare(Problem(storage(x), y), FitOptions(scale="sd"), np.ones(n), ThreadPool())
    assert design.is_mostly_zero == (cut > 2)
    fit = ridge.fit_ridge(design, np.arange(n), Unit(np.ones(n)), ThreadPool())
    soft = np.arcsinh(2 * (x - x.mean(axis=0)) / x.std(axis=0))
    peer = LogisticRegression(C=2 / soft.var(axis=0).sum(), tol=1e-9)
    np.testing.assert_allclose(fit.coefficients, peer.fit(soft, y).coef_[0], atol=1e-3)
    assert fit.intercept == pytest.approx(peer.intercept_[0], abs=0.01)
    for row in range(5):
        peer.fit(np.delete(soft, row, axis=0), np.delete(y, row))
        assert fit.left_out[row] == pytest.approx(peer.decision_function(soft)[row], abs=0.02)


@pytest.mark.parametrize(("n", "p", "cut"), [(60, 8, 0), (60, 90, 0), (400, 30, 2.1)])
def test_the_tangent_of_the_ridges_path_equals_a_finite_difference(n, p, cut, monkeypatch):
    monkeypatch.setattr(ridge, "SETTLED", 1e-6)
    x, y = simulate(n, p)
    design = prepare(Problem(x * (np.abs(x) > cut), y), FitOptions(), np.ones(n), ThreadPool())
    solver = ridge._solver(design, np.arange(n), ThreadPool())
    rows = ridge._Rows(y, np.ones(n), np.zeros(n), Unit(np.ones(n)))
    low, middle, high = (
        ridge._newton(solver, 0.05 * np.exp(step), rows, np.zeros(n)) for step in (-0.1, 0, 0.1)
    )
    assert np.abs(middle.tangent).max() > 0.1
    np.testing.assert_allclose(middle.tangent, (high.fitted - low.fitted) / 0.2, atol=0.002)


@pytest.mark.parametrize(("n", "p"), [(1500, 400), (40_000, 20)])
def test_single_precision_suffices_for_copies_that_separate_the_classes(n, p):
    random = np.random.default_rng(0)
    hidden = random.normal(size=(n, 4))
    x, y = np.repeat(hidden, p // 4, axis=1), (hidden.sum(axis=1) > 1) * 1.0
    single, double = (
        ridge.fit_ridge(
            prepare(Problem(x, y), FitOptions(), np.full(n, weight), ThreadPool()),
            np.arange(n),
            Unit(np.ones(n)),
            ThreadPool(),
        )
        for weight in (1.0, 1 + 1e-9)  # a weight over 1 asks for float64
    )
    np.testing.assert_allclose(single.left_out, double.left_out, rtol=0.01, atol=0.05)
    assert single.variance == pytest.approx(double.variance, rel=0.02)


def test_many_small_effects_are_predicted_better_and_the_findings_stay_as_they_were():
    effects = np.random.default_rng(9).normal(0, 0.2, 150)
    x, y = simulate(2400, 150, effects)
    stacked, plain = (fitted(x[:400], y[:400], predictor=it) for it in ("stacked", "posterior"))
    stacked = Posterior.from_record(*stacked.to_record())
    assert stacked.summary["dense_share"] > 0.5 > plain.summary["dense_share"] == 0
    np.testing.assert_array_equal(stacked.inclusion, plain.inclusion)
    np.testing.assert_array_equal(stacked.mean, plain.mean)
    mine, theirs = (Predictor(it).predict(x[400:], interval=0.9) for it in (stacked, plain))
    assert log_loss(y[400:], mine.probabilities) < log_loss(y[400:], theirs.probabilities) - 0.05
    truth = expit(x[400:] @ effects)
    assert 0.8 < np.mean((mine.lower <= truth) & (truth <= mine.upper)) < 0.98
    x[::7, 3], x[np.abs(x) < 1] = np.nan, 0
    dense, thin = (Predictor(stacked).predict(it).probabilities for it in (x, sparse.csr_array(x)))
    np.testing.assert_allclose(thin, dense, atol=1e-6)


def test_an_interval_allows_for_a_signal_that_so_few_rows_cannot_rule_out():
    covered = []
    for seed in range(5):
        effects = np.random.default_rng(seed).normal(0, 2 / 1500**0.5, 1500)
        x, y = simulate(280, 1500, effects, seed=seed)
        found = Predictor(fitted(x[:80], y[:80])).predict(x[80:], interval=0.9)
        truth = expit(x[80:] @ effects)
        covered.append((found.lower <= truth) & (truth <= found.upper))
    assert np.mean(covered) > 0.85


def test_a_clearly_sparse_signal_gets_no_ridge():
    result = fitted(*simulate(400, 300, (2, -2)))
    assert result.summary["dense_share"] == len(result.ridge.coefficients) == 0


def test_a_straight_line_at_a_far_cell_does_not_overrule_the_ridges_doubt():
    x, y = simulate(300, 40, [1.5] + [0.25] * 39)
    new = np.zeros((40, 40))
    new[:, 0], new[:, 1:] = np.linspace(-30, 30, 40), np.linspace(1, -1, 40)[:, None]
    wary, bold = (fitted(x, y, predictor=it) for it in ("hasty", "bold"))
    own = Predictor(fitted(x, y, predictor="posterior")).predict(new).probabilities
    part, share = wary.ridge, wary.ridge.share
    dense = np.arcsinh((new - wary.centre) * part.steepness) @ part.coefficients + part.numbers[1]
    mixture = (1 - share) * own + share * expit(dense)
    unbounded = Predictor(bold).predict(new).probabilities
    assert (unbounded < 0.01 * mixture).any()
    assert (1 - unbounded < 0.01 * (1 - mixture)).any()
    stored = Posterior.from_record(*wary.to_record())
    expected = np.clip(unbounded, mixture / 5, 1 - (1 - mixture) / 5)
    np.testing.assert_allclose(Predictor(stored).predict(new).probabilities, expected, rtol=1e-6)

"""Features that are always in, and have little effect, must not shrink those that are sought."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import expit

from core.inference.cross_validation import log_loss
from core.inference.methods import covariates
from core.inference.model.shrinking import Shrinkage
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import as_calls, design_of, fitted, simulate


def in_batches(n, batches, shift, seed):
    """Each shifts every column, and none the label."""
    x, y = simulate(n, 100, (1.2,), seed)
    random = np.random.default_rng(seed + 50)
    levels = np.eye(batches)[random.integers(batches, size=n)]
    x += levels @ random.normal(0, shift, (batches, 100))
    return np.c_[x, levels], y, np.arange(100, 100 + batches)


@pytest.mark.parametrize("method", ["refined", "gibbs"])
def test_batches_without_an_effect_hide_no_cause(method):
    x, y, always = in_batches(900, 40, 4.0, 0)
    result = fitted(x, y, always=always, method=method, predictor="posterior")
    assert result.inclusion[0] > 0.99
    assert result.mean[0] == pytest.approx(1.2, abs=0.35)
    assert result.summary["lambda"] <= 1


def test_the_answer_is_that_of_a_fixed_rate_and_a_shared_one_shrinks_the_effect():
    x, y, always = in_batches(900, 35, 1.0, 1)
    auto, fixed, shared = (
        fitted(x, y, always=always, rate=it, predictor="posterior") for it in (None, 1.0, "shared")
    )
    np.testing.assert_allclose(auto.inclusion, fixed.inclusion, atol=0.05)
    assert auto.mean[0] == pytest.approx(fixed.mean[0], abs=0.03)
    assert shared.summary["lambda"] > 2
    assert shared.mean[0] < 0.9 * auto.mean[0]


def test_many_small_effects_still_raise_the_rate():
    x, y = simulate(2000, 210, np.random.default_rng(0).normal(0, 0.15, 60))
    assert fitted(x, y, always=np.arange(200, 210), predictor="posterior").summary["lambda"] > 3


def test_without_candidates_the_rate_is_learned_from_all():
    x, y = simulate(2000, 40, ())
    assert fitted(x, y, always=np.arange(40), predictor="posterior").summary["lambda"] > 3


def test_many_covariates_for_the_rows_inflate_no_effect_and_make_no_finding():
    own, fixed = [], []
    for seed in range(6):
        x, y = simulate(200, 140, (1.0,), seed)
        for found, rate in ((own, None), (fixed, 1.0)):
            result = fitted(x, y, always=np.arange(100, 140), rate=rate, predictor="posterior")
            found.append([result.slab_mean[0], result.inclusion[1:100].sum()])
    (effect, false), (inflated, more) = np.mean(own, axis=0), np.mean(fixed, axis=0)
    assert effect == pytest.approx(1.0, abs=0.2)
    assert inflated > 1.3
    assert false < more / 2


def test_a_plain_covariate_is_not_shrunk_with_the_others():
    x, y = simulate(300, 61, (2.5,))
    result = fitted(x, y, always=np.arange(41), predictor="posterior")
    assert 0.95 < result.mean[0] / fitted(x[:, :1], y).mean[0] < 1.2
    assert np.abs(result.mean[1:41]).mean() < 0.08


def test_a_rate_of_their_own_equals_a_sum_over_a_grid(monkeypatch):
    for name, value in (("rate_ceiling", 1.0), ("own_factor", 8.0)):
        monkeypatch.setattr(covariates, name, lambda *_, value=value: value)
    monkeypatch.setattr(covariates, "CROWDED", 0.0)
    x, y = simulate(80, 2, (0.6, 0.7), correlation=0.5)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    result = fitted(x, y, always=np.array([0]), intercept=False, scale="sd", b0=1.0, method="gibbs")
    grid = np.linspace(-3, 3, 301)
    margins = (2 * y - 1) * (grid[:, None, None] * x[:, 0] + grid[:, None] * x[:, 1])
    second = stats.laplace.pdf(grid) * 0.02 + (grid == grid[150])
    masses = expit(margins).prod(axis=2) * np.outer(stats.laplace.pdf(grid, scale=1 / 8), second)
    means = np.array([masses.sum(axis=1) @ grid, masses.sum(axis=0) @ grid]) / masses.sum()
    np.testing.assert_allclose(result.mean, means, atol=0.03)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, as_calls])
def test_shrunk_columns_are_put_back_even_after_an_error(storage):
    x = np.random.default_rng(0).binomial(2, 0.01, (600, 30)) * 1.0
    design, every = design_of(storage(x), np.arange(600) % 2 * 1.0)[0], np.arange(30)
    before, seen = design.dense(every).copy(), []

    def fail():
        with Shrinkage(np.array([1, 7]), 4.0).applied_to(design) as small:
            seen.append(small.dense(every) * (small.scale / design.scale)[:, None])
            assert small.scale[7] == 4 * design.scale[7]
            raise InterruptedError

    with pytest.raises(InterruptedError):
        fail()
    for cells in (*seen, design.dense(every)):
        np.testing.assert_array_equal(cells, before)


@pytest.mark.parametrize(("p", "cut"), [(150, 0.0), (700, 0.0), (700, 2.0)])
def test_a_strong_covariate_leaves_the_ridge_its_faint_features(p, cut):
    random = np.random.default_rng(0)
    factor, age = random.normal(size=(2, 2500))
    x = random.normal(size=(2500, p)) + np.outer(
        factor, random.choice([-3, 3], p) / p**0.5 * (1 + cut)
    )
    x = np.c_[age, x * (np.abs(x) > cut)]
    y = (random.logistic(size=2500) < 3 * age + 2 * factor) * 1.0
    matrix = sparse.csr_array(x) if cut else x
    losses = []
    for predictor in ("stacked", "hasty"):
        model = fitted(matrix[:500], y[:500], always=np.array([0]), predictor=predictor)
        found = Predictor(Posterior.from_record(*model.to_record())).predict(matrix[500:])
        losses.append(log_loss(y[500:], found.probabilities, np.ones(2000)))
    assert losses[0] < 0.96 * losses[1]

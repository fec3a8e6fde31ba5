"""Features that are always in, and have little effect, must not shrink those that are sought."""

import numpy as np
import pytest
from scipy import sparse

from core.inference.cross_validation import log_loss
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import fitted, simulate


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
    assert effect == pytest.approx(1.0, abs=0.25)
    assert inflated > 1.3
    assert false < more / 2


@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_a_finding_that_goes_with_shrunk_covariates_is_named(shift):
    x, y, always = in_batches(250, 25, shift, 1)
    result = fitted(x, y, always=always, predictor="posterior")
    assert result.summary["lambda"] > 2
    assert result.inclusion[0] > 0.5
    told = [it for it in result.summary["warnings"] if "effects were shrunk" in it]
    assert ["'x0'" in it for it in told] == [True] * bool(shift)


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

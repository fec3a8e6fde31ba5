"""Features that are always in, and have little effect, must not shrink those that are sought."""

import numpy as np
import pytest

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
    x, y, always = in_batches(400, 30, 1.0, 1)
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

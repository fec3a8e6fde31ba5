"""An effect that filled cells flatten is named."""

import numpy as np
import pytest

from tests.inference.cases import fitted, simulate


def with_gaps(share, intercept, seed=0):
    x, y = simulate(4000, 8, (2.0, 0.7), seed, intercept=intercept)
    x[np.random.default_rng(seed + 50).random(len(y)) < share, 0] = np.nan
    return x, y


def told(result):
    return [it for it in result.summary["warnings"] if "Filled cells bend" in it]


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_gaps_at_random_flatten_the_effect_on_a_rare_outcome_and_the_advice_restores_it(share):
    x, y = with_gaps(share, -4.5)
    result = fitted(x, y, impute=True, predictor="posterior")
    assert result.mean[0] < 1.75
    assert "the effect of 'x0'." in told(result)[0]
    marked = np.column_stack([x, np.isnan(x[:, 0])])
    result = fitted(marked, y, impute=True, always=np.array([0, 8]), predictor="posterior")
    assert result.mean[0] == pytest.approx(2.0, abs=0.3)
    assert not told(result)


@pytest.mark.parametrize("seed", range(3))
def test_with_even_classes_they_do_not(seed):
    result = fitted(*with_gaps(0.5, 0.0, seed), impute=True, predictor="posterior")
    assert result.mean[0] == pytest.approx(2.0, abs=0.25)
    assert not told(result)

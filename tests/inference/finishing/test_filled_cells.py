"""A finding that only makes up for another column's gaps is named."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.misfits import named_in
from tests.inference.cases import fitted, simulate

PHRASE = "make up for the missing cells of 'x0'"


def without_the_highest(effects=(2.0,)):
    x, y = simulate(3000, 6, effects, correlation=0.7)
    x[x[:, 0] > 0.3, 0] = np.nan
    return x, y


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("method", ["refined", "cavi"])
def test_a_bystander_that_shows_the_hidden_values_is_named(storage, method):
    x, y = without_the_highest()
    weights = np.arange(len(y)) % 5 > 0
    result = fitted(storage(x), y, impute=True, method=method, weights=weights * 1.0)
    assert result.inclusion[1] > 0.9
    assert named_in(result, PHRASE).tolist() == [1]


def test_the_advice_clears_the_bystander():
    x, y = without_the_highest()
    whole = ~np.isnan(x[:, 0])
    assert np.flatnonzero(fitted(x[whole], y[whole]).inclusion > 0.5).tolist() == [0]


def test_a_real_cause_beside_the_gaps_is_not_named():
    result = fitted(*without_the_highest((2.0, 1.0)), impute=True)
    assert result.inclusion[:2].min() > 0.99
    assert result.mean[0] < 1.7
    (warning,) = result.summary["warnings"]
    assert warning.startswith("Filled cells bend the effect of 'x0'.")


@pytest.mark.parametrize("seed", range(4))
def test_gaps_at_random_bring_no_warning(seed):
    x, y = simulate(500, 10, (1.0, 0.0, -1.0), seed, correlation=0.7)
    x[np.random.default_rng(seed + 10).random(x.shape) < 0.2] = np.nan
    assert not fitted(x, y, impute=True).summary["warnings"]

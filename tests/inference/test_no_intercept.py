"""intercept=false, on columns that do not lie about 0."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference.finishing.checks.no_intercept import scores
from core.inference.model.logistic import Logistic
from core.inference.model.mirroring import mirrored
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference import slow
from tests.inference.cases import fitted, simulate

STORAGE = pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])


def design_of(x, y, weights=None, **data):
    options = FitOptions(intercept=False).resolved(x.shape[1])
    weights = np.ones(len(y)) if weights is None else weights
    return prepare(Problem(x, y, **data), options, weights, ThreadPool())


def said(result, words):
    return any(words in warning for warning in result.summary["warnings"])


@STORAGE
def test_mirrored_rows_have_the_same_likelihood(stored):
    x, y = simulate(n=101, p=4)
    random = np.random.default_rng(0)
    design = design_of(stored(x + 5), y, random.random(101), offset=random.normal(size=101))
    other, features = mirrored(design), np.arange(4)
    assert np.abs(other.dense(features).mean(axis=1)).max() < 0.3
    for theta in random.normal(size=(5, 5)) * [0, 1, 1, 1, 1]:
        one, two = (Logistic(it).value(it.log_odds(features, theta)) for it in (design, other))
        assert one == pytest.approx(two, rel=1e-12)


def test_probabilities_match_an_enumeration():
    """Farther from 0, the enumeration itself needs many times the draws."""
    x, y = simulate(n=200, p=4, effects=(1.0, 0.5), seed=2)
    x = x / x.std(axis=0) + np.array([3, 2.4, 3.6, 0])
    expected = slow.enumerate_models(x, y, intercept=False, draws=12_000)[0]
    result = fitted(x, y, intercept=False, rate=1.0, scale="sd")
    assert expected @ (1 - expected) > 0.1
    np.testing.assert_allclose(result.inclusion, expected, atol=0.06)


@STORAGE
@pytest.mark.parametrize(("lift", "seed"), [(5, 0), (30, 1)])
def test_effects_whose_means_other_columns_must_cancel_are_found(stored, lift, seed):
    x, y = simulate(n=400, p=600, effects=(1.2, 1.0, 1.0), seed=seed)
    x += lift * np.random.default_rng(seed).uniform(0.7, 1.3, 600)
    result = fitted(stored(x), y, intercept=False, predictor="posterior", effort=0.2)
    assert result.inclusion[:3].min() > 0.9
    assert said(result, "needs an intercept")


@pytest.mark.parametrize("method", ["refined", "cavi", "em"])
@pytest.mark.parametrize(
    ("value", "intercept", "is_trusted"), [(1, -2.0, False), (1, 0.0, True), (0, -2.0, True)]
)
def test_a_column_of_ones_that_was_needed_ends_convergence(method, value, intercept, is_trusted):
    x, y = simulate(n=600, intercept=intercept)
    result = fitted(np.c_[x, np.full(600, value)], y, method=method, intercept=False)
    assert result.intercept == 0
    assert result.summary["converged"] == is_trusted
    assert said(result, "('x20') is left out") != is_trusted


@pytest.mark.parametrize("method", ["refined", "cavi", "em", "horseshoe"])
@pytest.mark.parametrize("intercept", [0.0, -1.5])
def test_labels_that_call_for_an_intercept_are_warned_of(method, intercept):
    x, y = simulate(n=400, p=8, intercept=intercept)
    x[:, 2:] += 0.7
    short = {"sweeps": 100} if method == "horseshoe" else {}
    result = fitted(x, y, method=method, intercept=False, **short)
    assert said(result, "call for") == bool(intercept)


@pytest.mark.parametrize("method", ["refined", "cavi"])
def test_a_far_column_is_named_only_if_it_stands_in_or_is_missed(method):
    x, y = simulate(n=600, p=6)
    x[:, 4], x[:, 5] = x[:, 4] + 40, 1.0
    result = fitted(x, y, method=method, intercept=False)
    assert result.summary["converged"]
    assert not said(result, "intercept")
    rarer = simulate(n=600, p=6, intercept=-1.5)[1]
    assert said(fitted(x, rarer, method=method, intercept=False), "'x4' would not be found")
    x[:, 0] += 40
    assert said(fitted(x[:, :4], y, method=method, intercept=False), "'x0' would be found")


def test_forced_levels_of_a_category_serve_as_an_intercept():
    x, y = simulate(n=600, p=6, intercept=-1.5)
    x[:, 4], x[:, 5] = x[:, 5] > -1, x[:, 5] <= -1
    assert not said(fitted(x, y, intercept=False, always=np.array([4, 5])), "intercept")


def test_the_score_for_an_intercept_is_that_of_a_weighted_regression():
    x, y = simulate(n=2000, p=3, intercept=0.3)
    x = x / x.std(axis=0) + 0.5
    chance = expit(x @ (effects := np.array([1.0, -1.0, 0.1])))
    roots = np.sqrt(chance * (1 - chance))
    left = roots - (basis := np.linalg.qr(x * roots[:, None])[0]) @ (basis.T @ roots)
    expected = left @ ((y - chance) / roots) / np.linalg.norm(left)
    found = scores(design_of(x, y), np.arange(3), effects)[1][0]
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("far", "is_trusted"), [([2], True), ([0, 2], False)])
def test_two_columns_that_rounding_makes_alike_end_convergence(far, is_trusted):
    x, y = simulate(n=400, p=6)
    x[:, far] += 1e5
    result = fitted(x, y, intercept=False, effort=0.1)
    assert result.summary["converged"] == is_trusted
    assert said(result, "rounding hides") != is_trusted


@STORAGE
@pytest.mark.parametrize("count", [3, 70])
def test_correlations_do_not_depend_on_how_far_columns_lie_from_zero(stored, count):
    x, y = simulate(n=500, p=70, correlation=0.6)
    design = design_of(stored(x + np.geomspace(1, 1e4, 70)), y)
    found = design.correlations(np.arange(70)[-count:], np.arange(70))
    np.testing.assert_allclose(found, np.corrcoef(x.T)[-count:], atol=2e-3)

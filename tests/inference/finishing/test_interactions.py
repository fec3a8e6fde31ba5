"""Two features that act together are named, and predicted from."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.metrics import log_loss

from benchmarks.misfits import named_in
from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import fitted, simulate
from tests.inference.finishing.test_shapes import drawn

MISSED, STAND_IN = "in an interaction", "make up for an interaction"


def crossed(n=800, p=10, seed=0):
    """The first column acts alone, and the fourth and fifth only together."""
    x, _ = simulate(n, p, seed=seed)
    log_odds = x[:, 0] + 1.5 * np.tanh(2 * x[:, 3]) * np.tanh(2 * x[:, 4])
    return x, drawn(log_odds, seed + 100), log_odds


def chances(result, x, **more):
    return Predictor(Posterior.from_record(*result.to_record())).predict(x, **more)


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "cavi"}, {"transform": "rank"}, {"weights": np.arange(800) % 3 * 1.0}],
)
def test_two_causes_that_act_only_together_are_named(settings):
    result = fitted(*crossed()[:2], **settings)
    assert result.inclusion[3:5].max() < 0.5
    assert named_in(result, MISSED).tolist() == [3, 4]
    assert any("('x3' with 'x4')" in it for it in result.summary["warnings"])


def test_a_finding_that_makes_up_for_one_is_named_and_the_advice_removes_it():
    x, _ = simulate(3000, 10)
    product = x[:, 0] * x[:, 1]
    x[:, 5] += 0.5 * product
    y = drawn(x[:, 0] + x[:, 1] + product)
    result = fitted(x, y)
    assert result.inclusion[5] > 0.9
    assert named_in(result, STAND_IN).tolist() == [5]
    advised = fitted(np.c_[x, product], y, always=np.arange(2))
    assert np.flatnonzero(advised.inclusion > 0.5).tolist() == [0, 1, 10]
    assert not len(named_in(advised, "interaction"))


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_predictions_use_the_product_in_any_units_and_additive_does_not(storage, intercept):
    (x, y, _), (new, _, truth) = crossed(1500), crossed(2000, seed=1)
    units, origin = np.geomspace(1e-3, 1e3, 10), 5.0 * intercept
    x, new = (storage((it + origin) * units) for it in (x, new))
    stacked, additive = (
        fitted(x, y, predictor=it, intercept=intercept) for it in (None, "additive")
    )
    np.testing.assert_array_equal(stacked.inclusion, additive.inclusion)
    errors = [
        np.abs(chances(it, new).probabilities - expit(truth)).mean() for it in (stacked, additive)
    ]
    assert errors[0] < 0.05 < 0.12 < errors[1]


def test_a_gap_in_one_factor_takes_the_product_away():
    x, y, _ = crossed(1500)
    rows = np.zeros((4, 10))
    rows[:, 3], rows[:, 4] = [1, -1, 1, -1], [1, 1, np.nan, np.nan]
    found = chances(fitted(x, y), rows).probabilities
    assert found[0] - found[1] > 0.5
    np.testing.assert_allclose(found[2:], 0.5, atol=0.07)


def test_a_treatment_that_helps_one_level_of_a_category_only_is_predicted_so():
    random = np.random.default_rng(0)
    levels, treated = np.eye(4)[random.integers(4, size=4000)], random.integers(2, size=4000)
    x, y = np.c_[levels, treated], drawn(2.5 * levels[:, 0] * treated - 1)
    result = fitted(x, y, categories=[("kind", np.arange(4))])
    assert len(np.unique(result.curves.features[result.curves.factors])) == 2
    assert (
        log_loss(y, chances(result, x).probabilities)
        < log_loss(y, expit(2.5 * x[:, 0] * x[:, 4] - 1)) + 0.003
    )


@pytest.mark.parametrize("change", [np.asarray, np.exp, lambda x: (x > 1) * 1.0])
def test_effects_that_add_up_raise_no_alarm(change):
    for seed in range(8):
        x = change(simulate(1000, 20, seed=seed, correlation=0.6)[0])
        z = (x - x.mean(axis=0)) / x.std(axis=0)
        result = fitted(x, drawn(z[:, [0, 1, 7]] @ [1.0, 1.0, -1.0], seed + 100))
        assert not len(result.curves.products)
        assert not len(named_in(result, "interaction"))


@pytest.mark.parametrize(
    ("name", "change"),
    [("curve_factors", lambda it: it + 99), ("curve_products", lambda it: np.append(it, 1))],
)
def test_damaged_products_are_refused(name, change):
    meta, arrays = fitted(*crossed()[:2]).to_record()
    with pytest.raises(InvalidInputError, match="damaged"):
        Posterior.from_record(meta, arrays | {name: change(arrays[name])})


def test_a_bowl_that_only_shows_a_product_is_not_called_missed():
    x, _, log_odds = crossed(4000)
    x[:, 7] = x[:, 3] + x[:, 4] + 0.7 * x[:, 7]
    y = drawn(log_odds)
    assert named_in(result := fitted(x, y), "missed although").tolist() == [3, 4]
    assert 7 not in result.curves.features
    assert 7 in fitted(x, y, predictor="additive").curves.features


def test_a_plain_product_is_predicted_as_one():
    x, _ = simulate(12_000, 4)
    log_odds = 2 * x[:, 0] * x[:, 1] + x[:, 2]
    found = chances(fitted(x, drawn(log_odds)), x).probabilities
    assert np.abs(found - expit(log_odds)).mean() < 0.015


def test_products_of_clusters_traits_seldom_learn_their_labels():
    count = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        clusters = random.permutation(1000) % 50
        x = random.normal(size=(50, 8))[clusters]
        y = drawn(x[:, 0] + random.normal(size=50)[clusters], seed + 100)
        count += len(fitted(x, y).curves.products) > 0
    assert count <= 1


def test_folds_use_products_too_beside_a_column_that_may_be_an_id():
    x, y, _ = crossed(1500)
    more = {"cv": 3, "groupings": [("site", np.arange(1500) % 40)]}
    stacked, additive = (fitted(x, y, predictor=it, **more) for it in (None, "additive"))
    assert stacked.summary["cv"]["log_loss"] < additive.summary["cv"]["log_loss"] - 0.05


@pytest.mark.parametrize("impute", [True, False])
def test_two_levels_of_one_category_have_no_product_in_its_gaps(impute):
    random = np.random.default_rng(0)
    x = np.c_[random.normal(size=6000), np.eye(6)[random.integers(6, size=6000)]]
    gaps = random.random(6000) < 0.15
    y = (random.logistic(size=6000) < x[:, 0] + 2 * gaps - 1) * 1.0
    x[gaps, 1:] = np.nan
    assert "interaction" not in "".join(fitted(x, y, impute=impute).summary["warnings"])

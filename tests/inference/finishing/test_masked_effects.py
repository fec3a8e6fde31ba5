"""A feature that is missed only for its extreme cells is named, and helps to predict."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.metrics import log_loss

from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import fitted, simulate


def named(result):
    found = [it for it in result.summary["warnings"] if "found by rank" in it]
    return [int(it) for text in found for it in text.replace("'x", "'").split("'")[1::2]]


def with_a_wrong_cell(rows=300):
    """The second of two causes has a huge cell, in a row whose label says the opposite."""
    x, y = simulate(rows, 60, effects=(1.5, 1.2))
    x[np.flatnonzero(y == 0)[0], 1] = 9999
    return x, y


@pytest.mark.parametrize("method", ["refined", "cavi", "gibbs", "em"])
def test_a_cause_that_one_wrong_cell_hides_is_named(method):
    x, y = with_a_wrong_cell()
    assert named(fitted(x, y, method=method)) == [1]


def test_the_advice_finds_the_cause_and_ends_the_warning():
    x, y = with_a_wrong_cell()
    assert fitted(x, y).inclusion[1] < 0.1
    mended = np.where(x == 9999, np.nan, x)
    for result in (fitted(x, y, transform="rank"), fitted(mended, y)):
        assert result.inclusion[1] > 0.99
        assert not named(result)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_counts_that_act_through_their_logs_are_found_or_named_and_predict(storage):
    random = np.random.default_rng(0)
    x = random.poisson(np.exp(2.5 * random.normal(size=(4000, 200)))) * 1.0
    y = (random.random(4000) < expit(np.log1p(x[:, :6]) @ np.tile([0.3, -0.3], 3))) * 1.0
    stacked, narrow = (
        fitted(storage(x[:2000]), y[:2000], predictor=it) for it in ("stacked", "narrow")
    )
    stacked = Posterior.from_record(*stacked.to_record())
    assert len(named(stacked)) >= 2
    assert {*named(stacked), *np.flatnonzero(stacked.inclusion > 0.5)} == set(range(6))
    assert set(named(stacked)) <= set(stacked.curves.features) - set(narrow.curves.features)
    np.testing.assert_array_equal(stacked.inclusion, narrow.inclusion)
    mine, theirs = (Predictor(it).predict(storage(x[2000:])) for it in (stacked, narrow))
    assert log_loss(y[2000:], mine.probabilities) < log_loss(y[2000:], theirs.probabilities) - 0.01


def test_a_curve_needs_no_draw_that_holds_its_feature():
    x, y = with_a_wrong_cell(1000)
    result = fitted(x, y, b0=1e7)
    assert 1 in set(result.curves.features) - set(result.draws.features)
    rows = np.zeros((2, 60))
    rows[:, 1] = -1, 1
    low, high = Predictor(result).predict(rows).probabilities
    assert high > 0.65 > 0.35 > low


def test_a_neighbour_that_makes_up_for_a_findings_bend_is_not_named():
    z, y = simulate(3000, 40, effects=(2.0,), correlation=0.6)
    result = fitted(np.exp(2 * z), y, prior_odds=np.append(1e6, np.ones(39)))
    assert result.inclusion[0] > 0.99
    assert not named(result)


def test_skewed_near_copies_that_share_a_straight_effect_are_not_named():
    random = np.random.default_rng(0)
    x = random.lognormal(size=(3000, 10))
    x[:, 1:3] = x[:, :1] + 1e-3 * x[:, 1:3]
    result = fitted(x, (random.logistic(size=3000) < x[:, 0] - 1.5) * 1.0)
    assert 0.2 < result.inclusion[:3].min() < 0.5
    assert not named(result)


@pytest.mark.parametrize("b0", [None, 20.0])
@pytest.mark.parametrize("level", [0.0, -4.0])
def test_noise_is_not_named(level, b0):
    for seed in range(4):
        z, y = simulate(800, 150, effects=(1.0,), intercept=level, seed=seed)
        x = np.c_[z[:, :1], np.floor(np.exp(2 * z[:, 1:] - 2))]
        assert not named(fitted(x, y, b0=b0, predictor="posterior"))


@pytest.mark.parametrize("impute", [True, False])
def test_gaps_that_go_with_the_label_do_not_pass_for_high_ranks(impute):
    random = np.random.default_rng(0)
    x, y = simulate(4000, 3, (1.0,))
    x[:, 2] = np.exp(1.5 * x[:, 2]) * (random.random(4000) < 0.1)
    x[random.random(4000) < 0.05 + 0.3 * y, 2] = np.nan
    assert not named(fitted(x, y, impute=impute))


def test_a_cause_that_a_wrong_cell_hides_is_named_despite_gaps():
    x, y = with_a_wrong_cell(500)
    x[1::4, 1] = np.where(x[1::4, 1] == 9999, 9999, np.nan)
    assert named(fitted(x, y, impute=True)) == [1]

"""Steps, bends and levels are named, with the findings that only make up for them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.metrics import log_loss

from benchmarks.misfits import named_in
from core.inference.finishing.shapes.bins import BINS, binned, sums_in
from core.inference.finishing.shapes.suspects import Shape
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import fitted, simulate

MISSED, STAND_IN = "missed although", "make up for a step"


def drawn(log_odds, seed=1):
    return (np.random.default_rng(seed).random(len(log_odds)) < expit(log_odds)) * 1.0


def bowl(n=600, p=10):
    x, _ = simulate(n, p)
    return x, drawn(x[:, 3] ** 2 - 1 + x[:, 0])


def test_sums_in_bins_equal_slow_ones_and_bins_follow_the_values():
    random = np.random.default_rng(0)
    cells = np.float32([random.normal(size=3000), random.integers(5, size=3000)])
    is_seen, rows = random.random(cells.shape) < 0.9, random.normal(size=(3, 3000))
    codes, counts = binned(cells, is_seen, np.ones(cells.shape[1]))
    assert counts.tolist() == [0, 5]
    np.testing.assert_array_equal(codes[1], np.where(is_seen[1], cells[1], BINS))
    rising = codes[0, is_seen[0]][np.argsort(cells[0, is_seen[0]])]
    assert np.unique(np.diff(rising.astype(int))).tolist() == [0, 1]
    slow = [[rows[:, own == it].sum(axis=1) for it in range(BINS + 1)] for own in codes]
    np.testing.assert_allclose(sums_in(codes, rows), slow, atol=1e-3)


@pytest.mark.parametrize("rows", [200, 2000])
def test_counted_rows_fall_in_the_bins_of_repeated_ones(rows):
    cells, counts = np.float32(simulate(rows, 2)[0].T), np.arange(rows) % 4 + 1
    many = cells.repeat(counts, 1)
    np.testing.assert_array_equal(
        binned(cells, cells == cells, counts * 1.0).codes.repeat(counts, 1),
        binned(many, many == many, np.ones(counts.sum())).codes,
    )


def test_a_shapes_ramps_add_up_to_it():
    shape = Shape(0, np.array([0.0, 1, 2, 4, 5, 9]), np.array([3.0, 3, 2, 0, 0, 7]))
    cells = np.linspace(-2, 11, 50, dtype=np.float32)
    ramps = [slope * (cells.clip(low, high) - low) for low, high, slope in shape.ramps()]
    assert len(ramps) == 2
    np.testing.assert_allclose(3 + sum(ramps), shape.of(cells), atol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "cavi"}, {"transform": "rank"}, {"weights": np.arange(600) % 3 * 1.0}],
)
def test_a_cause_that_acts_at_both_ends_is_named(settings):
    result = fitted(*bowl(), **settings)
    assert result.inclusion[3] < 0.5
    assert named_in(result, MISSED).tolist() == [3]


def test_a_bowl_is_named_among_thousands_of_columns():
    assert named_in(fitted(*bowl(400, 3000)), MISSED).tolist() == [3]


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_bowl_predicts_and_changes_no_probability(storage):
    x, y = bowl(4000)
    x[::9, 3] = np.nan
    x = x * 20 + 100
    stacked, smooth = (
        fitted(storage(x[:800]), y[:800], predictor=it) for it in ("stacked", "smooth")
    )
    np.testing.assert_array_equal(stacked.inclusion, smooth.inclusion)
    losses = [
        log_loss(y[800:], Predictor(it).predict(storage(x[800:])).probabilities)
        for it in (Posterior.from_record(*stacked.to_record()), smooth)
    ]
    assert losses[0] < losses[1] - 0.07


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_bowl", [True, False])
def test_a_filled_cell_is_not_taken_for_a_true_one_near_the_middle(storage, is_bowl):
    x, _ = simulate(5000, 4)
    x[:, 1] = 0.5 * x[:, 0] + 0.87 * x[:, 1]
    y = drawn(5 * ((np.abs(x[:, 0]) if is_bowl else x[:, 0]) > 0.67) - 2.5)
    x[:2000:20, 0] = x[2000:, 0] = np.nan
    result = fitted(storage(x[:2000]), y[:2000], impute=True)
    assert result.curves.share > 0.8
    stored = Posterior.from_record(*result.to_record())
    chances = Predictor(stored).predict(storage(x[2000:])).probabilities
    assert chances.mean() == pytest.approx(y[2000:].mean(), abs=0.07)
    constant = log_loss(y[2000:], np.full(3000, y[2000:].mean()))
    assert log_loss(y[2000:], chances) < constant + (0.02 if is_bowl else -0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_trait_of_clusters_does_not_learn_their_labels(seed):
    random = np.random.default_rng(seed)
    cluster = np.arange(2000) // 20
    x = np.c_[random.integers(25, size=100)[cluster], random.normal(size=(2000, 3))]
    result = fitted(x, random.integers(2, size=100)[cluster] * 1.0)
    assert not result.curves.share
    assert not named_in(result, MISSED).size


@pytest.mark.parametrize("by", ["class", "value"])
def test_a_sorted_table_is_not_taken_for_clusters(by):
    x, y = bowl(1500)
    order = np.argsort(y if by == "class" else x[:, 3], kind="stable")
    result = fitted(x[order], y[order])
    assert named_in(result, MISSED).tolist() == [3]
    assert result.curves.share > 0.8


def test_a_finding_that_only_draws_a_step_is_named_and_the_advice_clears_it():
    x, _ = simulate(3000, 8)
    x[:, 1] += 2 * np.tanh(4 * x[:, 0])
    y = drawn(3 * (x[:, 0] > 0) - 1.5 + x[:, 2])
    result = fitted(x, y)
    assert result.inclusion[1] > 0.99
    assert named_in(result, STAND_IN).tolist() == [1]
    groups = np.eye(4)[np.digitize(x[:, 0], np.quantile(x[:, 0], [0.25, 0.5, 0.75]))]
    result = fitted(np.c_[x[:, 1:], groups], y, always=np.arange(7, 11))
    assert np.flatnonzero(result.inclusion[:7] > 0.5).tolist() == [1]


def test_a_trait_of_sites_is_named_beside_the_sites_that_matter():
    random = np.random.default_rng(0)
    site, effects = random.integers(40, size=2500), random.normal(0, 0.7, 40)
    x = np.c_[
        effects[site] + random.normal(0, 0.7, 2500), random.normal(size=2500), np.eye(40)[site]
    ]
    y = drawn(effects[site] + x[:, 1])
    result = fitted(x, y, categories=[("site", np.arange(2, 42))])
    assert result.inclusion[0] > 0.9
    assert named_in(result, STAND_IN).tolist() == [0]


@pytest.mark.parametrize("seed", range(8))
def test_straight_lines_bring_no_warning(seed):
    x, _ = simulate(200 * (1 + seed), 12, seed=seed, correlation=0.8)
    x[:, 1], x[:, 4] = x[:, 1].round(), np.exp(x[:, 4] / 2)
    result = fitted(x, drawn(x[:, [0, 1, 4]] @ [1.0, -0.7, 0.5], seed + 10))
    assert not [it for it in result.summary["warnings"] if MISSED in it or STAND_IN in it]


def test_a_sensor_that_is_mostly_off_is_looked_at_in_a_wide_table():
    random = np.random.default_rng(0)
    x, is_on = random.normal(size=(2000, 300)), random.random(2000) < 0.4
    y = (random.logistic(size=2000) < 1.5 * x[:, 0] * is_on) * 1.0
    x[:, 0] = (100 + x[:, 0]) * is_on
    result = fitted(x, y, predictor="posterior")
    assert result.inclusion[0] < 0.5
    assert any("is missed" in it and "'x0'" in it for it in result.summary["warnings"])

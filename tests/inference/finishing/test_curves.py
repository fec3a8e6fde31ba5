"""Curves in skewed findings: against scikit-learn, and by what they predict."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from core.errors import InvalidInputError
from core.inference.finishing import row_sample
from core.inference.finishing.predictors import curves, ridge
from core.inference.finishing.predictors.unit import Unit
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate

EFFECTS, ROWS = np.array([1.5, -1.2]), 800
# How a column is made from a normal one, and what of it then acts.
SHAPES = {
    "log-normal": (np.exp, np.log),
    "mirrored": (lambda z: 1e4 - 50 * np.exp(z), lambda x: np.log((1e4 - x) / 50)),
    "counts": (lambda z: np.floor(3 * np.exp(1.3 * z)), lambda x: np.log1p(x) - 1.4),
    "two tails": (lambda z: np.sinh(1.5 * z), lambda x: np.arcsinh(x) / 1.5),
}


def log_odds_of(part, rows):
    return part.log_odds(part.terms(rows[:, part.features]))


def hidden(p):
    """Normal columns that act in straight lines, their labels, and the rows' true chances."""
    z, y = simulate(ROWS + 2000, p, EFFECTS)
    return z, y[:ROWS], expit(z[ROWS:, :2] @ EFFECTS)


def excess_loss(truth, chances):
    pairs = ((truth, chances), (1 - truth, 1 - chances))
    return sum(np.mean(right * np.log(right / said)) for right, said in pairs)


def test_the_curves_and_their_left_out_rows_equal_refitting(monkeypatch):
    monkeypatch.setattr(ridge, "SETTLED", 1e-6)
    z, y = simulate(300, 3, (1, -1, 1))
    x, every = np.c_[7 * np.exp(z[:, 0]), z[:, 1], np.sinh(2 * z[:, 2])], np.arange(300)
    design = prepare(Problem(x, y), FitOptions().resolved(3), np.ones(300), ThreadPool())
    fit = curves.fit_curves(design, np.arange(3), every, Unit(np.ones(300)), 0 * y, ThreadPool())
    assert fit.curves.features.tolist() == [0, 0, 0, 1, 2, 2, 2, 2]
    middle, reach = (design.bulk.mean(axis=0), np.ptp(design.bulk, axis=0) / 2) * design.scale
    middle += design.centre
    above, gaps = x[:, 0] - x[:, 0].min(), (x[:, 2] - middle[2]) / reach[2]
    terms = np.c_[
        np.clip(x, middle - reach, middle + reach)[:, [0, 2]],
        x,
        np.log1p(10 * above / np.exp(np.log(above[above > 0]).mean())),
        np.log1p(4 * np.maximum([gaps, -gaps], 0)).T,
    ]
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    peer = LogisticRegression(C=2, tol=1e-10).fit(terms, y)
    mine = log_odds_of(fit.curves, x - design.centre)
    np.testing.assert_allclose(mine, peer.decision_function(terms), atol=0.005)
    for row in range(5):
        peer.fit(np.delete(terms, row, axis=0), np.delete(y, row))
        assert fit.left_out[row] == pytest.approx(peer.decision_function(terms)[row], abs=0.02)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_skewed_finding_that_acts_through_its_log_is_predicted_so(shape):
    (made, acting), random = SHAPES[shape], np.random.default_rng(0)
    x = made(random.normal(size=(ROWS + 2000, 200)))
    truth = expit(acting(x[:, :2]) @ EFFECTS)
    y, truth = (random.random(ROWS) < truth[:ROWS]) * 1.0, truth[ROWS:]
    stacked, dense = (fitted(x[:ROWS], y, predictor=it) for it in ("stacked", "dense"))
    stacked = Posterior.from_record(*stacked.to_record())
    assert stacked.summary["curve_share"] > 0.7 > dense.summary["curve_share"] == 0
    np.testing.assert_array_equal(stacked.inclusion, dense.inclusion)
    np.testing.assert_array_equal(stacked.mean, dense.mean)
    mine, theirs = (Predictor(it).predict(x[ROWS:], interval=0.9) for it in (stacked, dense))
    assert excess_loss(truth, mine.probabilities) < excess_loss(truth, theirs.probabilities) / 2
    assert np.mean((mine.lower <= truth) & (truth <= mine.upper)) > 0.75


@pytest.mark.parametrize("made", [np.exp, lambda z: (z > 1.4) * 1.0], ids=["skewed", "rare"])
def test_lumpy_findings_that_act_in_straight_lines_get_neither_curves_nor_a_ridge(made):
    random = np.random.default_rng(0)
    x = made(random.normal(size=(1500, 200)))
    y = (random.logistic(size=1500) < 2 * (x[:, 0] - x[:, 1])) * 1.0
    result = fitted(x, y)
    assert result.inclusion[:2].min() > 0.99
    assert result.summary["curve_share"] == result.summary["dense_share"] == 0
    assert result.summary["warnings"] == []


def test_plain_curves_are_warned_of_and_the_advice_ends_the_warning():
    z, y = simulate(1500, 10, (1, -2, 1))
    x, names = np.c_[np.exp(z[:, :2]), z[:, 2], np.exp(z[:, 3:])], list("abcdefghij")
    (warning,) = fitted(x, y, names=names, always=np.array([5])).summary["warnings"]
    assert warning.startswith("Curves in 'b', 'a' predict")
    assert "`transform=rank`" in warning
    assert fitted(x, y, transform="rank").summary["warnings"] == []


def test_a_lumpy_finding_in_a_small_table_keeps_the_ridge():
    z, y = simulate(150, 12, (2, -2))
    stacked, dense = (fitted(np.sinh(2 * z), y, predictor=it) for it in ("stacked", "dense"))
    assert stacked.summary["dense_share"] > 0
    np.testing.assert_array_equal(stacked.ridge.coefficients, dense.ridge.coefficients)


def test_small_effects_beside_skewed_findings_still_get_the_ridge():
    effects = np.append([2, -2], np.random.default_rng(1).normal(0, 0.15, 98))
    z, y = simulate(1500, 100, effects)
    summary = fitted(np.exp(z), y).summary
    assert min(summary["curve_share"], summary["dense_share"]) > 0.2
    assert summary["curve_share"] + summary["dense_share"] <= 1


def test_a_straight_skewed_finding_stays_straight_beside_a_curved_one():
    random = np.random.default_rng(0)
    x = random.lognormal(size=(2000, 4))
    y = (random.logistic(size=2000) < 2 * np.log(x[:, 0]) + 0.5 * x[:, 1] - 1) * 1.0
    result = fitted(x, y)
    assert result.summary["warnings"][0].startswith("Curves in 'x0' predict")
    assert Predictor(result).predict(np.array([[1, 20, 1, 1.0]])).probabilities > 0.98


@pytest.mark.parametrize("gaps", [0, 500])
def test_a_gap_gets_the_mean_of_a_curve_and_not_the_curve_at_the_mean(gaps):
    z, y = simulate(2000, 3, (1.5, 0.5))
    x = np.exp(1.5 * z)
    x[:gaps, 0] = np.nan
    predictor = Predictor(result := fitted(x, y))
    x[:, 0] = np.nan
    assert predictor.predict(x).probabilities.mean() == pytest.approx(y.mean(), abs=0.06)
    x[:, 0] = result.centre[0]
    assert predictor.predict(x).probabilities.mean() > y.mean() + 0.1


def test_a_wrong_cell_in_a_new_row_moves_the_curves_by_a_bounded_amount():
    z, y = simulate(600, 2, EFFECTS)
    result = fitted(np.c_[np.exp(z[:, 0]), z[:, 1]], y)
    usual, *wrong = np.array([[0, 0], [9999, 0], [-9999, 0], [0, 9999], [0, -9999.0]])
    moved = log_odds_of(result.curves, np.array([usual, *wrong]))
    assert 3 < np.abs(moved[1:] - moved[0]).max() < 20


def test_a_gap_in_a_curved_feature_is_filled_from_its_neighbours():
    z, y, truth = hidden(p=6)
    z[:, 5] = z[:, 0] + 0.4 * z[:, 5]
    x = np.exp(z)
    x[:ROWS:20, 0] = x[ROWS:, 0] = np.nan
    losses = []
    for impute in (True, False):
        result = fitted(x[:ROWS], y, impute=impute, prior_odds=np.array([1, 1, 1, 1, 1, 0.0]))
        assert result.summary["curve_share"] > 0.7
        losses.append(excess_loss(truth, Predictor(result).predict(x[ROWS:]).probabilities))
    assert losses[0] < losses[1] - 0.04


def test_counted_rows_sparse_cells_and_an_offset_give_the_same_curves(monkeypatch):
    monkeypatch.setattr(ridge, "SETTLED", 1e-6)
    z, y, _ = hidden(p=5)
    x, counts = np.floor(np.exp(1.5 * z)), np.arange(ROWS) % 3 + 1
    smooth = partial(fitted, predictor="smooth")  # shapes take a run of repeats for one subject
    repeated = smooth(x[:ROWS].repeat(counts, axis=0), y.repeat(counts))
    counted = smooth(sparse.csr_array(x[:ROWS]), y, weights=counts * 1.0, offset=np.full(ROWS, 2.0))
    assert 0.5 < counted.curves.share == pytest.approx(repeated.curves.share, abs=0.02)
    other = Predictor(counted).predict(sparse.csr_array(x[ROWS:]), offset=np.full(2000, 2.0))
    expected = Predictor(repeated).predict(x[ROWS:]).probabilities
    assert np.abs(other.probabilities - expected).mean() < 0.005  # the draws differ
    first, second = (log_odds_of(it.curves, x - it.centre) for it in (repeated, counted))
    np.testing.assert_allclose(first, second + 2, atol=0.002)


def test_a_table_too_large_for_a_ridge_still_gets_curves(monkeypatch):
    monkeypatch.setattr(row_sample.RowSampler, "_affordable", lambda *_: 250)
    monkeypatch.setattr(row_sample, "MOST_CELLS", 7000)
    z, y = simulate(5000, 10, EFFECTS)
    result = fitted(np.exp(z), y)
    assert result.summary["curve_share"] > 0.7 > result.summary["dense_share"] == 0
    chances = Predictor(result).predict(np.exp(z)).probabilities
    assert excess_loss(expit(z[:, :2] @ EFFECTS), chances) < 0.01


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("curve_numbers", lambda it: it + 1),
        ("curve_numbers", lambda it: it * [1, 1, -1]),
        ("curve_features", lambda it: it * 0 + 5),
        ("curve_bounds", lambda it: it[:1]),
        ("curve_steepness", lambda it: it * np.nan),
    ],
)
def test_damaged_curves_are_refused(name, change):
    z, y = simulate(600, 5, EFFECTS)
    meta, arrays = fitted(np.exp(z), y, prior_odds=np.array([1, 1, 1, 1, 0.0])).to_record()
    with pytest.raises(InvalidInputError, match="damaged"):
        Posterior.from_record(meta, arrays | {name: change(arrays[name])})


def test_predict_says_when_most_rows_lie_past_the_end_of_a_curve():
    random = np.random.default_rng(0)
    x = np.c_[np.arange(3000) // 30, random.normal(size=3000)]
    y = random.logistic(size=3000) < 2.5 * (x[:, 0] > 92) + x[:, 1] - 2
    predictor = Predictor(fitted(x, y * 1.0))
    for rows in (x[:3], x[:900]):
        (warning,) = predictor.predict(rows + np.array([100, 0])).warnings
        assert warning.startswith("Most values of 'x0' lie outside")
    assert not predictor.predict(x[-30:]).warnings
    assert not predictor.predict(x[-1:] + 1).warnings
    assert not predictor.predict(x + np.array([20, 0])).warnings

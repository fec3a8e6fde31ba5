"""What is filled into gaps does not become a feature of its own, by a huge effect."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference import fit as fitting
from core.inference.finishing import levered_gaps
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import UNKNOWN
from tests.inference.cases import as_calls, fitted, simulate
from tests.inference.sampling.test_thrift import spied

STORAGE = pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, as_calls])


def with_telling_gaps(against=0, n=4000):
    """Column 1 is rare, and all but so many of its carriers are controls. Its gaps seldom are."""
    random = np.random.default_rng(0)
    x = random.binomial(2, [0.3, 0.01, 0.3], (n, 3)) * 1.0
    gaps = random.random(n) < 0.2
    y = (random.random(n) < expit(x[:, 0] - 1 - 3 * gaps)) * 1.0
    carriers = np.flatnonzero((x[:, 1] > 0) & ~gaps)
    y[carriers] = np.arange(len(carriers)) < against
    x[gaps, 1] = np.nan
    return x, y


def levered(result):
    return [it for it in result.summary["warnings"] if it.startswith("What was filled into")]


def assert_is_of_the_complete_rows(x, y, storage=np.asarray, **settings):
    whole, result = ~np.isnan(x).any(axis=1), fitted(storage(x), y, **settings)
    (warning,) = levered(result)
    assert f"into {(~whole).sum()} rows" in warning
    assert "left those rows out" in warning
    alone = fitted(x[whole], y[whole], **settings)
    assert result.summary["converged"]
    assert result.summary["n_samples"] == whole.sum()
    np.testing.assert_allclose(result.inclusion, alone.inclusion, atol=0.07)
    np.testing.assert_allclose(result.mean, alone.mean, rtol=0.25, atol=0.15)


@STORAGE
@pytest.mark.parametrize("against", [0, 1])
@pytest.mark.parametrize("impute", [True, False])
def test_a_rare_features_effect_is_that_of_its_carriers(storage, against, impute):
    assert_is_of_the_complete_rows(*with_telling_gaps(against), storage, impute=impute)


@pytest.mark.parametrize("first", [0, 1], ids=["every level", "the rare one has no column"])
def test_the_other_levels_together_do_not_stand_in_for_a_rare_one(first):
    x, y = with_telling_gaps()
    levels = np.eye(4)[np.where(x[:, 1] > 0, 0, 1 + np.arange(len(y)) % 3)]
    levels[np.isnan(x[:, 1])] = np.nan
    assert_is_of_the_complete_rows(np.c_[x[:, 0], levels[:, first:], x[:, 2]], y, impute=True)


@STORAGE
@pytest.mark.parametrize(
    "settings",
    [{}, {"transform": "rank"}, {"weights": 1.0 + np.arange(4000) % 3, "weights_are": "sampling"}],
)
def test_new_rows_with_those_gaps_are_predicted_as_the_rows_left_out_were(storage, settings):
    x, y = with_telling_gaps()
    gaps, result = np.isnan(x[:, 1]), fitted(storage(x), y, impute=True, **settings)
    assert levered(result)
    predictor = Predictor(Posterior.from_record(*result.to_record()))
    own, lower, upper, _ = predictor.predict(storage(x), interval=0.99)
    truth = expit(x[:, 0] - 1 - 3 * gaps)
    assert own[gaps].mean() == pytest.approx(truth[gaps].mean(), abs=0.02)
    assert own[~gaps].mean() == pytest.approx(y[~gaps].mean(), abs=0.02)
    assert ((lower < truth) & (truth < upper))[gaps].mean() > 0.9
    np.testing.assert_allclose(predictor.predict(storage(x)).probabilities, own)


@pytest.mark.parametrize("draws_gaps", [True, False])
@pytest.mark.parametrize("transform", ["none", "rank"])
def test_an_unseen_level_or_an_absent_column_is_no_such_gap(draws_gaps, transform):
    predictor = Predictor(fitted(*with_telling_gaps(), impute=True, transform=transform))
    rows = np.array([[1, 0, 0], [1, UNKNOWN, 0], [1, np.nan, 0]])
    (known, unknown, gap), *_, (warning,) = predictor.predict(rows, draws_gaps=draws_gaps)
    assert warning.startswith("1 row is missing cells whose absence went with the label")
    assert unknown == pytest.approx(known, abs=0.05)
    assert gap == pytest.approx(expit(-3), abs=0.03)


def test_cross_validation_and_subjects_go_without_those_rows_too():
    x, y = with_telling_gaps()
    subjects, markers = np.arange(len(y)) // 2, np.empty(0, np.int64)
    result = fitted(x, y, impute=True, cv=3, subjects=subjects, markers=markers)
    assert "missing=indicator" in levered(result)[0]
    assert -10 < result.mean[1] < -1
    assert result.summary["cv"]["log_loss"] < 0.58


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "gibbs"},
        {"method": "horseshoe", "sweeps": 200},
        {"method": "em"},
        {"method": "cavi"},
        {"transform": "rank"},
        {"intercept": False},
        {"always": np.array([1])},
        {"weights": np.arange(4000) % 3 * 1.0},
        {"weights": 1.0 + np.arange(4000) % 3, "weights_are": "sampling"},
    ],
)
def test_no_option_lets_the_gaps_carry_an_effect(settings):
    assert abs(fitted(*with_telling_gaps(), impute=True, **settings).mean[1]) < 15


def test_gaps_that_tell_the_label_make_no_findings_of_a_total_and_its_parts():
    random = np.random.default_rng(0)
    x, y = simulate(4000, 2, (1.0,))
    parts = random.poisson([2.0, 0.1, 0.01], (4000, 3)) * 1.0
    block = np.c_[parts, parts.sum(axis=1)]
    block[random.random(4000) < 0.05 + 0.3 * y] = np.nan
    assert np.flatnonzero(fitted(np.c_[x, block], y, impute=True).inclusion > 0.5).tolist() == [0]


def test_a_fit_that_cannot_do_without_those_rows_does_not_claim_to_have_converged():
    x, y = with_telling_gaps()
    gaps = np.isnan(x[:, 1])
    x[::2, 1] *= 0  # which leaves under a tenth of the cases complete
    y = (gaps | (x[:, 1] > 0) | (np.arange(len(y)) % 200 == 0)) * 1.0
    result = fitted(x, y, impute=True)
    assert "Too few rows" in levered(result)[0]
    assert not result.summary["converged"]


@pytest.mark.parametrize("share", [0.1, 0.6, 0.9])
@pytest.mark.parametrize("is_rare", [False, True])
def test_a_strong_cause_with_gaps_at_random_keeps_its_rows(share, is_rare):
    x, y = simulate(3000, 5, (4.0, -2.0), correlation=0.8)
    if is_rare:
        x[:, 0] = (x[:, 0] > 2) & (y > 0)
    x[np.random.default_rng(1).random(len(y)) < share, 0] = np.nan
    assert not levered(fitted(x, y, impute=True))


def test_huge_effects_that_the_complete_rows_bear_out_keep_the_other_rows(monkeypatch):
    x, y = simulate(3000, 5, (4.0, -2.0), correlation=0.8)
    x[::3, 0] = np.nan
    kept = fitted(x, y, impute=True)
    monkeypatch.setattr(levered_gaps, "_levered", lambda cells, theta, *_: theta)
    suspected = fitted(x, y, impute=True)
    assert not levered(suspected)
    np.testing.assert_array_equal(suspected.mean, kept.mean)


@pytest.mark.parametrize("seed", range(6))
def test_a_lever_is_found_though_it_leaves_a_rare_outcomes_gaps_no_curvature(seed):
    random = np.random.default_rng(seed)
    x = np.c_[random.normal(size=2400), random.random(2400) < 0.03]
    y = (random.random(2400) < expit(0.5 * x[:, 0] - 3.7)) * (1 - x[:, 1])
    x[random.random(2400) < 0.4 * (1 - y), 1] = np.nan
    assert abs(fitted(x, y, impute=True).mean[1]) < 8


def further_codes(n=4000):
    """A second diagnosis of 40, which one row in seven has, and those are the sicker; then the
    first, of 20. Of the former, one code matters, and one's few carriers are all controls.
    """
    random = np.random.default_rng(3)
    first = np.eye(20)[random.choice(20, n)]
    codes = np.eye(40)[random.choice(40, n, p=[0.07, *[0.925 / 38] * 38, 0.005])]
    is_blank = random.random(n) < 0.85
    log_odds = 1.2 * first[:, :6].sum(axis=1) - 2 + ~is_blank * (0.6 + 2.5 * codes[:, 0])
    y = (random.logistic(size=n) < log_odds) & (codes[:, -1] == 0)
    codes[is_blank] = np.nan
    return np.c_[codes, first], y * 1.0


@STORAGE
def test_rare_levels_that_most_rows_lack_cost_no_rows_and_get_no_huge_effect(storage):
    x, y = further_codes()
    result = fitted(storage(x), y, impute=True)
    assert ["`filling=usual`" in it for it in levered(result)] == [True]
    assert result.summary["options"]["filling"] == "auto"
    assert result.summary["n_samples"] == len(y)
    assert np.flatnonzero(result.inclusion > 0.9).tolist() == [0, *range(40, 46)]
    assert np.abs(result.mean).max() < 4
    blank = np.isnan(x[:, 0])
    predicted = Predictor(result).predict(x[blank]).probabilities
    assert predicted.mean() == pytest.approx(y[blank].mean(), abs=0.03)
    assert fitted(storage(x), y, impute=True, filling="joint").summary["n_samples"] < len(y) / 5


def test_a_fit_that_fills_in_means_tries_no_other_filling(monkeypatch):
    fits = spied(monkeypatch, fitting, "prepare")
    assert "left those rows out" in levered(fitted(*further_codes(), impute=False))[0]
    assert len(fits) == 2


def test_a_cohort_that_lacks_rare_causes_is_no_finding():
    random = np.random.default_rng(0)
    x = (random.random((6000, 13)) < [*[0.07] * 12, 0.5]) * 1.0
    y = (random.logistic(size=6000) < 1.5 * x[:, :6].sum(axis=1) - 1.5) * 1.0
    x[x[:, 12] == 1, :12] = np.nan
    assert np.flatnonzero(fitted(x, y, impute=True).inclusion > 0.5).tolist() == [*range(6)]


def test_such_a_flag_is_still_filled_from_its_near_copy():
    random = np.random.default_rng(0)
    flag = random.random(4000) < 0.05
    x = np.c_[flag, flag ^ (random.random(4000) < 0.01), random.normal(size=4000)]
    y = (random.logistic(size=4000) < 2.5 * flag - 1) * 1.0
    x[random.random(4000) < 0.5, 0] = np.nan
    result = fitted(x, y, impute=True, filling="usual")
    assert result.filling.features.tolist() == [0]
    assert result.inclusion[0] > 0.9 > result.inclusion[1]


def test_many_rows_are_still_left_out_if_the_rest_then_predict_better():
    x, y = with_telling_gaps()
    x[(y == 0) & (np.arange(len(y)) % 2 == 0), 1] = np.nan
    assert np.isnan(x[:, 1]).mean() > 0.4
    assert_is_of_the_complete_rows(x, y, impute=True)

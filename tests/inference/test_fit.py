"""What a fit promises, whatever the method."""

import json

import numpy as np
import pytest
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.intervals import intervals
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.sampling import chains
from tests.inference.cases import METHODS, fitted, simulate

every_method = pytest.mark.parametrize("method", METHODS)


def predictions(posterior, matrix, **more):
    return Predictor(posterior).predict(matrix, **more).probabilities


def warned(posterior, words):
    return any(words in warning for warning in posterior.summary["warnings"])


@every_method
def test_units_and_offsets_change_nothing_but_the_coefficients_units(method):
    x, y = simulate(150, 90, correlation=0.5)
    units = 10 ** np.random.default_rng(0).uniform(-6, 6, 90)
    moved = (x + 1e7) * units
    plain, other = fitted(x, y, method=method), fitted(moved, y, method=method)
    np.testing.assert_allclose(other.inclusion, plain.inclusion, atol=0.01)
    np.testing.assert_allclose(other.mean * units, plain.mean, atol=0.01)
    np.testing.assert_allclose(predictions(other, moved), predictions(plain, x), atol=0.01)


@every_method
def test_column_order_does_not_matter(method):
    x, y = simulate(150, 90, correlation=0.9)
    order = np.random.default_rng(0).permutation(90)
    shuffled = fitted(x[:, order], y, method=method).inclusion
    np.testing.assert_allclose(shuffled, fitted(x, y, method=method).inclusion[order], atol=0.01)


def test_an_origin_is_part_of_the_users_values():
    x, y = simulate()
    origin = np.linspace(-50, 50, 20)
    split, whole = fitted(x, y, origin=origin), fitted(x + origin, y)
    assert split.intercept == pytest.approx(whole.intercept, rel=0.01)
    np.testing.assert_allclose(
        predictions(split, x, origin=origin), predictions(whole, x + origin), atol=0.01
    )


@every_method
def test_the_same_seed_gives_the_same_model_on_any_number_of_threads(method):
    problem = Problem(*simulate(600, 4000 if method != "gibbs" else 100))
    options = FitOptions(method, sweeps=100 if method == "gibbs" else None)
    one, three = (fit(problem, options, threads=count).to_record()[1] for count in (1, 3))
    for name, array in one.items():
        np.testing.assert_array_equal(array, three[name])


@every_method
@pytest.mark.parametrize("density", [0.03, 0.3])
def test_sparse_input_gives_the_answer_of_dense(method, density):
    random = np.random.default_rng(0)
    x = random.poisson(2, (600, 80)) * (random.random((600, 80)) < density) * 1.0
    y = (random.logistic(size=600) < 2 * x[:, 0] - 2 * x[:, 1]) * 1.0
    stored = sparse.csr_array(x)
    dense, thin = fitted(x, y, method=method), fitted(stored, y, method=method)
    np.testing.assert_allclose(thin.inclusion, dense.inclusion, atol=0.01)
    np.testing.assert_allclose(predictions(thin, stored), predictions(dense, x), atol=0.01)
    np.testing.assert_array_equal(stored.toarray(), x)


def test_a_sparse_matrix_too_large_to_densify_is_fitted():
    random = np.random.default_rng(0)
    x = sparse.random_array((20_000, 400_000), density=2e-5, rng=random, format="csc")
    signal = (random.random((20_000, 1)) < 0.1) * 1.0
    y = (random.logistic(size=20_000) < 2 * signal[:, 0]) * 1.0
    result = fitted(sparse.hstack([sparse.csc_array(signal), x]), y, method="cavi")
    assert np.flatnonzero(result.inclusion > 0.5).tolist() == [0]


@pytest.mark.parametrize("method", METHODS[1:])
def test_duplicates_share_equally_even_when_rescaled_or_negated(method):
    x, y = simulate(200, 100)
    result = fitted(np.c_[x, x[:, 0], 5 - 3 * x[:, 0]], y, method=method)
    shares, means = result.inclusion[[0, 100, 101]], result.mean[[0, 100, 101]]
    assert shares[0] == shares[1] == shares[2]
    assert 1 <= shares.sum() < 1.3
    np.testing.assert_allclose(means * [1, 1, -3], means[0], rtol=1e-5)


@every_method
@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_constant_columns_get_zero_and_a_warning(method, storage):
    x, y = simulate()
    x[:, 5], x[:, 6], x[:, 7] = 0.1, 0, np.nan
    result = fitted(
        storage(x), y, method=method, always=np.array([6]), names=list("abcdefghijklmnopqrst")
    )
    assert result.inclusion[5:8].tolist() == result.mean[5:8].tolist() == [0, 0, 0]
    assert warned(
        result, "3 features are constant, and given inclusion probability 0: 'f', 'g', 'h'"
    )


def awkward(name):
    x, y = simulate(150, 30)
    return {
        "separated": (x, (x[:, 0] > 0) * 1.0),
        "one feature": (x[:, :1], y),
        "three positives": (x, (np.arange(150) < 3) * 1.0),
        "two rows": (x[:2], np.array([0.0, 1.0])),
        "all constant": (np.ones((150, 3)), y),
        "all zero": (np.zeros((150, 3)), y),
        "all alike": (np.tile(x[:, :1], 80), y),
        "an outlier": (np.vstack([x[:-1], np.full(30, 1e30)]), y),
    }[name]


@every_method
@pytest.mark.parametrize(
    "name",
    [
        "separated",
        "one feature",
        "three positives",
        "two rows",
        "all constant",
        "all zero",
        "all alike",
        "an outlier",
    ],
)
def test_awkward_data_gives_finite_sensible_answers(method, name):
    x, y = awkward(name)
    meta, arrays = fitted(x, y, method=method).to_record()
    result = Posterior.from_record(json.loads(json.dumps(meta, allow_nan=False)), arrays)
    assert np.isfinite(intervals(result, np.arange(x.shape[1]), 0.95)).all()
    assert predictions(result, x).mean() == pytest.approx(y.mean(), abs=0.05)
    selected = np.flatnonzero(result.inclusion > 0.5).tolist()
    if name in ("separated", "one feature"):
        assert selected == [0]
        assert warned(result, "separate the two classes") == (name == "separated")
    if name in ("three positives", "two rows", "all constant"):
        assert selected == []


@pytest.mark.parametrize("seed", range(30))
def test_extreme_options_give_a_valid_model(seed):
    random = np.random.default_rng(seed)
    x, y = simulate(30, 8, seed=seed)
    result = fitted(
        x * 10 ** random.uniform(-8, 8, 8),
        y,
        method=METHODS[seed % 3],
        slab=("laplace", "gaussian")[seed % 2],
        rate=random.choice([1e-6, 1.0, 1e6]),
        nu=random.choice([0.0, 0.0, -1e3]),
        a0=random.choice([1e-6, 1.0, 1e12]),
        b0=random.choice([1e-6, 1.0, 1e12]),
        standardize=bool(random.integers(2)),
        intercept=bool(random.integers(2)),
        weights=np.full(30, random.choice([1e-6, 1.0, 1e8])),
        max_iter=30,
        **({"sweeps": 20} if seed % 3 == 2 else {}),
    )
    chances = predictions(Posterior.from_record(*result.to_record()), x)
    assert ((chances > 0) & (chances < 1)).all()


@every_method
def test_collinear_columns_can_all_be_forced_in(method):
    x, y = simulate(300)
    levels = np.eye(3)[np.arange(300) % 3]
    result = fitted(
        np.c_[x, levels, x[:, 0]], y, method=method, always=np.array([0, 20, 21, 22, 23])
    )
    assert result.inclusion[[0, 20, 21, 22, 23]].tolist() == [1] * 5
    assert result.summary["always"] == [0, 20, 21, 22, 23]
    assert result.mean[0] + result.mean[23] == pytest.approx(fitted(x, y).mean[0], abs=0.15)


@every_method
def test_a_weight_counts_a_row_that_many_times(method):
    x, y = simulate(100, 8)
    counts = np.arange(100) % 4
    weighted = fitted(x, y, method=method, weights=counts * 1.0)
    repeated = fitted(np.repeat(x, counts, axis=0), np.repeat(y, counts), method=method)
    tolerance = 1e-3 if method == "cavi" else 0.06
    np.testing.assert_allclose(weighted.inclusion, repeated.inclusion, atol=tolerance)
    np.testing.assert_allclose(weighted.mean, repeated.mean, atol=tolerance)


@every_method
def test_an_offset_takes_the_effect_that_it_explains(method):
    x, y = simulate(400)
    result = fitted(x, y, method=method, offset=1.5 * x[:, 0])
    assert np.flatnonzero(result.inclusion > 0.5).tolist() == [1]


@every_method
def test_prior_odds_are_relative_and_zero_excludes(method):
    x, y = simulate()
    odds = np.ones(20)
    odds[3], odds[7] = 0, 30
    result, scaled = (fitted(x, y, method=method, prior_odds=odds * factor) for factor in (1, 64))
    assert result.inclusion[3] == 0
    assert result.inclusion[7] > 4 * fitted(x, y, method=method).inclusion[7]
    np.testing.assert_allclose(result.inclusion, scaled.inclusion, atol=0.01)


@every_method
def test_favouring_one_feature_does_not_push_out_the_others(method):
    odds = np.ones(20)
    odds[7] = 1e9
    result = fitted(*simulate(), method=method, prior_odds=odds)
    assert np.flatnonzero(result.inclusion > 0.9).tolist() == [0, 1, 7]


def test_missing_cells_are_filled_with_the_mean_in_fitting_and_predicting():
    x, y = simulate()
    holed, filled = x.copy(), x.copy()
    holed[:30, 0], filled[:30, 0] = np.nan, x[30:, 0].mean()
    expected = predictions(fitted(filled, y, method="cavi"), filled)
    np.testing.assert_allclose(
        predictions(fitted(holed, y, method="cavi"), holed), expected, atol=1e-4
    )


@pytest.mark.parametrize(
    ("method", "rate"), [("cavi", "auto"), ("refined", "auto"), ("cavi", "cv")]
)
def test_a_learned_rate_follows_large_effects(method, rate):
    x, y = simulate(400, 20, (8, -8) * 4)
    learned, fixed = (fitted(x, y, method=method, rate=each) for each in (rate, 1.0))
    assert learned.summary["lambda"] < 0.5
    assert learned.summary["options"]["lambda"] == rate
    assert np.abs(np.abs(learned.mean[:8]) - 8).mean() < np.abs(np.abs(fixed.mean[:8]) - 8).mean()


def test_a_fit_that_is_not_sparse_says_so(monkeypatch):
    x, y = simulate(100, 300)
    assert warned(fitted(x, y, method="cavi", b0=1), "not sparse")
    assert not warned(fitted(x, y), "not sparse")
    monkeypatch.setattr(chains, "MOST_MEMBERS", 10)
    fallback = fitted(x, y, b0=1, learn_w=False)
    assert (fallback.method, fallback.summary["converged"]) == ("cavi", False)
    assert warned(fallback, "results of method=cavi")
    with pytest.raises(InvalidInputError, match="too many features to sample"):
        fitted(x, y, b0=1, learn_w=False, method="gibbs")


@every_method
def test_progress_rises_to_one_and_can_end_the_fit(method):
    problem, seen = Problem(*simulate()), []
    options = FitOptions(method, cv=2, sweeps=50 if method == "gibbs" else None)
    fit(problem, options, progress=seen.append)
    assert seen == sorted(seen)
    assert len(set(seen)) > 3
    assert seen[-1] == 1
    with pytest.raises(ZeroDivisionError):
        fit(problem, options, progress=lambda _: 1 / 0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"rate": 0.0}, "lambda must be between"),
        ({"rate": float("nan")}, "lambda must be between"),
        ({"rate": "best"}, "auto or cv"),
        ({"cv": 1}, "2 or more"),
        ({"chains": 3}, "only to method=gibbs"),
        ({"weights": np.zeros(120)}, "Both classes"),
        ({"weights": np.full(120, 1e12)}, "their sum"),
        ({"offset": np.full(120, 1e9)}, "log odds"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, words):
    with pytest.raises(InvalidInputError, match=words):
        fitted(*simulate(), **settings)

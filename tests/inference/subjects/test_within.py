"""Under `subject`, what varies within subjects keeps its evidence, and nothing gains too much."""

import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import expit

from benchmarks.misfits import named_in
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import as_calls, fitted

WITHIN = "within subjects:"


def clinics(count=40, size=50, width=12, seed=0):
    """Columns in turn are traits, vary half as much between as within, and vary only within."""
    random, subjects = np.random.default_rng(seed), np.arange(count).repeat(size)
    between = random.normal(size=(count, width))[subjects] * np.resize([1, 0.7, 0], width)
    x = between + random.normal(size=between.shape) * np.resize([0, 1, 1], width)
    noise = 1.5 * random.normal(size=count)[subjects] + random.logistic(size=len(x))
    return x, noise, subjects, between


def found(result, least=0.9):
    return np.flatnonzero(result.inclusion > least).tolist()


def slow_gee(x, y, subjects):
    """Liang and Zeger's estimate under equal correlations, and its standard errors."""
    x, theta, rho = np.c_[np.ones(len(y)), x], np.zeros(x.shape[1] + 1), 0.0
    for _ in range(15):
        sds = np.sqrt((chances := expit(x @ theta)) * (1 - chances))
        residuals, information, score, products = (y - chances) / sds, 0, 0, []
        for rows in (subjects == it for it in np.unique(subjects)):
            slopes, own = x[rows] * sds[rows, None], residuals[rows]
            solved = np.linalg.solve(rho + (1 - rho) * np.eye(len(own)), slopes)
            information, score = information + slopes.T @ solved, score + own @ solved
            products.append(np.outer(own, own)[np.triu_indices(len(own), 1)])
        theta, rho = theta + np.linalg.solve(information, score), np.concatenate(products).mean()
    return theta[1:], np.sqrt(np.linalg.inv(information).diagonal())[1:]


@pytest.mark.parametrize(("count", "size"), [(60, 50), (1200, 2)])
def test_effects_and_their_errors_are_those_of_estimating_equations(count, size):
    x, noise, subjects, _ = clinics(count, size, 3)
    y = (noise < 0.4 * (x[:, 1] - x[:, 2])) * 1.0
    result = fitted(x[:, 1:], y, subjects=subjects, always=np.arange(2))
    effects, errors = slow_gee(x[:, 1:], y, subjects)
    assert (np.abs(result.slab_mean - effects) < 0.6 * errors).all()
    np.testing.assert_allclose(result.slab_sd, errors, rtol=0.2)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "cavi"},
        {"method": "gibbs", "sweeps": 2400},
        {"method": "em"},
        {"intercept": False},
        {"rate": 3.0, "nu": 0.2, "slab": "gaussian"},
        {"transform": "rank"},
        {"weights": np.random.default_rng(0).integers(0, 3, 2000) * 1.0},
        {"weights": np.random.default_rng(0).uniform(50, 150, 2000), "weights_are": "sampling"},
        {"offset": np.random.default_rng(0).normal(size=2000) / 5},
    ],
)
def test_effects_within_subjects_are_found_where_a_design_effect_alone_loses_them(settings):
    x, noise, subjects, _ = clinics()
    y = (noise < 0.5 * (x[:, 1] - x[:, 2])) * 1.0
    result = Posterior.from_record(*fitted(x, y, subjects=subjects, **settings).to_record())
    assert found(result, 0.5) == [1, 2]
    assert result.summary["converged"]
    assert not len(named_in(result, WITHIN))
    assert result.summary["expected_size"] == pytest.approx(result.inclusion.sum())
    assert Predictor(result).predict(x).probabilities.mean() == pytest.approx(y.mean(), abs=0.05)
    if "rate" not in settings:
        assert (
            found(fitted(x, y, subjects=subjects, within_subjects="never", **settings), 0.5) == []
        )


def test_the_horseshoe_is_sure_of_their_signs():
    x, noise, subjects, _ = clinics()
    y = (noise < 0.5 * (x[:, 1] - x[:, 2])) * 1.0
    result = fitted(x, y, subjects=subjects, method="horseshoe", sweeps=100)
    assert np.flatnonzero(result.marginals.sign_scores > 3).tolist() == [1, 2]


def test_a_sparse_table_gives_the_same_answer_as_a_dense_one():
    x, noise, subjects, _ = clinics(size=80)
    x = (x > 1.2) * 1.0
    y = (noise < 1.3 * x[:, 2] - 2) * 1.0
    dense, other = (fitted(it, y, subjects=subjects) for it in (x, sparse.csr_array(x)))
    assert found(dense) == [2]
    np.testing.assert_allclose(other.inclusion, dense.inclusion, atol=0.06)
    np.testing.assert_allclose(other.mean, dense.mean, atol=0.04)
    assert other.intercept == pytest.approx(dense.intercept, abs=0.06)


def test_rows_that_are_sorted_by_a_cause_do_not_inflate_it():
    x, noise, subjects, _ = clinics()
    y, rows = (noise < 0.5 * x[:, 2]) * 1.0, np.argsort(x[:, 2])
    plain, by_cause = (
        fitted(x, y, subjects=subjects),
        fitted(x[rows], y[rows], subjects=subjects[rows]),
    )
    assert by_cause.mean[2] == pytest.approx(plain.mean[2], abs=plain.slab_sd[2])


def test_a_noisy_measure_of_a_trait_is_not_refuted_within_subjects():
    x, noise, subjects, between = clinics(400, 8)
    y = (noise < 2.5 * between[:, 1] + 0.6 * x[:, 2]) * 1.0
    result = fitted(x, y, subjects=subjects)
    assert found(result) == [1, 2]
    between_only = fitted(x, y, subjects=subjects, within_subjects="never")
    assert result.mean[1] == pytest.approx(between_only.mean[1], rel=0.1)


def test_subjects_own_slopes_make_no_finding_and_cost_another_effect_nothing():
    false = 0
    for seed in range(6):
        x, noise, subjects, _ = clinics(20, 250, seed=seed)
        slopes = np.random.default_rng(seed + 9).normal(size=(20, 2))[subjects]
        y = (noise < 0.5 * x[:, 2] + np.vecdot(slopes, x[:, [5, 8]])) * 1.0
        result = found(fitted(x, y, subjects=subjects))
        assert 2 in result
        false += len(result) - 1
    assert false <= 1


def test_columns_and_labels_that_both_drift_make_no_finding():
    false = 0
    for seed in range(6):
        _, noise, subjects, _ = clinics(seed=seed)
        walks = lfilter([0.4], [1, -0.92], np.random.default_rng(seed + 9).normal(size=(61, 2000)))
        y = (noise < 2.5 * walks[0]) * 1.0
        false += len(found(fitted(walks[1:].T, y, subjects=subjects)))
    assert false <= 1


def test_a_strong_effect_within_subjects_lets_no_idle_trait_in():
    false = np.zeros(2)
    for seed in range(8):
        x, noise, subjects, _ = clinics(60, 30, 150, seed)
        y = (noise < 6 * x[:, 2]) * 1.0
        for at, within in enumerate(("never", "also")):
            false[at] += (
                fitted(x, y, subjects=subjects, within_subjects=within).inclusion[::3].sum()
            )
    assert false[1] < min(1.5, false[0] / 2)


@pytest.mark.parametrize("kind", ["one label each", "one row each", "one has many", "packed"])
def test_without_pairs_the_option_changes_nothing(kind):
    x, noise, subjects, _ = clinics(size=20)
    y = (noise < x[:, 0]) * 1.0
    if kind == "one label each":
        y = y[::20].repeat(20)
    alone = np.arange(len(y))
    subjects = {"one row each": alone, "one has many": alone.clip(300)}.get(kind, subjects)
    x = as_calls(np.clip(x.round() + 1, 0, 2)) if kind == "packed" else x
    one, other = (fitted(x, y, subjects=subjects, within_subjects=it) for it in ("never", "also"))
    np.testing.assert_array_equal(one.inclusion, other.inclusion)


def marker(seed=0):
    """The first column has a level for each subject, and rises a little with its label."""
    x, noise, subjects, _ = clinics(100, 10, seed=seed)
    y = (noise > 0) * 1.0
    x[:, 0] += 0.3 * (y + np.random.default_rng(seed + 9).normal(size=len(y)))
    return x, y, subjects


def test_an_effect_within_subjects_is_not_passed_off_as_the_populations():
    for seed in range(5):
        x, y, subjects = marker(seed)
        result = fitted(x, y, subjects=subjects)
        assert result.mean[0] < 0.55  # the population's is 0.27, and that within subjects 3.3
        assert result.inclusion[0] > 0.5 or named_in(result, WITHIN).tolist() == [0]


def test_a_label_that_switches_once_beside_a_few_drifting_columns_makes_few_findings():
    false = 0
    for seed in range(8):
        x, _, subjects, _ = clinics(30, 40, 60, seed)
        random = np.random.default_rng(seed + 9)
        x[:, :30:3] += random.normal(size=(30, 40, 10)).cumsum(axis=1).reshape(-1, 10) / 6
        y = (np.arange(40) > random.uniform(-20, 60, (30, 1))).ravel() * 1.0
        false += len(found(fitted(x, y, subjects=subjects)))
    assert false <= 1


def test_replicates_of_a_visit_count_as_little_more_than_it_does():
    x, noise, subjects, _ = clinics(300, 3, 30)
    y, rows = (noise < 0.7 * x[:, 2]) * 1.0, np.arange(900).repeat(6)
    once = fitted(x, y, subjects=subjects)
    often = fitted(x[rows], y[rows], subjects=subjects[rows])
    assert found(often) == [2]
    assert often.mean[2] == pytest.approx(once.mean[2], abs=once.slab_sd[2])
    assert often.slab_sd[2] == pytest.approx(once.slab_sd[2], rel=0.25)


def test_pairs_of_rows_with_tiny_weights_beside_a_heavy_subject_add_nothing():
    x, noise, subjects, _ = clinics(size=6)
    y, weights = (noise < 0) * (subjects > 0) * 1.0, np.where(subjects > 0, 0.1, 5.0)
    one, other = (
        fitted(x, y, subjects=subjects, weights=weights, within_subjects=it)
        for it in ("never", "also")
    )
    np.testing.assert_array_equal(one.inclusion, other.inclusion)

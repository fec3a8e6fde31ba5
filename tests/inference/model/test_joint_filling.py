"""Gaps are filled under one normal distribution of many columns."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.errors import InvalidInputError
from core.inference.model.filling import joint
from core.inference.model.filling.neighbours import impute
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.conditioning import Patterns
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate


def slow_conditionals(table, gaps, covariance, weights):
    """Row by row, from the covariance."""
    out, doubt = table.copy(), np.zeros_like(covariance)
    for row, m, weight in zip(out, gaps, weights, strict=True):
        slopes = covariance[np.ix_(m, ~m)] @ np.linalg.inv(covariance[np.ix_(~m, ~m)])
        row[m] = slopes @ row[~m]
        doubt[np.ix_(m, m)] += weight * (covariance[np.ix_(m, m)] - slopes @ covariance[~m][:, m])
    return out, doubt


def total_and_parts(n=3000, seed=0):
    """The cause is nearly the sum of eight columns, and lacks most of its cells."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, 12))
    x[:, 0] = x[:, 1:9].sum(axis=1) / 8**0.5 + 0.3 * x[:, 0]
    y = (random.random(n) < expit(2 * x[:, 0])) * 1.0
    whole = x.copy()
    x[random.random(n) < 0.6, 0] = np.nan
    return x, y, whole


def filled(x, y, **options):
    """The cells that the fit sees, on the user's scale; and the stored distribution."""
    problem, rows, pool = Problem(x, y, impute=True), np.arange(len(y)), ThreadPool()
    design = prepare(problem, FitOptions(**options).resolved(x.shape[1]), np.ones(len(y)), pool)
    found = joint.fill_jointly(problem, rows, design, impute(problem, rows, design, pool), pool)
    return design.dense(np.arange(x.shape[1])).T * design.scale + design.centre, found


@pytest.mark.parametrize("share", [0.0, 0.05, 0.5, 0.9])
def test_patterns_give_each_rows_conditional_mean_and_covariance(share):
    random = np.random.default_rng(0)
    covariance = np.cov(random.normal(size=(11, 30)))
    gaps = (random.random((40, 11)) < share)[random.integers(40, size=300)]
    table, weights = np.where(gaps, 0, random.normal(size=gaps.shape)), random.random(300)
    means, doubt = slow_conditionals(table, gaps, covariance, weights)
    found = Patterns(gaps).fill(table, np.linalg.inv(covariance), weights)
    np.testing.assert_allclose(table, means, atol=1e-9)
    np.testing.assert_allclose(found, doubt, atol=1e-9)


def test_the_distribution_is_near_that_of_a_slow_em():
    x, y = simulate(600, 6, correlation=0.8)
    x[gaps := np.random.default_rng(1).random(x.shape) < 0.15] = np.nan
    mean, covariance = np.zeros(6), np.eye(6)
    for _ in range(15):
        cells, doubt = slow_conditionals(np.nan_to_num(x - mean), gaps, covariance, np.ones(600))
        cells += mean
        mean, covariance = cells.mean(axis=0), np.cov(cells.T, bias=True) + doubt / 600
    np.testing.assert_allclose(filled(x, y)[0], cells, atol=0.04)


def test_the_parts_of_a_cause_do_not_make_up_for_its_gaps():
    x, y, _ = total_and_parts()
    assert (fitted(x, y, impute=True, filling="neighbours").inclusion[1:] > 0.9).sum() >= 3
    inclusion = fitted(x, y, impute=True).inclusion
    assert inclusion[0] > 0.99
    assert inclusion[1:].max() < 0.5


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"standardize": False}])
def test_a_new_row_is_filled_as_the_fit_filled_it(storage, options):
    x, y, _ = total_and_parts(1200)
    x[::7, 3], x[:, 4] = np.nan, 5 + 3 * x[:, 4]
    cells, _ = filled(storage(x), y, **options)
    result = fitted(storage(x), y, impute=True, predictor="trusting", **options)
    predictor = Predictor(Posterior.from_record(*result.to_record()))
    chances = [predictor.predict(it).probabilities for it in (storage(x), cells)]
    assert result.joint.is_filled[[0, 3]].all()
    np.testing.assert_allclose(*chances, atol=1e-4)


def test_one_far_cell_spoils_no_other_row():
    x, y, whole = total_and_parts(1000)
    x[np.flatnonzero(~np.isnan(x[:, 0]))[0], 1] = 99999
    assert np.std((filled(x, y)[0] - whole)[np.isnan(x[:, 0]), 0]) < 0.35


def test_a_wide_table_makes_room_for_a_cause_and_its_parts():
    x, y, whole = total_and_parts(2000)
    cells, found = filled(np.c_[x, np.random.default_rng(1).normal(size=(2000, 400))], y)
    assert set(range(9)) <= set(found.features)
    assert np.std((cells[:, 0] - whole[:, 0])[np.isnan(x[:, 0])]) < 0.35


def test_a_stored_distribution_that_is_none_is_refused():
    x, y, _ = total_and_parts(200)
    summary, arrays = fitted(x, y, impute=True, method="cavi").to_record()
    precision, features = arrays["joint_precision"], arrays["joint_features"]
    for fault in (
        {"joint_precision": -precision},
        {"joint_precision": np.tril(precision)},
        {"joint_features": features[::-1].copy()},
    ):
        with pytest.raises(InvalidInputError, match="cannot fill gaps"):
            Posterior.from_record(summary, arrays | fault)


def test_a_huge_cell_in_a_column_with_gaps_is_borne_under_scale_sd():
    x, y = simulate(300, 3, correlation=0.8)
    x[:, 2] = x[:, 2] > 0
    x[0, 2], x[5::9, 0], x[7::9, 2] = 1e25, np.nan, np.nan
    assert fitted(x, y, impute=True, scale="sd").inclusion[0] > 0.9

"""What is filled into a rare feature's gaps does not become a feature of its own."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference.model.filling.faint import drop_faint
from core.inference.model.filling.joint import fill_gaps
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import as_calls, fitted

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


@STORAGE
@pytest.mark.parametrize("against", [0, 1])
@pytest.mark.parametrize("impute", [True, False])
def test_a_rare_features_effect_is_that_of_its_carriers(storage, against, impute):
    x, y = with_telling_gaps(against)
    result = fitted(storage(x), y, impute=impute, predictor="posterior")
    as_zeros = fitted(np.nan_to_num(x), y, predictor="posterior")
    assert -10 < result.mean[1] < -1
    assert result.mean == pytest.approx(as_zeros.mean, rel=0.25, abs=0.01)


def filled_in(x, y):
    problem, rows, pool = Problem(x, y, impute=True), np.arange(len(y)), ThreadPool()
    design = prepare(problem, FitOptions().resolved(3), np.ones(len(y)), pool)
    fill_gaps(problem, rows, design, "joint", pool)
    before = design.dense(np.arange(3)).copy()
    drop_faint(problem, rows, design)
    return (it.T * design.scale + design.centre for it in (before, design.dense(np.arange(3))))


@STORAGE
def test_carriers_of_both_labels_leave_the_filling_as_it_is(storage):
    x, y = with_telling_gaps(against=30)
    np.testing.assert_array_equal(*filled_in(storage(x), y))


def test_a_likely_carrier_stays_one():
    x, y = with_telling_gaps()
    gaps = np.isnan(x[:, 1])
    x[:, 2] = np.where(gaps, np.arange(len(y)) % 50 == 0, x[:, 1])
    before, after = filled_in(x, y)
    is_likely = x[gaps, 2] > 0
    assert after[gaps, 1][is_likely].min() > 0.9
    assert np.abs(after[gaps, 1][~is_likely]).max() < 1e-5
    np.testing.assert_array_equal(before[~gaps], after[~gaps])


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("first", [0, 1], ids=["every level", "the rare one has no column"])
@pytest.mark.parametrize("impute", [True, False])
def test_the_other_levels_together_do_not_stand_in_for_a_rare_one(storage, first, impute):
    x, y = with_telling_gaps()
    levels = np.eye(4)[np.where(x[:, 1] > 0, 0, 1 + np.arange(len(y)) % 3)]
    levels[np.isnan(x[:, 1])] = np.nan
    table = storage(np.c_[x[:, 0], levels[:, first:], x[:, 2]])
    result = fitted(table, y, impute=impute, predictor="posterior")
    assert np.abs(result.mean).max() < 10
    assert result.mean[0] == pytest.approx(0.9, abs=0.2)

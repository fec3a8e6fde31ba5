"""An offset that the labels do not follow one for one."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from core.inference.finishing.checks import offset_check
from core.inference.finishing.predictors.unit import Unit
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted


def cohort(n, seed=0):
    """The odds of the outcome are in proportion to the years at risk."""
    random = np.random.default_rng(seed)
    x, years = random.normal(size=(n, 12)), random.gamma(3, 1, n)
    return x, (random.random(n) < expit(x[:, 0] - x[:, 1] - 3 + np.log(years))) * 1.0, years


def slope_warnings(x, y, **settings):
    return [it for it in fitted(x, y, **settings).summary["warnings"] if "with a slope" in it]


@pytest.mark.parametrize("method", ["refined", "cavi", "em"])
@pytest.mark.parametrize("wrong", [lambda it: it, lambda it: 12 * it, lambda it: -np.log(it)])
def test_an_offset_in_the_wrong_unit_is_warned_of(method, wrong):
    x, y, years = cohort(800)
    assert len(slope_warnings(x, y, offset=wrong(years), method=method)) == 1


@pytest.mark.parametrize("seed", range(5))
def test_a_true_offset_and_a_constant_one_are_not(seed):
    x, y, years = cohort(800, seed)
    assert not slope_warnings(x, y, offset=np.log(365 * years))
    assert not slope_warnings(x, y, offset=np.full(800, 4.0))


@pytest.mark.parametrize(("most_rows", "error"), [(10_000, 0.01), (1200, 0.1)])
def test_the_slope_is_that_of_a_logistic_regression(most_rows, error, monkeypatch):
    monkeypatch.setattr(offset_check, "MOST_ROWS", most_rows)
    x, y, years = cohort(4000)
    ones, found = np.ones(4000), 1.0 * (np.arange(12) < 2)
    design = prepare(Problem(x, y, offset=years), FitOptions(), ones, ThreadPool())
    slope, saving = offset_check.free_slope(design, found, found, Unit(ones))
    peer = LogisticRegression(C=1e6).fit(np.c_[years, x[:, :2]], y)
    assert slope == pytest.approx(peer.coef_[0, 0], abs=error)
    assert saving > 50

"""Filling the gaps of a tall table from the whole table's sums."""

import numpy as np
import pytest

from core.inference.model.filling import neighbours as imputation
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import simulate


@pytest.mark.parametrize("intercept", [True, False])
def test_taking_the_gaps_off_the_whole_equals_summing_the_other_rows(intercept, monkeypatch):
    random, n = np.random.default_rng(0), 600
    x, y = simulate(n, 40, correlation=0.8)
    x[:, 10] += 1e3
    gaps = random.random(x.shape) < random.choice([0, 0.02, 0.2, 0.7], 40)
    gaps[:, 1] = gaps[:, 2] = np.arange(n) < 50
    gaps[:, 3:6], x[0, 3], x[50:, 4], x[:, 5] = False, 1e7, 2.0, 1.0
    x[gaps] = np.nan
    problem, weights = Problem(x, y, impute=True), random.choice([0.5, 1, 30], n)
    found = []
    for tall in (n, n + 1):
        monkeypatch.setattr(imputation, "TALL", tall)
        options = FitOptions(intercept=intercept).resolved(40)
        design = prepare(problem, options, weights, ThreadPool())
        assert (imputation._whole_table(design, 20, ThreadPool()) is None) == (tall > n)
        filling = imputation.impute(problem, np.arange(n), design, ThreadPool())
        found.append((filling.neighbours, design.columns.dense))
    assert len(filling.features) > 20
    np.testing.assert_array_equal(found[0][0], found[1][0])
    np.testing.assert_allclose(found[0][1], found[1][1], atol=1e-3)

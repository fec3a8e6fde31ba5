"""A label that follows from the columns is named, even if a few rows hide that."""

import numpy as np
import pytest

from tests.inference.cases import fitted, simulate


def separation(x, y):
    warnings = fitted(x, y, impute=True, effort=0.1).summary["warnings"]
    return [it for it in warnings if "separate the two classes" in it]


def test_a_few_rows_on_the_wrong_side_do_not_hide_it():
    x, _ = simulate(2000, 5)
    y = (x[:, 0] > x[:, 1]) * 1.0
    y[:4] = 1 - y[:4]
    assert "all but perfectly." in separation(x, y)[0]


def test_nor_do_rows_with_gaps():
    x, _ = simulate(2000, 5)
    y = (x[:, 0] > 0.5) * 1.0
    x[::10, 0] = np.nan
    assert "in the rows that have their cells" in separation(x, y)[0]


@pytest.mark.parametrize("intercept", [0.0, -9.0])
def test_strong_effects_are_no_separation(intercept):
    assert not separation(*simulate(4000, 5, (5.0, -4.0), intercept=intercept))

"""Copied rows are warned of, and rows that are alike by chance are not."""

import numpy as np
import pytest
from scipy import sparse

from tests.inference.cases import fitted, simulate

KINDS = {
    "continuous": lambda z: z,
    "indicators": lambda z: 1.0 * (z > 0.5),
    "sparse counts": lambda z: sparse.csr_array(np.floor(np.exp(z) / 3)),
    "with gaps": lambda z: np.where(z > 1.5, np.nan, z),
}


def copies_in(x, y, **settings):
    found = fitted(x, y, method="cavi", impute=True, **settings).summary["warnings"]
    return [it.split(" rows are copies")[0] for it in found if "rows are copies" in it]


@pytest.mark.parametrize("kind", KINDS)
def test_an_oversampled_class_is_counted(kind):
    z, y = simulate(300, 100, intercept=-3)
    rows = np.r_[:300, np.flatnonzero(y).repeat(3)]
    assert copies_in(KINDS[kind](z[rows]), y[rows]) == [f"{len(rows) - 300} of the {len(rows)}"]
    assert not copies_in(KINDS[kind](z), y)


def test_a_table_that_was_appended_to_itself_is_counted_unless_its_subjects_are_given():
    (x, y), rows = simulate(600, 8), np.r_[:600, :600]
    assert copies_in(x[rows], y[rows]) == ["600 of the 1,200"]
    assert not copies_in(x[rows], y[rows], subjects=rows)


@pytest.mark.parametrize("intercept", [0, -5])
@pytest.mark.parametrize(("p", "cut"), [(6, 0), (12, 0), (12, 1.5), (60, 2.3)])
def test_rows_of_few_indicators_repeat_by_chance(p, cut, intercept):
    z, y = simulate(3000, p, effects=(4.0,), correlation=0.8, intercept=intercept)
    assert len(np.unique(z > cut, axis=0)) < 1500
    assert not copies_in(1.0 * (z > cut), y)


@pytest.mark.parametrize("intercept", [True, False])
def test_games_that_are_entered_from_both_sides_are_pointed_out(intercept):
    def is_told(x, y):
        found = fitted(x, y, method="cavi", intercept=intercept).summary["warnings"]
        return any("mirror image" in it for it in found)

    x, y = simulate(200, 6)
    home = np.arange(400) % 3  # which has no mirror image
    assert is_told(np.column_stack([np.vstack([x, -x]), home]), np.r_[y, 1 - y])
    assert not is_told(np.vstack([x, -x]), np.random.default_rng(0).permutation(np.r_[y, 1 - y]))
    assert not is_told(x - x.mean(axis=0), np.arange(200) % 2)


def test_mirror_images_are_judged_by_the_columns_that_tell_the_sides_apart():
    def is_told(x, y, **settings):
        found = fitted(x, y, method="cavi", **settings).summary["warnings"]
        return any("mirror image" in it for it in found)

    x, y = simulate(200, 6)
    both, labels = np.c_[np.vstack([x[:, 1:], -x[:, 1:]]), np.tile(x[:, 0], 2)], np.r_[y, 1 - y]
    assert is_told(both - both.mean(axis=0), labels)
    assert not is_told(both, labels, weights=np.full(400, 0.5))
    assert not is_told(np.c_[x, np.arange(200) - 99.5], np.arange(200) % 2)

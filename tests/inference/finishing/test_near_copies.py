"""Replicates are warned of in any order, and rows that merely lie near each other are not."""

import re

import numpy as np
import pytest
from scipy import sparse

from tests.inference.cases import fitted, simulate


def told(x, y, **settings):
    found = fitted(x, y, method="cavi", impute=True, **settings).summary["warnings"]
    return next((it for it in found if "near copies" in it), None)


def with_noise(x, rows, sd=0.3):
    random = np.random.default_rng(1)
    rows = random.permutation(rows)
    return x[rows] + sd * random.normal(size=(len(rows), x.shape[1])), rows


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "p", "times"), [(20, 2000, 2), (30, 200, 12), (3000, 30, 3)])
def test_shuffled_replicates_are_named_by_two_of_their_rows(n, p, times, storage):
    x, y = simulate(n, p, correlation=0.5)
    copies, rows = with_noise(x, np.arange(n).repeat(times))
    named = re.search(r"rows ([\d,]+) and ([\d,]+) ", told(storage(copies), y[rows])).groups()
    assert len({rows[int(it.replace(",", "")) - 1] for it in named}) == 1
    assert not told(copies, y[rows], subjects=rows)
    assert not told(x, y)


def test_a_rare_class_that_was_oversampled_with_noise_is_named_despite_gaps_and_far_cells():
    x, y = simulate(400, 40, intercept=-4)
    copies, rows = with_noise(x, np.r_[:400, np.flatnonzero(y).repeat(5)], 0.1)
    copies[::30, 3], copies[::50, 7] = np.nan, 1e5
    assert told(copies, y[rows])


def test_near_copies_whose_labels_are_their_own_are_independent():
    x, _ = simulate(150, 40)
    assert not told(with_noise(x, np.arange(150).repeat(3))[0], simulate(450, seed=5)[1])


@pytest.mark.parametrize("noise", [0, 0.02, 0.1])
@pytest.mark.parametrize("dimensions", [1, 2, 4])
def test_columns_that_span_few_dimensions_as_spectra_do_have_no_copies(dimensions, noise):
    for random in map(np.random.default_rng, range(3)):
        hidden, y = simulate(300, dimensions, (5.0,), seed=random.integers(99))
        x = hidden @ random.normal(size=(dimensions, 30)) + noise * random.normal(size=(300, 30))
        assert not told(x, y)


def test_a_small_class_that_lies_apart_is_one_group_and_no_set_of_copies():
    x, y = simulate(200, 50)[0], (np.arange(200) < 15) * 1.0
    assert not told(np.where(y[:, None] > 0, 2 + x / 4, x), y)


def test_rows_whose_block_of_cells_was_filled_in_are_no_copies():
    for seed in range(12):
        x, y = simulate(400, 13, (3.0,), seed, correlation=0.8)
        x[np.random.default_rng(seed + 99).random(400) < 0.2 + 0.4 * y, 1:] = np.nan
        assert not told(x, y)

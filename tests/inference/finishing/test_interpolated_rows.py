"""Rows that were made up between others are warned of, and rows in line by chance are not."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from core.inference.finishing.checks.dependence.interpolated_rows import interpolated_share
from core.inference.problem import Problem
from tests.inference.cases import fitted, simulate

KINDS = {
    "continuous": lambda z: z,
    "unlike units": lambda z: 1e3 + np.exp(z) * np.geomspace(1, 1e5, z.shape[1]),
    "indicators": lambda z: 1.0 * (z > 0.5),
    "words": lambda z: np.floor(np.exp(z) / 5),
}


def oversampled(x, y, times):
    """Each new case lies between an old one and one of its five nearest."""
    random, cases = np.random.default_rng(0), x[y == 1]
    nearest = cdist(cases, cases).argsort(axis=1)[:, 1:6]
    first = random.integers(len(cases), size=times * len(cases))
    second = nearest[first, random.integers(5, size=len(first))]
    new = cases[first] + random.random((len(first), 1)) * (cases[second] - cases[first])
    order = random.permutation(len(x) + len(new))
    return np.vstack([x, new])[order].astype("f4"), np.append(y, np.ones(len(new)))[order]


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("times", [2, 12])
@pytest.mark.parametrize("kind", KINDS)
def test_an_interpolated_class_is_noticed(kind, times, storage):
    z, y = simulate(1000, 300, intercept=-4)
    x, labels = oversampled(KINDS[kind](z), y, times)
    assert interpolated_share(Problem(storage(x), labels)) > 0.4
    assert interpolated_share(Problem(storage(KINDS[kind](z)), y)) == 0


def test_the_warning_comes_with_the_false_findings_and_survives_rounding_and_a_transform():
    x, y = simulate(1000, 100, intercept=-4)
    assert fitted(x, y, method="cavi").inclusion[2:].max() < 0.5
    x, y = oversampled(x, y, 12)
    x[:, ::2] = (10 * x[:, ::2]).astype(int)
    result = fitted(x.round(4), 1 - y, method="cavi", transform="rank")
    assert (result.inclusion[2:] > 0.9).sum() > 3
    assert sum("as after SMOTE" in it for it in result.summary["warnings"]) == 1


LINED_UP = {
    "one dose in many units": lambda z: z[:, :1] * np.arange(1, 9),
    "smooth functions of time": lambda z: np.sin(z[:, :1] * np.arange(1, 9) / 8),
    "scaled indicators and an age": lambda z: np.c_[z[:, 0], 0.37 * (z[:, 1:] > 1)],
    "scaled genotypes": lambda z: 0.37 * np.digitize(z, [0.5, 1.5]),
    "shares": lambda z: np.exp(z[:, :4]) / np.exp(z[:, :4]).sum(axis=1, keepdims=True),
    "jittered repeats": lambda z: z[np.arange(len(z)) // 4 * 4] + 1e-3 * z,
    "gaps and huge cells": lambda z: np.select([z > 2.5, z < -3], [np.nan, 3e38], z),
}


@pytest.mark.parametrize("intercept", [0, -4])
@pytest.mark.parametrize("rows", [200, 5000])
@pytest.mark.parametrize("kind", LINED_UP)
def test_rows_that_line_up_for_other_reasons_are_not(kind, rows, intercept):
    for seed in range(5):
        z, y = simulate(rows, 8, (2.0, 2.0), seed, intercept=intercept)
        assert interpolated_share(Problem(LINED_UP[kind](z).astype("f4"), y)) == 0


def test_one_large_column_of_a_sparse_table_puts_no_class_on_a_line():
    random, y = np.random.default_rng(0), np.arange(1000.0) % 2
    x = random.random((1000, 300)) * (random.random((1000, 300)) < 0.03)
    x[:, 0] = 1e5 * random.random(1000) * (random.random(1000) < 0.05 + 0.55 * y)
    assert interpolated_share(Problem(sparse.csr_array(x), y)) == 0


def test_made_up_rows_of_no_weight_do_not_count():
    z, y = simulate(1000, 20, intercept=-3)
    x, labels = oversampled(z, y, 6)
    is_real = np.isin(x[:, 0], z[:, 0].astype("f4"))
    assert interpolated_share(Problem(x, labels, weights=is_real * 1.0)) == 0

"""Packed genotypes give what the same numbers give as an array."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from core.inference.model.packed.columns import PackedColumns
from core.inference.model.slab import Slab
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.sampling.dependencies import dependent_groups
from core.inference.threads import ThreadPool
from core.inference.variational.packed_sweep import sweep_packed
from core.inference.variational.sweep import Factors, Rows, sweep
from tests.inference.cases import as_calls, fitted


def cohort(people=403, variants=150, missing=0.02, covariates=2):
    """As calls and as an array: most of the file's people in another order, and covariates."""
    random = np.random.default_rng(people)
    chances = np.repeat(random.uniform(0.005, 0.9, variants), 3)[:variants]
    x = random.binomial(2, chances, (people, variants)) * 1.0
    for j in range(1, variants):
        if j % 3:
            x[:, j] = np.where(random.random(people) < 0.85, x[:, j - 1], x[:, j])
    x[:, -1] = 2
    signal = (x[:, [1, 4]] - 2 * chances[[1, 4]]) @ [1.3, -1.1]
    x[random.random(x.shape) < missing] = np.nan
    rows = random.permutation(people)[people // 10 :]
    others = random.normal(3, 2, (len(rows), covariates)).astype(np.float32)
    calls = as_calls(x).select(rows).beside(others)
    labels = (random.random(len(rows)) < expit(signal[rows])) * 1.0
    return calls, np.c_[x[rows], others].astype(np.float32), labels


def test_calls_are_indexed_multiplied_and_changed_as_an_array_is():
    calls, x, labels = cohort()
    for key in (slice(None), 7, (slice(3, 90, 2), [151, 4, 4]), ([9, 2], 150), (5, 6), ([], 1)):
        np.testing.assert_array_equal(calls[key], x[key])
    counts, incomplete = calls.gaps(labels == 1)
    np.testing.assert_array_equal(counts, np.isnan(x[labels == 1]).sum(axis=0))
    np.testing.assert_array_equal(incomplete, np.isnan(x).any(axis=1) & (labels == 1))
    changed, by = calls.changed(lambda cells, j: np.nan_to_num(cells) + j), np.linspace(-1, 1, 152)
    np.testing.assert_allclose(changed @ by, (np.nan_to_num(x) + np.arange(152)) @ by, rtol=1e-6)
    np.testing.assert_array_equal(calls[:], x)


@pytest.mark.parametrize("people", [3, 16, 21, 26, 9003])
def test_each_kernel_agrees_with_numpy(people):
    calls, x, _ = cohort(people, 9, missing=0.1)
    columns, random = PackedColumns(calls), np.random.default_rng(0)
    u, v, features = random.random(len(x)), random.normal(size=len(x)), np.array([8, 10, 0, 3, 9])
    has_code = [x[:, :9] == 2, np.isnan(x[:, :9]), x[:, :9] == 1, x[:, :9] == 0]
    np.testing.assert_allclose(columns.tallies(np.arange(9), u), (u @ has_code).T, rtol=1e-5)
    columns.packed.tables[:, 1] = x[np.isnan(x)] = -0.5
    x[:, 3] = v
    columns.replace(np.array([9, 3, 10]), x[:, [9, 3, 10]].T)
    own = x[:, features].astype(np.float64)
    np.testing.assert_array_equal(columns.expanded(features), own.T)
    np.testing.assert_array_equal(columns.expanded(slice(2, 5), np.array([2, 1])), x[[2, 1], 2:5].T)
    np.testing.assert_allclose(columns.products(features, v), v @ own, atol=1e-9)
    np.testing.assert_allclose(columns.combined(features, np.arange(5.0)), own @ np.arange(5.0))
    for found, expected in (
        (columns.moments(features, u, v), [u @ own, u @ own**2, v @ own]),
        (columns.crossing(features, u)(slice(None)), (own.T * u) @ x),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5 * people**0.5)


@pytest.mark.parametrize("narrow", [True, False])
@pytest.mark.parametrize("given", [np.empty(0), np.linspace(-1, 1, 11)])
def test_a_packed_sweep_takes_the_features_in_turn(narrow, given):
    *both, labels = cohort(5000, 12)
    n, order, found = len(labels), np.array([12, 1, 0, 2, 4, 3, 13, 5, 9, 7, 6]), []
    for matrix, run in zip(both, (sweep_packed, sweep), strict=True):
        design = prepare(Problem(matrix, labels), FitOptions(scale="sd"), np.ones(n), ThreadPool())
        factors = Factors(np.zeros(14), np.ones(14), np.full(14, 0.5), *np.zeros((2, 14)))
        rows = Rows(np.ones(n), labels - 0.5, np.linspace(0.1, 0.25, n), *np.zeros((2, n)))
        slab = Slab(True, 1.0, 0.0)
        change = run(design.columns, order, factors, rows, slab, -2.0, given, narrow)
        found.append(np.concatenate([[change], *factors, *rows]))
    np.testing.assert_allclose(*found, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"impute": True, "always": np.array([150, 151])},
        {"weights": np.arange(363) % 4 * 0.7, "offset": np.linspace(-1, 1, 363)},
        {"cv": 3, "impute": True},
        {"transform": "rank"},
        {"method": "cavi", "intercept": False, "standardize": False, "tol": 1e-7},
    ],
    ids=lambda it: ",".join(it),
)
def test_a_fit_to_packed_calls_is_the_fit_to_the_array(settings):
    calls, x, labels = cohort()
    ours, theirs = (fitted(matrix, labels, **settings) for matrix in (calls, x))
    assert ours.inclusion[:3].sum() > 0.9
    np.testing.assert_allclose(ours.inclusion, theirs.inclusion, atol=1e-3)
    np.testing.assert_allclose(ours.mean, theirs.mean, atol=1e-3)
    # Among packed calls, shapes are sought only in the findings.
    shared = [it for it in theirs.summary["warnings"] if "missed although" not in it]
    assert ours.summary["warnings"] == shared
    if "cv" in settings:
        losses = [it.summary["cv"]["log_loss"] for it in (ours, theirs)]
        assert losses[0] == pytest.approx(losses[1], abs=1e-4)
    np.testing.assert_allclose(
        Predictor(ours).predict(calls).probabilities,
        Predictor(theirs).predict(x).probabilities,
        atol=1e-3,
    )


def test_rounding_does_not_choose_the_groups_of_linked_variants():
    """Packed and dense sums round differently, and chains with other groups part for good."""
    random = np.random.default_rng(0)
    x = random.binomial(2, 0.3, (500, 4)) @ random.integers(0, 2, (4, 12)) * 1.0
    x = np.c_[np.ones(500), x[:, x.any(axis=0)]]
    grams = [
        (x.T @ x) * (1 + 1e-7 * (it + it.T)) for it in random.normal(size=(8, *(x.T @ x).shape))
    ]
    found = [[group.tolist() for group in dependent_groups(it)] for it in grams]
    assert found[0]
    assert all(it == found[0] for it in found)


def test_the_stacked_ridge_is_that_of_the_array():
    calls, x, _ = cohort(missing=0.01, covariates=0)
    score = np.nan_to_num(x - np.nanmean(x, axis=0)) @ np.resize([1, 1, 1, -1, -1, -1], 150)
    labels = (score > 0) * 1.0
    ours, theirs = (fitted(matrix, labels, effort=0.1) for matrix in (calls, x))
    assert ours.ridge.share > 0.2
    np.testing.assert_allclose(ours.ridge.coefficients, theirs.ridge.coefficients, atol=1e-4)
    predictor = Predictor(replace(theirs, ridge=ours.ridge))
    np.testing.assert_allclose(*(predictor.predict(it).probabilities for it in (calls, x)), 1e-5)


def test_a_mistyped_pair_of_covariates_is_found_beside_calls():
    calls, x, _ = cohort(people=900, variants=600, covariates=0)
    random = np.random.default_rng(0)
    before, change = random.normal(size=(2, len(x)))
    labels = (random.random(len(x)) < expit(1.5 * change)) * 1.0
    pair = np.c_[before, before + 0.05 * change].astype(np.float32)
    pair[np.flatnonzero(labels)[0], 1] = 999
    result = fitted(calls.beside(pair), labels, impute=True)
    assert np.flatnonzero(result.inclusion > 0.9).tolist() == [600, 601]

"""Findings that rest on the repeated rows of subjects are named, whatever their id is called."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference.finishing.checks.dependence import clustered_rows
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate


def panel(subjects=150, visits=12, seed=0):
    """The first column is an id, the second a cause, and the other 30 are subjects' idle traits."""
    random, subject = np.random.default_rng(seed), np.arange(subjects).repeat(visits)
    traits = random.normal(size=(subjects, 30))[subject] + 0.2 * random.normal(
        size=(len(subject), 30)
    )
    cause = random.normal(size=len(subject))
    y = random.logistic(size=len(subject)) < 1.5 * cause + 3 * random.normal(size=subjects)[subject]
    return np.c_[subject, cause, traits], y * 1.0, subject


def doubts(result):
    return [it for it in result.summary["warnings"] if "may be chance:" in it]


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_chance_findings_are_named_and_the_cause_is_not(is_shuffled, storage):
    x, y, subject = panel()
    rows = np.random.default_rng(0).permutation(len(y)) if is_shuffled else slice(None)
    result = fitted(storage(x[rows]), y[rows])
    (warning,) = doubts(result)
    assert "same 'x0'" in warning
    assert "150 subjects" in warning
    false = np.flatnonzero(result.inclusion[2:] > 0.9) + 2
    assert len(false) > 2
    assert np.mean([f"'x{j}'" in warning for j in false]) > 0.7
    assert "'x1'" not in warning
    advised = fitted(storage(x[rows, 1:]), y[rows], subjects=subject[rows])
    assert np.flatnonzero(advised.inclusion > 0.9).tolist() == [0]
    assert not doubts(advised)


@pytest.mark.parametrize("weights", [None, np.arange(1800) % 12 * 1.0 > 0])
def test_a_column_that_is_no_feature_can_be_the_id_unless_it_is_a_finer_label(weights):
    x, y, subject = panel()
    kind = (1 + subject) * (y == 0)
    (warning,) = doubts(fitted(x[:, 1:], y, groupings=[("who", subject)], weights=weights))
    assert "same 'who'" in warning
    finer = doubts(fitted(x[:, 1:], y, groupings=[("kind", kind)]))
    assert not [it for it in finer if it.startswith("Rows with the same")]


def test_without_an_id_the_order_of_the_rows_shows_the_subjects():
    x, y, _ = panel()
    result = fitted(x[:, 1:], y)
    (warning,) = doubts(result)
    assert warning.startswith("Neighbouring rows")
    false = np.flatnonzero(result.inclusion[1:] > 0.9) + 1
    assert np.mean([f"'x{j}'" in warning for j in false]) > 0.7
    assert "'x0'" not in warning


@pytest.mark.parametrize("seed", range(3))
def test_a_table_of_counts_that_was_expanded_in_any_order_holds_no_subjects(seed):
    x, _ = simulate(4000, 6, seed=seed)
    random, x = np.random.default_rng(seed), (x > 0) * 1.0
    y = random.logistic(size=4000) < x[:, :3] @ [0.5, -0.5, 0.4]
    cells, counts = np.unique(np.c_[x, y], axis=0, return_counts=True)
    order = random.permutation(len(counts))
    table = cells[order].repeat(counts[order], axis=0)
    result = fitted(table[:, :-1], table[:, -1])
    assert result.inclusion[:2].min() > 0.9
    assert not doubts(result)


def test_an_id_that_became_a_category_is_one_for_its_traits_alone():
    named, false = [], []
    for seed in range(8):
        x, y, subject = panel(subjects=60, visits=12, seed=seed)
        rows = np.random.default_rng(0).permutation(len(y))
        x = np.c_[x[:, 1:], np.eye(60)[subject]][rows]
        result = fitted(x, y[rows], categories=[("who", np.arange(31, 91))], effort=0.1)
        warning = "".join(doubts(result))
        assert not warning or "same 'who'" in warning
        false += [f"'x{j}'" in warning for j in np.flatnonzero(result.inclusion[1:31] > 0.9) + 1]
        named += [j for j in (0, *range(31, 91)) if f"'x{j}'" in warning]
    assert len(false) > 2
    assert np.mean(false) > 0.7
    assert not named


def test_the_variance_by_groups_is_that_of_resampling_them():
    x, y, subject = panel(subjects=300, visits=6)
    options, members = FitOptions(rate=1e-3, slab="gaussian").resolved(32), np.array([1, 2])
    design = prepare(Problem(x, y), options, np.ones(len(y)), ThreadPool())
    prior, random = Prior.of(options, design.log_prior), np.random.default_rng(0)

    def model(weights):
        return clustered_rows._Model(replace(design, weights=weights), prior, members, np.zeros(33))

    draws = [model(random.poisson(1, 300)[subject] * 1.0)._mode.theta[1:] for _ in range(400)]
    found = model(design.weights).variances_by(subject)
    np.testing.assert_allclose(found, np.var(draws, axis=0), rtol=0.2)


@pytest.mark.parametrize("intercept", [0, -4])
def test_independent_rows_with_repeating_values_are_left_alone(intercept):
    for seed in range(5):
        z, y = simulate(3000, 20, (0.4, -0.3, 0.2), seed, 0.5, intercept)
        counts = np.random.default_rng(seed).integers(1, 3, len(y)) if seed == 0 else None
        assert not doubts(fitted(np.rint(z * np.geomspace(5, 200, 20)), y, weights=counts))


@pytest.mark.parametrize(
    "effect", [lambda age: ((age - 45) / 15) ** 2, lambda age: 3 * (age == 18)]
)
def test_a_measurement_that_acts_unevenly_is_no_id(effect):
    random = np.random.default_rng(0)
    age = random.integers(10, 80, 20_000).clip(18)
    x = np.c_[age, age + random.normal(0, 10, len(age)), age > 65]
    assert not doubts(fitted(x, (random.random(len(age)) < expit(effect(age) - 1)) * 1.0))

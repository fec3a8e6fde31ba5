"""Pairs hold what the conditional likelihood of each subject says."""

from itertools import combinations

import numpy as np
import pytest

from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.subjects.pairs import matched
from core.inference.threads import ThreadPool


def pairs_of(x, y, subjects, counts=None):
    counts = np.ones(len(y)) if counts is None else counts * 1.0
    options = FitOptions(standardize=False).resolved(x.shape[1])
    return matched(prepare(Problem(x, y), options, counts, ThreadPool()), subjects, counts)


def score_and_information(pairs):
    cells = pairs.dense(np.arange(pairs.design.shape[1]))
    return cells @ (pairs.weights * (pairs.labels - 0.5)), cells**2 @ pairs.weights / 4


def conditional(x, y, subjects):
    """The same, over every way to place each subject's cases."""
    score = information = 0.0
    for subject in np.unique(subjects):
        cells, labels = x[subjects == subject], y[subjects == subject]
        ways = combinations(range(len(labels)), int(labels.sum()))
        sums = np.array([cells[list(it)].sum(axis=0) for it in ways])
        score, information = score + labels @ cells - sums.mean(0), information + sums.var(0)
    return score, information


@pytest.mark.parametrize("cases", [1, 2, 3, 4, 5])
def test_their_score_and_information_are_the_conditional_likelihoods(cases):
    random, subjects = np.random.default_rng(cases), np.tile(np.arange(1000), 6)
    x = random.normal(size=(6000, 3)) + 5 * random.normal(size=(1000, 3))[subjects]
    y = (np.arange(6000) // 1000 < cases * (subjects % 9 > 0)) * 1.0
    (score, information), slow = (
        score_and_information(pairs_of(x, y, subjects)),
        conditional(x, y, subjects),
    )
    np.testing.assert_allclose(score, slow[0], atol=1e-3)
    np.testing.assert_allclose(information, slow[1], rtol=0.06)


@pytest.mark.parametrize("seed", range(5))
def test_each_is_a_case_and_a_control_of_one_subject_and_no_such_row_is_left_out(seed):
    random = np.random.default_rng(seed)
    subjects = np.unique(random.integers(60, size=300), return_inverse=True)[1]
    y = (random.random(300) < 0.3) * 1.0
    pairs = pairs_of(random.normal(size=(300, 2)), y, subjects, random.integers(1, 2 + seed, 300))
    assert (subjects[pairs.rows] == pairs.subjects).all()
    assert (y[pairs.rows].sum(axis=0) == 1).all()
    is_mixed = (np.bincount(subjects, y) > 0) & (np.bincount(subjects, 1 - y) > 0)
    assert set(pairs.rows.ravel()) == set(np.flatnonzero(is_mixed[subjects]))


def test_their_score_varies_as_stated_where_the_classes_do_not_divide():
    random, subjects = np.random.default_rng(0), np.arange(40).repeat(7)
    x, y = random.normal(size=(280, 4000)), (np.arange(280) % 7 < 3) * 1.0
    score, information = score_and_information(pairs_of(x, y, subjects))
    assert np.mean(score**2) == pytest.approx(information.mean(), rel=0.06)


def test_a_table_of_counts_keeps_its_odds_ratio():
    x, y = np.tile([0.0, 1, 0, 1], 3)[:, None], np.tile([0.0, 0, 1, 1], 3)
    pairs = pairs_of(x, y, np.arange(3).repeat(4), np.tile([500, 300, 200, 600], 3))
    signs = pairs.dense(np.array([0]))[0] * (2 * pairs.labels - 1)
    assert pairs.weights[signs > 0].sum() / pairs.weights[signs < 0].sum() == pytest.approx(5)
    assert pairs.weights.sum() == pytest.approx(3 * 800)

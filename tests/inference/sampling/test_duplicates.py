import numpy as np
import pytest
from scipy import sparse

from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.credible_sets import credible_sets
from core.inference.posterior.draws import Draws
from core.inference.problem import Problem
from core.inference.sampling import duplicates
from core.inference.sampling.estimates import Errors, Sample
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted


def design_of(matrix, **more):
    n, p = matrix.shape
    problem = Problem(matrix, np.arange(n) % 2, **more)
    return prepare(problem, FitOptions().resolved(p), np.ones(n), ThreadPool())


def groups_of(design, symmetric=True):
    signs = np.ones(design.shape[1])
    features, firsts = duplicates.duplicates(design, design.free, signs, symmetric)
    return [features[firsts == first].tolist() for first in np.unique(firsts)]


@pytest.mark.parametrize("blind", [False, True])
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_the_groups_are_those_that_comparing_all_pairs_gives(
    storage, symmetric, blind, monkeypatch
):
    if blind:  # every fingerprint then agrees with every other
        monkeypatch.setattr(duplicates, "SAME_FINGERPRINT", np.inf)
    random = np.random.default_rng(0)
    base = (random.random((40, 12)) < 0.3) * 1.0
    matrix = base[:, random.integers(12, size=40)] * random.choice([1, 3, -2], 40)
    matrix[:, :8] += 1  # stored in other cells than their duplicates
    matrix[0, 30:34] += 0.01
    design = design_of(storage(matrix), prior_odds=1.0 + (np.arange(40) % 9 == 0))
    cells = design.dense(design.free)
    same = np.abs(cells[:, None] - cells).max(axis=2) < 1e-5
    same |= symmetric & (np.abs(cells[:, None] + cells).max(axis=2) < 1e-5)
    same &= design.log_prior[:, None] == design.log_prior
    expected = sorted({tuple(np.flatnonzero(row)) for row in same if row.sum() > 1})
    assert len(expected) > 5
    assert groups_of(design, symmetric) == list(map(list, expected))


def test_thousands_of_rare_columns_are_told_apart_without_comparing_their_cells(monkeypatch):
    matrix = sparse.random_array((50_000, 20_000), density=2e-4, rng=0, format="csc")
    design, compared = design_of(sparse.hstack([matrix, matrix[:, [7]]])), []
    alike = duplicates._are_alike
    monkeypatch.setattr(duplicates, "_are_alike", lambda *it: compared.extend(it[1]) or alike(*it))
    assert groups_of(design) == [[7, 20_000]]
    assert len(compared) < 20


def test_sharing_keeps_each_draws_log_odds_and_evens_out_the_tally():
    base = np.random.default_rng(0).normal(size=(30, 3))
    design = design_of(base[:, [0, 1, 0, 2, 1, 0]] * [1, 1, -2, 1, 3, 1])
    features, values = np.tile([0, 2, 3, 4], 6), np.arange(1.0, 25)
    draws = Draws(np.full(6, 4), features, values, np.zeros(6))
    tally = np.array([np.bincount(features, values**power, 6) / 6 for power in range(3)])
    sample = Sample(tally, draws, 1.0, 1, 6, np.arange(6), Errors(0.0, 0.0))
    shared = duplicates.share_equally(sample, design, symmetric=True)
    np.testing.assert_allclose(shared.tally[0], [2 / 3, 0.5, 2 / 3, 1, 0.5, 2 / 3])
    np.testing.assert_allclose(np.bincount(shared.draws.features) / 6, shared.tally[0])
    cells = design.dense(np.arange(6)).T
    old, new = (it.table(np.arange(6)) for it in (draws, shared.draws))
    np.testing.assert_allclose(cells @ new, cells @ old, atol=1e-4)
    np.testing.assert_allclose(cells @ shared.tally[1], cells @ tally[1], atol=1e-4)


@pytest.mark.parametrize("size", [20, 70, 100, 140, 300])
def test_a_sure_cause_among_identical_genes_keeps_its_probability_and_its_whole_set(size):
    random = np.random.default_rng(size)
    genes = (random.random((400, 3000)) < 0.3) * 1.0
    genes[:, :size] = genes[:, :1]
    y = (random.logistic(size=400) < 3 * genes[:, 0] - 2) * 1.0
    result = fitted(genes, y, predictor="posterior")
    assert 0.99 < result.inclusion[:size].sum() < 1.15
    for coverage in (0.95, 0.98):
        assert [sorted(it.indices) for it in credible_sets(result, coverage)] == [[*range(size)]]

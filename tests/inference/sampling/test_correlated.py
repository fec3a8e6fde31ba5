"""Tables whose columns follow a few common factors, where no one column stands in for another."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference.model.gram import dense_gram
from core.inference.sampling.exploring import explorer, kin
from core.inference.sampling.tuning import tuner
from core.inference.sampling.tuning.groups import group_weights
from core.inference.threads import thread_pool
from tests.inference.cases import fitted, simulate

PLAIN = {"predictor": "posterior"}


def factors(seed, n=250, p=300, unrelated=0):
    """The label follows the factors, so every column is a proxy."""
    random = np.random.default_rng(seed)
    hidden = random.normal(size=(n, 6))
    x = hidden @ random.normal(size=(6, p)) / 6**0.5 + 0.3 * random.normal(size=(n, p))
    y = (random.random(n) < expit(hidden.sum(axis=1))) * 1.0
    return np.c_[x, random.normal(size=(n, unrelated))], y


def exact(x, y):
    result = fitted(x, y, method="gibbs", sweeps=10_000, **PLAIN)
    assert result.summary["converged"]
    return result.inclusion


@pytest.mark.parametrize("unrelated", [0, 900])
@pytest.mark.parametrize("seed", [1, 4, 5])
def test_a_proxy_shares_its_probability_with_the_pairs_that_could_replace_it(seed, unrelated):
    x, y = factors(seed, unrelated=unrelated)
    result = fitted(x, y, **PLAIN)
    np.testing.assert_allclose(result.inclusion, exact(x, y), atol=0.08)
    assert result.summary["sampling"]["features"] < 600


def test_correlated_columns_that_matter_only_in_company_are_found_from_an_empty_model():
    random = np.random.default_rng(64)
    x = random.normal(size=(300, 4)) @ random.normal(size=(4, 130)) / 2
    x += 0.6 * random.normal(size=x.shape)
    y = (random.random(300) < expit(x[:, :4] @ [0.3, -0.3, 0.3, -0.3])) * 1.0
    result, expected = fitted(x, y, **PLAIN), exact(x, y)
    assert result.gamma.max() < 0.5
    assert expected.max() > 0.2
    np.testing.assert_allclose(result.inclusion, expected, atol=0.08)


def test_large_groups_with_few_members_together_get_the_work_of_one_small_one():
    groups = [np.arange(24), np.arange(24, 48), np.arange(48, 72), np.arange(72, 96), np.arange(3)]
    chances = np.where((np.arange(96) >= 24) & (np.arange(96) < 48), 0.5, 0.01)
    np.testing.assert_allclose(group_weights(groups, 1, chances), [1, 1, 1 / 16, 1 / 16, 1])


def test_sparse_storage_finds_the_same_kin():
    x, y = factors(1)
    np.testing.assert_allclose(fitted(sparse.csr_array(x), y).inclusion, exact(x, y), atol=0.08)


def test_a_screen_without_room_for_the_kin_names_the_effort_that_makes_room(monkeypatch):
    monkeypatch.setattr(kin, "MOST_KIN", 100)
    monkeypatch.setattr(explorer, "LARGEST_SCREEN", 100)
    monkeypatch.setattr(explorer, "SCREEN_CELLS", 1)
    x, y = factors(1)
    cramped, roomy = (fitted(x, y, effort=effort, **PLAIN) for effort in (1, 3))
    assert not cramped.summary["converged"]
    assert "effort=3," in cramped.summary["warnings"][0]
    assert roomy.summary["converged"]
    np.testing.assert_allclose(roomy.inclusion, exact(x, y), atol=0.08)


def test_refits_take_over_a_screen_too_wide_for_its_gram_matrix(monkeypatch):
    x, y = factors(1)
    expected, modes, tuned = exact(x, y), [], tuner.Tuner.proposals

    def proposals(self, *arguments):
        given = tuned(self, *arguments)
        modes.append(self.refits)
        return given

    monkeypatch.setattr(tuner.Tuner, "proposals", proposals)
    monkeypatch.setattr(tuner, "GRAM_CELLS", 10_000)
    monkeypatch.setattr(tuner, "MOST_GRAM_CELLS", 10_000)
    monkeypatch.setattr(tuner, "REFIT_COST", 1.0)
    np.testing.assert_allclose(fitted(x, y, **PLAIN).inclusion, expected, atol=0.08)
    assert modes[-1]


def test_costly_columns_that_are_like_only_their_neighbours_stay_off_the_screen():
    x, y = simulate(3000, 3000, ((0,) * 299 + (0.5,)) * 9, correlation=0.96)
    summary = fitted(x, y, **PLAIN).summary
    assert summary["converged"]
    assert summary["sampling"]["features"] < 300


@pytest.mark.parametrize("some", [None, np.array([7, 0, 299])])
@pytest.mark.parametrize("n", [5, 6000])
def test_a_gram_matrix_in_strips_equals_numpys_on_any_number_of_threads(n, some):
    random = np.random.default_rng(0)
    dense, roots = random.normal(size=(300, n)).astype("f4"), random.random(n).astype("f4")
    found = []
    for threads in (1, 2):
        with thread_pool(threads, None) as pool:
            found.append(dense_gram(dense, roots, pool, some))
    expected = (dense * roots.astype("f8") ** 2) @ dense.T
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(
        found[0], expected if some is None else expected[some], atol=1e-6 * n
    )

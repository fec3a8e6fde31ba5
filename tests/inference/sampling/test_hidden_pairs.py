"""Two correlated columns with opposite effects, in a wide table of correlated columns."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, logit

from benchmarks.contrasts import pathways
from core.inference.model.clipping import clipped
from core.inference.model.columns import as_matrix
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden import refits
from core.inference.sampling.exploring.hidden.evidence import GroupEvidence
from core.inference.sampling.exploring.hidden.loose_pairs import loose_pairs
from core.inference.sampling.exploring.score_tests import score_all
from core.inference.threads import ThreadPool, thread_pool
from tests.inference.cases import as_calls, fitted
from tests.inference.sampling.test_far_cells import designed
from tests.inference.sampling.test_hidden_groups import EMPTY_MODEL, default_prior, enumerated

PAIR = [3, 1200]


def contrast(seed, alike, own, n=600, p=1500, shape=lambda x: x):
    """Labels follow the pair, and are drawn until its features have about these scores alone."""
    random = np.random.default_rng(seed)
    x, (first, second) = pathways(n, p, random), PAIR
    x[:, second] = alike * x[:, first] + np.sqrt(1 - alike**2) * random.normal(size=n)
    pair = (x := shape(x))[:, PAIR]
    pair, effects = (pair - pair.mean(0)) / pair.std(0), np.zeros(2)
    for _ in range(2000):
        y = (random.random(n) < expit(pair @ effects)) * 1.0
        if np.abs(gaps := own - (y - y.mean()) @ pair / (y.std() * n**0.5)).max() < 0.2:
            return x, y
        effects += np.linalg.solve(np.corrcoef(pair.T), gaps) / n**0.5
    raise AssertionError("No labels have those scores.")


def findings(x, y, **settings):
    result = fitted(x, y, predictor="posterior", **settings)
    assert result.summary["converged"]
    return np.flatnonzero(result.inclusion > 0.8).tolist()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_pair_is_found_whose_second_feature_scores_like_noise(seed, storage):
    x, y = contrast(seed, 0.7, [4.2, -1.5], n=400, p=4000)
    assert findings(storage(x), y) == PAIR


@pytest.mark.parametrize("seed", range(6))
def test_a_skewed_pair_is_as_likely_among_thousands_as_among_a_few(seed):
    x, y = contrast(seed, 0.75, [3.2, -1.7], p=4000, shape=lambda x: np.exp(1.2 * x))
    settings = {"b0": 4000.0, "learn_w": False, "predictor": "posterior"}
    found = fitted(x, y, **settings).inclusion
    few = np.union1d(PAIR, np.argsort(-found)[:6])
    exact = fitted(x[:, few], y, method="gibbs", sweeps=4000, **settings).inclusion
    np.testing.assert_allclose(found[few], exact, atol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_is_found_that_shows_only_once_stronger_pairs_are_in(seed):
    random = np.random.default_rng(seed)
    x, gaps = pathways(1200, 1000, random), random.normal(size=(1200, 4))
    x[:, 4:8] = x[:, :4] + 0.1 * gaps
    y = (random.random(1200) < expit(gaps @ [3, 3, 3, 1.3])) * 1.0
    assert findings(x, y) == list(range(8))


def test_a_pair_of_packed_genotypes_is_found():
    x, y = contrast(0, 0.8, [4.2, -1.6], 400, 4000, lambda x: np.digitize(x, [-0.5, 0.7]) * 1.0)
    assert findings(as_calls(x), y) == PAIR


@pytest.mark.parametrize("seed", range(4))
def test_a_pair_is_found_whose_columns_are_empty_in_the_first_rows(seed):
    late = np.arange(800)[:, None] >= 300
    assert findings(*contrast(seed, 0.8, [3.2, -1.7], n=800, shape=lambda x: x * late)) == PAIR


def test_a_pair_is_found_whose_columns_are_empty_in_every_other_plate():
    is_filled = np.arange(4096)[:, None] % 128 >= 64
    assert findings(*contrast(0, 0.9, [2.0, -1.7], n=4096, shape=lambda x: x * is_filled)) == PAIR


@pytest.mark.parametrize(("alike", "own"), [(0.7, [2.2, -1.4]), (0.96, [0.6, -0.7])])
def test_a_weak_pair_is_found_if_the_prior_favours_it(alike, own):
    x, y = contrast(0, alike, own, p=4000)
    odds = np.ones(4000)
    odds[PAIR] = 4000.0
    assert findings(x, y) == []
    assert findings(x, y, prior_odds=odds) == PAIR


def test_a_pair_is_found_beneath_covariates_that_make_all_columns_alike():
    x, y = contrast(0, 0.75, [3.8, -1.3])
    random = np.random.default_rng(1)
    known = random.normal(size=(len(y), 2))
    x = np.c_[x + known @ random.normal(0, 2, (2, x.shape[1])), known]
    assert findings(x, y, always=np.array([1500, 1501])) == [*PAIR, 1500, 1501]


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_loose_pairs_gain_is_its_squared_score_beside_the_members(storage):
    x, y = contrast(0, 0.6, [3.5, -3.0], n=250, shape=lambda x: np.clip(x, -1.3, 1.3))
    design, members = designed(storage(x), y), np.array([7, 8])
    at = Position(members, np.append(logit(y.mean()), [0, 0]), 1e-3)
    z, found = score_all(design, default_prior(design), at, ThreadPool()).z, []
    for threads in (1, 2):
        with thread_pool(threads, None) as pool:
            found.append(loose_pairs(design, members, design.free_but(members), z, 25.0, pool))
    np.testing.assert_array_equal(found[0][0], found[1][0])
    pairs, gains = found[0]
    base = np.c_[np.ones(250), x[:, members]]

    def explained(columns):
        return np.sum((columns @ np.linalg.lstsq(columns, y)[0]) ** 2) / y.var()

    expected = [explained(np.c_[base, x[:, pair]]) - explained(base) for pair in pairs]
    assert sorted(pairs[gains.argmax()]) == PAIR
    np.testing.assert_allclose(gains, expected, rtol=0.01)


def test_a_skewed_pairs_refit_has_the_odds_that_importance_sampling_gives(monkeypatch):
    x, y = contrast(0, 0.85, [2.8, -1.6], shape=lambda x: np.exp(1.2 * x))
    design, found = designed(x[:, PAIR], y), []
    prior = default_prior(design, b0=1e3, learn_w=False)
    for most in (refits.MOST, 0):
        monkeypatch.setattr(refits, "MOST", most)
        groups = GroupEvidence(design, prior, EMPTY_MODEL).hidden(design.free[None])
        found.append(max([it.log_odds for it in groups], default=-np.inf))
    exact = logit(enumerated(x[:, PAIR], y, 1e3)[1])
    assert found[0] == pytest.approx(exact, abs=0.3)
    assert found[1] < exact - 3


def test_a_pair_and_the_member_that_stands_in_for_it_get_their_exact_shares():
    random = np.random.default_rng(0)
    shared, difference, noise = random.normal(size=(3, 600))
    x = np.c_[difference + 0.72 * noise, shared + 0.1 * difference, shared - 0.1 * difference]
    y = (random.random(600) < expit(0.8 * difference)) * 1.0
    design, at = designed(x, y), Position(np.array([0]), np.array([0.0, 0.6]), 1.0)

    def pair_under(b0):
        prior = default_prior(design, b0=b0, learn_w=False)
        return GroupEvidence(design, prior, at).hidden(np.array([[1, 2]]))[0]

    b0 = float(np.exp(pair_under(1e3).log_odds)) * 1e3  # even odds, if its evidence is right
    assert pair_under(b0).displaced.tolist() == [0]
    exact = enumerated(x, y, b0)
    np.testing.assert_allclose(exact, 0.5, atol=0.1)
    for seed in range(3):
        result = fitted(x, y, b0=b0, learn_w=False, seed=seed, predictor="posterior")
        np.testing.assert_allclose(result.inclusion, exact, atol=0.07)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, as_calls])
@pytest.mark.parametrize("count", [64, 2000])
def test_some_rows_have_weight_come_from_all_over_and_read_as_they_are(storage, count):
    random = np.random.default_rng(0)
    x = random.binomial(2, 0.2, (1003, 5)) * 1.0
    design, features = designed(storage(x), np.arange(1003.0) % 2), np.array([4, 0, 2])
    design.weights[[0, 250]] = 0.0
    rows = design.some_rows(count)
    assert len(set(rows)) == min(count, 1001)
    assert design.weights[rows].all()
    assert rows.min() < 300 < 700 < rows.max()
    whole = design.dense(features)
    np.testing.assert_array_equal(design.dense(features, rows), whole[:, rows])
    cells = as_matrix(clipped(design, features, rows), len(rows))
    cells = cells.toarray() if sparse.issparse(cells) else cells
    gaps = cells - np.clip(whole[:, rows], *design.bulk[:, features, None])
    np.testing.assert_allclose(np.ptp(gaps, axis=1), 0, atol=1e-5)


def test_a_close_pair_is_found_in_unscaled_columns_of_a_small_unit():
    random = np.random.default_rng(0)
    x = random.normal(size=(500, 2000))
    x[:, 1200] = x[:, 3] + 0.2 * x[:, 1200]
    y = (random.logistic(size=500) < 7 * (x[:, 1200] - x[:, 3])) * 1.0
    assert fitted(1e-4 * x, y, standardize=False, rate=3e-5).inclusion[PAIR].min() > 0.95


def stays(days, effect=0.8, others=3):
    """Start and end times over so many days, of stays of about 20 minutes, whose length matters."""
    random = np.random.default_rng(0)
    start, length = random.uniform(0, days * 86400, 3000), np.exp(random.normal(7, 0.5, 3000))
    labels = random.logistic(size=3000) < effect * (length - length.mean()) / length.std() - 1
    return np.c_[start, start + length, random.normal(size=(3000, others))].round(1), labels * 1.0


def missed_differences(result):
    return [it for it in result.summary["warnings"] if "all but equal on their scales" in it]


def test_a_start_and_an_end_time_are_found_together():
    result = fitted(*stays(30))
    assert result.inclusion[:2].min() > 0.99
    assert result.mean[1] == pytest.approx(0.8 / 660, rel=0.25)
    assert not missed_differences(result)


def test_so_are_a_calendar_year_and_its_square():
    random = np.random.default_rng(0)
    year = random.integers(1990, 2021, 5000) * 1.0
    labels = random.logistic(size=5000) < ((year - 2005) / 12) ** 2 - 1.5
    result = fitted(np.c_[year, year**2, random.normal(size=(5000, 3))], labels * 1.0)
    assert result.inclusion[:2].min() > 0.99


@pytest.mark.parametrize(("others", "method"), [(3, "refined"), (300, "refined"), (3, "cavi")])
def test_a_difference_that_is_too_small_for_any_slab_is_named_if_it_matters(others, method):
    (warning,) = missed_differences(fitted(*stays(730, others=others), method=method))
    assert "'x0', 'x1'" in warning
    assert not missed_differences(fitted(*stays(730, 0.0, others), method=method))


def test_a_copy_in_another_unit_has_no_difference_in_its_gaps():
    random = np.random.default_rng(0)
    height, is_gap = random.normal(170, 9, 10_000), random.random(10_000) < 0.3
    labels = (random.random(10_000) < 0.3 + 0.3 * is_gap * (height > 170)) * 1.0
    x = np.c_[height, np.where(is_gap, np.nan, height / 2.54)]
    assert not missed_differences(fitted(x, labels, impute=True))

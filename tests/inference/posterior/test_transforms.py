"""A learned transform, applied to new rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import expit

from core.errors import InvalidInputError
from core.inference.model.ranking import normal_scores
from core.inference.model.transforming import transformed
from core.inference.posterior.predictive import Predictor
from core.inference.posterior.transforms import Transform, keys_of
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate

STORAGE = pytest.mark.parametrize("stored", [np.asarray, np.asfortranarray, sparse.csr_array])


def whole(matrix, origin):
    return sparse.csr_array(matrix).toarray() + (0 if origin is None else origin)


@STORAGE
@pytest.mark.parametrize("rows", [1, 400])
def test_a_new_value_is_interpolated_between_the_ranks_beside_it(stored, rows):
    random = np.random.default_rng(rows)
    x = (random.normal(size=(32, 150)) * np.geomspace(1, 1000, 150)).round()
    x[:, ::7] = x[:, ::7] > 0
    new = random.normal(size=(rows, 150)) * np.geomspace(2, 2000, 150)
    new[random.random(new.shape) < 0.1] = np.nan
    new[0, 1:3] = x[0, 1:3]
    transform = transformed("rank", Problem(x, np.zeros(32)), np.ones(32), ThreadPool())[1]
    expected, scores = new.copy(), stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 32)
    for j in np.flatnonzero(np.arange(150) % 7):
        order = np.argsort(x[:, j])
        expected[:, j] = np.interp(new[:, j], x[order, j], scores[order, j])
    np.testing.assert_allclose(whole(*transform.apply(stored(new), None)), expected, atol=1e-5)


@pytest.mark.parametrize("rows", [1, 4, 600])
def test_a_rank_at_or_past_a_columns_end_owes_nothing_to_the_next_column(rows):
    x = np.array([[2, 5, 5, -1e30, 7], [3, 5, 6, 0.1, 7], [5, 5, 9, 1e30, 8]]).repeat(4, axis=0)
    transform = transformed("rank", Problem(x, np.zeros(12)), np.ones(12), ThreadPool())[1]
    scores = stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 12)
    ends = [x[0], x[0] - 1e300, x[0] + 1e-12, x[-1], x[-1] + 1e300, x[-1] - 1e-12, x[0] * np.nan]
    expected = [*scores[[0, 0, 0, -1, -1, -1]], ends[-1]]
    for row, own in zip(ends, expected, strict=True):
        found = whole(*transform.apply(np.tile(row, (rows, 1)), None))
        np.testing.assert_allclose(found, np.tile(own, (rows, 1)), atol=1e-6)


@pytest.mark.parametrize("apart", [1, 2**28])
@pytest.mark.parametrize("heaviest", [1, 3])
def test_normal_scores_are_those_of_repeated_rows(apart, heaviest):
    random = np.random.default_rng(0)
    x, counts = random.normal(size=(60, 8)).round(2), random.integers(heaviest, size=60) + 1
    keys = keys_of(np.arange(8) * apart, x).ravel()
    _, scores, places = normal_scores(keys, np.repeat(counts * 1.0, 8))
    ranks = stats.rankdata(np.repeat(x, counts, axis=0), axis=0)[counts.cumsum() - 1]
    expected = stats.norm.ppf((ranks - 0.5) / counts.sum())
    np.testing.assert_allclose(scores[places].reshape(x.shape), expected, atol=1e-6)


@pytest.fixture(scope="module", params=["log", "rank"])
def gappy_model(request):
    z, y = simulate(400, 300, effects=(3.0,), correlation=0.8)
    x = np.exp(z)
    x[::5, 0] = np.nan
    return x, fitted(x, y, transform=request.param, predictor="posterior", impute=True, b0=1e7)


@STORAGE
def test_transforming_only_what_a_model_reads_leaves_its_predictions(gappy_model, stored):
    x, model = gappy_model
    assert 1 in model.filling.neighbours[0]
    assert 1 not in model.draws.features
    by_hand = whole(*model.transform.apply(x, None))
    expected = Predictor(replace(model, transform=Transform.none())).predict(by_hand)
    found = Predictor(model).predict(stored(x))
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-9)


@STORAGE
@pytest.mark.parametrize("gappy_model", ["log"], indirect=True)
def test_a_value_without_a_log_is_refused_even_where_the_model_ignores_it(gappy_model, stored):
    x, model = gappy_model
    assert 299 not in model.draws.features
    x = x[:3].copy()
    x[:2, 299] = np.nan, -99
    with pytest.raises(InvalidInputError, match="'x299' holds -99"):
        Predictor(model).predict(stored(x))


@STORAGE
def test_log_leaves_a_signed_covariate_as_it_is_and_says_so(stored):
    random = np.random.default_rng(0)
    counts, score = random.poisson(3, (300, 4)) * 1.0, random.normal(0, 5, 300)
    y = (random.random(300) < expit(0.3 * score + 2 * np.log1p(counts[:, 0]) - 2.5)) * 1.0
    x, logs, settings = np.c_[counts, score], np.c_[np.log1p(counts), score], {"method": "cavi"}
    model = fitted(stored(x), y, always=np.array([4]), transform="log", cv=2, **settings)
    by_hand = fitted(logs, y, always=np.array([4]), **settings)
    np.testing.assert_allclose(
        Predictor(model).predict(x).probabilities,
        Predictor(by_hand).predict(logs).probabilities,
        atol=1e-3,
    )
    assert any("in your units ('x4')" in it for it in model.summary["warnings"])
    with pytest.raises(InvalidInputError, match="'x4' holds"):
        fitted(stored(x), y, transform="log", **settings)
    x[:20, 3] = -9
    with pytest.raises(InvalidInputError, match="'x3' holds -9"):
        fitted(stored(x), y, always=np.array([3, 4]), transform="log", **settings)

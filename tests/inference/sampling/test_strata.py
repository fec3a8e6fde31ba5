"""A column that a category sets, and whose deviation from that level is the cause."""

import numpy as np
import pytest

from core.inference.sampling.exploring.strata import stratified
from tests.inference.cases import fitted, simulate
from tests.inference.sampling.test_far_cells import designed
from tests.inference.sampling.test_hidden_groups import NONE, enumerated

PHRASE = "within the levels of"


def with_set_points(n, p, points, effect=1.2, seed=0):
    """The levels' indicators come last."""
    x, y = simulate(n, p, (effect,), seed, intercept=-1)
    kinds = np.random.default_rng(seed + 100).integers(len(points), size=n)
    x[:, 0] += np.asarray(points)[kinds]
    return np.hstack([x, np.eye(len(points))[kinds]]), y, [("kind", p + np.arange(len(points)))]


def told(result):
    return [it for it in result.summary["warnings"] if PHRASE in it]


@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.parametrize(
    ("p", "points"), [(10, [0, 20, 50, 80]), (900, [0, 8, 19]), (900, [0, 4, 9, 13, 16, 22])]
)
def test_it_is_found_beside_its_levels(p, points, is_declared):
    x, y, categories = with_set_points(900, p, points)
    result = fitted(x, y, categories=categories * is_declared, predictor="posterior")
    assert np.flatnonzero(result.inclusion[:p] > 0.9).tolist() == [0]
    assert result.mean[0] == pytest.approx(1.2, abs=0.3)
    assert not result.summary["warnings"]


def test_a_doubtful_one_gets_its_exact_probability():
    x, y, categories = with_set_points(300, 1, [0, 10, 23], effect=0.9)
    exact = enumerated(x, y, b0=12.0)
    assert 0.1 < exact[0] < 0.9
    for seed in range(2):
        result = fitted(x, y, categories=categories, b0=12.0, learn_w=False, seed=seed)
        np.testing.assert_allclose(result.inclusion, exact, atol=0.08)


def test_the_score_is_that_of_a_regression_on_the_levels():
    x, y, _ = with_set_points(600, 3, [0, 10, 23])
    (found,) = stratified(designed(x, y), NONE, lambda: np.zeros(len(y)))
    left = x[:, 0] - x[:, 3:] @ np.linalg.lstsq(x[:, 3:], x[:, 0])[0]
    assert (found.feature, found.levels.tolist()) == (0, [3, 4, 5])
    assert found.score == pytest.approx((left @ y) ** 2 / (left @ left / 4), rel=1e-3)


@pytest.mark.parametrize("points", [np.arange(40) * 2.0, [0, 1e4, 2.5e4]])
def test_one_whose_levels_are_too_dear_is_named_and_the_advice_finds_it(points):
    x, y, categories = with_set_points(900, 20, points)
    result = fitted(x, y, categories=categories)
    assert result.inclusion[0] < 0.5
    assert "'kind', which set most of the variation: 'x0'" in told(result)[0]
    levels = x[:, 20:]
    x[:, 0] -= levels @ np.linalg.lstsq(levels, x[:, 0])[0]
    assert fitted(x, y, categories=categories).inclusion[0] > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_that_shifts_every_column_brings_no_such_warning(seed):
    x, y, categories = with_set_points(500, 300, np.arange(6), effect=0.0, seed=seed)
    random = np.random.default_rng(seed)
    x[:, :300] += x[:, 300:] @ random.normal(0, 3, (6, 300))
    y = (random.random(500) < x[:, 300:] @ np.linspace(0.3, 0.6, 6)) * 1.0
    assert not told(fitted(x, y, categories=categories, predictor="posterior"))


def test_one_that_is_found_but_held_back_is_named_too():
    x, y, categories = with_set_points(900, 20, np.arange(20) * 3.0)
    result = fitted(x, y, categories=categories, always=np.arange(20, 40), rate=1.0)
    assert result.inclusion[0] > 0.9
    assert result.mean[0] < 0.6
    assert "'x0'" in told(result)[0]


def test_one_that_only_stands_in_for_its_levels_is_not_called_understated():
    x, _, categories = with_set_points(3000, 5, np.arange(30) / 2, effect=0.0)
    y = np.random.default_rng(1).logistic(size=3000) < x[:, 5:] @ np.linspace(-4, 4, 30)
    result = fitted(x, y * 1.0, categories=categories, predictor="posterior")
    assert result.inclusion[0] > 0.9
    assert not told(result)

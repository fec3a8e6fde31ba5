"""Intervals of predictions allow for effects that are too faint to be found."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.errors import InvalidInputError
from core.inference.finishing.predictors.background import Leftovers
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.parts import Background
from core.inference.posterior.pooling import widened
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate


def columns(kind, n, p, random):
    if kind == "words":
        return random.poisson(random.lognormal(-4, 0.7, (n, 1)), (n, p)) * 1.0
    x = random.normal(size=(n, p))
    if kind == "blocks":
        return x + np.repeat(random.normal(size=(n, p // 10)), 10, axis=1)
    return np.exp(x) if kind == "skewed" else x


def with_background(x, variance, random, level=0.0):
    faint = (x - x.mean(axis=0)) / x.std(axis=0) @ random.normal(size=x.shape[1])
    log_odds = level + variance**0.5 * faint / faint.std()
    return expit(log_odds), log_odds


def leftovers(x, y, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    design = prepare(Problem(x, y), FitOptions(), weights, ThreadPool())
    level = np.log(weights @ y / (weights @ (1 - y)))
    return Leftovers(design, design.free, np.full(len(y), level), ThreadPool())


def learned(x, y, weights=None):
    found = leftovers(x, y, weights).background(are_alike=True)
    return found.variances if len(found.variances) else np.zeros(1)


@pytest.mark.parametrize("level", [0.0, -3.0])
@pytest.mark.parametrize("kind", ["normal", "blocks", "skewed", "words"])
def test_the_variance_is_learned_and_none_is_made_up(kind, level):
    for variance, low, high in ((0.0, 0.0, 0.1), (0.5, 0.25, 1.0)):
        medians = []
        for seed in range(3):
            random = np.random.default_rng(seed)
            x = columns(kind, 6000, 200, random)
            y = (random.random(len(x)) < with_background(x, variance, random, level)[0]) * 1.0
            medians.append(np.median(learned(x, y)))
        assert low <= np.mean(medians) <= high


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_rows_pairing_with_itself_is_taken_out_exactly_for_rare_columns(storage):
    random = np.random.default_rng(0)
    x, y = columns("words", 900, 40, random), (random.random(900) < 0.05) * 1.0
    left = leftovers(storage(x), y)
    means = left.sums / left.curvature.sum()
    own = left._own_squares(left.features, means, left.squares - means * left.sums)
    centred = (x - x.mean(axis=0)) / left.design.scale
    np.testing.assert_allclose(own, (y - y.mean()) ** 2 @ centred**2, rtol=1e-3)


@pytest.mark.parametrize(("kind", "expected"), [("normal", 1.0), ("blocks", 1 + 9 * 0.25)])
def test_likeness_is_the_sum_of_a_columns_squared_correlations(kind, expected):
    random = np.random.default_rng(0)
    left = leftovers(columns(kind, 2000, 500, random), np.arange(2000.0) % 2)
    found = left._likeness(left.features, np.zeros(500), left.squares / left.curvature.sum())
    assert found == pytest.approx(expected, rel=0.1)


def test_counts_give_what_the_rows_written_out_do():
    random = np.random.default_rng(0)
    x, counts = random.normal(size=(600, 60)), random.integers(1, 4, 600)
    y = (random.random(600) < with_background(x, 0.3, random)[0]) * 1.0
    whole = learned(np.repeat(x, counts, axis=0), np.repeat(y, counts))
    assert whole.mean() > 0.1
    assert learned(x, y, counts * 1.0).mean() == pytest.approx(whole.mean(), rel=0.1)


@pytest.mark.parametrize("variance", [0.1, 0.7, 2.0])
def test_widening_adds_the_variance_and_keeps_the_mean_probability(variance):
    against = np.tile(np.linspace(-8, 8, 33), (4000, 1))
    wide = widened(against, Background(np.array([variance])))
    np.testing.assert_allclose(wide.var(axis=0), variance, rtol=0.02)
    np.testing.assert_allclose(expit(wide).mean(axis=0), expit(against[0]), rtol=0.06)


def test_intervals_hold_the_truth_where_faint_effects_lie_beside_sure_ones():
    held = {"stacked": [], "narrow": []}
    for seed in range(4):
        random = np.random.default_rng(seed)
        x = random.normal(size=(2300, 2000))
        truth, _ = with_background(x, 1.0, random, level=x[:, :3] @ [1.3, -1.1, 1.0])
        y = (random.random(2000) < truth[:2000]) * 1.0
        model = Posterior.from_record(*fitted(x[:2000], y).to_record())
        narrow = replace(model, background=Background.none())
        found = [Predictor(it).predict(x[2000:], interval=0.9) for it in (model, narrow)]
        np.testing.assert_array_equal(found[0].probabilities, found[1].probabilities)
        for own, it in zip(held.values(), found, strict=True):
            own.append((it.lower <= truth[2000:]) & (truth[2000:] <= it.upper))
    assert np.mean(held["stacked"]) > 0.8 > 0.65 > np.mean(held["narrow"])


def test_near_copies_in_a_tall_table_are_no_background():
    for seed in range(8):
        x, y = simulate(50_000, 10, (1.0, -1.0), seed)
        x[:, 9] = x[:, 0] + 0.015 * x[:, 9]
        assert (fitted(x, y).background.variances > 0.03).sum() < 5


def test_narrow_lacks_only_the_background_and_a_damaged_one_is_refused():
    random = np.random.default_rng(0)
    x = random.normal(size=(500, 100))
    y = (random.random(500) < with_background(x, 0.5, random, level=2 * x[:, 0] - 2)[0]) * 1.0
    (meta, wide), (_, narrow) = (
        fitted(x, y, predictor=it).to_record() for it in ("plugin", "narrow")
    )
    assert [it for it in wide if not np.array_equal(wide[it], narrow[it])] == [
        "background_variances"
    ]
    assert not len(narrow["background_variances"])
    with pytest.raises(InvalidInputError, match="background_variances"):
        Posterior.from_record(meta, wide | {"background_variances": np.full(64, -1.0)})

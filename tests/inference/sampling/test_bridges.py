"""A skewed column and its square, which are in together with effects that cancel, or else out."""

import functools

import numpy as np
import pytest

from core.inference.methods import refined
from core.inference.posterior.draws import Draws
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.climbing import Climber
from core.inference.sampling.exploring.laplace import refitted
from core.inference.sampling.tuning.bridges import bridge
from core.inference.threads import ThreadPool
from tests.inference import slow
from tests.inference.cases import design_of, fitted, simulate
from tests.inference.sampling.test_hidden_groups import enumerated


@functools.cache
def doses(seed):
    x, _ = simulate(400, 3, seed=seed)
    dose = np.exp(x[:, 0])
    log_odds = 0.7 * dose - 0.13 * dose**2 - 0.5 + x[:, 2]
    x[:, 0], x[:, 1] = dose, dose**2
    y = np.random.default_rng(seed).logistic(size=400) < log_odds
    return (x - x.mean(axis=0)) / x.std(axis=0), y * 1.0


def test_a_bridge_joins_the_choices_that_were_drawn_and_leaves_out_bystanders():
    random = np.random.default_rng(0)
    is_in = np.arange(1000) % 500 < 100
    values = np.c_[np.outer(is_in, [3.0, -2.0]), np.ones(1000), random.random(1000) < 0.3]
    values *= random.normal(1, 0.05, values.shape)
    draws = Draws((values != 0).sum(axis=1), values.nonzero()[1], values[values != 0], values[:, 2])
    role = bridge(1, draws, np.where(is_in, 0.25, 1.0), np.arange(4))
    teams = {tuple(team): at for at, team in enumerate(role.features)}
    assert set(teams) == {(), (0, 1)}
    np.testing.assert_allclose(role.firsts[teams[0, 1]], [3, -2], atol=0.05)
    np.testing.assert_allclose(role.rates[[teams[()], teams[0, 1]]], [1, 0.25])
    assert bridge(2, draws, np.ones(1000), np.arange(4)) is None
    assert bridge(0, draws, np.ones(1000), np.arange(1, 4)) is None


@pytest.mark.parametrize("seed", [3, 4, 5, 6, 22])
def test_such_a_pair_gets_its_exact_probability_in_a_short_run(monkeypatch, seed):
    x, y = doses(seed)
    prior = {"b0": 100, "learn_w": False}
    exact = slow.enumerate_models(x, y, rates=((0.3, 1.0),), draws=12_000, **prior)[0]
    assert 0.1 < exact[0] < 0.9
    monkeypatch.setattr(refined, "MOST_SWEEPS", 4000)  # with no bridge, it takes 10,000 to 100,000
    for each in range(2):
        result = fitted(x, y, scale="sd", rate=0.3, seed=each, predictor="posterior", **prior)
        np.testing.assert_allclose(result.inclusion, exact, atol=0.06)
        assert result.summary["sampling"]["max_standard_error"] < 0.025


@pytest.mark.parametrize(("seed", "is_doubtful"), [(1, True), (20, True), (13, False)])
def test_a_pair_that_a_chain_climbs_to_may_leave_again_unless_it_is_sure(seed, is_doubtful):
    x, _ = simulate(300, 3, seed=seed)
    x[:, :2] = np.exp(1.4 * x[:, :1]) ** [1.0, 1.5]
    y = np.random.default_rng(seed).logistic(size=300) < x @ [0.6, -0.12, 1.0] - 0.6
    climber = Climber(*design_of(x, y * 1.0), ThreadPool())
    reached = climber.better(Position(np.array([2]), np.array([0.0, 1.0]), 1.0), 0.0, np.zeros(3))
    assert sorted(reached.members) == [0, 1, 2]
    assert [sorted(it.features) for it in climber.doubtful_groups()] == [[0, 1]] * is_doubtful
    assert climber.doubtful_groups() == []


@pytest.mark.parametrize("seed", [1, 2, 9])
def test_a_narrow_table_finds_the_square_that_excuses_a_counts_far_cell(seed):
    random = np.random.default_rng(seed)
    count = (random.random(1000) < 0.15) * np.exp(1.2 * random.normal(size=1000))
    y = (random.logistic(size=1000) < 0.2 - 0.45 * np.minimum(count, 6)) * 1.0
    y[count.argmax()], count[count.argmax()] = 1, 60
    x = np.c_[count, count**2, random.normal(size=(1000, 40))]
    mode = refitted(*design_of(x, y), Position(np.arange(0), np.zeros(1), 1.0), np.arange(2))[0]
    exact = enumerated(x[:, :2], y, 40, mode.theta[1:])
    assert 0.3 < exact[1] < 0.95
    for each in range(4):
        result = fitted(x, y, b0=40, learn_w=False, seed=each, predictor="posterior")
        np.testing.assert_allclose(result.inclusion[:2], exact, atol=0.08)

"""A difference of two columns that several stand-ins draw nearly as well."""

import functools

import numpy as np
import pytest

from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.challenging import groups
from core.inference.sampling.exploring.challenging.challenger import Challenger
from core.inference.sampling.exploring.challenging.linear import Linear
from core.inference.sampling.exploring.laplace import under_its_own_rate
from core.inference.threads import ThreadPool
from tests.inference.cases import as_calls, design_of, fitted, simulate
from tests.inference.sampling.test_hidden_groups import enumerated
from tests.inference.sampling.test_hidden_pairs import missed_differences

PRIOR = {"b0": 200, "learn_w": False, "predictor": "posterior"}
PAIR, STAND_INS = np.arange(2), np.arange(2, 5)


@functools.cache
def stood_in_for(seed, gap=0.2, noise=0.15):
    """The labels follow a sum of three parts, which is also the first two columns' difference."""
    random = np.random.default_rng(seed)
    parts = random.normal(size=(600, 3))
    pair = 3 * random.normal(size=(600, 1)) + random.normal(size=(600, 2))
    pair[:, 0] = pair[:, 1] + gap * parts.sum(axis=1)
    x = np.c_[pair, parts + noise * random.normal(size=(600, 3))]
    y = random.logistic(size=600) < parts.sum(axis=1)
    return (x - x.mean(axis=0)) / x.std(axis=0), y * 1.0


@pytest.mark.parametrize("data", [0, 1, 4, 5])
def test_the_pair_and_the_stand_ins_get_their_exact_probabilities(data):
    exact = enumerated(*stood_in_for(data), PRIOR["b0"])
    assert exact[0] > 0.25
    for seed in range(3):
        result = fitted(*stood_in_for(data), seed=seed, **PRIOR)
        np.testing.assert_allclose(result.inclusion, exact, atol=0.07)
        assert result.summary["converged"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"always": np.array([5])},
        {"offset": np.linspace(-0.2, 0.2, 600)},
        {"slab": "gaussian"},
        {"method": "gibbs"},
    ],
)
def test_the_pair_is_found_beside_a_cause_a_copy_and_bystanders(settings):
    x, y = stood_in_for(0)
    random = np.random.default_rng(0)
    more = random.normal(size=(600, 30))
    more[:, 0] += 1.5 * y
    result = fitted(np.c_[x, more, x[:, 2], np.zeros(600)], y, **PRIOR, **settings)
    assert result.inclusion[[0, 1, 5]].min() > 0.8
    assert result.inclusion[STAND_INS].max() < 0.2


def test_chains_that_mix_are_not_challenged(monkeypatch):
    found, challenge = [], Challenger.challenge

    def noted(*arguments):
        found.append(challenge(*arguments))
        return found[-1]

    monkeypatch.setattr(Challenger, "challenge", noted)
    for seed in range(5):
        fitted(*simulate(500, 40, (1.5, -1.2, 0.8), seed, correlation=0.9), predictor="posterior")
    assert found
    assert not any(found)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_seed_grows_as_least_squares_say(size):
    random = np.random.default_rng(size)
    x, _ = simulate(200, 12, correlation=0.9, seed=size)
    x /= np.linalg.norm(x, axis=0)
    y = 30 * (x[:, 3] - x[:, 4] + x[:, 8] - x[:, 9]) + random.normal(size=200)
    seeds = np.array([random.permutation(12)[:size] for _ in range(20)])
    (best, tightest), gains = np.empty((2, 20), np.int64), np.empty(20)
    groups.grow(x.T @ x, x.T @ y, seeds, best, gains, tightest)

    def explained(columns, target):
        return target @ x[:, columns] @ np.linalg.lstsq(x[:, columns], target)[0]

    assert gains.any()
    for at, seed in enumerate(seeds.tolist()):
        others = [j for j in range(12) if j not in seed]
        assert tightest[at] == max(others, key=lambda j: explained([*seed[1:], j], x[:, seed[0]]))
        added = {j: explained([*seed, j], y) - explained(seed, y) for j in others}
        least = groups.NEEDED * (size > 1)
        fit = [j for j in others if added[j] > max(least, explained([j], y) + groups.TOGETHER)]
        assert gains[at] == pytest.approx(max((explained([*seed, j], y) for j in fit), default=0))
        assert best[at] == max(fit, key=added.get, default=seed[0])


@pytest.mark.parametrize("data", [1, 4])
def test_the_quadratic_foretells_whom_a_group_displaces_and_with_what_evidence(data):
    design, prior = design_of(*stood_in_for(data))
    standing, at = under_its_own_rate(design, prior, Position(STAND_INS, np.zeros(4), 1.0))
    rival, _ = under_its_own_rate(design, prior, Position(PAIR, np.zeros(3), 0.2))
    linear = Linear(design, prior, at, design.free, ThreadPool())
    assert [0, 1, groups.NONE, groups.NONE] in groups.suspects(
        linear, STAND_INS, at.theta[1:]
    ).tolist()
    stays, evidence = linear.replacements(STAND_INS, np.array([PAIR, [0, groups.NONE]]))
    assert stays.tolist() == [[False] * 3, [True] * 3]
    assert evidence[0] - linear.evidence(STAND_INS) == pytest.approx(rival - standing, abs=1.0)


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_that_was_found_brings_no_warning_of_missed_stand_ins(seed):
    x, y = stood_in_for(seed, gap=0.06, noise=0.7)
    result = fitted(x, y, subjects=np.arange(600) // 4, predictor="posterior")
    assert result.inclusion[PAIR].min() > 0.9
    assert not result.summary["warnings"]


def test_a_difference_too_small_for_any_slab_is_named_though_stand_ins_draw_most_of_it():
    x, y = stood_in_for(0, gap=0.001, noise=0.5)
    alike = simulate(600, 200, correlation=0.9, seed=1)[0]
    result = fitted(np.c_[x[:, 0], alike, x[:, 1:]], y, predictor="posterior")
    assert "'x0', 'x201'" in missed_differences(result)[0]


def test_packed_genotypes_are_searched_as_their_plain_matrix_is():
    random = np.random.default_rng(0)
    base = random.binomial(2, 0.4, (1500, 1))
    x = np.where(random.random((1500, 12)) < 0.1, random.binomial(2, 0.4, (1500, 12)), base) * 1.0
    y = (random.logistic(size=1500) < 2 * (x[:, 0] - x[:, 1])) * 1.0
    plain, packed = (fitted(it, y, predictor="posterior").inclusion for it in (x, as_calls(x)))
    assert plain[PAIR].min() > 0.99
    np.testing.assert_allclose(packed, plain, atol=0.03)

"""Both samplers against the enumeration of all models."""

import functools
from itertools import combinations

import numpy as np
import pytest

from core.inference.posterior.credible_sets import credible_sets
from core.inference.posterior.predictive import Predictor
from core.inference.sampling import sweep
from core.inference.sampling.diagnostics import split_diagnostics
from core.inference.sampling.exploring import explorer, kin
from core.inference.sampling.moves.batch import Batching
from core.inference.sampling.moves.single import Pairs
from core.inference.sampling.moves.substitution import Teams
from core.inference.sampling.tuning import tuner
from core.inference.sampling.tuning.team_search import padded
from tests.inference import slow
from tests.inference.cases import fitted, simulate

N = 36
CASES = {
    "laplace": {},
    "gaussian off centre": {"slab": "gaussian", "rate": 0.7, "nu": 0.5},
    "laplace off centre, fixed w": {"rate": 2.0, "nu": -0.4, "learn_w": False, "b0": 2.0},
    "no intercept": {"intercept": False, "a0": 2.0, "b0": 1.0},
    "weights and offset": {
        "weights": np.tile([0.5, 1, 2.5, 3], 9),
        "offset": np.linspace(-1, 2, N),
    },
    "always and prior odds": {"always": np.array([1]), "prior_odds": np.array([0.3, 1, 2, 1])},
    "rare feature": {"rate": 0.5},
    "unlike columns": {},
    "separated, learned rate": {"rate": "auto"},
}


@functools.cache
def solved(name):
    x, y = simulate(N, 4, (1.2, 0, -0.6), seed=3, correlation=0.7 * (name != "unlike columns"))
    if name == "rare feature":
        x[:, 3] = np.isin(np.arange(N), np.flatnonzero(y == 0)[:3])
    if name.startswith("separated"):
        y = (x[:, 0] - 0.3 * x[:, 2] > 0.2) * 1.0
    settings = {"rate": 1.0, **CASES[name]}
    weights = settings.get("weights", np.ones(N))
    x = x - np.average(x, axis=0, weights=weights)
    x /= np.sqrt(np.average(x**2, axis=0, weights=weights))
    known = dict(settings)
    rate, known["odds"] = known.pop("rate"), known.pop("prior_odds", None)
    known["rates"] = slow.AUTO_RATES if rate == "auto" else [(rate, 1.0)]
    return (
        x,
        y,
        settings | {"scale": "sd", "predictor": "posterior"},
        slow.enumerate_models(x, y, **known),
    )


# Each alone reaches every model, so a fault in one cannot hide behind the others.
MOVES = {
    "flips": {sweep.FLIP: 1, sweep.LEAP: 1, sweep.STRETCH: 1},
    "flips and swaps": {sweep.FLIP: 1, sweep.SWAP: 1, sweep.LEAP: 1, sweep.STRETCH: 1},
    "batches": {sweep.FLIP: 1, sweep.SWAP: 1, sweep.LEAP: 1, sweep.STRETCH: 1},
    "swaps and blocks": {sweep.SWAP: 1, sweep.BLOCK: 8, sweep.LEAP: 2, sweep.STRETCH: 4},
    "flips and pairs": {sweep.FLIP: 0.2, sweep.BLOCK: 3, sweep.LEAP: 1, sweep.STRETCH: 1},
    "single": {sweep.SINGLE: 2, sweep.STRETCH: 1, sweep.LEAP: 0.2},
    "single and exchanges": {sweep.SINGLE: 3, sweep.STRETCH: 1, sweep.LEAP: 0.2},
    "refits": {sweep.REFIT: 3},
    "substitutions": {sweep.SUBSTITUTE: 20, sweep.LEAP: 1, sweep.STRETCH: 1},
}


def rough_teams(free):
    """Two roles, whose teams overlap and have uneven chances and rates."""
    every = [team for size in range(len(free) + 1) for team in combinations(free.tolist(), size)]
    roles = [every, every[1::2]]
    chances = [1.0 + np.arange(len(role)) % 3 for role in roles]
    chances = np.concatenate([own / own.sum() for own in chances])
    rates, starts = 2.0 ** -(np.arange(len(chances)) % 2), np.cumsum([0, *map(len, roles)])
    columns = padded(roles[0] + roles[1])
    return Teams(columns, np.full(columns.shape, 0.1), chances, rates, starts)


def only(moves, monkeypatch):
    """Make these moves alone, with all the free columns in one block."""
    tuned = tuner.Tuner.proposals

    def proposals(self, screen, *rest):
        rates = np.zeros(sweep.N_MOVES)
        rates[[sweep.DRAW_RATE, *moves]] = [1, *moves.values()]
        given = tuned(self, screen, *rest)
        given.guesses.attention[:] = 1
        free = np.flatnonzero(np.isfinite(screen.prior.log_prior))
        has_chances = given.has_chances and moves.get(sweep.FLIP) == 1
        is_paired = sweep.FLIP in moves and sweep.BLOCK in moves
        groups = list(np.array(list(combinations(free, 2)))) if is_paired else [free]
        given = given._replace(groups=groups, group_weights=1.0 + np.arange(len(groups)) % 2)
        if moves is MOVES["single and exchanges"]:
            pairs = np.array(list(combinations(free, 2)))
            twins = Pairs(pairs, np.resize([2.0, -1.0, 0.4], len(pairs)))
            given = given._replace(guesses=given.guesses._replace(twins=twins))
        if moves is MOVES["batches"]:  # with so few rows, many are refused
            order = np.arange(1, len(screen))
            plan = Batching(order, np.array([0, 1, len(order)]), np.arange(len(screen)) > 1)
            given = given._replace(batching=plan)
        if sweep.SUBSTITUTE in moves:
            given = given._replace(teams=rough_teams(free))
        return given._replace(rates=rates, has_chances=has_chances)

    monkeypatch.setattr(tuner.Tuner, "proposals", proposals)
    monkeypatch.setattr(tuner.Groups, "learn", lambda *_: None)
    # Refits need the tiles, and the others the whole Gram matrix.
    monkeypatch.setattr(tuner, "SCARCE", 0.0 if sweep.REFIT in moves else np.inf)


@pytest.mark.parametrize("moves", [*MOVES, "all"])
@pytest.mark.parametrize("name", CASES)
def test_gibbs_matches_enumeration(name, moves, monkeypatch):
    if moves != "all":
        only(MOVES[moves], monkeypatch)
    x, y, settings, (inclusion, mean, predictive, _) = solved(name)
    is_sticky = name == "rare feature" and moves == "batches"  # which the tuner would not make
    result = fitted(x, y, method="gibbs", sweeps=64_000 if is_sticky else 16_000, **settings)
    np.testing.assert_allclose(result.inclusion, inclusion, atol=0.012)
    np.testing.assert_allclose(result.mean, mean, atol=0.03, rtol=0.08)
    predicted = Predictor(result).predict(x, offset=settings.get("offset")).probabilities
    np.testing.assert_allclose(predicted, predictive, atol=0.015)
    assert result.summary["converged"]


@pytest.mark.parametrize("name", CASES)
def test_refined_is_close_to_enumeration(name):
    x, y, settings, (inclusion, _, predictive, _) = solved(name)
    result = fitted(x, y, **settings)
    np.testing.assert_allclose(result.inclusion, inclusion, atol=0.07)
    predicted = Predictor(result).predict(x, offset=settings.get("offset")).probabilities
    np.testing.assert_allclose(predicted, predictive, atol=0.05)


@pytest.fixture
def small_screen(monkeypatch):
    """Of the features that pass a score test, as if the table were too large for more."""
    monkeypatch.setattr(explorer, "NEARLY_ALL", 1)
    monkeypatch.setattr(kin, "LEAST_TIES", np.inf)


@pytest.mark.parametrize("seed", range(3))
def test_screening_keeps_the_rivals_that_cavi_drops(seed, small_screen):
    x, y = simulate(300, 200, (0,) * 50 + (1.2,) + (0,) * 90 + (-1,), seed, correlation=0.98)
    exact = fitted(x, y, method="gibbs", sweeps=1000)
    refined = fitted(x, y)
    difference = np.abs(refined.inclusion - exact.inclusion).max()
    assert refined.summary["sampling"]["features"] < 200
    assert difference < 0.1 < np.abs(refined.gamma - exact.inclusion).max()
    assert exact.summary["sampling"]["max_difference_from_refined"] == pytest.approx(difference)
    assert len(credible_sets(refined, 0.95)) == 2


def test_the_screen_finds_the_near_copy_of_a_rare_member_that_separates_its_rows():
    x, y = simulate(600, 100, (1.0,))
    carriers = np.flatnonzero(y == 0)[:25]
    x[:, 1:3] = 0
    x[carriers, 1] = x[carriers[1:], 2] = 1
    exact, refined = fitted(x, y, method="gibbs", sweeps=4000), fitted(x, y)
    assert exact.inclusion[2] > 0.15
    np.testing.assert_allclose(refined.inclusion, exact.inclusion, atol=0.07)


@pytest.mark.parametrize("sign", [1, -1])
def test_rare_near_copies_take_turns_where_no_swap_is_proposed(sign, monkeypatch):
    only(MOVES["single"], monkeypatch)
    x, y = simulate(600, 3, (1.0,), intercept=1.0)
    controls, cases = np.flatnonzero(y == 0), np.flatnonzero(y == 1)
    x[:, 1:] = 0
    x[controls[:24], 1:] = 1
    x[cases[0], 1] = x[cases[1], 2] = 1
    x = (x - x.mean(axis=0)) / x.std(axis=0) * [1, 1, sign]
    exact = slow.enumerate_models(x, y, b0=5000, draws=20_000)[0]
    assert 0.1 < exact[1] < 0.9
    result = fitted(x, y, method="gibbs", sweeps=1000, rate=1.0, b0=5000, scale="sd")
    np.testing.assert_allclose(result.inclusion, exact, atol=0.06)
    assert result.summary["sampling"]["max_standard_error"] < 0.03


def test_chains_that_are_too_short_are_reported():
    summary = fitted(*simulate(), method="gibbs", chains=2, sweeps=20).summary
    assert not summary["converged"]
    assert "R-hat" in summary["warnings"][0]
    assert summary["sampling"]["chains"] == 2


def test_diagnostics_recover_a_known_autocorrelation_and_notice_a_stray_chain():
    draws = np.random.default_rng(0).normal(size=(4, 5000))
    for t in range(1, 5000):
        draws[:, t] += 0.8 * draws[:, t - 1]
    rhat, size = split_diagnostics(draws)
    assert rhat < 1.01
    assert size == pytest.approx(20_000 * 0.2 / 1.8, rel=0.2)
    draws[0] += 3
    assert split_diagnostics(draws)[0] > 1.2


def test_refined_matches_an_enumeration_among_more_features_than_its_screen_holds(small_screen):
    x, y = simulate(300, 70, (0,) * 10 + (1.0,) + (0,) * 40 + (-0.8,), seed=4, correlation=0.96)
    exact = slow.enumerate_small_models((x - x.mean(0)) / x.std(0), y, b0=1000, largest=3)
    assert ((exact > 0.05) & (exact < 0.95)).sum() >= 2
    for seed in range(4):
        result = fitted(x, y, slab="gaussian", rate=1.0, b0=1000, scale="sd", seed=seed)
        assert result.summary["sampling"]["features"] < 60
        np.testing.assert_allclose(result.inclusion, exact, atol=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_features_off_the_screen_keep_their_share_of_the_expected_size(seed):
    x, y = simulate(250, 500, (1.5, -1.5, 1.2, 0.5), seed=seed)
    quick, exact = fitted(x, y), fitted(x, y, method="gibbs", sweeps=2000)
    assert quick.summary["sampling"]["features"] < 100
    faint = exact.inclusion < 0.01
    assert 0.6 < quick.inclusion[faint].sum() / exact.inclusion[faint].sum() < 1.2

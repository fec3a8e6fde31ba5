"""Ordinary studies on which a careless sampler is sure and wrong."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from benchmarks import calibration
from core.inference.options import FitOptions
from core.inference.posterior.credible_sets import chance_of_any, credible_sets
from core.inference.posterior.intervals import intervals
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.sampling.chains import Chains
from core.inference.sampling.tuning import tuner
from tests.inference import slow
from tests.inference.cases import counted, fitted, simulate

both_samplers = pytest.mark.parametrize("method", ["refined", "gibbs"])
EXACT = {"rate": 1.0, "scale": "sd", "predictor": "posterior"}


def labels(random, log_odds):
    return (random.random(len(log_odds)) < expit(log_odds)) * 1.0


def selected(posterior):
    return np.flatnonzero(posterior.inclusion > 0.5).tolist()


@both_samplers
@pytest.mark.parametrize("way", [1, -1])
def test_one_case_or_control_in_a_thousand_agrees_with_importance_sampling(method, way):
    random = np.random.default_rng(3)
    x = random.normal(size=(30_000, 2)).round()
    y = labels(random, way * (x[:, 0] - 7.4))
    cells, outcome, counts = counted(x, y)
    inclusion, mean, *_ = slow.enumerate_models(cells, outcome, weights=counts)
    result = fitted(x, y, method=method, **EXACT)
    np.testing.assert_allclose(result.inclusion, inclusion, atol=0.05)
    np.testing.assert_allclose(result.mean * x.std(0), mean, atol=0.04)
    (low,), (high,) = intervals(result, [0], 0.95)
    rare = x[y == (way > 0), 0]
    assert high - low == pytest.approx(2 * 1.96 / (x[:, 0].std() * len(rare) ** 0.5), rel=0.15)


def test_a_quadratic_that_stands_in_for_the_likelihood_gives_its_answers(monkeypatch):
    x, y = simulate(6000, 12, (0.6, -0.5, 0.085, 0.08), correlation=0.5)
    exact = fitted(x, y, method="gibbs", sweeps=3000)
    monkeypatch.setattr(tuner, "COSTLY_LIKELIHOOD", 0)
    quick = fitted(x, y)
    np.testing.assert_allclose(quick.inclusion, exact.inclusion, atol=0.06)
    np.testing.assert_allclose(quick.slab_sd[:2], exact.slab_sd[:2], rtol=0.15)


def test_every_seed_finds_the_coding_of_a_category_that_enumeration_prefers():
    random = np.random.default_rng(1)
    level = random.integers(0, 6, 3000)
    x, y = np.eye(6)[level], labels(random, np.where(level % 2, 1.0, -1.0))
    cells, outcome, counts = counted(x, y)
    inclusion = slow.enumerate_models(cells, outcome, weights=counts, draws=12_000)[0]
    for seed in range(8):
        result = fitted(x, y, seed=seed, **EXACT)
        np.testing.assert_allclose(result.inclusion, inclusion, atol=0.07)
        assert chance_of_any(result, np.arange(6)) == 1


@both_samplers
def test_codings_are_mixed_under_the_sparse_prior_of_a_wide_table(method):
    random = np.random.default_rng(0)
    level = random.integers(0, 6, 3000)
    x, y = np.eye(6)[level], labels(random, 1.5 * (level % 3 - 1.0))
    cells, outcome, counts = counted(x, y)
    inclusion = slow.enumerate_models(cells, outcome, weights=counts, b0=5000, draws=12_000)[0]
    assert 0.1 < inclusion[1] < 0.9
    for seed in range(3):
        result = fitted(x, y, method=method, b0=5000, seed=seed, sweeps=None, **EXACT)
        assert result.summary["converged"]
        np.testing.assert_allclose(result.inclusion, inclusion, atol=0.07)


@pytest.mark.parametrize(("forced", "far"), [(0, 0), (16, 0), (16, 16)])
def test_no_chain_is_held_at_tiny_effects_by_a_huge_rate(forced, far):
    x, y = simulate(300, 40, (3, -3) * 8)
    always, cells = np.arange(forced), np.arange(far)
    x[cells, cells] = 1e5 * (2 * y[cells] - 1) * (-1) ** cells  # each on its label's side
    exact = fitted(x, y, method="gibbs", sweeps=4000, always=always).summary["lambda"]
    rates = [fitted(x, y, always=always, seed=seed).summary["lambda"] for seed in range(6)]
    assert max(exact, *rates) < 1
    np.testing.assert_allclose(rates, exact, atol=0.25)


@pytest.mark.parametrize("noise", [3, 400])
def test_seeds_agree_on_many_levels_whatever_else_is_in_the_table(noise):
    random = np.random.default_rng(2)
    level = random.integers(0, 14, 2500)
    x = np.c_[random.normal(size=(2500, noise)), np.eye(14)[level]]
    y = labels(random, 1.5 * (level % 3 - 1.0))
    assert np.ptp([fitted(x, y, seed=seed).inclusion for seed in range(5)], axis=0).max() < 0.1


@pytest.mark.parametrize("further", [0.0, 1.0])
def test_all_dummies_enter_when_the_level_that_differs_has_no_column(further):
    random = np.random.default_rng(0)
    level = random.integers(0, 6, 900)
    x = np.c_[np.eye(6)[level][:, 1:], random.normal(size=(900, 1000))]
    y = labels(random, 2.6 * (level > 0) + further * (level > 3) - 2.0)
    cells, outcome, counts = counted(x[:, :5], y)
    inclusion = slow.enumerate_models(cells, outcome, weights=counts, b0=2005, draws=4000)[0]
    assert inclusion.min() > 0.9
    np.testing.assert_allclose(fitted(x, y, **EXACT).inclusion[:5], inclusion, atol=0.07)


@pytest.mark.parametrize("places", [(7, 60, 140), (1015, 1016, 1020)])
def test_a_total_less_its_parts_is_found_though_none_of_them_scores_alone(places):
    random = np.random.default_rng(0)
    x, gap = random.normal(size=(1000, places[-1] + 9)), random.normal(size=1000)
    x[:, places[2]] = x[:, places[0]] + x[:, places[1]] + 0.15 * gap
    assert fitted(x, labels(random, gap)).inclusion[list(places)].min() > 0.95


def test_a_doubtful_three_get_the_probability_that_enumeration_gives():
    random = np.random.default_rng(0)
    x, gap = random.normal(size=(400, 3)), random.normal(size=400)
    x[:, 2] = x[:, 0] + x[:, 1] + 0.3 * gap
    x, y = (x - x.mean(0)) / x.std(0), labels(random, 0.9 * gap)
    inclusion = slow.enumerate_models(x, y, b0=250, draws=12_000)[0]
    assert 0.1 < inclusion[0] < 0.9
    np.testing.assert_allclose(fitted(x, y, b0=250, **EXACT).inclusion, inclusion, atol=0.07)


@pytest.mark.parametrize(("rows", "effects"), [(2000, [-1.5, 0, 1.5] * 3), (150, [-2.2, 2.2] * 3)])
def test_levels_need_not_lie_side_by_side(rows, effects):
    random = np.random.default_rng(156)
    level = random.integers(0, len(effects), rows)
    y = labels(random, np.array(effects)[level])
    x = np.c_[np.eye(len(effects))[level], random.normal(size=(rows, 1500))]
    order = random.permutation(x.shape[1])
    expected = fitted(x, y).inclusion
    assert 0.1 < expected[1] < 0.9
    np.testing.assert_allclose(fitted(x[:, order], y).inclusion, expected[order], atol=0.1)


@both_samplers
@pytest.mark.parametrize("value", [999, 1e12])
def test_a_far_cell_that_leaves_maximum_likelihood_alone_leaves_us_alone(method, value):
    x, y = simulate(800, 15, (1.0,))
    clean = fitted(x, y, method=method)
    x[y.argmax(), 0] = value
    result = fitted(x, y, method=method)
    assert selected(result) == [0]
    assert result.mean[0] == pytest.approx(clean.mean[0], abs=0.03)
    assert result.intercept == pytest.approx(clean.intercept, abs=0.03)


@both_samplers
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_unlogged_counts_keep_their_effect(method, storage):
    random = np.random.default_rng(5)
    x = np.round(np.exp(4 * random.normal(size=(500, 60)) + 3))
    result = fitted(storage(x), labels(random, x[:, 0] / 40 - 1), method=method)
    (low,), (high,) = intervals(result, [0], 0.95)
    assert selected(result) == [0]
    assert 0.01 < low < 0.025 < high < 0.05


@both_samplers
def test_two_carriers_who_are_both_cases_get_a_positive_and_plausible_interval(method):
    random = np.random.default_rng(0)
    x, y = (random.random((4000, 40)) < 1e-3) * 1.0, labels(random, np.full(4000, -5.0))
    x[:, 0] = np.isin(np.arange(4000), np.flatnonzero(y)[:2])
    result = fitted(x, y, method=method)
    (low,), (high,) = intervals(result, [0], 0.95)
    assert selected(result) == [0]
    assert 0 <= low < 6 < high < 25


@pytest.mark.parametrize("copies", [150, 2000])
def test_a_crowd_of_near_copies_gets_one_set_that_holds_nearly_all_of_them(copies):
    random = np.random.default_rng(0)
    cause = random.normal(size=(300, 1))
    x = np.c_[cause + 0.01 * random.normal(size=(300, copies)), random.normal(size=(300, 50))]
    result = Posterior.from_record(*fitted(x, labels(random, 1.5 * cause[:, 0])).to_record())
    (found,) = credible_sets(result, 0.95)
    assert 0.9 * copies < len(set(found.indices)) == len(found.indices)
    assert found.indices.max() < copies
    weakest = np.corrcoef(x[:, found.indices].T).min()
    assert weakest - 1e-4 < found.min_abs_correlation <= weakest + 1e-5


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_cause_with_gaps_is_not_replaced_by_its_complete_neighbour(storage):
    hits = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        x = random.binomial(2, 0.3, (4000, 8)) * 1.0
        x[:, 1] = np.where(random.random(4000) < 0.97, x[:, 0], x[:, 1])
        y = labels(random, x[:, 0] - 0.6)
        x[random.random(4000) < 0.1, 0] = np.nan
        result = Posterior.from_record(*fitted(storage(x), y, impute=True).to_record())
        hits.append(any(0 in found.indices for found in credible_sets(result, 0.95)))
    assert sum(hits) >= 9
    rows = np.tile([2.0, 2, 0, 0, 0, 0, 0, 0], (2, 1))
    rows[1, 0] = np.nan
    known, filled = Predictor(result).predict(storage(rows)).probabilities
    assert filled == pytest.approx(known, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_sampling_weights_make_no_findings_of_noise(seed):
    random = np.random.default_rng(seed)
    x = np.c_[random.normal(size=(1500, 50)), random.random((1500, 100)) < 0.004]
    y, weights = labels(random, np.full(1500, -1.5)), 1e9 * np.exp(1.5 * random.normal(size=1500))
    assert selected(fitted(x, y, weights=weights, weights_are="sampling")) == []


@pytest.mark.parametrize("seed", range(4))
def test_features_of_heavily_weighted_rows_are_no_surer_than_those_rows_allow(seed):
    random = np.random.default_rng(seed)
    is_heavy = random.random(3000) < 0.03
    x = np.c_[random.normal(size=3000), is_heavy[:, None] & (random.random((3000, 60)) < 0.1)]
    weights = np.where(is_heavy, 15.0, 1.0)
    result = fitted(x, labels(random, x[:, 0]), weights=weights, weights_are="sampling")
    assert selected(result) == [0]
    assert result.mean[0] == pytest.approx(1, abs=0.25)


def test_the_effect_of_a_heavily_weighted_stratum_has_the_error_that_its_rows_give():
    random = np.random.default_rng(0)
    x = (np.arange(4000)[:, None] < 200) * 1.0
    y = labels(random, 1.5 * x[:, 0] - 0.75)
    result = fitted(x, y, weights=1 + 7 * x[:, 0], weights_are="sampling")
    counts = np.unique(np.c_[x, y], axis=0, return_counts=True)[1]
    assert result.slab_sd[0] == pytest.approx(np.sqrt((1 / counts).sum()), rel=0.1)


def test_case_control_weights_move_only_the_intercept():
    x, y = simulate(600, 30, (0.7,))
    plain = fitted(x, y, predictor="posterior")
    result = fitted(x, y, weights=np.where(y, 0.02, 2), weights_are="sampling")
    assert selected(result) == [0]
    assert result.mean[0] == pytest.approx(plain.mean[0], abs=0.03)
    assert result.intercept == pytest.approx(plain.intercept - np.log(100), abs=0.03)


def test_a_subjects_repeats_make_no_findings_and_leave_a_real_effect():
    x, y = simulate(200, 40, (1.2,))
    visits = np.repeat(x, 5, axis=0) + 0.2 * np.random.default_rng(1).normal(size=(1000, 40))
    result = fitted(visits, np.repeat(y, 5), subjects=np.repeat(np.arange(200), 5))
    assert selected(result) == [0] != selected(fitted(visits, np.repeat(y, 5)))
    assert result.slab_sd[0] == pytest.approx(fitted(x, y).slab_sd[0], rel=0.2)


def test_subjects_whose_rows_are_independent_lose_little():
    x, y = simulate(1000, 10, (0.8,))
    grouped = fitted(x, y, subjects=np.arange(1000) // 5)
    assert grouped.slab_sd[0] == pytest.approx(fitted(x, y).slab_sd[0], rel=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_long_tailed_effects_do_not_wall_each_other_off(seed):
    random = np.random.default_rng(seed)
    x = np.round(np.exp(3 * random.normal(size=(400, 30)) + 3))
    result = fitted(x, labels(random, (x[:, :4] - 20) @ [-0.05, 0.02, -0.025, 0.03]))
    assert selected(result) == [0, 1, 2, 3]


@both_samplers
def test_the_prior_of_the_intercept_does_not_shrink_a_strong_marker_of_a_rare_outcome(method):
    covered = 0
    for random in map(np.random.default_rng, range(6)):
        x = np.exp(1.5 * random.normal(size=(8000, 2)))
        result = fitted(x, labels(random, 1.5 * (x[:, 0] - 30)), method=method)
        (low,), (high,) = intervals(result, [0], 0.95)
        covered += low < 1.5 < high
    assert covered >= 4  # none is, under a standard deviation of 10


@pytest.mark.parametrize("seed", range(8))
def test_every_seed_finds_a_small_effect_of_a_long_tailed_column(seed):
    random = np.random.default_rng(62)
    problem, theta = calibration.simulated(calibration.DESIGNS["skewed"], FitOptions(), random)
    options = {"rate": 1.0, "b0": 37 / 3, "learn_w": False, "seed": seed}
    chances = fitted(problem.matrix, problem.labels, **options).inclusion[theta != 0]
    np.testing.assert_allclose(chances, [1, 0.38], atol=0.08)  # from 40,000 sweeps of gibbs


def with_a_pair(seed, n, p, correlation, effect):
    """The label follows the difference of the first column and the last."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, p))
    x[:, -1] = correlation * x[:, 0] + np.sqrt(1 - correlation**2) * x[:, -1]
    change = x[:, 0] - x[:, -1]
    return x, labels(random, effect * change / change.std())


@both_samplers
@pytest.mark.parametrize("correlation", [0.7, 0.9, 0.999])
def test_two_columns_that_matter_only_by_their_difference_are_found(method, correlation):
    for seed in range(3):
        x, y = with_a_pair(seed, 1000, 400, correlation, 0.8)
        assert selected(fitted(x * [(-1) ** seed, *[1] * 399], y, method=method)) == [0, 399]


def test_a_pair_is_found_among_sparse_columns():
    x = with_a_pair(0, 8000, 200, 0.99, 0)[0] > 1.9
    y = labels(np.random.default_rng(1), 4.0 * x[:, 0] - 4.0 * x[:, -1])
    assert selected(fitted(sparse.csc_array(x * 1.0), y)) == [0, 199]


def test_a_doubtful_pair_gets_the_probability_that_enumeration_gives():
    x, y = with_a_pair(3, 600, 3, 0.97, 0.46)
    exact = slow.enumerate_models((x - x.mean(0)) / x.std(0), y, b0=1000.0)[0]
    assert 0.2 < exact[0] < 0.8
    np.testing.assert_allclose(fitted(x, y, b0=1000.0, **EXACT).inclusion, exact, atol=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_opposite_effects_are_found_though_one_code_fills_both_columns_in_some_rows(seed):
    x, y = simulate(2000, 10, (2, -2, 1), seed)
    x[:4, :2], y[:4] = 999_999, (0, 1, 0, 1)
    result = fitted(x, y)
    np.testing.assert_allclose(result.inclusion[:3], 1, atol=0.01)
    np.testing.assert_allclose(result.mean[:3], (2, -2, 1), atol=0.35)


def test_chances_that_rounding_has_ruined_are_left_out(monkeypatch):
    x, y = simulate(200, 6, (1, 0.4))
    sound, run = fitted(x, y), Chains.run

    def ruined(*arguments):
        runs = run(*arguments)
        runs[0].chances[-1], runs[1].chances[-1] = 1e200, -np.inf
        return runs

    monkeypatch.setattr(Chains, "run", ruined)
    np.testing.assert_allclose(fitted(x, y).inclusion, sound.inclusion, atol=0.04)


def test_credible_sets_know_the_correlations_of_a_column_as_it_was_filled_in():
    x, y = simulate(1000, 4, (0.4,), correlation=0.8)
    x[:600, 0] = np.nan
    result = fitted(x, y, impute=True)
    assert 0 in result.linked
    others = np.abs(result.correlations - np.eye(len(result.linked)))
    assert 0.7 < others.max() < 0.999

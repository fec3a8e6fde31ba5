"""Intervals, selections, sets, predictions and scores, read from a finished posterior."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn import metrics

from core.errors import InvalidInputError
from core.inference.cross_validation import scores
from core.inference.posterior.credible_sets import credible_sets
from core.inference.posterior.intervals import intervals, shortest_window, spike_and_normal
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.posterior.selection import select
from tests.inference.cases import fitted, simulate


@pytest.fixture(scope="module")
def posterior():
    return fitted(*simulate(200, 30), cv=2)


@pytest.mark.parametrize("seed", range(60))
def test_an_interval_holds_its_level_and_no_shorter_one_does(seed):
    random = np.random.default_rng(seed)
    chance = random.choice([random.random(), 1 - random.random() / 20, 1.0, 0.01])
    mean, sd, level = random.normal(0, 2), random.uniform(0.1, 1), random.choice([0.5, 0.9, 0.95])
    cdf = stats.norm(mean, sd).cdf

    def mass(low, high):
        return chance * (cdf(high) - cdf(low)) + (1 - chance) * ((low <= 0) & (high >= 0))

    (low,), (high,) = spike_and_normal(*np.array([[chance], [mean], [sd]]), level)
    assert mass(low, high) >= level - 1e-9
    if high > low:
        starts, shorter = np.linspace(-10, 10, 40_001), 0.995 * (high - low)
        starts = np.append(starts, [0, -shorter])
        assert mass(starts, starts + shorter).max() < level


def test_the_shortest_window_of_skewed_draws_hugs_the_mode():
    low, high = shortest_window(stats.expon.ppf((np.arange(4000) + 0.5) / 4000), 0.95)
    assert (low, high) == pytest.approx((0, -np.log(0.05)), abs=0.01)


def test_refined_intervals_cover_strong_effects_where_cavi_is_too_narrow():
    effects, covered = np.array([2.5, -2.5, 2.5]), {"cavi": [], "refined": []}
    for seed in range(50):
        for method, hits in covered.items():
            result = fitted(*simulate(300, 10, effects, seed), method=method)
            low, high = intervals(result, np.arange(3), 0.95)
            hits.extend((low <= effects) & (effects <= high))
    assert np.mean(covered["refined"]) > 0.87 > 0.75 > np.mean(covered["cavi"])


def test_a_separating_features_interval_stays_clear_of_zero():
    x, _ = simulate(60, 3)
    result = fitted(x, (x[:, 0] > 0) * 1.0)
    (low,), (high,) = intervals(result, [0], 0.95)
    assert 0 < low < result.mean[0] < high


def test_forced_features_buy_no_false_discoveries(posterior):
    inclusion, forced = np.r_[0.02, np.ones(10), 0.92, 0.85], {"always": [*range(1, 11)]}
    known = replace(posterior, inclusion=inclusion, summary=posterior.summary | forced)
    chosen = select(known, fdr=0.1)
    assert chosen.indices.tolist() == [*range(1, 12)]
    assert (chosen.unforced_fdr, chosen.expected_fdr) == pytest.approx((0.08, 0.08 / 11))


def test_selection_by_threshold_fdr_and_top(posterior):
    known = replace(posterior, inclusion=np.array([0.6, 1.0, 0.1, 0.9, 0.4]))
    assert select(known).indices.tolist() == [1, 3, 0]
    assert select(known).expected_fdr == pytest.approx(0.5 / 3)
    assert select(known, fdr=0.06).indices.tolist() == [1, 3]
    assert select(known, top=9).indices.tolist() == [1, 3, 0, 4, 2]
    assert select(replace(known, inclusion=np.full(3, 0.2)), fdr=0.1).expected_fdr == 0
    with pytest.raises(InvalidInputError, match="only one"):
        select(known, top=1, fdr=0.1)


def test_a_credible_set_gathers_the_stand_ins_of_one_effect():
    x, y = simulate(300, 40)
    stand_ins = x[:, :1] + 0.02 * np.random.default_rng(1).normal(size=(300, 2))
    x = np.c_[x, -stand_ins]
    single, group = credible_sets(fitted(x, y), 0.95)
    assert (single.indices.tolist(), single.min_abs_correlation) == ([1], 1)
    assert sorted(group.indices) == [0, 40, 41]
    assert group.coverage > 0.99
    expected = np.abs(np.corrcoef(x[:, group.indices].T)).min()
    assert group.min_abs_correlation == pytest.approx(expected, abs=1e-5)


def test_noise_has_no_credible_sets_and_cavi_refuses_them():
    x, y = simulate(200, 100, ())
    assert credible_sets(fitted(x, y), 0.95) == []
    with pytest.raises(InvalidInputError, match="method=refined"):
        credible_sets(fitted(x, y, method="cavi"), 0.95)


def test_cavi_predictions_integrate_over_theta():
    x, y = simulate(40, 120, (2, -1))
    result = fitted(x, y, method="cavi", intercept=False, b0=30)
    random, new = np.random.default_rng(0), 2 * x[:20] + 1
    theta = random.normal(result.mu, result.sigma, (50_000, 120))
    chances = expit(theta * (random.random(theta.shape) < result.gamma) @ new.T)
    predicted = Predictor(result).predict(new, interval=0.8)
    np.testing.assert_allclose(predicted.probabilities, chances.mean(axis=0), atol=0.015)
    np.testing.assert_allclose(predicted.upper, np.quantile(chances, 0.9, axis=0), atol=0.04)
    assert np.abs(predicted.probabilities - expit(new @ result.mean)).max() > 0.05


def test_a_row_predicts_the_same_alone_and_in_a_batch_and_is_always_a_probability(posterior):
    x = simulate(700, 30)[0]
    x[0], x[1], x[2] = 1e308, -1e308, np.nan
    predictor = Predictor(posterior)
    batch = predictor.predict(x, interval=0.95)
    alone = [predictor.predict(x[i : i + 1]).probabilities[0] for i in range(700)]
    np.testing.assert_allclose(batch.probabilities, alone, rtol=1e-12)
    assert (batch.lower > 0).all()
    assert (batch.lower <= batch.probabilities).all()
    assert (batch.probabilities <= batch.upper).all()
    assert (batch.upper < 1).all()


def test_scores_equal_scikit_learns():
    random = np.random.default_rng(0)
    chances, weights = random.uniform(0.05, 0.95, 500).round(2), random.random(500)
    labels = (random.random(500) < chances) * 1.0
    result = scores(labels, chances, weights)
    assert result["auc"] == pytest.approx(
        metrics.roc_auc_score(labels, chances, sample_weight=weights)
    )
    assert result["log_loss"] == pytest.approx(
        metrics.log_loss(labels, chances, sample_weight=weights)
    )
    assert sum(row["count"] for row in result["calibration"]) == 500


def test_a_record_with_any_array_absent_cut_or_spoilt_is_refused(posterior):
    meta, arrays = posterior.to_record()
    for name, array in arrays.items():
        spoilt = [array.astype(np.float16), np.append(array, array.dtype.type(0))]
        if array.size:
            spoilt.append(np.full_like(array, np.nan if array.dtype.kind == "f" else -1))
        absent = {key: value for key, value in arrays.items() if key != name}
        for broken in [absent, *({**arrays, name: each} for each in spoilt)]:
            with pytest.raises(InvalidInputError, match="damaged"):
                Posterior.from_record(meta, broken)


def test_a_record_with_a_spoilt_summary_or_a_later_format_is_refused(posterior):
    meta, arrays = posterior.to_record()
    for key in meta["summary"]:
        broken = copy.deepcopy(meta)
        broken["summary"][key] = "text"
        with pytest.raises(InvalidInputError, match="damaged"):
            Posterior.from_record(broken, arrays)
    with pytest.raises(InvalidInputError, match="Upgrade"):
        Posterior.from_record({**meta, "format": meta["format"] + 1}, arrays)

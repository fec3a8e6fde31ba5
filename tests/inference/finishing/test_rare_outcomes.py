"""The stacked predictor where one class is rare."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

from core.inference.finishing import row_sample
from core.inference.finishing.predictors import calibrating
from core.inference.finishing.row_sample import RowSampler
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.parts import Calibration
from core.inference.posterior.pooling import outward_shifts
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted

NEW = 3000  # rows


def table(n, p, level, seed, factors=0):
    """All features act, or all follow factors that do. Returns the true probabilities too."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n + NEW, p))
    signal = x @ random.normal(size=p) * 2 / p**0.5
    if factors:
        hidden = random.normal(size=(n + NEW, factors))
        x += 0.15 * hidden @ random.normal(size=(factors, p))
        signal = 3 * hidden.sum(axis=1) / factors**0.5
    truth = expit(level + signal)
    return x[:n], (random.random(n) < truth[:n]) * 1.0, x[n:], truth[n:]


def loss(truth, chances):
    return -np.mean(truth * np.log(chances) + (1 - truth) * np.log1p(-chances))


def test_a_lift_is_the_mode_of_its_posterior(monkeypatch):
    monkeypatch.setattr(calibrating, "SETTLED", 1e-9)
    random = np.random.default_rng(0)
    log_odds, weights = random.normal(-7, 2, 500), random.random(500)
    labels = (random.random(500) < 0.1) * 1.0

    def cost(lift):
        return lift**2 / 8 - weights @ stats.bernoulli.logpmf(labels, expit(log_odds + lift))

    expected = optimize.minimize_scalar(cost, (0, 1)).x
    assert expected > 3
    assert calibrating.lift_for(log_odds, labels, weights) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("variance", [0.0, 0.3, 6.0, 60.0, 400.0])
def test_the_centred_normal_has_the_predicted_mean_probability(variance):
    log_odds = np.array([-14, -5, -0.7, 0, 2, 9])
    centres = log_odds + np.interp(log_odds, *outward_shifts(variance))
    means = [stats.norm.expect(lambda z, m=m: expit(m + variance**0.5 * z)) for m in centres]
    np.testing.assert_allclose(logit(means), log_odds, atol=0.03)


@pytest.mark.parametrize("rare_class", [0, 1])
def test_predictions_add_up_to_the_cases_that_come(rare_class):
    found = []
    for seed in range(3):
        x, y, new, truth = table(300, 1200, -4.0, seed, factors=20)
        labels = y if rare_class else 1 - y
        for predictor in ("stacked", "uncalibrated"):
            model = fitted(x, labels, predictor=predictor, effort=0.1)
            chances = Predictor(Posterior.from_record(*model.to_record())).predict(new)[0]
            chances = chances if rare_class else 1 - chances
            found.append([chances.mean() / y.mean(), loss(truth, chances)])
    (ratio, own), (old_ratio, old) = np.reshape(found, (3, 2, 2)).mean(axis=0)
    assert old_ratio < 0.85 < ratio < 1.15
    assert own < old


def test_intervals_hold_the_truth_without_reaching_far_above_it():
    held, upper = [], []
    for seed in range(3):
        x, y, new, truth = table(600, 1000, -4.5, seed)
        found = Predictor(fitted(x, y, effort=0.1)).predict(new, interval=0.9)
        held.append((found.lower <= truth) & (truth <= found.upper))
        upper.append(np.median(found.upper) / np.quantile(truth, 0.95))
    assert np.mean(held) > 0.8
    assert np.mean(upper) < 2


@pytest.mark.parametrize(("n", "p", "cases"), [(200, 100, 3), (200, 100, 5), (100, 1000, 5)])
def test_a_handful_of_cases_gives_no_interval_from_zero_to_one(n, p, cases):
    for seed in range(5):
        x = np.random.default_rng(seed).normal(size=(n + 200, p))
        model = fitted(x[:n], 1.0 * (np.arange(n) < cases), effort=0.1)
        found = Predictor(model).predict(x[n:], interval=0.95)
        assert 1e-11 < np.median(found.lower) < cases / n < np.median(found.upper) < 0.7


def test_a_model_without_a_calibration_centres_its_interval_on_the_ridge():
    x, y, new, _ = table(300, 200, -3.0, 0)
    model = fitted(x, y, predictor="plugin")
    model = replace(model, ridge=replace(model.ridge, numbers=np.array([1.0, -3.0, 4.0])))
    found = Predictor(replace(model, calibration=Calibration.none())).predict(new, interval=0.9)
    np.testing.assert_allclose(logit(found.upper) - logit(found.probabilities), 3.29, atol=0.03)


@pytest.fixture
def few_rows(monkeypatch):
    monkeypatch.setattr(row_sample, "KERNEL_ROWS", (100, 400))
    monkeypatch.setattr(row_sample, "MOST_CELLS", 1)


@pytest.mark.parametrize(("cases", "kept"), [(4, 100), (10, 210), (150, 400), (1000, 400)])
def test_the_rarer_class_is_the_last_to_be_thinned(cases, kept, few_rows, monkeypatch):
    monkeypatch.setattr(row_sample, "CHEAP_PRODUCTS", 1)
    x, y = np.random.default_rng(0).normal(size=(3000, 3)), 1.0 * (np.arange(3000) < cases)
    design = prepare(Problem(x, y), FitOptions(), np.ones(3000), ThreadPool())
    rows, shift, worth = RowSampler(design, 0, by_class=True).for_ridge()
    assert (len(np.unique(rows)), y[rows].sum()) == (kept, min(cases, 200))
    assert shift == pytest.approx(logit(y[rows].mean()) - logit(y.mean()))
    assert worth == pytest.approx(kept * y[rows].var() / (3000 * y.var()))


@pytest.mark.parametrize("is_skewed", [False, True])
def test_a_fit_to_some_rows_predicts_for_all(is_skewed, few_rows, monkeypatch):
    monkeypatch.setattr(row_sample, "MOST_CELLS", 10_000)
    x, y, new, truth = table(8000, 40, -5.5, 0)
    x, new = (np.exp(it) if is_skewed else it for it in (x, new))
    model = fitted(x, y, effort=0.1, b0=1e6)
    assert (model.curves if is_skewed else model.ridge).share > 0.05
    chances = Predictor(model).predict(new).probabilities
    assert chances.mean() == pytest.approx(truth.mean(), rel=0.25)

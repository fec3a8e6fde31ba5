"""Features that the first score tests would leave off the screen."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from core.inference.model.prior import Prior
from core.inference.options import FitOptions
from core.inference.sampling.exploring import explorer
from core.inference.sampling.outsiders import Outsiders
from tests.inference.cases import fitted, simulate
from tests.inference.sampling.test_exactness import MOVES, only

PLAIN = {"predictor": "posterior"}


@pytest.mark.parametrize("slab", ["laplace", "gaussian"])
def test_their_support_at_another_rate_is_the_integral_under_that_slab(slab):
    def support(rate):
        power = 1 if slab == "laplace" else 2
        return integrate.quad(lambda t: rate * np.exp(-(rate**power + 3) * t**power), 0, np.inf)[0]

    prior = Prior.of(FitOptions(slab=slab).resolved(9), np.zeros(9))
    reach = 2 / (2 + 3) if slab == "laplace" else 2 / np.sqrt(2**2 + 3)
    rates = np.array([0.1, 1.0, 20.0])
    found = Outsiders(support(2.0), 2.0, reach).supports(prior, rates)
    np.testing.assert_allclose(found, [support(rate) for rate in rates], rtol=1e-6)


@pytest.mark.parametrize("slab", ["laplace", "gaussian"])
def test_the_support_of_noise_rises_to_its_count_as_the_slab_narrows(slab):
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    density = (stats.laplace if slab == "laplace" else stats.norm).pdf
    theta = np.arange(-999, 1000) / 2000
    likelihood = np.exp(np.outer(z, 25 * theta) - 0.5 * (25 * theta) ** 2) / 2000

    def factors(rate, power=0):
        return likelihood @ (density(theta, 0, 1 / rate) * theta**power)

    prior, found = Prior.of(FitOptions(slab=slab).resolved(9), np.zeros(9)), factors(1.0)
    reach = np.sqrt(found * factors(1.0, 2) / (2 if slab == "laplace" else 1)).sum() / found.sum()
    rates = np.array([0.5, 3.0, 6.0, 12.0, 50.0])
    supports = Outsiders(found.sum(), 1.0, reach, found.mean()).supports(prior, rates)
    np.testing.assert_allclose(supports, [factors(rate).sum() for rate in rates], rtol=0.1)


def test_moves_that_hold_the_rate_and_those_that_sum_it_out_count_them_alike(monkeypatch):
    x, y = simulate(60, 5, (0.4, 0.3, -0.3, 0.2), seed=1)
    settings = {
        "method": "gibbs",
        "sweeps": 16_000,
        "always": np.array([0]),
        "a0": 6.0,
        "b0": 4.0,
        **PLAIN,
    }
    without = fitted(x, y, **settings).summary["lambda"]
    monkeypatch.setattr(explorer.Explorer, "_outsiders", lambda *_: Outsiders(0.5, 1.0, 0.05))
    results = []
    for moves in ("single", "flips and swaps", "swaps and blocks", "refits"):
        with monkeypatch.context() as patch:
            only(MOVES[moves], patch)
            results.append(fitted(x, y, **settings))
    for result in results:
        assert result.summary["lambda"] > without + 0.3
        np.testing.assert_allclose(result.inclusion, results[0].inclusion, atol=0.025)


@pytest.mark.parametrize("seed", [1, 2])
def test_many_faint_effects_off_the_screen_raise_the_rate(seed):
    effects = np.random.default_rng(seed).laplace(0, 0.2, 40)
    x, y = simulate(1500, 1000, effects, seed)
    quick, exact = fitted(x, y, **PLAIN), fitted(x, y, method="gibbs", sweeps=2000, **PLAIN)
    assert quick.summary["sampling"]["features"] < 200
    assert quick.summary["lambda"] == pytest.approx(exact.summary["lambda"], rel=0.15)
    np.testing.assert_allclose(quick.inclusion, exact.inclusion, atol=0.06)


def test_a_feature_that_matters_only_beside_a_doubtful_one_is_on_the_screen():
    random = np.random.default_rng(0)
    x = random.normal(size=(600, 800))
    y = (random.random(600) < expit(x[:, 0])) * 1.0
    residual = y - expit(x[:, 0])
    residual /= np.linalg.norm(residual)
    x[:, 2] = 0.5 * x[:, 1] + 0.75**0.5 * x[:, 2]
    x[:, 1:3] += np.outer(residual, [3.5, -2.3] - residual @ x[:, 1:3])
    quick, exact = fitted(x, y, **PLAIN), fitted(x, y, method="gibbs", sweeps=2000, **PLAIN)
    assert exact.inclusion[2] > 0.15
    np.testing.assert_allclose(quick.inclusion, exact.inclusion, atol=0.06)

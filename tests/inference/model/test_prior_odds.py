import numpy as np
import pytest
from scipy.special import betaln, digamma, gammaln, logsumexp

from core.inference.model.prior import Prior
from core.inference.model.unequal_odds import UnequalOdds
from core.inference.options import FitOptions
from tests.inference import slow
from tests.inference.cases import fitted


def prior_of(logs, **options):
    return Prior.of(FitOptions(**options).resolved(len(logs)), logs)


@pytest.mark.parametrize("learn_w", [True, False])
@pytest.mark.parametrize(("a0", "b0"), [(1, 6), (0.5, 2), (3, 1)])
def test_a_model_has_the_probability_that_the_prior_states(a0, b0, learn_w):
    odds = np.array([1, 40, 0.02, 1, 3, 700])
    prior = prior_of(np.log(odds), a0=a0, b0=b0, learn_w=learn_w)
    chances = [slow.model_chance(np.arange(6) < k, odds, a0, b0, learn_w) for k in range(7)]
    ours = [prior.given_size(k)[0] + np.log(odds[:k]).sum() for k in range(7)]
    np.testing.assert_allclose(ours, np.log(chances), atol=1e-4)
    steps = prior.log_odds(np.arange(6.0)) + np.log(odds)
    np.testing.assert_allclose(steps, np.diff(np.log(chances)), atol=1e-4)


@pytest.mark.parametrize("a0", [1e-6, 0.1, 1, 1e3, 1e12])
@pytest.mark.parametrize("b0", [1e-6, 1, 1e3, 1e12])
def test_equal_odds_give_the_beta_function_over_the_whole_range_of_options(a0, b0):
    unequal = UnequalOdds(np.zeros(500), a0, b0)
    for size in (0, 0.3, 1, 40, 500):
        inside, outside = a0 + size, b0 + (500 - size)
        whole, mean = unequal.integrated(size)
        assert whole == pytest.approx(betaln(inside, outside) - betaln(a0, b0), abs=0.01)
        assert mean == pytest.approx(digamma(inside) - digamma(outside), rel=1e-3, abs=1e-3)
        assert unequal.mode(size) == pytest.approx(np.log(inside / outside), abs=1e-6)


@pytest.mark.parametrize("favour", [10, 100, 1e6, 1e200])
def test_favouring_some_features_leaves_the_prior_of_the_others_as_it_was(favour):
    logs = np.append(np.full(20, np.log(favour)), np.zeros(980))
    by_size = np.append(0, np.cumsum(prior_of(logs).log_odds(np.arange(1000.0))))
    favoured, others = np.ogrid[:21, :981]
    ways = sum(-gammaln(k + 1) - gammaln(n - k + 1) for k, n in [(favoured, 20), (others, 980)])
    joint = by_size[favoured + others] + ways + favoured * np.log(favour)
    assert (np.exp(joint - logsumexp(joint)) * others).sum() == pytest.approx(980 / 1001, rel=0.01)


@pytest.mark.parametrize("method", ["refined", "gibbs", "cavi", "em"])
@pytest.mark.parametrize("seed", range(2))
def test_uneven_odds_find_nothing_in_noise(method, seed):
    random = np.random.default_rng(seed)
    x, y = random.normal(size=(150, 600)), random.integers(2, size=150) * 1.0
    odds = np.where(np.arange(600) < 200, 20.0, 1.0)
    length = {"sweeps": 400} if method == "gibbs" else {}
    result = fitted(x, y, method=method, learn_w=True, prior_odds=odds, **length)
    assert result.inclusion.sum() < 4
    assert result.inclusion[200:].max() < 0.2

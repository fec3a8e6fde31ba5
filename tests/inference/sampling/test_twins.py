"""A rare cause must share its place with a near copy, whatever the copy's unit and far cells."""

import numpy as np
import pytest
from scipy.special import expit

from core.inference.model.prior import Prior
from core.inference.options import FitOptions
from core.inference.sampling.exploring.masked import MaskedRivals
from core.inference.sampling.screen import screen_of
from core.inference.sampling.tuning.twins import Twins
from core.inference.threads import ThreadPool
from tests.inference import slow
from tests.inference.cases import fitted
from tests.inference.sampling.test_far_cells import designed

ROWS, WORDS, CARRIERS = 1500, 800, 18


def words(flaw, seed):
    """Counts, of which the first all but decides the label. The second is a flawed copy."""
    random = np.random.default_rng(seed)
    x = (random.random((ROWS, WORDS)) < 0.01) * random.geometric(0.5, (ROWS, WORDS)) * 1.0
    carriers = random.choice(ROWS, CARRIERS, replace=False)
    x[:, :2] = 0
    x[carriers, :2] = random.geometric(0.5, CARRIERS)[:, None]
    y = (random.random(ROWS) < expit(8 * x[:, 0] - 4)) * 1.0
    if flaw == "a far cell":
        x[carriers[y[carriers] == 1][0], 1] = 9999
    elif flaw == "a misplaced far cell":
        x[[carriers[0], np.argmax(y * (x[:, 0] == 0))], 1] = 0, 9999
    else:
        x[:, 1] *= np.exp(random.normal(size=ROWS))
    return x, y


@pytest.mark.parametrize("table", range(4))
@pytest.mark.parametrize("flaw", ["a far cell", "a misplaced far cell", "noise"])
def test_every_seed_gives_a_flawed_copy_the_share_that_enumeration_does(flaw, table):
    x, y = words(flaw, table)
    pair = designed(x, y).dense(np.arange(2)).T
    cells, counts = np.unique(np.c_[pair, y], axis=0, return_counts=True)
    exact = slow.enumerate_models(cells[:, :2], cells[:, 2], weights=counts, b0=2 * WORDS - 2)[0]
    for seed in range(4):
        result = fitted(x, y, rate=1.0, seed=seed, predictor="posterior")
        np.testing.assert_allclose(result.inclusion[:2], exact, atol=0.08)
        assert result.summary["converged"]


@pytest.mark.parametrize("factor", [1.0, -250.0])
def test_an_exchange_leaves_the_log_odds_of_ordinary_carriers_as_they_were(factor):
    x, y = words("a far cell", 0)
    is_ordinary = x[:, 1] < 9999
    x[:, 1] *= factor
    design, pool = designed(x, y), ThreadPool()
    prior = Prior.of(FitOptions().resolved(WORDS), design.log_prior)
    screen = screen_of(design, prior, np.arange(WORDS), pool)
    chance = (screen.features == 0) * 1.0
    (pair,), (ratio,) = Twins(design, screen, MaskedRivals(design)).pairs(chance, pool)
    features = screen.features[pair]
    first, second = (design.dense(features) - design.usual[features, None])[:, is_ordinary]
    assert sorted(features) == [0, 1]
    np.testing.assert_allclose(second / ratio, first, atol=1e-3)

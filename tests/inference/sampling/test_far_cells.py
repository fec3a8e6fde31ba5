"""A mistyped cell must not hand a column's place to its correlated neighbour."""

import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference.model.clipping import ALIKE, unmasked_correlations
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.credible_sets import credible_sets
from core.inference.problem import Problem
from core.inference.sampling import sweep
from core.inference.sampling.exploring.masked import MaskedRivals
from core.inference.sampling.screen import screen_of
from core.inference.sampling.tuning.far_rows import Prospects, discounts
from core.inference.threads import ThreadPool
from tests.inference import slow
from tests.inference.cases import fitted, simulate
from tests.inference.sampling.test_exactness import only

SHAPES = {
    "normal": lambda z: z,
    "skewed": lambda z: np.exp(0.6 * z),
    "mostly zero": lambda z: np.maximum(z - 1.8, 0),
}


def designed(x, y):
    options = FitOptions().resolved(x.shape[1])
    return prepare(Problem(x, y), options, np.ones(len(y)), ThreadPool())


@functools.cache
def mistyped(shape, p, cells):
    """The first column has the effect, and far cells in some cases. The second is like it."""
    random = np.random.default_rng(1)
    z = random.normal(size=(1200, p))
    z[:, 1] = 0.999 * z[:, 0] + 0.045 * z[:, 1]
    x = SHAPES[shape](z)
    y = (random.random(1200) < expit((x[:, 0] - x[:, 0].mean()) / x[:, 0].std())) * 1.0
    x[np.flatnonzero(y)[:cells], 0] = 9999
    pair = designed(x, y).dense(np.arange(2)).T.astype(float)
    return x, y, slow.enumerate_models(pair, y, b0=2 * p - 2, draws=3000)[0]


@pytest.mark.parametrize("cells", [1, 3])
@pytest.mark.parametrize("p", [40, 600])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_seed_gives_a_column_with_far_cells_the_share_that_enumeration_does(shape, p, cells):
    x, y, exact = mistyped(shape, p, cells)
    assert exact[0] > 0.1
    for seed in range(4):
        result = fitted(x, y, rate=1.0, seed=seed, predictor="posterior")
        np.testing.assert_allclose(result.inclusion[:2], exact, atol=0.08)
        assert result.summary["converged"]


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", SHAPES)
def test_masked_rivals_are_those_that_correlate_when_clipped(shape, storage):
    x, y, _ = mistyped(shape, 40, 3)
    design = designed(storage(x), y)
    cells = design.dense(np.arange(40))
    clipped = np.clip(cells, *design.bulk[:, :, None])
    found = MaskedRivals(design).of(np.array([1, 7]), ThreadPool())
    assert abs(np.corrcoef(cells)[0, 1]) < ALIKE
    assert (found.members.tolist(), found.rivals.tolist()) == ([1], [0])
    assert found.likeness[0] == pytest.approx(np.corrcoef(clipped)[0, 1] ** 2, rel=0.01)
    assert found.ratios[0] == pytest.approx(np.polyfit(*clipped[:2], 1)[0], rel=0.01)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_correlation_is_the_clipped_one_only_where_a_tail_holds_it_down(shape, storage):
    x, y, _ = mistyped(shape, 40, 3)
    design, every = designed(storage(x), y), np.arange(40)
    cells = design.dense(every)
    expected = np.corrcoef(cells)
    expected[0, 1] = expected[1, 0] = np.corrcoef(np.clip(cells, *design.bulk[:, :, None]))[0, 1]
    assert expected[0, 1] > 0.9
    for left, right in ((every, every), (every[1:5], every), (every, every[1:5])):
        found = unmasked_correlations(design, left, right)
        np.testing.assert_allclose(found, expected[np.ix_(left, right)], atol=2e-3)


def test_a_far_cell_does_not_keep_two_alike_columns_out_of_a_credible_set():
    x, y = simulate(400, 40, (1.5,))
    x[:, 1] = x[:, 0] + 0.02 * x[:, 1]
    x[np.flatnonzero(y)[0], 0] = 9999
    result = fitted(x, y)
    (found,) = credible_sets(result, 0.95)
    assert result.inclusion.max() < 0.9
    assert sorted(found.indices) == [0, 1]
    assert found.min_abs_correlation > 0.95


def shares_kept(x, y, coefficient):
    design, pool = designed(x, y), ThreadPool()
    prior = Prior.of(FitOptions().resolved(x.shape[1]), design.log_prior)
    screen = screen_of(design, prior, np.arange(x.shape[1]), pool)
    first = Prospects(screen.locate(np.arange(1)), np.array([coefficient]), np.array([True]))
    return discounts(design, screen, first, np.full(len(y), 0.25))


@pytest.mark.parametrize("sign", [1, -1])
def test_only_a_row_whose_far_cell_agrees_with_its_label_is_discounted(sign):
    x, y = simulate(200, 3)
    x[:2, 0], y[:2] = 9999, (sign > 0, sign < 0)
    kept = shares_kept(x, y, sign * 1.0)
    assert kept[0] < 1e-9
    assert (kept[1:] == 1).all()


@pytest.mark.parametrize(("cells", "left"), [(10, 0.95), (30, 1.0)])
def test_no_discount_costs_the_quadratic_over_a_tenth_of_its_rows(cells, left):
    x, y = simulate(200, 3)
    x[np.flatnonzero(y)[:cells], 0] = 9999
    assert shares_kept(x, y, 1.0).mean() == pytest.approx(left)


def test_hamiltonian_steps_keep_a_long_tail_that_the_normal_does_not_have(monkeypatch):
    only({sweep.LEAP: 4}, monkeypatch)
    x, _ = simulate(40, 1, (1.0,))
    x = (x - x.mean()) / x.std()
    y, grid = (x[:, 0] > 0) * 1.0, np.linspace(0, 150, 15_001)
    density = np.prod(expit(np.outer(grid, np.abs(x))), axis=1) * np.exp(-0.2 * grid)
    mean = np.average(grid, weights=density)
    sd = np.average((grid - mean) ** 2, weights=density) ** 0.5
    settings = {"rate": 0.2, "intercept": False, "always": np.array([0]), "scale": "sd"}
    result = fitted(x, y, method="gibbs", sweeps=16_000, **settings)
    assert result.mean[0] == pytest.approx(mean, rel=0.03)
    assert result.slab_sd[0] == pytest.approx(sd, rel=0.06)


@pytest.mark.parametrize("seed", [2, 3])
def test_chains_that_start_with_far_cells_on_the_wrong_side_are_soon_freed(seed):
    random, n = np.random.default_rng(seed), 100_000
    size, pace, noise = np.exp(random.normal(0, 1.1, (3, n)))
    counts = random.poisson(pace * [[1.5], [5], [13]]).cumsum(axis=0)
    amount, sums = size * noise, random.gamma(counts + 1e-9, size)
    ratio = amount / (sums[1] / np.maximum(counts[1], 1) + 3e-4)
    x = np.c_[amount, counts.T, sums.T, ratio, random.normal(size=(n, 4))]
    y = random.logistic(size=n) < 0.6 * np.log1p(30 * amount) + 0.4 * x[:, -1] - 7
    result = fitted(x, y * 1.0, predictor="posterior")
    assert result.summary["converged"]
    assert np.abs(result.mean * x.std(axis=0)).max() < 0.6

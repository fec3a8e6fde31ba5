"""Gram matrices, factors and Newton's method, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit, log_expit, logsumexp

from core.inference.finishing.predictors import cholesky
from core.inference.model.gram import dense_gram
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.sampling.likelihood import total_loss
from core.inference.sampling.moves import newton
from core.inference.sampling.proposals import refit_room, with_scratch
from core.inference.sampling.screen import screen_of
from core.inference.sampling.target import GAUGES
from core.inference.threads import ThreadPool, thread_pool


def on_one_thread_and_two(task):
    found = []
    for threads in (1, 2):
        with thread_pool(threads, None) as pool:
            found.append(task(pool))
    np.testing.assert_equal(*found)
    return found[0]


@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize(
    ("k", "n"),
    [(1, 1), (2, 20_001), (3, 64), (4, 65), (7, 9000), (61, 12_345), (512, 1100), (513, 90)],
)
def test_a_gram_matrix_equals_numpys(k, n, kind):
    random = np.random.default_rng(k)
    dense, roots = random.normal(size=(k, n + 3)).astype(kind)[:, :n], random.random(n).astype(kind)
    found = on_one_thread_and_two(lambda pool: dense_gram(dense, roots, pool))
    expected = (dense * roots.astype("f8") ** 2) @ dense.T
    np.testing.assert_allclose(found, expected, rtol=0, atol=10 * n * np.finfo(kind).eps)
    np.testing.assert_array_equal(found, found.T)


@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize("n", [1, 40, cholesky.LARGEST_WHOLE + 1, 11 * cholesky.BLOCK, 1500])
def test_a_factor_in_blocks_solves_and_inverts_as_numpy_does(n, kind):
    random = np.random.default_rng(n)
    shared, vector = random.normal(size=(n, 20)), random.normal(size=n)
    matrix = shared @ shared.T / 20 + np.eye(n)

    def solved(pool):
        factor = cholesky.Cholesky(np.triu(matrix).astype(kind), pool)
        return factor.solve(vector), factor.inverse()

    (solution, inverse), within = on_one_thread_and_two(solved), 2000 * np.finfo(kind).eps
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, vector), rtol=0, atol=within)
    expected = np.linalg.inv(np.linalg.cholesky(matrix))
    np.testing.assert_allclose(inverse, expected, rtol=0, atol=within)


def test_a_total_loss_equals_scipys():
    margins, weights = np.array([-900, -30, -1, 0, 0.5, 20, 900.0]), np.arange(7) / 2 + 1
    assert total_loss(margins, weights) == pytest.approx(-weights @ log_expit(margins), abs=1e-9)


def test_a_mode_has_the_height_of_the_posterior_with_the_rate_summed_out():
    random, n = np.random.default_rng(0), 300
    columns = np.vstack([np.ones(n), random.normal(size=(3, n))])
    signs = np.sign(columns[1] - columns[2] + random.logistic(size=n))
    weights, offset = 1.0 + np.arange(n) % 3, random.normal(size=n) / 3
    prior = Prior.of(FitOptions(slab="gaussian", nu=0.2).resolved(3), np.zeros(3))
    rates, chances = prior.rate_grid

    def height(theta):
        slabs = (
            3 * np.log(rates / np.sqrt(2 * np.pi)) - rates**2 * ((theta[1:] - 0.2) ** 2).sum() / 2
        )
        likelihood = weights @ log_expit(signs * (theta @ columns + offset))
        return likelihood + logsumexp(chances + slabs) - theta[0] ** 2 / 200

    mode = mode_of(columns, np.array([signs, weights]), offset, prior, np.zeros(4), 1.0)
    best = optimize.minimize(lambda theta: -height(theta), np.zeros(4))
    assert mode.height == pytest.approx(height(mode.theta), abs=1e-8)
    np.testing.assert_allclose(mode.theta, best.x, atol=0.005)


@numba.njit
def approximated(data, slab, members, fit, rows, gauges):
    newton.approximate(data, slab, 0.01, members, len(members), fit, rows, gauges)


@pytest.mark.parametrize(("n", "k"), [(40, 1), (70, 2), (130, 3), (210, 6), (700, 7)])
def test_a_refit_has_the_curvature_of_the_posterior_before_its_last_step(n, k):
    random, options = np.random.default_rng(n), FitOptions(slab="gaussian", rate=1.0).resolved(8)
    x, weights = random.normal(size=(n, 8)), 1.0 + np.arange(n) % 2
    labels = (x[:, 0] > random.logistic(size=n)) * 1.0
    design = prepare(Problem(x, labels), options, weights, ThreadPool())
    prior = Prior.of(options, design.log_prior)
    data = with_scratch(screen_of(design, prior, design.free, ThreadPool()).data)
    room, members = refit_room(1, data.rows.shape[1], 0), np.append(0, np.arange(8, 9 - k, -1))
    room.base.mean[:] = 0.0
    approximated(data, prior.slab, members, room.base, room.scan.vectors, np.zeros(len(GAUGES)))
    root = np.tril(room.base.root[:k, :k], -1) + np.diag(1 / room.base.root.diagonal()[:k])
    step = np.linalg.solve(root.T, room.base.step[:k])
    before, held = room.base.mean[:k] - step, np.append(0.01, np.ones(k - 1))
    columns = data.columns.dense[members, :n].astype("f8")
    chance = expit(before @ columns)
    precision = columns * (weights * chance * (1 - chance)) @ columns.T + np.diag(held)
    slope = columns @ (weights * (labels - chance)) - held * before
    np.testing.assert_allclose(root @ root.T, precision, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(step, np.linalg.solve(precision, slope), atol=1e-4)

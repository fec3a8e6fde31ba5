"""Each kernel against a slow, obvious version."""

import importlib
import math
import os
import pkgutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import integrate, optimize, sparse, stats

from core import inference
from core.inference.compiled import elementary, lanes, noise
from core.inference.compiled.alignment import aligned_zeros
from core.inference.finishing.predictors.calibrating import pooled_losses
from core.inference.finishing.predictors.softening import soften
from core.inference.model.columns import dense_columns
from core.inference.model.evidence import slab_evidence
from core.inference.model.gram import sparse_gram
from core.inference.model.slab import Slab, best_normal
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.exploring.hidden import windows
from core.inference.sampling.exploring.rivals import Places, rivals_of
from core.inference.threads import ThreadPool
from core.inference.variational.sweep import Factors, Rows, sweep
from tests.inference import slow


@numba.njit
def through_lanes(values):
    out = np.empty((2, len(values)), np.float32)
    for at in range(0, len(values), lanes.WIDTH):
        power = lanes.exp(lanes.load(values, at))
        lanes.store(out, at, power)
        lanes.store(out, len(values) + at, lanes.log1p(power))
    return out


def test_exp_and_log1p_in_lanes_keep_float32s_digits():
    values = -(np.linspace(0, 1, 1600, dtype=np.float32) ** 3) * 59
    exact = np.exp(values.astype(np.float64))
    np.testing.assert_allclose(through_lanes(values), [exact, np.log1p(exact)], rtol=1e-6)


def test_exp_and_log_are_accurate_over_their_whole_range():
    exp, log = numba.njit(lambda x: elementary.exp(x)), numba.njit(lambda x: elementary.log(x))
    for x in np.random.default_rng(0).uniform(-1, 1, 3000) ** 3 * 700:
        assert exp(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)
        assert log(math.exp(x)) == pytest.approx(x, abs=1e-12)
    assert 0 < exp(-math.inf) < exp(math.inf) < math.inf


def test_the_cosine_is_accurate_over_a_whole_turn():
    cos, shares = numba.njit(lambda x: elementary.cos_of_turn(x)), np.linspace(0, 1, 401)
    np.testing.assert_allclose(list(map(cos, shares)), np.cos(2 * np.pi * shares), atol=1e-11)


@pytest.mark.parametrize("shape", [(0,), (5,), (3, 48), (700, 500)])
def test_aligned_arrays_start_on_a_cache_line(shape):
    array = aligned_zeros(*shape)
    assert (array.shape, array.dtype, array.any()) == (shape, np.float32, False)
    assert array.ctypes.data % 64 == 0 or not array.size


def test_keyed_noise_has_the_right_distribution_and_no_memory():
    normal = numba.njit(lambda a, b: noise.normal(noise.derive(7, a), b))
    values = np.array([[normal(a, b) for a in range(2)] for b in range(9999)])
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(values.T)[0, 1]) < 0.04
    assert abs(np.corrcoef(values[1:, 0], values[:-1, 0])[0, 1]) < 0.04


@pytest.mark.parametrize("seed", range(40))
def test_no_optimiser_improves_on_the_newton_steps(seed):
    random = np.random.default_rng(seed)
    a, rate = 10 ** random.uniform(-3, 5), 10 ** random.uniform(-2, 2)
    b, nu = (
        random.normal() * (np.sqrt(a) + rate) * 10 ** random.uniform(-2, 1),
        random.normal() * (seed % 2),
    )

    def cost(point):
        mu, sigma = point[0], np.exp(point[1])
        return slow.slab_cost(mu, sigma, "laplace", rate, nu) + a * (mu**2 + sigma**2) / 2 - b * mu

    mu, sigma, distance = found = best_normal(Slab(True, rate, nu), a, b, 0.0)
    assert distance == pytest.approx(stats.foldnorm.mean(abs(mu - nu) / sigma) * sigma, 1e-10)
    for guess in np.array([0.6, 1.0, 1.7, 50.0]) * (mu - nu) / sigma:
        assert best_normal(Slab(True, rate, nu), a, b, guess) == pytest.approx(found, 1e-8)
    ours = cost([mu, np.log(sigma)])
    best = optimize.minimize(
        cost, [mu + 0.1 * sigma, np.log(sigma) + 0.1], method="Nelder-Mead", tol=1e-10
    )
    assert ours <= best.fun + 1e-8 * (1 + abs(ours))


@pytest.mark.parametrize("is_laplace", [True, False])
@pytest.mark.parametrize(("a", "b"), [(30.0, 9.0), (0.5, -0.2), (4.0, -11.0)])
def test_slab_evidence_equals_its_integral(is_laplace, a, b):
    density = (stats.laplace if is_laplace else stats.norm)(0.3, 1 / 1.5).pdf
    mass, first, second = (
        integrate.quad(
            lambda t, k=k: t**k * np.exp(b * t - a * t * t / 2) * density(t), -15, 15, points=[0.3]
        )[0]
        for k in range(3)
    )
    result = slab_evidence(Slab(is_laplace, 1.5, 0.3), np.array([a]), np.array([b]))
    expected = np.log(mass), first / mass, second / mass - (first / mass) ** 2
    np.testing.assert_allclose(np.ravel(result), expected, rtol=1e-6)


def standardised(n, p, storage):
    random = np.random.default_rng(n)
    x = (random.normal(2, 3, (n, p)) * (random.random((n, p)) < 0.5)).astype(np.float32)
    x[0] = 1 + np.arange(p)
    x[1, 0] = np.nan
    weights = random.uniform(0.5, 2, n)
    design = prepare(
        Problem(storage(x), np.arange(n) % 2), FitOptions(scale="sd"), weights, ThreadPool()
    )
    x = x.astype(np.float64)
    x[1, 0] = np.average(np.delete(x[:, 0], 1), weights=np.delete(weights, 1))
    x -= np.average(x, axis=0, weights=weights)
    return design, x / np.sqrt(np.average(x**2, axis=0, weights=weights)), random


STORAGE = [np.ascontiguousarray, np.asfortranarray, sparse.csr_array]


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize(("n", "p"), [(13, 701), (301, 9), (4500, 11)])
def test_products_of_columns_equal_numpys(n, p, storage):
    design, x, random = standardised(n, p, storage)
    omega, residual = random.random(n), random.normal(size=n)
    sums = design.moments(omega, residual, ThreadPool())
    np.testing.assert_allclose(sums, [omega @ x, omega @ x**2, residual @ x], atol=1e-5 * n)
    for k in (1, 2, 3, 4, 7):
        some = random.choice(p, k, replace=False)
        crossed = design.crossing(some, omega)(slice(0, p))
        np.testing.assert_allclose(crossed, x[:, some].T * omega @ x, atol=1e-5 * n)
        np.testing.assert_allclose(design.products(some, omega), omega @ x[:, some], atol=1e-5 * n)


@pytest.mark.parametrize("storage", STORAGE[:2])
@pytest.mark.parametrize("n", [13, 32, 301])
def test_dense_columns_start_on_cache_lines_and_end_in_zeros(n, storage):
    design, x, _ = standardised(n, 21, storage)
    dense = design.columns.dense
    assert dense.ctypes.data % 64 == dense.strides[0] % 64 == 0
    np.testing.assert_allclose(dense[:, :n], x.T, atol=1e-5)
    assert not dense[:, n:].any()


@pytest.mark.parametrize("some", [None, np.array([69, 0, 3])])
def test_a_sparse_gram_matrix_equals_numpys(some):
    design, x, random = standardised(200, 70, sparse.csr_array)
    omega = random.random(200)
    found = sparse_gram(design.columns, omega, ThreadPool(), some)
    np.testing.assert_allclose(found, (x if some is None else x[:, some]).T * omega @ x, atol=1e-4)


@pytest.mark.parametrize("storage", STORAGE[::2])
@pytest.mark.parametrize("n", [7, 32, 4501])
def test_a_sweep_in_float32_or_over_stored_cells_equals_the_plain_one(n, storage):
    design, x, random = standardised(n, 9, storage)
    omega, kappa, start = 0.25 * random.random(n), random.normal(size=n) / 2, random.normal(size=n)
    results = []
    for columns, narrow in ((design.columns, True), (dense_columns(x.T.astype("f4", "C")), False)):
        factors = Factors(np.zeros(9), np.ones(9), np.zeros(9), np.zeros(9), np.zeros(9))
        rows = Rows(np.ones(n), kappa, omega, start.copy(), np.zeros(n))
        sweep(columns, np.arange(9), factors, rows, Slab(True, 1.0, 0.0), 1.0, np.empty(0), narrow)
        results.append(np.concatenate([*factors[:3], rows.mean, rows.variance]))
        np.testing.assert_allclose(rows.mean, start + x @ (factors.gamma * factors.mu), atol=1e-5)
    np.testing.assert_allclose(*results, atol=1e-5)


@pytest.mark.parametrize("has_total", [False, True])
@pytest.mark.parametrize("width", [3, 16, 24, 200])
def test_scores_beside_a_window_are_those_of_its_regression(width, has_total):
    random = np.random.default_rng(width)
    members = np.vstack([np.ones(700), random.normal(size=(2, 700))])
    cells = 50 + random.normal(size=(width + 5, 700)) + random.normal(size=700) + members[1]
    cells[2] = cells[0] + cells[1] if has_total else cells[2]
    roots, starts = 0.1 + random.random(700), np.array([0, 5])
    basis = np.linalg.qr((members * roots).T)[0].T
    left = cells * roots - cells * roots @ basis.T @ basis
    left /= np.linalg.norm(left, axis=1, keepdims=True)
    z = (left @ random.normal(size=700))[starts[:, None] + np.arange(width)]
    narrow = [each.astype("f4", "C") for each in (cells, roots, basis)]
    windows.scores_beside(
        *narrow, starts, z, found := np.empty(z.shape), np.empty(z.shape, np.int64)
    )
    for first, scores, beside in zip(starts, z, found, strict=True):
        own = left[first : first + width]
        inverse = np.linalg.inv(own @ own.T + windows.RIDGE * np.eye(width))
        np.testing.assert_allclose(beside, (inverse @ scores) ** 2 / np.diag(inverse), 0.01, 1e-3)


def test_a_rivals_odds_are_those_of_the_regression_with_it_in_the_members_place():
    random = np.random.default_rng(0)
    x, y, held = random.normal(size=(30, 23)), random.normal(size=30), 0.7
    members, others = x[:, :3], x[:, 3:]
    covariance = np.linalg.inv(members.T @ members + held * np.eye(3))
    loadings, centre = covariance @ members.T @ others, covariance @ members.T @ y
    a, b = (others * (others - members @ loadings)).sum(axis=0), others.T @ (y - members @ centre)
    numbers = centre[2], 1 / covariance[2, 2], held, 0.5, 2.0
    places = Places(np.array([2]), *np.array(numbers)[:, None])
    relevance, rivals, tables = rivals_of(places, loadings, a, b, np.arange(20) % 2 * -99.0)

    def regression(columns):
        inverse = np.linalg.inv(columns.T @ columns + held * np.eye(columns.shape[1]))
        mean = inverse @ columns.T @ y
        evidence = 0.5 * (y @ columns @ mean + np.linalg.slogdet(held * inverse)[1])
        return np.array([evidence, mean[-1], inverse[-1, -1]])

    expected = np.array([regression(x[:, [0, 1, j]]) for j in range(3, 23, 2)]).T
    expected[0] -= regression(x[:, :2])[0] + 0.5
    assert rivals.tolist() == list(range(0, 20, 2))
    np.testing.assert_allclose(tables[:, 0], expected, atol=1e-9)
    np.testing.assert_allclose(relevance[rivals], expected[0] - 1.5, atol=1e-9)


def test_the_ridges_kernels_equal_numpys():
    random = np.random.default_rng(0)
    cells = (random.normal(size=(3, 50)) * 10.0 ** random.integers(-4, 7, 50)).astype("f4")
    soften(softened := cells.copy(), 2.0)
    np.testing.assert_allclose(softened, np.arcsinh(2.0 * cells), rtol=1e-6)
    (own, other, sags), weights = 30 * random.normal(size=(3, 50)), random.random(50)
    shares = np.array([0, 0.3, 1])
    pooled = [(1 - it) * own + it * other + it * (1 - it) * sags for it in shares]
    expected = np.logaddexp(0, -np.array(pooled)) @ weights
    np.testing.assert_allclose(pooled_losses(own, other, sags, weights, shares), expected)


def test_after_the_warm_up_no_fit_compiles_anything():
    subprocess.run([sys.executable, "-m", __name__], check=True)


def test_code_cached_for_one_processor_is_not_run_on_another(tmp_path):
    code = (
        "import numpy; from core.inference.compiled.product import gather as k;"
        "x = numpy.eye(2, dtype='f4'); k(x, numpy.arange(2), 0, x.copy());"
        "print(sum(k.stats.cache_hits.values()))"
    )

    def hits(**more):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | more
        return int(subprocess.check_output([sys.executable, "-c", code], env=env))

    assert [hits(), hits(), hits(NUMBA_CPU_NAME="generic")] == [0, 1, 0]


def test_reading_a_posterior_does_not_load_numba():
    modules = "posterior, intervals, selection, credible_sets, predictive"
    code = f"import sys; from core.inference.posterior import {modules}\n"
    code += "print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def signatures():
    modules = [
        importlib.import_module(m.name)
        for m in pkgutil.walk_packages(inference.__path__, "core.inference.")
    ]
    return {
        (name, str(s))
        for m in modules
        for name, f in vars(m).items()
        for s in getattr(f, "signatures", ())
    }


if __name__ == "__main__":
    from core.inference.warming import warm_up, warm_up_rare
    from tests.inference.cases import METHODS, fitted, simulate
    from tests.inference.model.test_packed import cohort

    warm_up()
    before = signatures()
    x, y = simulate(300, 200)
    frozen = x.astype(np.float32)
    frozen.flags.writeable = False
    forms = [
        x,
        frozen,
        np.asfortranarray(frozen),
        frozen[:, :1],
        frozen[:, ::2],
        0 * x,
        sparse.coo_array(x),
    ]
    for matrix in forms:
        for method in METHODS:
            fitted(
                matrix,
                y.astype(int),
                method=method,
                slab="gaussian",
                rate=2,
                nu=1,
                b0=300,
                tol=1e-6,
            )
        fitted(
            matrix,
            y,
            weights=np.arange(300) % 3,
            offset=y / 2,
            always=np.array([0]),
            intercept=False,
            cv=2,
        )
        fitted(matrix, y * (np.arange(300) > 90), subjects=np.arange(300) // 10, impute=True)
    assert signatures() == before, signatures() - before

    warm_up_rare()
    before = signatures()
    calls, _, labels = cohort()
    for method in METHODS:
        fitted(calls, labels, method=method, impute=True, always=np.array([150]))
    for matrix in (x[:, :9], sparse.csc_array(x[:, :9])):
        fitted(matrix, y, method="horseshoe", sweeps=20)
    assert signatures() == before, signatures() - before

"""Each kernel against a slow, obvious version."""

import importlib
import math
import os
import pkgutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, optimize, sparse, stats

from core import inference
from core.inference.compiled import elementary, noise
from core.inference.model import columns
from core.inference.model.design import prepare
from core.inference.model.evidence import slab_evidence
from core.inference.model.slab import Slab, best_normal
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.moves import polya_gamma, regression
from core.inference.threads import ThreadPool
from tests.inference import slow


def test_exp_and_log_are_accurate_over_their_whole_range():
    for x in np.random.default_rng(0).uniform(-1, 1, 3000) ** 3 * 700:
        assert elementary.exp(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)
        assert elementary.log(math.exp(x)) == pytest.approx(x, abs=1e-12)
    assert 0 < elementary.exp(-math.inf) < elementary.exp(math.inf) < math.inf


def test_keyed_noise_has_the_right_distribution_and_no_memory():
    values = np.array(
        [[noise.normal(noise.derive(7, a), b) for a in range(2)] for b in range(9999)]
    )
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

    mu, sigma = best_normal(Slab(True, rate, nu), a, b)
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


@pytest.mark.parametrize("weight", [0.3, 1.0, 2.0, 2.5, 40.0])
@pytest.mark.parametrize("z", [0.0, 1.5, -6.0, 60.0])
def test_polya_gamma_draws_follow_the_defining_series(weight, z):
    n, factors = 40_000, 1 / (2 * np.pi**2 * (np.arange(200_000) + 0.5) ** 2 + z * z / 2)
    mean, variance = weight * factors.sum(), weight * (factors**2).sum()
    for draw in (polya_gamma.draw_matched, polya_gamma.draw_exact):
        out = np.empty(n)
        draw(np.full(n, weight), np.full(n, z), 5, out)
        assert out.min() > 0
        assert out.mean() == pytest.approx(mean, abs=4.5 * np.sqrt(variance / n))
        assert out.var() == pytest.approx(variance, rel=0.1)
    for t in np.array([0.5, 3.0]) / mean:  # the Laplace transform, which fixes the whole law
        values = np.exp(-t * out)
        expected = np.exp(-weight * np.log1p(t * factors).sum())
        assert values.mean() == pytest.approx(expected, abs=4.5 * values.std() / np.sqrt(n))


def standardised(n, p, storage):
    random = np.random.default_rng(n)
    x = (random.normal(2, 3, (n, p)) * (random.random((n, p)) < 0.5)).astype(np.float32)
    x[0] = 1 + np.arange(p)
    x[1, 0] = np.nan
    weights = random.uniform(0.5, 2, n)
    design = prepare(Problem(storage(x), np.arange(n) % 2), FitOptions(), weights, ThreadPool())
    x = x.astype(np.float64)
    x[1, 0] = np.average(np.delete(x[:, 0], 1), weights=np.delete(weights, 1))
    x -= np.average(x, axis=0, weights=weights)
    return design, x / np.sqrt(np.average(x**2, axis=0, weights=weights)), random


STORAGE = [np.ascontiguousarray, np.asfortranarray, sparse.csr_array]


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize(("n", "p"), [(13, 701), (301, 9), (4500, 11)])
def test_products_of_columns_equal_numpys(n, p, storage):
    design, x, random = standardised(n, p, storage)
    compact, omega, residual = design.take(np.arange(p)), random.random(n), random.normal(size=n)
    sums = columns.moments(compact, 0, p, omega, residual)
    np.testing.assert_allclose(sums, [omega @ x, omega @ x**2, residual @ x], atol=1e-5 * n)
    for k in (1, 2, 3, 4, 7):
        some, out = random.choice(p, k, replace=False), np.empty((k, p))
        columns.cross(compact, some, omega, sums[0], out)
        expected = x[:, some].T * omega @ x
        np.testing.assert_allclose(out, expected, atol=1e-5 * n)
        np.testing.assert_allclose(
            design.weighted(some, omega).times(slice(0, p)), expected, atol=1e-5 * n
        )
        np.testing.assert_allclose(design.gram(some, omega), expected[:, some], atol=1e-5 * n)


@pytest.mark.parametrize("storage", STORAGE[::2])
def test_adding_and_removing_members_equals_solving_afresh(storage):
    design, x, random = standardised(90, 30, storage)
    compact, omega, residual = design.take(np.arange(30)), random.random(90), random.normal(size=90)
    held = random.uniform(0.5, 2, 30)
    fit = regression.regress(compact, np.array([4]), omega, residual, held, 0.0, 0.01)
    for j in random.integers(30, size=60):
        if fit.slot[j]:
            regression.remove(fit, fit.slot[j])
        else:
            fit = regression.add(fit, compact, omega, j)
    k, out = fit.size[0], fit.slot == 0
    members = fit.member[1:k]
    z = np.c_[np.ones(90), x[:, members]]
    covariance = np.linalg.inv(z.T * omega @ z + np.diag([0.01, *held[members]]))
    products, centre = z.T * omega @ x, covariance @ z.T @ residual
    assert k > 2 + regression.SPARE_SLOTS
    np.testing.assert_allclose(fit.covariance[:k, :k], covariance, atol=1e-5)
    np.testing.assert_allclose(fit.centre[:k], centre, atol=1e-4)
    a = omega @ x**2 + held - np.einsum("sj,st,tj->j", products, covariance, products)
    np.testing.assert_allclose(fit.a[out], a[out], atol=2e-3)
    np.testing.assert_allclose(fit.b[out], (residual @ x - centre @ products)[out], atol=2e-3)


def test_after_the_warm_up_no_fit_compiles_anything():
    subprocess.run([sys.executable, "-m", __name__], check=True)


def test_code_cached_for_one_processor_is_not_run_on_another(tmp_path):
    code = (
        "import numpy; from core.inference.compiled.triangular import factor;"
        "factor(numpy.eye(2)); print(sum(factor.stats.cache_hits.values()))"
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
    from core.inference.fit import warm_up
    from tests.inference.cases import METHODS, fitted, simulate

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
    assert signatures() == before, signatures() - before

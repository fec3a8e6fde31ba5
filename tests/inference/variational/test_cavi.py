from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import digamma, expit

from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from core.inference.variational import cavi
from core.inference.variational.cavi import fit_mean_field
from tests.inference import slow
from tests.inference.cases import fitted, simulate

PAPER = {"method": "cavi", "intercept": False, "standardize": False, "tol": 1e-10}
PRIORS = [("laplace", 1.0, 0.0), ("laplace", 3.0, 0.4), ("gaussian", 0.5, -0.3)]


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_the_elbo_never_falls(seed, in_parts, monkeypatch):
    if in_parts:
        monkeypatch.setattr(cavi, "PART_CELLS", 1)
    random = np.random.default_rng(seed)
    n, p = random.integers(10, 150), random.integers(2, 200)
    matrix, labels = simulate(n, p, (3, -2), seed, random.choice([0, 0.9, 0.999]))
    labels[:2] = 0, 1
    if seed % 3 == 0:
        matrix = sparse.csr_array(matrix * (random.random((n, p)) < 0.3))
    options = FitOptions(
        method="cavi",
        slab=("laplace", "gaussian")[seed % 2],
        rate=("auto", 0.2, 5.0)[random.integers(3)],
        nu=random.choice([0.0, 0.5]),
        b0=random.choice([1.0, p]),
        learn_w=bool(random.integers(2)),
        intercept=bool(random.integers(2)),
    ).resolved(p)
    problem = Problem(matrix, labels, offset=random.normal(size=n), always=np.arange(seed % 2))
    weights = random.uniform(0.2, 3, n)
    if seed % 3 == 0:
        problem = replace(problem, prior_odds=np.exp(3 * random.normal(size=p)))
    design = prepare(problem, options, weights, ThreadPool())
    tol = (1e-4, 1e-7)[seed // 12]
    field = fit_mean_field(design, Prior.of(options, design.log_prior), 200, tol, ThreadPool())
    assert len(field.bounds) > 2
    assert np.diff(field.bounds).min() > -1e-7 * abs(field.bounds[-1])


@pytest.mark.parametrize(("slab", "rate", "nu"), PRIORS)
def test_the_result_is_a_fixed_point_of_the_papers_equations(slab, rate, nu):
    x, y = simulate(80, 15, correlation=0.6)
    result = fitted(x, y, slab=slab, rate=rate, nu=nu, a0=1, b0=4, **PAPER)
    state, prior = (result.mu, result.sigma, result.gamma), {"slab": slab, "rate": rate, "nu": nu}
    again = [slow.update(x, y, j, *state, w=0.2, **prior) for j in range(15)]
    assert result.summary["converged"]
    np.testing.assert_allclose(np.array(again).T, state, atol=1e-6)
    assert result.summary["elbo"] == pytest.approx(
        slow.elbo(x, y, *state, w=0.2, **prior), abs=1e-6
    )


@pytest.mark.parametrize(("slab", "rate", "nu"), PRIORS[::2])
def test_it_agrees_with_a_slow_scipy_version(slab, rate, nu):
    x, y = simulate(60, 5, seed=1)
    result = fitted(x, y, slab=slab, rate=rate, nu=nu, b0=3, **PAPER)
    expected = slow.cavi(x, y, 30, slab=slab, rate=rate, nu=nu, w=0.25)
    np.testing.assert_allclose((result.mu, result.sigma, result.gamma), expected, atol=1e-4)


def test_the_elbo_is_a_close_lower_bound_on_the_evidence():
    x, y = simulate(60, 3, (0.8,))
    evidence = slow.enumerate_models(x, y, intercept=False, learn_w=False)[-1]
    assert evidence - 1 < fitted(x, y, **PAPER).summary["elbo"] < evidence


def test_a_learned_w_is_the_one_that_the_gammas_imply():
    x, y = simulate(80, 15)
    result = fitted(x, y, learn_w=True, a0=2, b0=5, **PAPER)
    size, state = result.gamma.sum(), (result.mu, result.sigma, result.gamma)
    w = expit(digamma(2 + size) - digamma(5 + 15 - size))
    again = [slow.update(x, y, j, *state, slab="laplace", rate=1, nu=0, w=w) for j in range(15)]
    np.testing.assert_allclose(np.array(again).T, state, atol=1e-6)


def test_the_intercept_is_not_penalised():
    x, _ = simulate(2000, 3)
    labels = (np.arange(2000) < 20) * 1.0
    assert fitted(x, labels, method="cavi").intercept == pytest.approx(np.log(20 / 1980), abs=0.02)


def test_the_default_tolerance_is_near_the_limit():
    x, y = simulate(300, 200, (2, -2, 1, 0.5), correlation=0.5)
    loose, tight = (fitted(x, y, method="cavi", tol=tol) for tol in (1e-4, 1e-10))
    np.testing.assert_allclose(loose.gamma, tight.gamma, atol=2e-3)
    np.testing.assert_allclose(loose.mean, tight.mean, atol=2e-3)


@pytest.mark.parametrize("correlation", [0.0, 0.999])
def test_sweeping_in_parts_ends_at_a_fixed_point_too(correlation, monkeypatch):
    monkeypatch.setattr(cavi, "PART_CELLS", 1)
    x, y = simulate(80, 16, correlation=correlation)
    result = fitted(x, y, b0=1, **PAPER)
    state = result.mu, result.sigma, result.gamma
    again = [slow.update(x, y, j, *state, slab="laplace", rate=1, nu=0, w=0.5) for j in range(16)]
    np.testing.assert_allclose(np.array(again).T, state, atol=1e-5)


def test_guessing_where_w_and_the_rate_are_heading_saves_sweeps_and_changes_no_result(monkeypatch):
    x, y = simulate(60, 2000, (2,))
    settings = {"method": "cavi", "rate": "auto", "learn_w": True, "tol": 1e-8}
    quick = fitted(x, y, **settings)
    monkeypatch.setattr(cavi, "SLOWEST", 0.0)
    plain = fitted(x, y, **settings)
    assert quick.summary["iterations"] < plain.summary["iterations"]
    np.testing.assert_allclose((quick.mu, quick.gamma), (plain.mu, plain.gamma), atol=1e-7)


def test_running_out_of_sweeps_is_reported():
    summary = fitted(*simulate(), method="cavi", max_iter=1).summary
    assert (summary["converged"], summary["iterations"]) == (False, 1)
    assert "did not converge" in summary["warnings"][0]

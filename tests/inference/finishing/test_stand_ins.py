"""Findings that only stand in for a factor that many columns share."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, log_expit, logsumexp, softmax

from benchmarks.confounding import ancestry, batch, depth, named_in
from core.inference.finishing.checks import factors, stand_ins
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.threads import ThreadPool
from tests.inference.cases import as_calls, fitted


def study(columns=batch, n=1500, p=150, pull=1.5, seed=0):
    """The first two columns are causes, and the factor adds `pull` to the log odds."""
    random = np.random.default_rng(seed)
    x, factor = columns(n, p, random)
    signal = (x[:, :2] - x[:, :2].mean(0)) / x[:, :2].std(0) @ [0.9, -0.9]
    return x, (random.random(n) < expit(signal + pull * factor)) * 1.0, factor


def false_and_named(x, y, causes=2, **settings):
    posterior = fitted(x, y, predictor="posterior", **settings)
    found = set(np.flatnonzero(posterior.inclusion > 0.5).tolist())
    false = found - set(range(causes)) - set(settings.get("always", ()))
    return false, set(named_in(posterior).tolist())


@pytest.mark.parametrize(
    ("columns", "p", "storage", "method"),
    [
        (batch, 150, np.asarray, "refined"),
        (batch, 150, np.asarray, "cavi"),
        (batch, 150, np.asarray, "em"),
        (depth, 150, sparse.csr_array, "refined"),
        (ancestry, 1000, as_calls, "cavi"),
    ],
)
def test_most_false_findings_are_named_and_no_true_one(columns, p, storage, method):
    x, y, _ = study(columns, p=p)
    false, named = false_and_named(storage(x), y, method=method)
    assert named <= false
    assert len(named) > len(false) / 2 > 0


def thinned_counts(seed, cause):
    """Of 60 taxa, whose cases have half the depth. The first taxon's share may be a `cause`."""
    random = np.random.default_rng(seed)
    logs = random.normal(size=(300, 60)) + np.linspace(1, -6, 60)
    y = random.random(300) < expit(2 * cause * (logs[:, 0] - 1))
    totals = (random.lognormal(7, 0.3, 300) / (1 + y)).astype(int)
    return random.multinomial(totals, softmax(logs, axis=1)) * 1.0, y * 1.0


def log_ratios(counts):
    return (logs := np.log(counts + 0.5)) - logs.mean(axis=1, keepdims=True)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.log1p, log_ratios])
@pytest.mark.parametrize("cause", [0, 1])
def test_taxa_that_only_show_an_uneven_depth_are_named(form, cause):
    transform = "none" if form in (np.log1p, log_ratios) else "log"
    false_count = named_count = 0
    for counts, y in (thinned_counts(seed, cause) for seed in range(3)):
        false, named = false_and_named(form(counts), y, cause, transform=transform)
        assert named <= false
        false_count, named_count = false_count + len(false), named_count + len(named)
    assert named_count > 0.7 * false_count > 0


@pytest.mark.parametrize("others", [3, 25])
def test_an_income_that_makes_up_the_rows_totals_is_no_stand_in_for_them(others):
    random = np.random.default_rng(0)
    logs, flags = random.normal(size=500), random.integers(2, size=(500, 20))
    x = np.c_[np.exp(10 + logs).round(), random.poisson(40, (500, others)), flags]
    assert false_and_named(x, (1.5 * logs > random.logistic(size=500)) * 1.0, 1) == (set(), set())


def test_the_log_of_the_total_ends_those_findings():
    counts, y = thinned_counts(0, 0)
    x = np.log1p(np.c_[counts, counts.sum(axis=1)])
    assert false_and_named(x, y, 0, always=np.array([60])) == (set(), set())


def test_the_advice_ends_the_false_findings_and_the_warning():
    x, y, factor = study()
    component = np.linalg.svd(x - x.mean(0), full_matrices=False)[0][:, 0]
    for column in (factor, component):
        assert false_and_named(np.c_[x, column], y, always=np.array([150])) == (set(), set())


@pytest.mark.parametrize("columns", [batch, depth])
@pytest.mark.parametrize("seed", range(3))
def test_a_factor_that_the_labels_ignore_brings_no_warning(columns, seed):
    x, y, _ = study(columns, pull=0.0, seed=seed)
    assert false_and_named(x, y)[1] == set()


@pytest.mark.parametrize("strength", [1, 5])
def test_columns_that_only_cancel_a_factor_in_the_causes_are_named(strength):
    random = np.random.default_rng(0)
    own = random.normal(size=(3000, 60))
    y = (random.random(3000) < expit(0.6 * own[:, :4].sum(axis=1))) * 1.0
    false, named = false_and_named(own + strength * random.normal(size=(3000, 1)), y, causes=4)
    assert named <= false
    assert len(named) > len(false) / 2 > 0


def test_a_few_alike_causes_are_not_taken_for_a_factor():
    random = np.random.default_rng(0)
    x = random.normal(size=(4000, 40))
    x[:, :6] += random.normal(size=(4000, 1))
    y = (random.random(4000) < expit(0.4 * x[:, :5].sum(axis=1))) * 1.0
    assert false_and_named(x, y, causes=5) == (set(), set())


def test_far_cells_do_not_hide_the_factor():
    x, y, _ = study()
    x[np.arange(100), np.arange(50, 150)] = 999.0
    assert false_and_named(x, y, method="cavi", scale="robust")[1] - {0, 1}


def test_batches_that_alternate_are_seen(monkeypatch):
    monkeypatch.setattr(factors, "MOST_ROWS", 600)
    x, y, factor = study()
    rows = np.c_[np.flatnonzero(factor > 0)[:600], np.flatnonzero(factor < 0)[:600]].ravel()
    false, named = false_and_named(x[rows], y[rows], method="cavi")
    assert set() < named <= false


@pytest.mark.parametrize(("stronger", "known"), [(15, 0), (40, 30)])
def test_a_factor_is_seen_beneath_stronger_ones_that_are_harmless(stronger, known):
    x, y, _ = study(p=400)
    random = np.random.default_rng(1)
    others = random.normal(size=(1500, stronger))
    x[:, 200:] += others @ random.normal(0, 1.5, (stronger, 200))
    x[:, 100:200] += others @ random.normal(0, 0.5, (stronger, 100))
    x, always = np.c_[x, others[:, :known]], 400 + np.arange(known)
    false, named = false_and_named(x, y, always=always, method="cavi")
    assert set() < named <= false


def test_a_sample_of_the_rows_still_shows_it(monkeypatch):
    monkeypatch.setattr(stand_ins, "MOST_ROWS", 2500)
    x, y, _ = study(n=4000)
    false, named = false_and_named(x, y, method="cavi")
    assert set() < named <= false


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("most_rows", "least"), [(2048, 0.999), (300, 0.97)])
def test_the_factors_are_principal_components(storage, most_rows, least, monkeypatch):
    monkeypatch.setattr(factors, "MOST_ROWS", most_rows)
    random = np.random.default_rng(0)
    shared = random.normal(size=(900, 2)) * [1.5, 0.8] @ random.normal(size=(2, 200))
    x = (shared + random.normal(size=(900, 200)) > 1.5) * 1.0
    y, ones = np.arange(900.0) % 2, np.ones(900)
    design = prepare(Problem(storage(x), y), FitOptions().resolved(200), ones, ThreadPool())
    exact = np.linalg.svd((x - x.mean(0)) / x.std(0), full_matrices=False)[0][:, :3]
    found = factors.factors(design, np.arange(900), np.arange(5))
    assert np.linalg.norm(found[:2] @ exact, axis=1).min() / 30 > least


def test_independent_columns_have_no_factor():
    x = np.random.default_rng(0).normal(size=(300, 2000))
    design = prepare(Problem(x, np.arange(300.0) % 2), FitOptions(), np.ones(300), ThreadPool())
    assert not factors.may_share_one(design, np.arange(5))
    assert factors.factors(design, np.arange(300), np.arange(5)).shape == (0, 300)


def test_laplace_evidence_is_near_the_integral():
    x, y, _ = study(n=300, p=2)
    weights, offset = 1.0 + np.arange(300) % 2, 0.3 * x[:, 1]
    prior = Prior.of(FitOptions(rate=1.0).resolved(1), np.zeros(1))
    columns, rows = np.array([np.ones(300), x[:, 0]]), np.array([2 * y - 1, weights])
    mode = mode_of(columns, rows, offset, prior, np.zeros(2), 1.0)
    grid = np.stack(np.meshgrid(*[np.arange(-2, 2, 0.04)] * 2), axis=-1).reshape(-1, 2)
    logs = log_expit(rows[0] * (grid @ columns + offset)) @ weights
    logs += np.log(0.5) - np.abs(grid[:, 1]) - grid[:, 0] ** 2 / 200
    assert mode.height + mode.log_volume == pytest.approx(
        logsumexp(logs) + np.log(0.04**2), abs=0.02
    )
    spread = np.cov(grid.T, aweights=np.exp(logs - logs.max()), bias=True)
    np.testing.assert_allclose(mode.covariance, spread, atol=5e-4)

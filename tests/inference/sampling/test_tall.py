"""Tall tables of categories: the likelihood by carriers, merged rows, and shorter runs."""

import numba
import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, log_expit

from core.inference import fit as fitting
from core.inference.methods import refined
from core.inference.model import merging
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.proposals import with_scratch
from core.inference.sampling.screen import screen_of
from core.inference.sampling.strips import takes_carriers
from core.inference.sampling.target import GAUGES, Point
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted


def categories(n, levels, numbers=0, seed=0):
    """Normal columns, then the levels of each category. Some of each have an effect."""
    random = np.random.default_rng(seed)
    parts = [np.eye(it, dtype="f4")[random.integers(it, size=n)] for it in levels]
    x = np.hstack([random.standard_normal((n, numbers), "f4"), *parts])
    effects = random.normal(0, 0.5, x.shape[1]) * (random.random(x.shape[1]) < 0.5)
    return x, (random.logistic(size=n) < x @ effects - 3) * 1.0


def design_of(x, y, weights=None, offset=None):
    weights, options = np.ones(len(y)) if weights is None else weights, FitOptions().resolved(1)
    return prepare(Problem(x, y, offset=offset), options, weights, ThreadPool())


@numba.njit
def compiled(data, point, slope, gauges):
    return takes_carriers(data, point), log_likelihood(data, point, slope, gauges)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("levels", [(40, 3), (150,)], ids=["dense", "part of a sparse one"])
def test_the_likelihood_by_carriers_equals_that_by_whole_columns(levels, is_weighted):
    (x, y), random = categories(9001, levels, numbers=2), np.random.default_rng(1)
    x[:, 2] = 7 * (1 - x[:, 2]) + 3 * (levels[0] == 40)  # rarely anything but its usual value
    weights = random.uniform(0.5, 2, len(y)) if is_weighted else None
    design = design_of(x, y, weights, offset=random.normal(size=len(y)))
    prior = Prior.of(FitOptions().resolved(1), design.log_prior)
    screen = screen_of(design, prior, design.free, ThreadPool())
    assert screen.data.columns.is_sparse == (len(levels) == 1)
    screen = screen.part(np.arange(0, len(screen), 2)) if len(levels) == 1 else screen
    members = np.append(0, 1 + random.permutation(len(screen) - 1)[3:])
    point = Point(np.array([len(members)]), members, random.normal(0, 0.3, len(members)))
    columns = np.vstack([np.ones(len(y)), design.dense(screen.features[members[1:]])])
    log_odds, slope = point.theta @ columns + design.offset, np.empty(len(members))
    for room in (slope[:0], slope):
        took, found = compiled(with_scratch(screen.data), point, room, np.zeros(len(GAUGES)))
        assert took
        assert found == pytest.approx(design.weights @ log_expit((2 * y - 1) * log_odds), abs=0.01)
    np.testing.assert_allclose(slope, columns @ (design.weights * (y - expit(log_odds))), atol=0.01)


@pytest.mark.parametrize("levels", [(12, 3), (120,)], ids=["dense", "sparse"])
def test_merged_rows_have_the_same_likelihood(levels):
    (x, y), random = categories(30_000, levels), np.random.default_rng(1)
    weights, offset = random.uniform(0.5, 2, len(y)), random.integers(2, size=len(y)) * 0.7
    whole = design_of(sparse.csr_array(x) if len(levels) == 1 else x, y, weights, offset)
    short, theta = merging.merged(whole), random.normal(size=x.shape[1] + 1)
    assert merging.KEPT_ROWS <= short.shape[0] < 6000
    first, second = (
        it.weights @ log_expit((2 * it.labels - 1) * it.log_odds_by(theta)) for it in (whole, short)
    )
    assert first == pytest.approx(second, rel=1e-12)


def test_rows_that_differ_in_any_column_stay_apart():
    x, y = categories(20_000, (4,) * 32, numbers=2)
    x[:, 0], x[:, 2:] = 1, x[0, 2:]
    design = design_of(x, y)
    assert merging._may_repeat(design)  # its glance skips the one column that varies
    assert merging.merged(design) is design


@pytest.mark.parametrize("method", ["refined", "cavi"])
def test_merging_leaves_the_answers(method, monkeypatch):
    x, y = categories(20_000, (12, 3))
    short = fitted(x, y, method=method, predictor="posterior")
    monkeypatch.setattr(fitting, "merged", lambda design: design)
    whole = fitted(x, y, method=method, predictor="posterior")
    assert short.summary["n_samples"] == 20_000
    np.testing.assert_allclose(
        short.inclusion, whole.inclusion, atol=0.06 * (method != "cavi") + 1e-3
    )
    np.testing.assert_allclose(short.mean, whole.mean, atol=0.05)


def test_a_run_with_dear_sweeps_stops_early_but_only_at_the_whole_aim():
    x, y = categories(30_000, (40,), numbers=6)
    quick, long = (fitted(x, y, predictor="posterior", effort=it) for it in (1, 1.01))
    sampling = quick.summary["sampling"]
    assert sampling["sweeps"] < refined.LEAST_SWEEPS <= long.summary["sampling"]["sweeps"]
    assert sampling["max_standard_error"] <= refined.AIM.probability
    np.testing.assert_allclose(quick.inclusion, long.inclusion, atol=0.06)


def test_chains_meet_both_codings_of_a_category_in_two_halves():
    random = np.random.default_rng(11)
    level = np.arange(8800) % 110
    random.shuffle(level)
    x = np.hstack([random.normal(size=(8800, 4)), np.eye(110)[level]])
    y = (random.random(8800) < expit(np.where(level % 2, 1.5, -1.5) + 0.5 * x[:, 0])) * 1.0
    fits = [fitted(x, y, seed=seed, predictor="posterior") for seed in range(7)]
    shares = [it.inclusion[5::2].mean() for it in fits if it.summary["converged"]]
    assert len(shares) >= 4
    assert np.ptp(shares) < 0.15

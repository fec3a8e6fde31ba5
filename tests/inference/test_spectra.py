"""Columns that a few directions all but explain, where the label follows a faint one."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp
from sklearn.metrics import log_loss

from benchmarks.problems import spectra
from core.errors import InvalidInputError
from core.inference.methods import refined
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.laplace import refitted
from core.inference.sampling.exploring.spanning import starts
from core.inference.sampling.exploring.spanning.family import family_of
from core.inference.sampling.exploring.spanning.subsets import Subsets
from core.inference.threads import ThreadPool
from tests.inference.cases import design_of, fitted, simulate

N = 300


def study(seed=0, columns=200, faint=5):
    """The first N rows are for the fit. Also every row's true chance."""
    return spectra(N + 600, columns, 0.45, faint, np.random.default_rng(seed))


def excess_loss(model, x, y, chances):
    found = Predictor(model).predict(x[N:]).probabilities
    return log_loss(y[N:], found) - log_loss(y[N:], chances[N:])


@pytest.mark.parametrize("seed", range(4))
def test_the_posterior_finds_the_columns_that_cancel_all_stronger_directions(seed):
    x, y, chances = study(seed)
    model = fitted(x[:N], y[:N], predictor="posterior", seed=seed)
    assert model.summary["converged"]
    assert model.summary["lambda"] < 0.15
    assert excess_loss(model, x, y, chances) < 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"slab": "gaussian"},
        {"rate": 0.03},
        {"method": "gibbs", "sweeps": 200, "chains": 2},
        {"always": np.array([7])},
        {"weights": 1.0 + np.arange(N) % 2},
        {"prior_odds": 1.0 + np.arange(200) % 3},
    ],
    ids=lambda it: next(iter(it)),
)
def test_it_does_so_under_other_options(options):
    x, y, chances = study()
    assert excess_loss(fitted(x[:N], y[:N], predictor="posterior", **options), x, y, chances) < 0.06


def test_a_cause_outside_the_spectrum_stays_beside_them():
    x, y, chances = study()
    marker = np.random.default_rng(1).normal(size=len(y)) + 1.5 * y
    model = fitted(np.c_[marker, x][:N], y[:N], predictor="posterior")
    assert model.inclusion[0] > 0.99
    assert excess_loss(model, np.c_[marker, x], y, chances) < 0


@pytest.mark.parametrize("seed", range(3))
def test_noise_labels_get_no_huge_effects_and_no_straight_ridge(seed):
    x = study(seed)[0][:N]
    model = fitted(x, np.random.default_rng(seed + 9).integers(2, size=N) * 1.0)
    assert model.summary["converged"]
    assert model.summary["expected_size"] < 1
    assert not len(model.span.basis)


def test_chains_that_keep_to_rival_kinds_of_model_say_so_and_stop_early(monkeypatch):
    monkeypatch.setattr(starts, "DECISIVE", 1e9)  # so that only one chain is moved
    x, y, _ = spectra(N, 200, 0.6, 8, np.random.default_rng(0))
    summary = fitted(x, y, predictor="posterior").summary
    assert not summary["converged"]
    assert refined.SPLIT in summary["warnings"]
    assert summary["sampling"]["sweeps"] < 2000


def test_only_continuous_columns_that_others_explain_are_a_family():
    x, y, _ = study()
    plain, levels = simulate(len(y), 100)[0], np.eye(20)[np.arange(len(y)) % 20]
    assert not family_of(design_of(plain, y)[0])
    assert not family_of(design_of(levels, y)[0])
    assert family_of(design_of(np.c_[plain, x], y)[0]).features.tolist() == [*range(100, 300)]


def test_a_models_breadth_is_near_the_sum_over_all_models_of_its_size():
    random = np.random.default_rng(0)
    strong, faint = random.normal(size=(2, N, 1))
    x = strong + 0.1 * faint * np.linspace(-1, 1, 60) + 0.003 * random.normal(size=(N, 60))
    y = (2 * faint[:, 0] > random.logistic(size=N)) * 1.0
    design, prior = design_of(x, y, rate=0.05, slab="gaussian", b0=1e6)
    empty = Position(np.empty(0, np.int64), np.zeros(1), 0.05)
    models = [np.array(it) for it in combinations(range(60), 2)]
    modes, evidence = zip(*(refitted(design, prior, empty, it) for it in models), strict=True)
    best = int(np.argmax(evidence))
    at = Position(models[best], modes[best].theta, 0.05)
    breadth = Subsets(design, prior, at, family_of(design), 0.05, ThreadPool()).breadth()
    assert logsumexp(evidence) - evidence[best] > 2
    assert evidence[best] + breadth == pytest.approx(logsumexp(evidence), abs=1.5)


@pytest.fixture(scope="module", params=[24, 300])
def too_faint(request):
    """For the posterior, which would need too many columns."""
    x, y, chances = study(columns=request.param, faint=8)
    return x, y, chances, fitted(x[:N], y[:N], impute=True)


def test_a_straight_ridge_predicts_from_a_direction_that_softening_would_drown(too_faint):
    x, y, chances, model = too_faint
    brief = fitted(x[:N], y[:N], impute=True, predictor="brief")
    np.testing.assert_array_equal(model.inclusion, brief.inclusion)
    assert not len(brief.span.basis)
    assert excess_loss(model, x, y, chances) < min(excess_loss(brief, x, y, chances) - 0.1, 0.1)
    stored = Predictor(Posterior.from_record(*model.to_record()))
    found = stored.predict(x[N:], interval=0.9)
    assert np.mean((found.lower <= chances[N:]) & (chances[N:] <= found.upper)) > 0.8
    assert not found.warnings
    thin = stored.predict(sparse.csr_array(x[N:])).probabilities
    np.testing.assert_allclose(thin, found.probabilities, atol=1e-6)


def test_a_gap_is_filled_from_the_rest_of_its_spectrum(too_faint):
    x, y, _, model = too_faint
    new, rows = x[N:].copy(), np.arange(len(x) - N)
    whole = log_loss(y[N:], Predictor(model).predict(new).probabilities)
    new[rows, rows % x.shape[1]] = np.nan
    found = Predictor(model).predict(new, interval=0.9)
    assert log_loss(y[N:], found.probabilities) < whole + 0.08
    assert not found.warnings


@pytest.mark.parametrize("kept", [0, 3, 8])
def test_a_row_with_too_few_cells_for_that_is_unsure(too_faint, kept):
    x, y, _, model = too_faint
    new = np.where(np.arange(x.shape[1]) < kept, x[N:], np.nan)
    found = Predictor(model).predict(new, interval=0.9)
    assert log_loss(y[N:], found.probabilities) < 0.8
    assert np.median(found.upper - found.lower) > 0.8


@pytest.mark.parametrize("factor", [1.3, 1e9])
def test_a_wrong_cell_gets_a_warning_and_a_wide_interval(too_faint, factor):
    x, y, _, model = too_faint
    new, rows = x[N:].copy(), np.arange(len(x) - N)
    new[rows, rows % x.shape[1]] *= factor
    found = Predictor(model).predict(new, interval=0.9)
    assert any(int(it.split()[0]) > 500 for it in found.warnings if "are unlike" in it)
    assert np.median(found.upper - found.lower) > 0.8
    if x.shape[1] > 100:  # else the posterior's own few columns are often hit
        assert log_loss(y[N:], found.probabilities) < 0.8


@pytest.mark.parametrize("kind", ["counted", "adjacent", "stacked", "shuffled"])
def test_replicates_do_not_talk_the_straight_ridge_into_a_weak_penalty(kind):
    x, y, chances = study(columns=100)
    random, rows = np.random.default_rng(0), np.arange(N // 2)
    twice = {"counted": rows, "adjacent": rows.repeat(2), "stacked": np.tile(rows, 2)}
    twice = twice.get(kind, random.permutation(rows.repeat(2)))
    cells = x[twice] + 1e-5 * random.normal(size=(len(twice), 100))
    model = fitted(cells, y[twice], weights=np.full(len(twice), N / len(twice)))
    assert excess_loss(model, x, y, chances) < 0.1


def test_copies_of_rows_neither_hide_a_family_nor_make_one():
    x, y, _ = study()
    rows = np.arange(20).repeat(3)
    assert len(family_of(design_of(x[:60].repeat(2, axis=0), y[:120])[0]).features) == 200
    assert not family_of(design_of(simulate(20, 200)[0][rows], y[rows])[0])


def test_other_columns_stay_out_of_the_straight_ridge():
    x, y, _ = study(faint=8)
    random = np.random.default_rng(0)
    x = np.c_[random.lognormal(0, 1.5, (len(y), 3)), random.normal(size=(len(y), 3)), x]
    model = fitted(x[:N], y[:N])
    assert len(model.span.basis)
    assert np.flatnonzero(model.ridge.coefficients).tolist() == [*range(6, 206)]


@pytest.mark.parametrize(
    "change",
    [
        lambda span: replace(span, basis=span.basis[:, :0]),
        lambda span: replace(span, basis=span.basis[:0]),
        lambda span: replace(span, basis=span.basis * 100),
        lambda span: replace(span, basis=np.tile(span.basis, (40, 1))),
        lambda span: replace(span, numbers=-np.abs(span.numbers)),
        lambda span: replace(span, numbers=span.numbers[:0]),
    ],
)
def test_a_damaged_span_is_refused(too_faint, change):
    model = too_faint[-1]
    with pytest.raises(InvalidInputError, match="damaged"):
        Posterior.from_record(*replace(model, span=change(model.span)).to_record())

"""Screens of sparse columns, where the regression covers only the leading ones."""

import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from core.inference.model import design
from core.inference.sampling import screen, sweep
from core.inference.sampling.exploring import explorer
from core.inference.sampling.moves.recall import ABSENT, Memories
from core.inference.sampling.tuning import leaders, memories, tuner
from tests.inference import slow
from tests.inference.cases import counted, fitted

N = 200
CASES = {
    "plain": {},
    "weights, offset, forced, off centre": {
        "weights": np.tile([0.5, 1, 1.5, 1], N // 4),
        "offset": np.linspace(-1, 1, N),
        "always": np.array([2]),
        "slab": "gaussian",
        "nu": 0.3,
    },
}


@functools.cache
def solved(name):
    """Two columns that fill most rows, and two that overlap in few."""
    random = np.random.default_rng(1)
    x = (random.random((N, 4)) < [0.9, 0.6, 0.15, 0.05]) * random.integers(1, 4, (N, 4)) * 1.0
    x[:, 1] += x[:, 0] > 2
    x[:, 3] += x[:, 2] > 1
    y = (random.random(N) < expit(x @ [0.25, -0.2, 0.3, 0.3])) * 1.0
    weights = CASES[name].get("weights", np.ones(N))
    centred = x - np.average(x, axis=0, weights=weights)
    sd = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    inclusion, mean, *_ = slow.enumerate_models(centred / sd, y, b0=1, **CASES[name])
    return sparse.csr_array(x), y, inclusion, mean / sd, sd


def rough_memories(columns, means):
    """One cluster, whose past draws are independent, and in at a rate of their own."""
    random, cluster = np.random.default_rng(0), columns.locate(np.arange(4))
    widths = np.array([0.1, 0.2, 0.15, 0.1])
    draws = random.normal(size=(4, 128)) + (means / widths)[:, None]
    is_free = np.isfinite(columns.prior.log_prior[cluster, None])
    draws[is_free & (random.random((4, 128)) < 0.4)] = ABSENT
    return Memories(cluster, np.array([0, 4]), np.array([6.0]), widths, draws.astype("f4"))


@pytest.mark.parametrize(
    ("way", "leading"),
    [("dense leaders", [1, 3]), ("sparse leaders", [0, 2]), ("float64", [0, 3]), ("recall", [])],
)
@pytest.mark.parametrize("name", CASES)
def test_parked_chains_match_enumeration(name, way, leading, monkeypatch):
    (x, y, inclusion, mean, sd), tuned = solved(name), tuner.Tuner.proposals

    def proposals(self, columns, *rest):
        chosen = np.union1d(0, columns.locate(np.array(leading, np.int64)))
        monkeypatch.setattr(leaders.Election, "columns", lambda *_: chosen)
        given = tuned(self, columns, *rest)
        assert len(given.leaders.columns) == len(chosen)
        assert given.leaders.data.columns.is_sparse == (way == "sparse leaders")
        given.rates[sweep.SINGLE] = 1
        given.guesses.attention[chosen] = 0
        if way == "recall":
            given.guesses.attention[:] = 0
            return given._replace(memories=rough_memories(columns, mean * sd / inclusion))
        return given._replace(memories=memories.NO_MEMORIES)

    monkeypatch.setattr(tuner.Tuner, "proposals", proposals)
    monkeypatch.setattr(design, "SPARSE_SHARE", 1.0)
    if way == "sparse leaders":
        monkeypatch.setattr(screen, "LARGEST_UNPACKED", 0)
    if way == "float64":
        monkeypatch.setattr(screen, "LARGEST_NARROW", 0)
    settings = {"rate": 1.0, "b0": 1.0, "scale": "sd", "predictor": "posterior", **CASES[name]}
    result = fitted(x, y, method="gibbs", sweeps=32_000, **settings)
    assert ((inclusion > 0.1) & (inclusion < 0.9)).sum() >= 2
    np.testing.assert_allclose(result.inclusion, inclusion, atol=0.015)
    np.testing.assert_allclose(result.mean * sd, mean * sd, atol=0.02)


def beside_empty_columns(x, count=100):
    return sparse.hstack([sparse.csr_array(x), sparse.csr_array((len(x), count))], "csr")


def test_rare_columns_whose_effects_cancel_in_shared_rows_come_and_go_together(monkeypatch):
    x, y = np.zeros((400, 2)), np.arange(400) % 2 * 1.0
    x[:60] = 1
    x[100:124:2, 0] = x[101:125:2, 1] = 1
    cells, outcome, counts = counted(x, y)
    exact = slow.enumerate_models(cells, outcome, weights=counts, b0=200)[0]
    assert 0.2 < exact.min() <= exact.max() < 0.8
    monkeypatch.setattr(leaders, "FEW_CARRIERS", 400)
    monkeypatch.setattr(leaders, "RARE", 1)
    monkeypatch.setattr(explorer, "hidden_groups", lambda *_: [])
    settings = {"method": "gibbs", "sweeps": 4000, "rate": 1.0, "b0": 200.0, "scale": "sd"}
    with_recall = fitted(beside_empty_columns(x), y, **settings)
    monkeypatch.setattr(memories, "MOST_CLUSTERS", 0)
    without = fitted(beside_empty_columns(x), y, **settings)
    errors = [each.summary["sampling"]["max_standard_error"] for each in (with_recall, without)]
    np.testing.assert_allclose(with_recall.inclusion[:2], exact, atol=0.05)
    assert errors[0] < 0.5 * errors[1]


def codes(seed, n=1500, p=3000):
    """Thousands of rare indicators, of which 150 have an effect."""
    random = np.random.default_rng(seed)
    x = random.random((n, p)) < np.minimum(np.exp(random.normal(-5.5, 1.2, p)), 0.3)
    effects = np.append(random.normal(0, 2.0, 150), np.zeros(p - 150))
    return sparse.csr_array(x * 1.0), (random.random(n) < expit(x @ effects)) * 1.0


@pytest.mark.parametrize("seed", [0, 2])
def test_many_rare_columns_that_each_matter_a_little_all_count(seed):
    x, y = codes(seed)
    fits = [fitted(x, y, predictor="posterior", seed=it) for it in range(3)]
    exact = fitted(x, y, method="gibbs", sweeps=2000, predictor="posterior")
    totals = [it.inclusion.sum() for it in fits]  # each of which varies by 1.3% with the seed
    assert np.mean(totals) == pytest.approx(exact.inclusion.sum(), rel=0.03)
    assert fits[0].summary["converged"]
    np.testing.assert_allclose(fits[0].inclusion, exact.inclusion, atol=0.07)


def test_a_few_full_columns_beside_many_rare_ones_leave_the_screen_whole_in_either_storage():
    x, y = codes(2, 800, 1500)
    x = np.c_[x.toarray(), np.random.default_rng(0).normal(size=(800, 120))]
    dense, stored = (fitted(each, y, predictor="posterior") for each in (x, sparse.csr_array(x)))
    assert np.count_nonzero(x) > 0.07 * x.size
    assert dense.summary["sampling"]["features"] == np.count_nonzero(x.std(axis=0))
    np.testing.assert_array_equal(dense.inclusion, stored.inclusion)

"""Work that would teach a fit nothing is left undone."""

import numpy as np
import pytest

from core.inference.model.design import Design
from core.inference.sampling import chains, sweep
from core.inference.sampling.exploring import climbing, explorer
from core.inference.sampling.exploring.stragglers import stragglers
from core.inference.sampling.tuning import batching
from core.inference.sampling.tuning.schedule import Schedule, Stretch
from tests.inference.cases import design_of, fitted, simulate


def spied(monkeypatch, owner, name):
    results, original = [], getattr(owner, name)

    def spy(*arguments):
        results.append(original(*arguments))
        return results[-1]

    monkeypatch.setattr(owner, name, spy)
    return results


def test_a_large_skewed_table_is_not_searched_over_and_over_from_one_model(monkeypatch):
    x, y = simulate(800, 1500, (1.5, -1.5, 1.2))
    x = np.exp(1.5 * x)
    looks = spied(monkeypatch, explorer, "score_all")
    climbs = spied(monkeypatch, climbing, "bulk_scores")
    thorough, counts = fitted(x, y), (len(looks), len(climbs))
    monkeypatch.setattr(Design, "is_large", True)
    thrifty = fitted(x, y)
    assert len(looks) + len(climbs) - sum(counts) < 0.7 * sum(counts)
    np.testing.assert_allclose(thrifty.inclusion, thorough.inclusion, atol=0.06)


def test_batches_spare_a_tall_table_most_likelihoods_and_change_no_answer(monkeypatch):
    random = np.random.default_rng(1)
    x, y = simulate(12_000, 80, random.normal(0, 0.12, 80), correlation=0.5)
    x[0, 0] = x[1, 1] = 500  # no quadratic fits these two, which are tested singly
    plans, stretches = (
        spied(monkeypatch, batching.Batcher, "batching"),
        spied(monkeypatch, chains.Chains, "run"),
    )

    def cost():
        calls, spent, _ = sum(run.ledger for run in stretches[-1])[:, sweep.FLIP]
        return spent / calls

    batched, work = fitted(x, y, predictor="posterior"), cost()
    assert plans[-1].may_wait.sum() == 78
    monkeypatch.setattr(batching, "DEAR", np.inf)
    singly = fitted(x, y, predictor="posterior")
    assert work < 0.3 * cost()
    assert ((singly.inclusion > 0.2) & (singly.inclusion < 0.8)).sum() > 10
    np.testing.assert_allclose(batched.inclusion, singly.inclusion, atol=0.06)


@pytest.mark.parametrize("seed", range(6))
def test_a_chain_that_missed_a_column_which_gives_the_label_away_is_not_waited_for(
    monkeypatch, seed
):
    x, y = simulate(800, 9, (1.0, -1.0), seed, intercept=-1.5)
    x[:, 8] = (1 - y) * np.random.default_rng(seed).gamma(1.5, size=800)  # earnings, if employed
    stretches = spied(monkeypatch, chains.Chains, "run")
    posterior = fitted(x, y, predictor="posterior")
    assert posterior.summary["converged"]
    assert posterior.inclusion[8] > 0.999
    assert len(stretches) < 12  # each doubles the run


def test_a_chain_is_no_straggler_if_the_better_likelihood_is_only_bought_with_members():
    x, y = simulate(300, 60, (2.5,))
    design, prior = design_of(x, y)
    empty, true, full = (
        chains.Position(np.arange(size), np.zeros(size + 1), 1.0) for size in (0, 1, 60)
    )
    assert stragglers(design, prior, [true, empty], np.array([-120.0, -208.0])) == [1]
    assert stragglers(design, prior, [true, full], np.array([-120.0, -70.0])) == []


def test_a_block_that_is_never_accepted_is_seldom_tried(monkeypatch):
    random = np.random.default_rng(0)
    site, arm = (200 * random.random(8000) ** 3).astype(int), random.integers(4, size=8000)
    y = (random.logistic(size=8000) < random.normal(0, 1.5, 200)[site] + (arm > 1) - 3) * 1.0
    stretches = spied(monkeypatch, chains.Chains, "run")
    fitted(np.hstack([np.eye(200)[site], np.eye(4)[arm]]), y, effort=0.3, predictor="posterior")
    tries, successes = sum(run.blocks for run in stretches[-1])
    assert 0 < 10 * tries.min() < tries.max()
    assert successes[tries.argmin()] == 0


@pytest.mark.parametrize("refits", [True, False])
def test_a_move_that_came_after_the_regression_was_aligned_does_not_seem_cheap(refits):
    ledger = np.zeros((3, sweep.N_MOVES))
    for move, work in ((sweep.REFIT, 1e5), (sweep.FLIP, 5e6), (sweep.LEAP, 1e3)):
        ledger[:2, move] = 1, work
    run = chains.Run(*[None] * 2, ledger, *[None] * 6)
    rates, _ = Schedule().next([run], Stretch(10, refits, aligning=1e6))
    assert (rates[sweep.LEAP] < 0.01) == refits

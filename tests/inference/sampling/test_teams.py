"""Where one marker all but separates the classes, and so do other columns together."""

import functools

import numpy as np
import pytest
from scipy import sparse

from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.screen import screen_of
from core.inference.sampling.tuning.team_search import TeamSearch
from core.inference.sampling.tuning.tiling import Tiling
from core.inference.threads import ThreadPool
from tests.inference import slow
from tests.inference.cases import fitted, simulate

# So sparse that the many other columns hardly count, and the markers can be enumerated.
PRIOR = {"b0": 1e5, "learn_w": False}


@functools.cache
def markers(rows, seed):
    y = np.arange(rows) % 2.0
    x = np.random.default_rng(seed).normal(size=(rows, 4)) + np.outer(y, [4.6, 4, 4, 4])
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return x, y, slow.enumerate_models(x, y, rates=slow.AUTO_RATES, draws=12_000, **PRIOR)[0]


def among_others(x, kind):
    if kind == "dense":
        return np.c_[x, np.random.default_rng(0).normal(size=(len(x), 1000))]
    rare = sparse.random_array((len(x), 1000), density=0.03, rng=0)
    return sparse.hstack([x, rare])


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize(("rows", "seed"), [(150, 3), (400, 3), (400, 7), (400, 8), (400, 11)])
def test_every_seed_gives_the_rivals_of_a_marker_their_share(rows, seed, kind):
    x, y, exact = markers(rows, seed)
    assert 0.05 < exact[0] < 0.95
    for each in range(4):
        result = fitted(among_others(x, kind), y, scale="sd", seed=each, **PRIOR)
        np.testing.assert_allclose(result.inclusion[:4], exact, atol=0.08)
        assert result.summary["converged"]


def test_the_search_finds_a_pair_for_a_total_and_weighs_both_as_enumeration_does():
    x, y = simulate(400, 300, (1.5, 1.5))
    x[:, 2] = x[:, 0] + x[:, 1] + 0.35 * x[:, 2]
    options, pool = FitOptions(rate=1.0, scale="sd").resolved(300), ThreadPool()
    design = prepare(Problem(x, y), options, np.ones(400), pool)
    screen = screen_of(design, Prior.of(options, design.log_prior), design.free, pool)
    search = TeamSearch(screen, Tiling(design).tiles(screen, np.arange(301)), design.always)
    total, pair = (tuple(sorted(screen.locate(np.array(it)).tolist())) for it in ([2], [0, 1]))
    found = search.teams(total)
    assert set(list(found)[:2]) == {total, pair}

    def evidence(members):
        columns = design.dense(np.array(members)).T
        return slow.enumerate_models(columns, y, always=range(len(members)))[-1]

    expected = evidence([0, 1]) + np.log(2 / 598) - evidence([2])
    assert found[pair].evidence - found[total].evidence == pytest.approx(expected, abs=0.1)

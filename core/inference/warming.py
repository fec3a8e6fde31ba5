"""Compiling every kernel, or loading it from the cache, so that no job has to.

The sampler takes longer than all the others together, so the two halves can be compiled apart.
Most jobs never need those for packed genotypes or the horseshoe, which have a warm-up of their own.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from core.inference.calls import MAGIC, Calls
from core.inference.finishing.predictors.calibrating import pooled_losses
from core.inference.finishing.predictors.ridge import fit_ridge
from core.inference.finishing.predictors.unit import Unit
from core.inference.finishing.shapes.bins import binned, sums_in
from core.inference.fit import fit
from core.inference.methods.horseshoe.singles import move_singly
from core.inference.model.columns import NO_CELLS, Columns
from core.inference.model.design import Design
from core.inference.model.packed import kernels as packed
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.chains import Chains, Position
from core.inference.sampling.exploring.bulk_scores import bulk_scores
from core.inference.sampling.exploring.challenging.groups import suspects
from core.inference.sampling.exploring.challenging.linear import Linear
from core.inference.sampling.exploring.hidden.search import hidden_groups
from core.inference.sampling.exploring.laplace import refitted
from core.inference.sampling.exploring.masked import MaskedRivals
from core.inference.sampling.exploring.score_tests import score_all
from core.inference.sampling.screen import screen_of
from core.inference.sampling.sweep import advance
from core.inference.sampling.tuning.team_search import TeamSearch
from core.inference.sampling.tuning.tiling import Tiling
from core.inference.sampling.tuning.tuner import Tuner
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import fit_mean_field

_EMPTY_MODEL = Position(np.empty(0, np.int64), np.zeros(1), 1.0)


def warm_up() -> None:
    problem = _awkward_problem()
    compile_the_rest()
    fit(problem, FitOptions(method="gibbs", sweeps=20))
    fit(_sparse(problem), FitOptions())


def rehearse(threads: int) -> None:
    """A small default fit, which touches the code and the memory that the next one will."""
    random = np.random.default_rng(0)
    matrix = random.standard_normal((200, 300), np.float32)
    labels = (2 * matrix[:, 0] > random.normal(size=200)).astype(np.float64)
    fit(Problem(matrix, labels), FitOptions(), threads=threads)


def warm_up_rare() -> None:
    warm_up_packed()
    matrix = np.random.default_rng(0).normal(size=(16, 2))
    fit(Problem(matrix, np.arange(16.0) % 2), FitOptions("horseshoe", sweeps=20, chains=2))


def warm_up_packed() -> None:
    bed = np.frombuffer(MAGIC + bytes(range(200, 208)), np.uint8)
    problem = Problem(Calls.of(bed, 16, np.arange(2), np.float32), np.arange(16.0) % 2)
    options, pool = FitOptions().resolved(2), ThreadPool()
    design = prepare(problem, options, np.ones(16), pool)
    prior = Prior.of(options, design.log_prior)
    score_all(design, prior, _EMPTY_MODEL, pool)
    fit_mean_field(design, prior, 1, options.tol, pool)
    design.fingerprints(design.free)


def is_sampler_cached() -> bool:
    return _is_cached(advance)


def are_rare_cached() -> bool:
    return _is_cached(packed.products) and _is_cached(move_singly)


def _is_cached(kernel: Any) -> bool:
    return any(Path(kernel.stats.cache_path).glob(f"*{kernel.__qualname__}*.nbi"))


def compile_sampler() -> None:
    """On a design made by hand, since `prepare` has kernels of its own."""
    zero, one, no, pair = np.zeros(1), np.ones(1), np.zeros(1, bool), np.arange(2.0)
    columns = Columns(False, np.array([[-1, 1]], np.float32), NO_CELLS, zero)
    design = Design(
        columns, pair, np.ones(2), np.zeros(2), middle=zero, fill=zero, spread=one, centre=zero,
        scale=one, usual=zero, lumpy=no, long_tailed=no, gappy=np.flatnonzero(no), far_cells={},
        has_tail=no, constant=no, log_prior=zero, bulk=np.array([-one, one]), is_switched=no,
    )  # fmt: skip
    prior, pool = Prior.of(FitOptions().resolved(1), zero), ThreadPool()
    screen, tuner = (
        screen_of(design, prior, np.arange(1), pool),
        Tuner(design, prior, MaskedRivals(design), may_trust=False),
    )
    proposals = tuner.proposals(screen, [_EMPTY_MODEL], np.zeros((3, 2)), [], [], 1, False, pool)
    Chains([_EMPTY_MODEL], 0, 1).run(screen, proposals, 1, 1, 0.0, pool)


def compile_the_rest() -> None:
    problem, options, pool = _awkward_problem(), FitOptions("cavi").resolved(1), ThreadPool()
    fit(problem, options)
    design = prepare(problem, options, np.ones(len(problem.labels)), pool)
    prior = Prior.of(options, design.log_prior)
    scores = score_all(design, prior, _EMPTY_MODEL, pool)
    hidden_groups(design, prior, _EMPTY_MODEL, scores.z, pool)
    refitted(design, prior, _EMPTY_MODEL, design.free[:1])
    suspects(Linear(design, prior, _EMPTY_MODEL, design.free, pool), np.arange(1), np.ones(1))
    bulk_scores(design, design.free, design.labels, pool)
    cells = design.dense(design.free)
    sums_in(binned(cells, cells == cells, design.weights).codes, design.weights[None])
    thin = prepare(_sparse(problem), options, design.weights, pool)
    thin.correlations(thin.free[:1], thin.free)
    fit_ridge(design, np.arange(design.shape[0]), Unit(design.weights), pool)
    pooled_losses(design.offset, design.offset, design.offset, design.weights, design.weights)
    screen = screen_of(design, prior, design.free, pool)
    TeamSearch(screen, Tiling(design).tiles(screen, np.arange(2)), design.always).teams((1,))


def _sparse(problem: Problem) -> Problem:
    return Problem(sparse.csc_array(problem.matrix), problem.labels)


def _awkward_problem() -> Problem:
    """Large enough to be screened, with a far cell and a gap."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(200, 100)).astype(np.float32)
    matrix[0, 1], matrix[1, 2] = 1e4, np.nan
    labels = (matrix[:, 0] + random.normal(size=200) > 0).astype(np.float64)
    return Problem(matrix, labels, impute=True)

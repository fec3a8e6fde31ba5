"""Fit a problem by the chosen method."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from core.inference import warnings
from core.inference.cross_validation import held_out, log_loss, scores, stratified_folds
from core.inference.model.design import Design, prepare
from core.inference.model.prior import Prior
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Problem
from core.inference.rescaling import posterior_of
from core.inference.sampling.batches import Sample
from core.inference.sampling.chains import NotSparseError
from core.inference.sampling.diagnostics import agreement
from core.inference.sampling.duplicates import share_equally
from core.inference.sampling.gibbs import sample_exactly
from core.inference.sampling.refined import refine
from core.inference.threads import ThreadPool, thread_pool
from core.inference.variational.cavi import MeanField, fit_mean_field

CV_RATES = (0.05, 0.15, 0.4, 1.0, 2.5, 6.0)
CV_RATE_FOLDS = 5


def fit(
    problem: Problem,
    options: FitOptions,
    *,
    progress: Callable[[float], None] | None = None,
    threads: int = 1,
) -> Posterior:
    """`progress` is called often with a rising fraction; an exception from it ends the fit."""
    started = time.perf_counter()
    weights = problem.checked_weights()
    options = options.resolved(problem.matrix.shape[1])
    if sparse.issparse(problem.matrix) and (options.cv or options.rate == "cv"):
        problem = replace(problem, matrix=sparse.csr_array(problem.matrix))  # for taking rows
    with thread_pool(threads, progress) as pool:
        share = 1 / (1 + options.cv)
        posterior = _tune_and_fit(problem, options, weights, pool.during(0, share))
        if options.cv:
            fold = stratified_folds(problem.labels, weights, options.cv, options.seed)
            chances = held_out(
                problem,
                weights,
                fold,
                lambda part, stage: _tune_and_fit(problem, options, part, stage),
                pool.during(share, 1),
            )
            folds = int(fold.max()) + 1
            posterior.summary["cv"] = {"folds": folds, **scores(problem.labels, chances, weights)}
        pool.report(1.0)
    posterior.summary["fit_seconds"] = time.perf_counter() - started
    return posterior


def _tune_and_fit(
    problem: Problem, options: FitOptions, weights: Floats, pool: ThreadPool
) -> Posterior:
    """Under lambda=cv, first choose the rate with the least held-out log loss."""
    if options.rate != "cv":
        return _fit_once(problem, options, weights, pool)
    fold = stratified_folds(problem.labels, weights, CV_RATE_FOLDS, options.seed)
    quick = options
    if options.method == "gibbs":
        quick = replace(options, method="refined", chains=None, sweeps=None)
    losses = []
    for index, rate in enumerate(CV_RATES):
        trial = replace(quick, rate=rate)
        chances = held_out(
            problem,
            weights,
            fold,
            lambda part, stage, trial=trial: _fit_once(problem, trial, part, stage),  # type: ignore[misc]
            pool.during(0, 0.9).during(index / len(CV_RATES), (index + 1) / len(CV_RATES)),
        )
        losses.append(log_loss(problem.labels, chances, weights))
    best = replace(options, rate=CV_RATES[int(np.argmin(losses))])
    posterior = _fit_once(problem, best, weights, pool.during(0.9, 1))
    posterior.summary["options"]["lambda"] = "cv"
    return posterior


def _fit_once(
    problem: Problem, options: FitOptions, weights: Floats, pool: ThreadPool
) -> Posterior:
    design = prepare(problem, options, weights, pool)
    prior = Prior.of(options, len(design.free))
    share = {"cavi": 1.0, "refined": 0.4, "gibbs": 0.02}[options.method]
    field = fit_mean_field(design, prior, options.max_iter, options.tol, pool.during(0, share))
    faults = [] if field.converged else [warnings.unfinished_ascent(options.max_iter)]
    sample = sampling = None
    if options.method != "cavi":
        sample, sampling = _sample(design, prior, field, options, pool.during(share, 1))
        if sample is None:
            faults.append(warnings.TOO_DENSE_TO_REFINE)
            options = replace(options, method="cavi")
    if sampling and (warning := warnings.unsettled_chains(sampling)):
        faults.append(warning)
    inclusion, mean = sample.tally[:2] if sample else (field.gamma, field.gamma * field.mu)
    summary = {
        "options": {"lambda" if key == "rate" else key: v for key, v in asdict(options).items()},
        "always": design.always.tolist(),
        "n_samples": len(weights),
        "converged": not faults,
        "iterations": field.iterations,
        "elbo": float(field.bounds[-1]),
        "expected_size": float(inclusion.sum()),
        "lambda": (sample or field).rate if prior.learn_rate else prior.slab.rate,
        "warnings": faults + warnings.about_data(design, inclusion, mean, problem.names),
        "cv": None,
        "sampling": sampling,
    }
    return posterior_of(design, field, sample, options.seed, summary)


def _sample(
    design: Design, prior: Prior, field: MeanField, options: FitOptions, pool: ThreadPool
) -> tuple[Sample | None, dict[str, Any] | None]:
    """The sample and its summary; neither, if the models are too large to refine."""
    exact, symmetric = options.method == "gibbs", options.nu == 0
    sample = rhat = size = difference = None
    with suppress(NotSparseError):
        sample = refine(design, prior, field, options.seed, pool.during(0, 0.03 if exact else 1))
        sample = share_equally(sample, design, symmetric)
    if exact:
        refined = sample.tally[0] if sample else field.gamma
        sample = sample_exactly(design, prior, field, options, pool.during(0.03, 1))
        rhat, size = agreement(sample)
        sample = share_equally(sample, design, symmetric)
        difference = float(np.abs(sample.tally[0] - refined).max())
    if sample is None:
        return None, None
    return sample, {
        "chains": sample.chains,
        "sweeps": sample.sweeps,
        "features": len(sample.features),
        "max_standard_error": sample.standard_error,
        "max_rhat": rhat,
        "min_ess": size,
        "max_difference_from_refined": difference,
    }


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that no job has to."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(400, 200)).astype(np.float32)  # large enough to be screened
    labels = (matrix[:, 0] + random.normal(size=400) > 0).astype(np.float64)
    fit(Problem(matrix, labels), FitOptions(method="gibbs", sweeps=20))
    fit(Problem(sparse.csc_array(matrix), labels), FitOptions())

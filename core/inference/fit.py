"""Fit a problem by the chosen method."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from core.inference.compiled.alignment import keep_freed_memory
from core.inference.conclusion import Conclusion
from core.inference.cross_validation import held_out, log_loss, scores, stratified_folds
from core.inference.finishing.lever_remedies import remedy
from core.inference.finishing.levered_gaps import lever_in
from core.inference.finishing.predictors.copulas import fit_copula
from core.inference.finishing.predictors.gap_trial import with_drawn_gaps
from core.inference.finishing.rescaling import level_of, ranges_of
from core.inference.methods import answer_to
from core.inference.methods.outcome import Answer, Task
from core.inference.methods.paired import levelled, of_features
from core.inference.model.design import Design
from core.inference.model.filling.joint import fill_gaps
from core.inference.model.merging import merged
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.model.transforming import transformed
from core.inference.model.weighting import effective_weights, overstated
from core.inference.options import TRAITS, FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Problem
from core.inference.subjects.gaps import refilled
from core.inference.subjects.matched_sets import comparable
from core.inference.subjects.pairs import pairs_of
from core.inference.subjects.within import Views, compared
from core.inference.threads import ThreadPool, thread_pool

CV_RATES = (0.05, 0.15, 0.4, 1.0, 2.5, 6.0)
CV_RATE_FOLDS = 5
# Of the progress, one for each fit: sampling weights are cut until no finding rests on heavy rows.
REWEIGHTED_STAGES = (0.0, 0.6, 0.8, 0.9, 0.95)


def fit(
    problem: Problem,
    options: FitOptions,
    *,
    progress: Callable[[float], None] | None = None,
    threads: int = 1,
) -> Posterior:
    """`progress` is called often with a rising fraction; an exception from it ends the fit."""
    started = time.perf_counter()
    keep_freed_memory()
    are_counts = options.weights_are == "counts"
    weights = problem.checked_weights(are_counts)
    options = options.resolved(problem.matrix.shape[1])
    if sparse.issparse(problem.matrix) and (options.cv or options.rate == "cv"):
        problem = replace(problem, matrix=sparse.csr_array(problem.matrix))  # for taking rows
    with thread_pool(threads, progress) as pool:
        share, fitter = 1 / (1 + options.cv), partial(_tune_and_fit, problem, options)
        posterior = fitter(weights, pool.during(0, share), warns=True)
        if options.cv:
            folds = stratified_folds(problem, weights, are_counts, options.cv, options.seed)
            held = held_out(problem, weights, folds, fitter, pool.during(share, 1))
            posterior.summary["cv"] = {"folds": len(folds), **scores(*held, are_counts)}
        pool.report(1.0)
    posterior.summary["fit_seconds"] = time.perf_counter() - started
    return posterior


def _tune_and_fit(
    problem: Problem, options: FitOptions, weights: Floats, pool: ThreadPool, warns: bool = False
) -> Posterior:
    """Under lambda=cv, first choose the rate under which the posterior itself predicts best."""
    if options.rate != "cv":
        return _fit_once(problem, options, weights, pool, warns)
    are_counts, traits = options.weights_are == "counts", TRAITS[options.method]
    folds = stratified_folds(problem, weights, are_counts, CV_RATE_FOLDS, options.seed)
    own = {name: getattr(FitOptions, name) for name in traits.own_options}
    quick = replace(options, method=traits.tuned_by or options.method, predictor="posterior", **own)
    losses = []
    for index, rate in enumerate(CV_RATES):
        fitter = partial(_fit_once, problem, replace(quick, rate=rate))
        stage = pool.during(0, 0.9).during(index / len(CV_RATES), (index + 1) / len(CV_RATES))
        losses.append(log_loss(*held_out(problem, weights, folds, fitter, stage)))
    best = replace(options, rate=CV_RATES[int(np.argmin(losses))])
    posterior = _fit_once(problem, best, weights, pool.during(0.9, 1), warns)
    posterior.summary["options"]["lambda"] = "cv"
    return posterior


def _fit_once(
    problem: Problem, options: FitOptions, given: Floats, pool: ThreadPool, warns: bool = False
) -> Posterior:
    """From the rows of positive weight. A fold's fit only predicts, and needs no warnings."""
    rows = np.flatnonzero(given > 0)
    changed, transform = transformed(options.transform, problem, given, pool)
    weights, level = effective_weights(problem, options, given)
    marks = REWEIGHTED_STAGES if options.weights_are == "sampling" else (0.0, 0.95)
    needs_pairs = warns or options.within_subjects != "never"
    for low, high in pairwise(marks):
        design = prepare(changed, options, weights, pool)
        design.offset[:] += level
        filling, joint = fill_gaps(changed, rows, design, options.filling, pool)
        if pairs := pairs_of(problem, options, design, given) if needs_pairs else None:
            pairs = refilled(pairs, changed, rows, options, pool)
        if options.within_subjects == "only":
            design = (pairs := comparable(pairs, options, pool)).design
        prior = Prior.of(options, design.log_prior)
        views = Views.plain(design)
        if pairs is not None:
            views = compared(pairs, prior, options, pool.during(low, low))
        answer = _answer(Task(design, prior, options, pool.during(low, high)), views.for_method)
        if high == marks[-1] or (excess := overstated(design, answer.prominence)) is None:
            break
        weights[rows] /= excess
    prior = replace(prior, rate_ceiling=answer.rate_ceiling)
    is_of_rows = options.within_subjects != "only"
    in_population = weights * np.exp(-level * problem.labels)
    if lever := is_of_rows and lever_in(changed, rows, design, answer.posterior):
        fitter = partial(_fit_once, pool=pool, warns=warns)
        if other := remedy(lever, fitter, problem, options, given, in_population):
            return other
        if not lever.may_go:
            answer = replace(answer, faults=[lever.warning(problem), *answer.faults])
    fitted = problem, options, given, design, views, prior, pairs, answer
    posterior = Conclusion(*fitted, pool.during(0.95, 1)).posterior(warns)
    ranges = ranges_of(problem, rows, design, answer.prominence, posterior)
    posterior = replace(posterior, transform=transform, filling=filling, joint=joint, ranges=ranges)
    if warns:
        posterior = replace(posterior, level=level_of(problem, rows, design))
    if problem.impute and options.stacks_like("brief"):
        posterior = replace(posterior, copula=fit_copula(changed, rows, design, posterior))
    if options.stacks_like("hasty"):
        return with_drawn_gaps(posterior, problem, in_population)
    return posterior


def _answer(task: Task, seen: Design) -> Answer:
    design, options = task.design, task.options
    answer = of_features(answer_to(replace(task, design=merged(seen))), design.shape[1])
    lacks_level = options.within_subjects == "only" and options.intercept
    return levelled(answer, design) if lacks_level else answer

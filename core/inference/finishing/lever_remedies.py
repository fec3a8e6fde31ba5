"""The fits that may take the place of one with a `Lever`: without its rows, or filled otherwise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from core.inference.cross_validation import log_loss, predicted
from core.inference.finishing.levered_gaps import Lever
from core.inference.finishing.predictors.shifting import with_gap_shift
from core.inference.finishing.row_sample import spaced
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Problem

MOST_ROWS = 8192  # by which two remedies are compared

Fitter = Callable[[Problem, FitOptions, Floats], Posterior]


def remedy(
    lever: Lever,
    fitter: Fitter,
    problem: Problem,
    options: FitOptions,
    given: Floats,
    in_population: Floats,
) -> Posterior | None:
    """Of those that take the huge effects away, a converged one that predicts the rows best."""
    found = []
    if lever.may_go:
        other = _without(lever, fitter, problem, options, given)
        if lever.is_gone_from(other, lever.kept):
            found.append(with_gap_shift(other, problem, in_population, lever.features))
    if lever.is_patchy and problem.impute and options.filling == "auto":
        other = _refilled(lever, fitter, problem, options, given)
        if lever.is_gone_from(other, 1.0):
            found.append(other)
    found = [it for it in found if it.summary["converged"]] or found
    if len(found) < 2:
        return found[0] if found else None
    rows = spaced(np.flatnonzero(given > 0), MOST_ROWS)
    labels, weights = problem.labels[rows], in_population[rows]
    return min(found, key=lambda it: log_loss(labels, predicted(it, problem, rows), weights))


def _refilled(
    lever: Lever, fitter: Fitter, problem: Problem, options: FitOptions, given: Floats
) -> Posterior:
    posterior = fitter(problem, replace(options, filling="usual"), given)
    summary, warning = posterior.summary, lever.warning(problem, is_refilled=True)
    summary["warnings"] = [warning, *summary["warnings"]]
    summary["options"]["filling"] = options.filling
    return posterior


def _without(
    lever: Lever, fitter: Fitter, problem: Problem, options: FitOptions, given: Floats
) -> Posterior:
    is_kept = np.ones(len(given))
    is_kept[lever.rows] = 0.0
    rest = replace(problem, weights=is_kept * (1.0 if problem.weights is None else problem.weights))
    posterior = fitter(rest, options, given * is_kept)
    posterior.summary["warnings"] = [lever.warning(problem), *posterior.summary["warnings"]]
    posterior.summary["n_samples"] -= len(lever.rows)
    return posterior

"""A logistic regression on curves in the sure features, for when straight lines will not do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.finishing.predictors.ridge import fit_under_prior
from core.inference.finishing.predictors.terms import Terms
from core.inference.finishing.predictors.unit import Unit
from core.inference.finishing.shapes.products import Factors
from core.inference.finishing.shapes.suspects import Shape
from core.inference.model.design import Design
from core.inference.posterior.parts import Curves
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

CERTAIN = 0.99  # for a curve: leaving a row out would hardly change which features get one
LIKELY, MOST_REFITTED = 0.1, 100
PRIOR = 2.0  # the variance of a standardised term's coefficient: the default slab's
PLAINLY_BENT = 5.0  # about what a straight line would lose in the log likelihood


class Fit(NamedTuple):
    curves: Curves  # with a share of 1
    left_out: Floats  # each row's log odds, from the others
    bent: Indices  # the features that are plainly not straight, the most so first


def fit_curves(
    design: Design,
    members: Indices,
    rows: Indices,
    unit: Unit,
    start: Floats,
    pool: ThreadPool,
    shapes: Sequence[Shape] = (),
    pairs: Sequence[Factors] = (),
    doubts_fillings: bool = False,
) -> Fit | None:
    """On these rows, from their log odds in `start`. None if no member has a shape to bend."""
    terms = Terms(design, members, rows, shapes, pairs, doubts_fillings)
    if len(terms) == len(members):
        return None
    fit = fit_under_prior(values := terms.values(), PRIOR, design, rows, unit, start, pool)
    curvature = design.weights[rows] * expit(fit.left_out) * expit(-fit.left_out)
    bends = np.zeros(len(members))
    for at in range(len(members)):
        if (is_own := terms.places == at).sum() > 1:
            effect = fit.coefficients[is_own] @ values[is_own]
            bends[at] = _bend(effect, terms.cells[at], curvature * terms.seen[at])
    order = np.argsort(-bends, kind="stable")
    curves = terms.stored(fit)
    return Fit(curves, fit.left_out, members[order[bends[order] > PLAINLY_BENT]])


def for_new_subjects(design: Design, inclusion: Floats, pool: ThreadPool) -> Curves:
    """Effects within a subject can be far too large for a row whose subject's level is unknown. So
    the likely features are fitted again, to the rows.
    """
    members = np.sort(strongest(inclusion, np.flatnonzero(inclusion > LIKELY), MOST_REFITTED))
    if not len(members):
        return Curves.none()
    terms = Terms(design, members, rows := np.arange(design.shape[0]), (), ())
    fit = fit_under_prior(
        terms.values(), PRIOR, design, rows, Unit(0 * design.weights), design.offset, pool
    )
    return terms.stored(fit)


def _bend(effect: Floats, column: Singles, curvature: Floats) -> float:
    """Half the weighted squares of a feature's log odds about their best straight line."""
    total = curvature.sum() + 1e-300
    y, x = (it - curvature @ it / total for it in (effect, column))
    return float(curvature @ y**2 - (curvature @ (x * y)) ** 2 / (curvature @ x**2 + 1e-300)) / 2

"""How much each row counts, when rows were sampled unequally or are not independent."""

import numpy as np

from core.inference.model.design import Design
from core.inference.options import FitOptions
from core.inference.problem import Floats, Indices, Problem

FINDING = 0.2  # the probability past which a feature's own design effect is checked
TOLERATED = 1.25  # a design effect: the standard error is then understated by a tenth
BANDS = 8  # of a column's values


def effective_weights(problem: Problem, options: FitOptions, given: Floats) -> tuple[Floats, float]:
    """The weights of the likelihood, and the offset that keeps the intercept the population's."""
    weights, labels = given.copy(), problem.labels
    if problem.subjects is not None:
        weights /= design_effects(problem.subjects, labels, observations(options, given))
    if options.weights_are != "sampling":
        return weights, 0.0
    # Within a class, the weights sum to its effective size (Kish 1965). Scaling a class as a whole
    # changes only the intercept (Prentice and Pyke 1979).
    factors = [own.sum() / (own @ own) for own in (given[labels == value] for value in (0, 1))]
    weights *= np.where(labels == 1, factors[1], factors[0])
    return weights, float(np.log(factors[1] / factors[0]))


def observations(options: FitOptions, given: Floats) -> Floats:
    """How many each row stands for, from the user's weights."""
    return (given > 0).astype(np.float64) if options.weights_are == "sampling" else given


def overstated(design: Design, inclusion: Floats) -> Floats | None:
    """Per row, what to divide its sampling weight by, if a finding rests on heavy rows.

    The effective size allows for the average feature. Here each band of the finding's values is cut
    to its own. Weights that are changed by the features alone still estimate the same regression
    (Pfeffermann and Sverchkov 1999).
    """
    weights = design.weights.copy()
    spread = (design.labels - np.average(design.labels, weights=weights)) ** 2
    for feature in np.flatnonzero(inclusion > FINDING):
        column, information = design.dense(np.array([feature]))[0], weights * spread
        leverage = information * (column - np.average(column, weights=information)) ** 2
        if weights @ leverage > TOLERATED * leverage.sum():
            _, value = np.unique(column, return_inverse=True)
            shares = np.bincount(value, leverage) / leverage.sum()
            band = (BANDS * (np.cumsum(shares) - shares / 2)).astype(np.int64)[value]
            effects = np.bincount(band, weights * leverage) / (np.bincount(band, leverage) + 1e-300)
            weights /= np.maximum(effects, 1.0)[band]
    return design.weights / weights if (weights < design.weights).any() else None


def design_effects(subjects: Indices, labels: Floats, counts: Floats) -> Floats:
    """Per row: 1 + (m - 1) rho, for a subject of m rows whose labels correlate by rho.

    That is how far m rows overstate the evidence on a feature that is constant within a subject.
    """
    _, subject = np.unique(subjects, return_inverse=True)
    gaps = labels - np.average(labels, weights=counts)
    sizes, sums, squares = (np.bincount(subject, counts * gaps**power) for power in range(3))
    others = np.maximum(sizes - 1, 0.0)
    # The correlation over all pairs of rows within a subject, which is 1 if labels never differ.
    rho = (sums**2 - squares)[others > 0].sum() / max(others @ squares, 1e-300)
    return np.asarray(1 + others[subject] * np.clip(rho, 0, 1))

"""How much each row counts, when rows were sampled unequally or are not independent."""

import numpy as np

from core.inference.options import FitOptions
from core.inference.problem import Floats, Indices, Problem


def effective_weights(problem: Problem, options: FitOptions, given: Floats) -> tuple[Floats, float]:
    """The weights of the likelihood, and the offset that keeps the intercept the population's."""
    weights, labels = given.copy(), problem.labels
    is_sampled = options.weights_are == "sampling"
    if problem.subjects is not None:
        counts = (given > 0).astype(np.float64) if is_sampled else given
        weights /= _design_effects(problem.subjects, labels, counts)
    if not is_sampled:
        return weights, 0.0
    # Within a class, the weights sum to its effective size (Kish 1965). Scaling a class as a whole
    # changes only the intercept (Prentice and Pyke 1979).
    factors = [own.sum() / (own @ own) for own in (given[labels == value] for value in (0, 1))]
    weights *= np.where(labels == 1, factors[1], factors[0])
    return weights, float(np.log(factors[1] / factors[0]))


def _design_effects(subjects: Indices, labels: Floats, counts: Floats) -> Floats:
    """Per row: 1 + (m - 1) rho, for a subject of m rows whose labels correlate by rho.

    That is how far m rows overstate the evidence on a feature that is constant within a subject.
    For one that varies within subjects it errs towards caution.
    """
    _, subject = np.unique(subjects, return_inverse=True)
    gaps = labels - np.average(labels, weights=counts)
    sizes, sums, squares = (np.bincount(subject, counts * gaps**power) for power in range(3))
    others = np.maximum(sizes - 1, 0.0)
    # The correlation over all pairs of rows within a subject, which is 1 if labels never differ.
    rho = (sums**2 - squares)[others > 0].sum() / max(others @ squares, 1e-300)
    return np.asarray(1 + others[subject] * np.clip(rho, 0, 1))

"""Whether the labels follow the offset one for one, as the model takes for granted.

If not, features are found for what they happen to share with its error.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_expit

from core.inference.finishing.predictors.ridge import fit_under_prior
from core.inference.finishing.predictors.unit import Unit
from core.inference.finishing.row_sample import RowSampler
from core.inference.model.design import Design
from core.inference.options import FitOptions
from core.inference.problem import Floats
from core.inference.threads import ThreadPool

LEAST_SPREAD = 0.05  # a standard deviation of the offset
PLAIN_SAVING = 5.0  # in the total left-out log loss, which chance gives once in 2,000 times
TOLERATED = 0.2  # of the slope
MOST_ROWS, MOST_MEMBERS, ROWS_PER_MEMBER = 10_000, 100, 10
PRIOR = 4.0  # the variance of a standardised term's coefficient


def warning(options: FitOptions, design: Design, inclusion: Floats, mean: Floats) -> str | None:
    """`mean` holds the posterior mean coefficients, for the standardised columns."""
    if design.offset.std() < LEAST_SPREAD:
        return None
    slope, saving = free_slope(design, inclusion, mean, Unit.of(design, options))
    if not (saving > PLAIN_SAVING and abs(slope - 1) > TOLERATED):
        return None
    return (
        "The offset is added to the log odds as it is, but the labels follow it with a slope of "
        f"about {slope:.2g}, not 1. Features may then be found only because they make up for that. "
        "If it is an exposure, give its log; if a probability, its log odds. Otherwise name it in "
        "`always` instead, so that its slope is learned."
    )


def free_slope(design: Design, inclusion: Floats, mean: Floats, unit: Unit) -> tuple[float, float]:
    """In a regression beside the strongest findings; and the left-out loss that it saves."""
    rows = RowSampler(design, 0, by_class=True).some(MOST_ROWS).rows
    labels, weights = design.labels[rows], design.weights[rows]
    offset = design.offset - np.average(design.offset[rows], weights=weights)
    spread = np.sqrt(np.average(offset[rows] ** 2, weights=weights)) + 1e-9
    likely, sds = np.flatnonzero(inclusion > 0.5), design.spread / design.scale
    most = min(MOST_MEMBERS, int(min(weights @ labels, weights @ (1 - labels)) / ROWS_PER_MEMBER))
    strongest = np.argsort(-np.abs(mean * sds)[likely], kind="stable")
    members = likely[strongest[: max(most, ROWS_PER_MEMBER)]]
    terms = np.vstack([offset[rows] / spread, design.dense(members, rows) / sds[members, None]])
    level = np.log(weights @ labels / (weights @ (1 - labels)))

    def fitted(terms: Floats, offset: Floats) -> tuple[float, float]:
        own, start = replace(design, offset=offset), offset[rows] + level
        cells = terms.astype(np.float32)
        fit = fit_under_prior(cells, PRIOR, own, rows, unit.take(rows), start, ThreadPool())
        return fit.coefficients[0], -weights @ log_expit((2 * labels - 1) * fit.left_out)

    coefficient, loss = fitted(terms, 0 * offset)
    terms[0] = 0.0
    return float(coefficient / spread), float(fitted(terms, offset)[1] - loss)

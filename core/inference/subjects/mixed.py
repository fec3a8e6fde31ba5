"""The rows as a mixed model, for the checks that weigh a few columns again.

Divided by their design effects they would hold too little of the fit's evidence, and a check could
never fault a finding that rests on pairs. Pairs themselves have no bends, products or bins.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.model.subject_levels import SubjectLevels
from core.inference.problem import Floats, Indices
from core.inference.sampling.exploring.laplace import Mode, mode_of

SDS = 0.2 * 1.4 ** np.arange(11)  # of the subjects' levels, in log odds
RULED_OUT = 2.0  # a fall in the log evidence


def mixed(design: Design, subjects: Indices, prior: Prior, theta: Floats) -> Design:
    """With levels as far apart as the data allow beside this model. If they were too close, a
    shape in some trait would make up for that.
    """
    evidence = list[float]()
    for sd in SDS:
        tried = replace(design, levels=SubjectLevels(subjects, sd**2))
        mode, columns, rows = _rescaled(tried, prior, theta)
        chances = expit(tried.levels.added_to(mode.theta @ columns + design.offset, rows)[0])
        narrowed = tried.levels.variances(design.weights * chances * (1 - chances)) / sd**2
        evidence.append(mode.height + np.log(narrowed).sum() / 2)
        if evidence[-1] < max(evidence) - RULED_OUT:
            break
    falls = max(evidence) - np.array(evidence[(best := int(np.argmax(evidence))) :])
    sd = np.interp(RULED_OUT**0.5, falls**0.5, SDS[best : len(evidence)])
    return replace(design, levels=SubjectLevels(subjects, float(sd) ** 2))


def within_levels(design: Design, prior: Prior, theta: Floats) -> Floats:
    """The population's intercept and effects, made as large as they are beside any levels."""
    if not design.levels:
        return theta
    intercept, gain = _rescaled(design, prior, theta)[0].theta
    return np.append(intercept, gain * theta[1:])


def _rescaled(design: Design, prior: Prior, theta: Floats) -> tuple[Mode, Floats, Floats]:
    """A regression on the model's log odds; then its columns and its rows."""
    effects = design.log_odds_by(np.append(0.0, theta[1:])) - design.offset
    columns = np.array([np.ones(len(effects)), effects])
    rows, start = design.signed, np.array([theta[0], 1.0])
    mode = mode_of(columns, rows, design.offset, prior, start, prior.slab.rate, design.levels)
    return mode, columns, rows

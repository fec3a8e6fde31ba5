"""What can go wrong under intercept=false, in plain words."""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.model.logistic import Logistic
from core.inference.model.prior import INTERCEPT_SD
from core.inference.problem import Floats, Indices, Problem, listed

FAR = 2.0  # standard deviations from 0: two such columns are as alike as at a correlation of 0.8
TOO_FAR = 500.0  # and two such differ by hardly more than float32 sums are rounded
PLAIN = 3.5  # a z score
MOST_MEMBERS = 200


class Verdict(NamedTuple):
    faults: list[str]  # for which the fit does not count as converged
    warnings: list[str]


def verdict(problem: Problem, design: Design, inclusion: Floats, mean: Floats) -> Verdict:
    """`mean` holds the posterior mean coefficients, for the scaled columns."""
    if len(far := design.lifted(TOO_FAR).tolist()) > 1:
        fault = (
            f"The fit cannot be trusted: {len(far):,} columns ({listed(far, problem.names)}) lie "
            f"over {TOO_FAR:g} standard deviations from 0, so that without an intercept rounding "
            "hides how they differ. Leave `intercept` on, or centre them."
        )
        return Verdict([fault], [])
    if not (reason := _need(problem, design, inclusion, mean)):
        return Verdict([], [])
    harm = (
        f"{reason}, and `intercept=false` forbids one. A feature may then be found only because it "
        "stands in for an intercept, and a real one be missed."
    )
    if ones := np.flatnonzero(design.constant & (design.middle != 0)).tolist():
        names = listed(ones, problem.names)
        advice = f"A constant column ({names}) is left out, and does not serve as one."
        return Verdict([f"The fit cannot be trusted. {harm} {advice} Leave `intercept` on."], [])
    advice = "Leave `intercept` on, unless the log odds must be 0 where all features are."
    return Verdict([], [f"{harm} {advice}"])


def _need(problem: Problem, design: Design, inclusion: Floats, mean: Floats) -> str | None:
    """A far column stands in so well that no score shows the need."""
    if far := design.lifted(FAR).tolist():
        return f"Columns that lie far from 0 ({listed(far, problem.names)}) need an intercept"
    likely = np.flatnonzero(inclusion > 0.5)
    members = likely[np.argsort(-inclusion[likely], kind="stable")[:MOST_MEMBERS]]
    is_needed = abs(intercept_score(design, members, mean[members])) > PLAIN
    return "The labels call for an intercept" if is_needed else None


def intercept_score(design: Design, members: Indices, effects: Floats) -> float:
    """The z score for adding one to this model, with its members projected out."""
    likelihood, log_odds = Logistic(design), design.log_odds(members, np.append(0.0, effects))
    precision = likelihood.hessian(members, likelihood.curvature(log_odds))
    column = np.linalg.inv(precision + np.eye(len(precision)) / INTERCEPT_SD**2)[0]
    return float(column @ likelihood.gradient(members, log_odds) / np.sqrt(abs(column[0])))

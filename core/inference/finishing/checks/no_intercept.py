"""What can go wrong under intercept=false, in plain words."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.model.logistic import Logistic
from core.inference.model.mirroring import LIFTED
from core.inference.model.prior import INTERCEPT_SD
from core.inference.problem import Floats, Indices, Problem, listed
from core.inference.sampling.exploring.bulk_scores import bulk_scores
from core.inference.threads import ThreadPool

TOO_FAR = 300.0  # standard deviations from 0: two such columns differ by little more than rounding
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
    if not (sign := _sign_of_need(problem, design, inclusion, mean)):
        return Verdict([], [])
    harm = (
        f"The fit needs an intercept, which `intercept=false` forbids: {sign}. A feature may then "
        "be found only because it stands in for one, and a real one be missed."
    )
    if ones := np.flatnonzero(design.constant & (design.middle != 0)).tolist():
        names = listed(ones, problem.names)
        advice = f"A constant column ({names}) is left out, and does not serve as one."
        return Verdict([f"{harm} {advice} Leave `intercept` on."], [])
    advice = "Leave `intercept` on, unless the log odds must be 0 when every feature is 0."
    return Verdict([], [f"{harm} {advice}"])


def _sign_of_need(problem: Problem, design: Design, inclusion: Floats, mean: Floats) -> str | None:
    likely = np.flatnonzero(inclusion > 0.5)
    members = likely[np.argsort(-inclusion[likely], kind="stable")[:MOST_MEMBERS]]
    without, beside = scores(design, members, mean[members])
    if abs(beside[0]) > PLAIN:
        return "the labels call for it"
    # A column far from 0 stands in so well that the intercept's own score shows nothing.
    is_spare = np.abs(beside[1:]) < np.minimum(PLAIN, np.abs(without) / 2)
    if spare := members[is_spare & np.isfinite(design.log_prior[members])].tolist():
        return f"beside one, {listed(spare, problem.names)} would not be found"
    others = np.setdiff1d(design.lifted(LIFTED), members)
    if not len(others):
        return None
    residual = design.labels - expit(design.log_odds(members, np.append(0.0, mean[members])))
    squares = bulk_scores(design, others, residual, ThreadPool())
    missed = others[squares > PLAIN**2 + 2 * np.log(design.shape[1])].tolist()
    return f"beside one, {listed(missed, problem.names)} would be found" if missed else None


def scores(design: Design, members: Indices, effects: Floats) -> tuple[Floats, Floats]:
    """The members' z scores, a Newton step from these effects; and with an intercept, first its own
    and then theirs.
    """
    likelihood, theta = Logistic(design), np.append(0.0, effects)
    log_odds = design.log_odds(members, theta)
    curvature = likelihood.hessian(members, likelihood.curvature(log_odds))
    pull = curvature @ theta + likelihood.gradient(members, log_odds)
    precision = curvature + np.eye(len(theta)) / INTERCEPT_SD**2

    def of(part: slice) -> Floats:
        covariance = np.linalg.inv(precision[part, part])
        return np.asarray(covariance @ pull[part] / np.sqrt(np.abs(covariance.diagonal())))

    return of(slice(1, None)), of(slice(None))

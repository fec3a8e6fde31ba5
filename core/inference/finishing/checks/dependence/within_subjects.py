"""Features that the fit misses, though they plainly tell a subject's cases from its controls."""

import numpy as np

from core.inference.finishing.elimination import FOUND, findings_of
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Problem, how_many, listed
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.subjects.pairs import Pairs
from core.inference.subjects.regression import Regression, most_members
from core.inference.threads import ThreadPool

ROUNDS, TRIED = 5, 8
ALIKE, MOST_ALIKE = 0.5, 512  # a feature is not missed if it shares a finding with such others
SIGNAL = 9.0  # a squared score that gets a trial
PLAIN = 3.0  # the log odds of a feature, in a fit of the pairs alone


def warnings(
    problem: Problem, pairs: Pairs, prior: Prior, inclusion: Floats, pool: ThreadPool
) -> list[str]:
    if not (missed := _missed(pairs, prior, inclusion, pool)):
        return []
    subject = "At least " * (len(missed) > 1) + how_many(len(missed), "feature", verb=True)
    return [
        f"{subject} missed although plainly tied to the label within subjects: "
        f"{listed(missed, problem.names)}. This fit asks what tells cases from controls among all "
        "rows, where subjects' own levels can hide that. For matched sets, or for what changes "
        "with a subject's label, fit with `within_subjects=only`."
    ]


def _missed(pairs: Pairs, prior: Prior, inclusion: Floats, pool: ThreadPool) -> list[int]:
    """Each beside the findings, and beside those before it."""
    design, room, missed = pairs.design, most_members(pairs) - ROUNDS, list[int]()
    findings = findings_of(design, inclusion, max(room, 0) + 1)
    members, usual = design.union(design.always, findings), 0.0
    for _ in range(ROUNDS * (len(members) <= room)):
        fitted = Regression(pairs, prior, members)
        squares, others = fitted.estimates(pool).squares, design.free_but(members)
        if not len(tried := strongest(squares, others[squares[others] > SIGNAL], TRIED)):
            break
        usual = usual or fitted.scatters(pool).usual
        effects, precisions = fitted.trials(tried).robust(usual)
        odds = prior.member_evidence(effects, 1 / precisions) + design.log_prior[tried]
        if odds.max() + prior.log_odds(np.full(1, len(members) - len(design.always) * 1.0)) < PLAIN:
            break
        best = tried[odds.argmax(), None]
        doubtful = strongest(inclusion, design.free_but(findings), MOST_ALIKE)
        if inclusion[doubtful] @ (np.abs(design.correlations(best, doubtful)[0]) > ALIKE) <= FOUND:
            missed.append(int(best[0]))
        members = np.append(members, best)
    return missed

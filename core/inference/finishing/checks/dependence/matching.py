"""Subjects that are matched sets, in a fit that also compares rows across them.

Cases and controls are then alike in what they were matched on. Yet the fit can be sure of such a
column, since it tells what is usual in a set for the real causes.
"""

import numpy as np

from core.inference.finishing.elimination import findings_of
from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Problem, listed

FEWEST_SETS, NEARLY_ALL = 15, 0.9
MATCHED = 0.25  # of a column's variance, at most, lies within the sets
MOST_FINDINGS = 50


def warnings(problem: Problem, design: Design, inclusion: Floats, counts: Floats) -> list[str]:
    """`counts` are the observations that each of the problem's rows stands for."""
    if problem.subjects is None or counts.max() > 1:
        return []
    sets = np.unique(problem.subjects[problem.has_weight], return_inverse=True)[1]
    sizes, cases = np.bincount(sets), np.bincount(sets[design.labels > 0], minlength=sets.max() + 1)
    if len(sizes) < FEWEST_SETS or not any(_are_even(it, sizes) for it in (cases, sizes - cases)):
        return []
    findings = findings_of(design, inclusion, MOST_FINDINGS).tolist()
    matched = [j for j in findings if _share_within(design, j, sets) < MATCHED]
    named = f", as {listed(matched, problem.names)} may be" * bool(matched)
    return [
        "Nearly every subject has both labels, and as many of one, as matched sets and paired "
        "samples do. Fit those with `within_subjects=only`: here their effects are too small, and "
        f"what they were matched on can be found without cause{named}."
    ]


def _are_even(counts: Indices, sizes: Indices) -> bool:
    usual = np.bincount(counts).argmax()
    return bool(usual and np.mean((counts == usual) & (sizes > counts)) >= NEARLY_ALL)


def _share_within(design: Design, feature: int, sets: Indices) -> float:
    (cells,), sizes = design.dense(np.array([feature])), np.bincount(sets)
    gaps = cells - (np.bincount(sets, cells) / sizes)[sets]
    return float(gaps @ gaps / (len(sets) - len(sizes)) / cells.var())

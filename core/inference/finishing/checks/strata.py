"""A feature that is missed or held back, though it plainly matters within each batch or kind.

The model pays for each level that it would need beside the feature, and may find that too dear.
"""

import numpy as np

from core.inference.finishing.elimination import FOUND
from core.inference.model.design import Design
from core.inference.problem import Floats, Problem, how_many, listed
from core.inference.sampling.exploring.strata import stratified

PLAIN = 14.0  # a squared score, beyond the largest that chance gives among the features
HELPED = 0.6  # at most this share of it shows without the levels


def warnings(problem: Problem, design: Design, inclusion: Floats, theta: Floats) -> list[str]:
    """`theta` is the intercept, then the posterior mean of every coefficient."""
    bar = PLAIN + 2 * np.log(len(design.free) + 1)
    tested = stratified(
        design, np.flatnonzero(inclusion > FOUND), lambda: design.log_odds_by(theta)
    )
    plain = [
        it
        for it in tested
        if it.score > max(bar, it.alone / HELPED)
        and abs(it.step + theta[it.feature + 1]) > abs(theta[it.feature + 1])
    ]
    if not plain:
        return []
    levels = plain[0].levels
    missed = [it.feature for it in plain if it.levels is levels]
    names = [name for name, own in problem.categories if own[0] == levels[0]]
    category = listed([0], names) if names else listed(levels.tolist(), problem.names, 3)
    return [
        f"{how_many(len(missed), 'feature', verb=True)} missed or understated, although plainly "
        f"tied to the label within the levels of {category}, which set most of the variation: "
        f"{listed(missed, problem.names, len(missed))}. Subtract each level's mean from such a "
        "feature."
    ]

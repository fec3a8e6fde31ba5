"""Features that go with covariates whose effects a high learned rate has shrunk.

Such a feature takes over what they were denied, or is held back with them.
"""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Problem, listed
from core.inference.sampling.exploring.score_tests import strongest

RAISED, SHRUNK = 2.0, 0.1  # a rate; and its share in a covariate's precision
POSSIBLE, EXPLAINED = 0.2, 0.25  # a probability; and a share of the variance, beyond chance
FEWEST, MOST_SUSPECTS, MOST_ROWS = 5, 64, 2000


def warnings(
    problem: Problem, design: Design, inclusion: Floats, theta: Floats, rate: float
) -> list[str]:
    """`theta` is the intercept, then the posterior mean of every coefficient."""
    suspects = design.free[inclusion[design.free] > POSSIBLE]
    if not (rate > RAISED and len(suspects) and FEWEST <= len(design.always) < MOST_ROWS / 4):
        return []
    if rate**2 / 2 < SHRUNK * (rate**2 / 2 + design.curvature_by(theta)):
        return []
    suspects = np.sort(strongest(inclusion, suspects, MOST_SUSPECTS))
    rows = design.some_rows(MOST_ROWS)
    cells, given = (design.dense(it, rows).T.astype(float) for it in (suspects, design.always))
    cells, given = cells - cells.mean(axis=0), given - given.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(given, cells, 1e-5)
    left, spare = (cells - given @ slopes).var(axis=0), 1 - rank / (len(cells) - 1)
    if not len(named := suspects[left < (1 - EXPLAINED) * spare * cells.var(axis=0)]):
        return []
    return [
        "The covariates are many for these rows, so their effects were shrunk. That can make or "
        f"understate a finding that goes with them: {listed(named.tolist(), problem.names)}. Trust "
        "what a fit with `lambda=1` finds too; it errs toward large effects instead."
    ]

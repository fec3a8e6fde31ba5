"""`gibbs`: the exact posterior, from long chains over all features."""

from contextlib import suppress

import numpy as np

from core.errors import InvalidInputError
from core.inference.methods import refined
from core.inference.methods.covariates import started
from core.inference.methods.outcome import Answer, Outcome, Task, disagreement, is_settled
from core.inference.sampling.chains import MOST_MEMBERS, NotSparseError
from core.inference.sampling.diagnostics import agreement
from core.inference.sampling.estimates import Errors
from core.inference.sampling.plan import Plan

CHAINS = 4
AIM = Errors(probability=0.005, effect=0.02)
LEAST_SWEEPS = 1000
MOST_SWEEPS = 1_000_000
BUDGET = 4e10  # of work, or about a minute on two cores


def run(task: Task) -> Answer:
    options, (task, start) = task.options, started(task, 0.02)
    quick = start.gamma
    with suppress(NotSparseError):
        quick = task.sample(start, refined.plan_for(task), options.seed, 0.02, 0.05).tally[0]
    fixed = options.sweeps and -(-options.sweeps // 8) * 8
    plan = Plan(
        chains=options.chains or CHAINS,
        least=fixed or LEAST_SWEEPS,
        most=fixed or MOST_SWEEPS,
        aim=AIM,
        budget=1e18 if fixed else BUDGET,
        held=16_384,
        stored=4000,
        most_members=MOST_MEMBERS,
        is_exact=True,
    )
    try:
        sample = task.sample(start, plan, options.seed + 1, 0.05, 1.0)
    except NotSparseError:
        raise InvalidInputError(
            "not_sparse",
            "The posterior's models hold too many features to sample among this many columns. "
            "Raise b0, leave out columns, or use method=refined.",
        ) from None
    rhat, size = agreement(sample)
    faults = disagreement(rhat, size, sample.sweeps, is_rough=not is_settled(sample.errors))
    difference = float(np.abs(sample.tally[0] - quick).max())
    diagnostics = {"max_rhat": rhat, "min_ess": size, "max_difference_from_refined": difference}
    return Outcome("gibbs", start, sample, diagnostics, faults).answer(task)

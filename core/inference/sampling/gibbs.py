"""`gibbs`: the exact posterior, from long chains over all features."""

import numpy as np

from core.errors import InvalidInputError
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.options import FitOptions
from core.inference.sampling.batches import Plan, Sample, burn_in, sample, start_from
from core.inference.sampling.chains import Chains, NotSparseError
from core.inference.sampling.screen import screen_of
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import MeanField

CHAINS = 4
DRAWS = 4000
STANDARD_ERROR = 0.005
LEAST_SWEEPS = 1000
MOST_SWEEPS = 100_000
BUDGET = 1e10  # for one chain, in the units of `Screen.sweep_cost`
PATIENCE = 3 * BUDGET
BURN_IN_SHARE = 0.25


def sample_exactly(
    design: Design, prior: Prior, field: MeanField, options: FitOptions, pool: ThreadPool
) -> Sample:
    """Odd chains start from the empty model, so that disagreement can reveal a second mode."""
    count = options.chains or CHAINS
    fitted, empty = start_from(field, design), start_from(field, design, threshold=1.0)
    chains = Chains([empty if chain % 2 else fitted for chain in range(count)], options.seed + 1)
    screen = screen_of(design, prior, np.flatnonzero(design.log_prior > -np.inf), exact=True)
    affordable = BUDGET / screen.sweep_cost(len(fitted.members))
    least = options.sweeps or LEAST_SWEEPS
    most = options.sweeps or int(np.clip(affordable, LEAST_SWEEPS, MOST_SWEEPS))
    plan = Plan(least, most, STANDARD_ERROR, DRAWS // count * count, PATIENCE)
    try:
        burn_in(chains, screen, int(BURN_IN_SHARE * least), pool.during(0.0, 0.1))
        return sample(chains, screen, plan, design.shape[1], pool.during(0.1, 1.0))
    except NotSparseError:
        raise InvalidInputError(
            "not_sparse",
            "The posterior's models hold too many features to sample among this many columns. "
            "Raise b0, leave out columns, or use method=refined.",
        ) from None

"""Hand a rare member's coefficient, as it is, to a near copy of its column.

Two rare columns may differ in a row or two, whose log odds a swap would move by ten. No quadratic
reaches that far, so the regression may never propose it. The rate is summed out.
"""

from core.inference.compiled.compiler import routine
from core.inference.compiled.noise import derive, exponential, uniform
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.moves.single import Guesses
from core.inference.sampling.moves.stretch import log_prior_over_rates
from core.inference.sampling.target import LIKELIHOOD, WORK, ColumnPrior, Data, State, accept, copy

ATTENTION = 0.25  # the chance that a turn tries a pair


@routine
def exchange_each(data: Data, prior: ColumnPrior, guesses: Guesses, state: State, key: int) -> None:
    """For the twins of which just one is in. Each exchange is its own inverse, and keeps volume."""
    now, trial, twins = state.now, state.trial, guesses.twins
    for pair in range(len(twins)):
        old, new = twins[pair, 0], twins[pair, 1]
        own = derive(derive(key, prior.identity[old]), prior.identity[new])
        if (state.slot[old] < 0) == (state.slot[new] < 0) or uniform(own, 0) >= ATTENTION:
            continue
        if state.slot[old] < 0:
            old, new = new, old
        slot = state.slot[old]
        copy(now, trial)
        trial.members[slot], trial.theta[slot] = new, twins[pair, 2] * now.theta[slot]
        trial.theta[0] += guesses.usual[old] * now.theta[slot]
        trial.theta[0] -= guesses.usual[new] * trial.theta[slot]
        likelihood = log_likelihood(data, trial, state.gauges[:0], state.gauges)
        gain = likelihood - state.gauges[LIKELIHOOD] + prior.log_prior[new] - prior.log_prior[old]
        gain += log_prior_over_rates(prior, trial) - log_prior_over_rates(prior, now)
        state.gauges[WORK] += 150
        if gain > -exponential(own, 1):
            accept(state, likelihood)

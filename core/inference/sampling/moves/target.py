"""The posterior that a chain samples."""

from typing import NamedTuple

from core.inference.model.columns import Columns
from core.inference.model.slab import Slab
from core.inference.problem import Floats, Indices


class Target(NamedTuple):
    columns: Columns
    identity: Indices  # per feature: the key of its random numbers
    log_prior: Floats  # per feature: relative prior log odds; +inf if it is always in
    usual: Floats  # per feature: the value in nearly all its rows if it is rare, else 0
    size_odds: Floats  # prior log odds of one more member, by the number of other members
    labels: Floats
    weights: Floats
    offset: Floats
    intercept_precision: float
    slab: Slab  # its rate is a placeholder: the chain draws one of `rates`
    rates: Floats
    rate_log_prior: Floats
    exact: bool  # exact Polya-Gamma draws, or moment-matched ones
    refits: float  # refitting moves in a sweep, on average

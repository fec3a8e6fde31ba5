"""Choosing features from their inclusion probabilities."""

from typing import NamedTuple

import numpy as np

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Indices

DEFAULT_THRESHOLD = 0.5


class Selection(NamedTuple):
    indices: Indices  # most probable first
    expected_fdr: float  # the mean of 1 - probability; 0 if nothing is selected


def ranking(posterior: Posterior) -> Indices:
    """All features, most probable first; ties keep the order of the columns."""
    return np.argsort(-posterior.inclusion, kind="stable")


def select(
    posterior: Posterior,
    *,
    threshold: float | None = None,
    fdr: float | None = None,
    top: int | None = None,
) -> Selection:
    """Those at or above a threshold, the most with an expected FDR within `fdr`, or the top."""
    if sum(rule is not None for rule in (threshold, fdr, top)) > 1:
        raise InvalidInputError("invalid_option", "Give only one of threshold, fdr and top.")
    order = ranking(posterior)
    chances = posterior.inclusion[order]
    rates = np.cumsum(1 - chances) / np.arange(1, len(order) + 1)
    if top is not None:
        count = min(top, len(order))
    elif fdr is not None:
        count = int(np.count_nonzero(rates <= fdr))
    else:
        count = int(
            np.count_nonzero(chances >= (DEFAULT_THRESHOLD if threshold is None else threshold))
        )
    return Selection(order[:count], float(rates[count - 1]) if count else 0.0)

"""Choosing features: by their inclusion probabilities, or without those by their intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices

DEFAULT_THRESHOLD = 0.5
DEFAULT_LEVEL = 0.95


class Selection(NamedTuple):
    indices: Indices  # most probable first
    # The mean of 1 - probability; 0 if nothing is selected. None without posterior probabilities.
    expected_fdr: float | None
    unforced_fdr: float | None = None  # the same without those in `always`, which are no findings


def sign_probabilities(posterior: Posterior) -> Floats:
    """That each effect has the sign of its median. Only where there are no inclusion ones."""
    return np.asarray(ndtr(posterior.marginals.sign_scores))


def ranking(posterior: Posterior) -> Indices:
    """All features, most probable or surest of their sign first; ties keep the columns' order.

    A mode's probabilities are nearly all 0 or 1, so the size of the effect breaks its ties.
    """
    if not posterior.traits.has_probabilities:
        return np.argsort(-posterior.marginals.sign_scores, kind="stable")
    if posterior.traits.is_mode:
        return np.lexsort((-np.abs(posterior.mean) * posterior.spread, -posterior.inclusion))
    return np.argsort(-posterior.inclusion, kind="stable")


def select(
    posterior: Posterior,
    *,
    threshold: float | None = None,
    fdr: float | None = None,
    top: int | None = None,
    level: float = DEFAULT_LEVEL,
) -> Selection:
    """Those at or above a threshold, the most with an `unforced_fdr` within `fdr`, or the top.

    Without probabilities: the top, or those whose interval of this level leaves out 0.
    """
    if sum(rule is not None for rule in (threshold, fdr, top)) > 1:
        raise InvalidInputError("invalid_option", "Give only one of threshold, fdr and top.")
    if threshold is not None or fdr is not None:
        posterior.require_probabilities("threshold" if fdr is None else "fdr")
    order, traits = ranking(posterior), posterior.traits
    if not traits.has_probabilities:
        passing = np.count_nonzero(sign_probabilities(posterior) > 0.5 + level / 2)
        return Selection(order[: passing if top is None else top], None)
    if traits.is_mode and fdr is not None:
        raise InvalidInputError(
            "no_probabilities",
            f"The probabilities of method={posterior.method} take its one mode for certain, so "
            "they give no false discovery rate. Select by threshold or top, or fit with "
            "method=refined.",
        )
    chances = posterior.inclusion[order]
    is_free = ~np.isin(order, posterior.summary["always"])
    errors = np.cumsum(1 - chances)
    rates = errors / np.maximum(np.cumsum(is_free), 1)
    if top is not None:
        count = min(top, len(order))
    elif fdr is not None:
        count = int(np.count_nonzero(rates <= fdr))
    else:
        count = int(
            np.count_nonzero(chances >= (DEFAULT_THRESHOLD if threshold is None else threshold))
        )
    if traits.is_mode:
        return Selection(order[:count], None)
    if not count:
        return Selection(order[:0], 0.0, 0.0)
    return Selection(order[:count], float(errors[count - 1] / count), float(rates[count - 1]))

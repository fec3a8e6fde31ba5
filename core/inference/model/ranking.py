"""Normal scores of weighted ranks, for many columns at once, from the keys of a `Transform`."""

import numpy as np
from scipy.special import ndtri

from core.inference.problem import Floats, Indices, Singles


def normal_scores(keys: Indices, weights: Floats) -> tuple[Indices, Singles, Indices]:
    """The distinct keys; the normal quantile of each one's middle rank within its feature; and
    each given key's place among them.
    """
    if not len(keys):
        return keys, np.empty(0, np.float32), keys
    order, places = _order(keys), np.empty_like(keys)
    keys = keys.take(order)
    is_first = np.append(True, keys[1:] != keys[:-1])
    places[order] = is_first.cumsum() - 1
    keys, counts = keys.compress(is_first), np.bincount(places, weights)
    starts = np.flatnonzero(np.append(True, (keys[1:] ^ keys[:-1]) >= 2**32))
    totals, lengths = np.add.reduceat(counts, starts), np.diff(starts, append=len(keys))
    twice = 2 * (counts.cumsum() - np.repeat(totals.cumsum() - totals, lengths)) - counts
    whole = 2 * totals[0]
    if whole < len(keys) and not np.ptp(totals) and (counts == np.rint(counts)).all():
        return keys, _quantiles(np.arange(whole) / whole).take(twice.astype(np.int64)), places
    return keys, _quantiles(twice / np.repeat(2 * totals, lengths)), places


def knots(keys: Indices, scores: Singles, density: float) -> tuple[Indices, Singles]:
    """The first and the last in each step of a feature's scores."""
    is_edge, steps = np.ones(len(keys) + 1, bool), np.floor(scores * density)
    is_edge[1:-1] = (steps[1:] != steps[:-1]) | ((keys[1:] ^ keys[:-1]) >= 2**32)
    kept = np.flatnonzero(is_edge[:-1] | is_edge[1:])
    return keys.take(kept), scores.take(kept)


def _order(keys: Indices) -> Indices:
    """Sorting the keys with their places in the low bits is four times as quick as argsort."""
    bits, rest = len(keys).bit_length(), keys - keys.min()
    if int(rest.max()).bit_length() + bits > 63:
        return np.argsort(keys)
    rest <<= bits
    rest |= np.arange(len(keys))
    rest.sort()
    return np.asarray(rest & (2**bits - 1))


def _quantiles(shares: Floats) -> Singles:
    return np.asarray(ndtri(np.clip(shares, 1e-12, 1 - 1e-12)), np.float32)

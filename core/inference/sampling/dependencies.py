"""Groups of features that are linearly dependent, such as the levels of a category, or shares."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices

LARGEST_GROUP = 256  # a block move costs the cube of it
UNEXPLAINED = 0.02  # the share of a column's variance that the rest of its group may leave
ROUNDING = 1e-3  # the same, where the group is to sum to a constant
LEAST_LOADING = 0.01  # in standard deviations, for a column to count as one of the group
TIE_BREAK = 0.005  # or rounding would choose the first pivot, and one among duplicates
GLANCE = 64  # rows, which show most tables to have no such run
SAME_SUM = 1e-5  # of the columns' spread

# Indicators are exclusive if none overlaps the next in so many rows, where so many would by chance.
EXCLUSIVE_ROWS, OVERLAPS = 1024, 8.0
RAREST_LEVEL = 0.005


def dummy_runs(design: Design, z: Floats) -> list[tuple[Indices, float]]:
    """Neighbouring indicators that hold all levels of a category but one, with the z score that the
    missing level would have. They can stand in for it only together.
    """
    runs = ((run, 1 - design.middle[run].sum()) for run in exclusive_runs(design))
    return [
        (run, -z[run] @ design.spread[run] / np.sqrt(missing * (1 - missing)))
        for run, missing in runs
        if missing > RAREST_LEVEL
    ]


def exclusive_runs(design: Design) -> list[Indices]:
    """Of neighbouring indicators that are never set together, and cover most rows."""
    share, rows = design.middle, min(design.shape[0], EXCLUSIVE_ROWS)
    is_indicator = np.isclose(design.spread**2, share * (1 - share), rtol=0.02, atol=0)
    some = np.flatnonzero(is_indicator & (share > RAREST_LEVEL) & np.isfinite(design.log_prior))
    if len(some) < 3:
        return []
    halves, overlaps = (0.5 - design.centre) / design.scale, []
    for part in (some[low : low + 1025] for low in range(0, len(some) - 1, 1024)):
        ones = design.dense(part, slice(0, rows)) > halves[part, None].astype(np.float32)
        overlaps.append((ones[1:] & ones[:-1]).any(axis=1))
    ends = np.flatnonzero(np.concatenate([[True], *overlaps, [True]]))
    long = np.flatnonzero((np.diff(ends) > 2) & (np.diff(ends) <= LARGEST_GROUP))
    return [
        run
        for run in (some[ends[at] : ends[at + 1]] for at in long)
        if 0.5 < share[run].sum() < 1 + RAREST_LEVEL
        and rows * share[run[1:]] @ share[run[:-1]] > OVERLAPS
    ]


def codings(design: Design, features: Indices, suspects: Indices) -> list[Indices]:
    """The groups that sum to a constant: runs of neighbours that hold one of these features, and
    any that lie scattered among the suspects.
    """
    groups = _adjacent_groups(design, features)
    suspects = np.setdiff1d(suspects, np.concatenate([suspects[:0], *groups]))
    if len(suspects) > 2:
        found = _dependences(design.correlations(suspects, suspects).astype("f8"), ROUNDING)
        groups += [np.sort(suspects[group]) for group, loadings in found if (loadings < 0).all()]
    return groups


def _adjacent_groups(design: Design, features: Indices) -> list[Indices]:
    """The runs of neighbouring columns that sum to a constant and hold one of these features.

    Within such a run, the fingerprints of the user's columns add up to 0.
    """
    p, wanted = design.shape[1], np.zeros(design.shape[1], bool)
    for feature in features.tolist():
        wanted[max(feature - LARGEST_GROUP, 0) : min(feature + LARGEST_GROUP, p)] = True
    near = np.flatnonzero(wanted)
    if design.shape[0] > 8 * GLANCE and not design.columns.is_sparse:
        cells = design.stored(near, slice(0, GLANCE))
        if not _constant_runs(design, near, directions(2, GLANCE) @ cells.T):
            return []
    marks = np.array([design.products(near, each) for each in directions(2, design.shape[0])])
    runs = [run[np.isfinite(design.log_prior[run])] for run in _constant_runs(design, near, marks)]
    return [run for run in runs if len(run) > 2 and np.isin(run, features).any()]


def directions(count: int, rows: int) -> Floats:
    """Fixed random ones, each of about unit length, and with no constant part."""
    ways = np.random.default_rng(0).random((count, rows), np.float32)
    return np.asarray((ways - ways.mean(axis=1, keepdims=True, dtype="f8")) * (3 / rows**0.5))


def _constant_runs(design: Design, near: Indices, marks: Floats) -> list[Indices]:
    sums = np.zeros((3, len(near) + 1))
    sums[:2, 1:], sums[2, 1:] = marks * design.scale[near], design.spread[near]
    sums = np.cumsum(sums, axis=1)
    order, found = np.argsort(sums[0]), dict[int, int]()
    ranked, widest = sums[0, order], SAME_SUM * design.spread[near].max(initial=0.0)
    for step in range(1, len(order)):  # neighbouring groups have equal sums at all their borders
        close = np.flatnonzero(ranked[step:] - ranked[:-step] < widest)
        if not len(close):
            break
        low, high = np.sort([order[close], order[close + step]], axis=0)
        gaps = np.abs(sums[:, high] - sums[:, low])
        same = gaps[:2] < SAME_SUM * gaps[2] / (high - low)
        for start, stop in np.column_stack([low, high])[same.all(axis=0)].tolist():
            found[start] = min(stop, found.get(start, stop))  # the shortest run from each start
        if not same[0].any() or step >= LARGEST_GROUP:
            break
    return [near[start:stop] for start, stop in found.items() if stop - start <= LARGEST_GROUP]


def dependent_groups(gram: Floats) -> list[Indices]:
    """From the Gram matrix of the intercept's column and some others."""
    covariance = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:] / gram[0, 0])
    return [group for group, _ in _dependences(covariance, UNEXPLAINED)]


def _dependences(covariance: Floats, unexplained: float) -> list[tuple[Indices, Floats]]:
    """Each group, and the loadings of its last column on the rest. Pairs are left to swaps."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-100))
    if len(spread) < 3:
        return []
    spread *= 1 + TIE_BREAK * np.arange(len(spread)) / len(spread)
    root, order, rank, _ = lapack.dpstrf(covariance / np.outer(spread, spread), unexplained)
    order -= 1  # LAPACK counts from 1
    if rank in (0, len(spread)):
        return []
    loadings = solve_triangular(root[:rank, :rank], root[:rank, rank:], check_finite=False)
    found = []
    for column, weights in zip(order[rank:], loadings.T, strict=True):
        counts = np.abs(weights) > LEAST_LOADING
        if 2 <= counts.sum() < LARGEST_GROUP:
            found.append((np.append(order[:rank][counts], column).astype("i8"), weights[counts]))
    return found

"""Rows that are replicates of others, or copies with noise, in any order and under no id.

Among many continuous columns, a row's distances to its nearest others rise smoothly. With
replicates they jump, after the last of them.
"""

from typing import NamedTuple

import numpy as np

from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Singles

GLANCED_ROWS, GLANCED_COLUMNS = 32, 96
FEWEST_COLUMNS, MOST_COLUMNS, MOST_CELLS = 8, 64, 2**22
VARIED = 0.6  # of its glanced cells, that differ in a continuous column
LEAST_SEEN = 0.7  # of a row's cells in those
FIRST_PROBES, PROBES = 6, 48  # rows of each class
MOST_COPIES = 32
JUMP = 1.5  # from one squared distance to the next
SURPRISE = 3.5  # chance makes such a jump in a row's distances about once in e^this times
SAME = 1e-4  # of the next: exact copies have a check of their own
LEAST_SHARE, FEWEST_GROUPS = 0.3, 5  # of a class's probes that have near copies; and sets of those
ALIKE = 0.5  # the correlation of their labels


class Copies(NamedTuple):
    share: float  # of one class's rows that have some
    example: tuple[int, int]


def warning(design: Design) -> str | None:
    if (found := near_copies(design)) is None:
        return None
    first, second = sorted(found.example)
    return (
        f"About {found.share:.0%} of one class's rows have near copies with the same label, such "
        f"as rows {first + 1:,} and {second + 1:,} of those fitted. Replicates of one sample, and "
        "copies with added noise, count as new evidence, which gives false findings and flatters "
        "`cv` and the predictions. Give a column that tells the samples apart as `subject`, or "
        "keep one row of each."
    )


def near_copies(design: Design) -> Copies | None:
    if len(features := _continuous(design)) < FEWEST_COLUMNS:
        return None
    cells, held = _clipped(design, features)
    lengths, labels = np.einsum("ji,ji->i", cells, cells), design.labels[held]
    for rows in (np.flatnonzero(labels == it) for it in (1, 0)):
        if len(rows) < 2 * FEWEST_GROUPS:
            continue
        if not _likes(cells, lengths, spaced(rows, FIRST_PROBES))[1].any():
            continue
        nearest, is_copy = _likes(cells, lengths, probes := spaced(rows, PROBES))
        agrees, base = labels[nearest] == labels[rows[0]], len(rows) / len(labels)
        has = is_copy[:, 0] & agrees[:, 0]
        groups = np.minimum(np.where(is_copy, nearest, len(labels)).min(axis=1), probes)[has]
        if has.mean() < LEAST_SHARE or len(np.unique(groups)) < FEWEST_GROUPS:
            continue
        if agrees[is_copy].mean() > base + ALIKE * (1 - base):
            at = int(has.argmax())
            return Copies(float(has.mean()), (int(held[probes[at]]), int(held[nearest[at, 0]])))
    return None


def _continuous(design: Design) -> Indices:
    """Some such columns. Rows that share their categories are no copies."""
    n, p = design.shape
    features = spaced(np.arange(p), GLANCED_COLUMNS)
    seen = np.sort(design.dense(features, spaced(np.arange(n), GLANCED_ROWS)), axis=1)
    is_varied = np.count_nonzero(np.diff(seen, axis=1), axis=1) > VARIED * seen.shape[1]
    return spaced(features[is_varied], min(MOST_COLUMNS, MOST_CELLS // n))


def _clipped(design: Design, features: Indices) -> tuple[Singles, Indices]:
    """Columns x rows; and those rows. Rows that were largely filled in would lie close together."""
    cells, held = design.dense(features), np.arange(design.shape[0])
    if len(design.gappy):
        held = held[design.are_given(features, cells).mean(axis=0) > LEAST_SEEN]
        cells = cells[:, held]
    low, high = design.bulk[:, features, None].astype(np.float32)
    return (np.clip(cells, low, high) - (low + high) / 2) / (high - low), held


def _likes(cells: Singles, lengths: Floats, probes: Indices) -> tuple[Indices, Floats]:
    """Probes x their nearest other rows, in order; and whether each comes before a jump."""
    squares = lengths - 2 * cells[:, probes].T @ cells + lengths[probes, None]
    squares[np.arange(len(probes)), probes] = np.inf
    count = min(MOST_COPIES, len(lengths) // FEWEST_GROUPS)
    nearest = np.argpartition(squares, count)[:, : count + 1]
    nearest = np.take_along_axis(nearest, np.take_along_axis(squares, nearest, 1).argsort(), 1)
    squares = np.take_along_axis(squares, nearest, 1)
    # In D dimensions, the k-th rise in the log is exponential with the mean 2 / (k D).
    rises, ranks = np.diff(np.log(np.maximum(squares, 1e-9))), np.arange(1, count + 1)
    usual = np.median(rises * ranks) / np.log(2)
    least = np.maximum(usual * (SURPRISE + 2 * np.log(ranks)) / ranks, np.log(JUMP))
    jumps = (rises > least) & (rises < -np.log(SAME))
    return nearest[:, :-1], np.logical_or.accumulate(jumps[:, ::-1], axis=1)[:, ::-1]

"""From the user's matrix to the design: filled in, centred, scaled, float32, by column."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.calls import Calls
from core.inference.compiled.alignment import aligned_empty, padded
from core.inference.compiled.lanes import WIDTH
from core.inference.compiled.product import gather
from core.inference.model import units
from core.inference.model.columns import (
    NO_CELLS,
    NO_ROWS,
    Columns,
    Compressed,
    compressed,
    dense_columns,
)
from core.inference.model.design import (
    CHUNK_CELLS,
    MIXED_SHARE,
    PACKED_CELLS,
    Design,
    are_mostly_zero,
    chunks_of,
)
from core.inference.model.packed.columns import PackedColumns
from core.inference.options import FitOptions
from core.inference.problem import Flags, Floats, Indices, Matrix, Problem, Singles
from core.inference.threads import ThreadPool

LARGEST_UNSCALED = 1e12  # without scaling, sums of squares must stay inside float32
# In robust units. A cell this far out decides its row for any effect worth the name, so a farther
# one changes nothing but the rounding.
FARTHEST = 1e6
LUMPY_KURTOSIS = 8.0  # that of an indicator set in 1 row of 10
TAIL_REACH = 8.0  # in the d of `units`: over five standard deviations of a normal
FLAG_REACH = 2.001  # likewise: a rare allele's homozygote
TIGHT = 1.6  # likewise: the farthest cell of a cluster that stands apart
BULK = 2.0  # robust units from a column's usual value
# Under filling=usual, a rare flag with a larger share of gaps gets its usual value there. Its mean,
# or a weak guess, lets a huge effect that no carrier rules out fit all those rows.
MANY_GAPS = 1 / 3
HAIR = 0.01  # of the way from there to the mean, by which `Design.are_seen` knows a gap
FAR_CELL_SURPRISE = 7.0  # a table without mistakes has a far cell with a chance of e^-7


class _Scales(NamedTuple):
    """Per feature, on the user's scale."""

    description: Floats  # see `units`
    origin: Floats
    middle: Floats  # the mean, or its robust counterpart
    fill: Floats
    scale: Floats
    constant: Flags

    def of(self, features: Indices | slice) -> "_Scales":
        """Views for a slice, and otherwise copies."""
        return _Scales._make([each[features] for each in self])


def prepare(problem: Problem, options: FitOptions, weights: Floats, pool: ThreadPool) -> Design:
    """Standardise on the rows of positive weight, and leave the others out."""
    rows = np.flatnonzero(weights > 0)
    matrix, weights, p = problem.matrix, weights[rows], problem.matrix.shape[1]
    origin = np.zeros(p) if problem.origin is None else np.array(problem.origin, np.float64)
    description = np.empty((p, len(units.DESCRIPTION)))
    scales = _Scales(description, origin, np.empty(p), np.empty(p), np.empty(p), np.empty(p, bool))
    columns: Columns | PackedColumns
    if isinstance(matrix, Calls):
        columns = _from_calls(problem, rows, weights, options, scales, pool)
    elif sparse.issparse(matrix) or (not origin.any() and _is_mostly_zero(matrix)):
        columns = _from_sparse(problem, rows, weights, options, scales)
    else:
        columns = dense_columns(_from_dense(matrix, problem, rows, weights, options, scales, pool))
    _, _, middle, fill, scale, constant = scales
    spread = description[:, units.SD]
    if not (np.isfinite(middle).all() and np.isfinite(spread).all()):
        raise InvalidInputError("not_finite", "The matrix holds an infinite value.")
    centre = middle if options.intercept else np.zeros(p)
    size = np.abs(middle - centre) + (0 if options.standardize else spread)
    if (size / scale)[~constant].max(initial=0) > LARGEST_UNSCALED:
        raise InvalidInputError(
            "badly_scaled",
            f"A column's values exceed {LARGEST_UNSCALED:g} as the model sees them. "
            "Rescale it, or leave standardize and intercept on.",
        )
    offset = np.zeros(len(rows)) if problem.offset is None else problem.offset[rows]
    far = np.flatnonzero(~np.isnan(description[:, units.FAR]) & ~constant)
    usual = (description[:, units.USUAL] + origin - centre) / scale
    return Design(
        columns,
        np.asarray(problem.labels[rows], np.float64),
        weights,
        np.array(offset, np.float64),
        middle=middle,
        fill=fill,
        spread=np.where(constant, 0.0, spread),
        centre=centre,
        scale=scale,
        usual=usual * options.intercept,
        bulk=usual + np.outer([-BULK, BULK], description[:, units.UNIT] / scale),
        lumpy=description[:, units.KURTOSIS] > LUMPY_KURTOSIS,
        long_tailed=spread > 2 * description[:, units.UNIT],
        has_tail=description[:, units.REACH] > TAIL_REACH,
        is_switched=(description[:, units.REACH] > 1.0001) & (description[:, units.REACH] < TIGHT),
        gappy=np.flatnonzero((description[:, units.GAPS] > 0) & ~constant),
        far_cells=dict(zip(far.tolist(), description[far, units.FAR] + origin[far], strict=True)),
        constant=constant,
        log_prior=_log_prior(problem, constant),
        categories=tuple(levels for _, levels in problem.categories),
        patchy=frozenset(np.flatnonzero(_is_patchy(description, weights, options)).tolist()),
    )


def _measure(
    dense: Singles,
    cells: Compressed,
    weights: Floats,
    problem: Problem,
    options: FitOptions,
    scales: _Scales,
) -> tuple[Floats, Floats, Floats]:
    """Fill in `scales`. Returns, as stored, what fills a gap and what is zero; and 1 / scale."""
    surprise = FAR_CELL_SURPRISE + math.log(problem.matrix.shape[1])
    room, origin = np.empty((4, weights.shape[-1] + units.TAIL)), scales.origin
    units.describe(dense, cells, origin, np.atleast_2d(weights), surprise, room, scales.description)
    mean, sd, _, usual, unit, *_ = scales.description.T
    middle = mean
    if options.scale == "robust":
        middle = np.clip(mean, usual - unit, usual + unit)
    else:
        unit = sd
    fill = np.array(mean)
    if problem.impute:  # the more that far cells make the variance, the nearer to the median
        cut = scales.description[:, units.UNIT] < sd
        fill[cut] += (usual - mean)[cut] * (
            1 - (scales.description[cut, units.UNIT] / sd[cut]) ** 2
        )
        is_patchy = _is_patchy(scales.description, weights, options)
        fill[is_patchy] = (usual + HAIR * (mean - usual))[is_patchy]
    scales.middle[:], scales.fill[:] = middle + origin, fill + origin
    # Constant if the spread is no more than the rounding of the sums or of the user's float64.
    scales.constant[:] = sd <= 1e-12 * np.abs(mean) + 1e-15 * np.abs(origin)
    scales.scale[:] = np.where(scales.constant, 1.0, unit) if options.standardize else 1.0
    return fill, np.array(middle if options.intercept else -origin), ~scales.constant / scales.scale


def _is_patchy(description: Floats, weights: Floats, options: FitOptions) -> Flags:
    """Whether each is a rare flag with MANY_GAPS."""
    if options.filling != "usual":
        return np.zeros(len(description), bool)
    kurtosis, reach, gaps = description[:, [units.KURTOSIS, units.REACH, units.GAPS]].T
    is_flag = (kurtosis > LUMPY_KURTOSIS) & (reach <= FLAG_REACH)
    return np.asarray(is_flag & (gaps > MANY_GAPS * weights.sum(axis=-1)))


def _farthest(options: FitOptions) -> float:
    """From the model's zero. Without an intercept, a whole column may lie far from that."""
    if options.scale != "robust" or not options.standardize:
        return math.inf
    return FARTHEST + (0 if options.intercept else LARGEST_UNSCALED)


def _from_dense(
    matrix: Matrix,
    problem: Problem,
    rows: Indices,
    weights: Floats,
    options: FitOptions,
    scales: _Scales,
    pool: ThreadPool,
) -> Singles:
    source = np.asarray(matrix).view()
    source.flags.writeable = False  # one compiled signature, for arrays and memory maps alike
    by_row = source.flags.c_contiguous and source.flags.aligned and source.dtype == np.float32
    n, p = len(rows), source.shape[1]
    dense = aligned_empty(p, padded(n))

    def convert(chunk: slice) -> None:
        if by_row:
            gather(source, rows, chunk.start, dense[chunk])
        else:
            part = source[:, chunk] if n == len(source) else source[rows, chunk]
            if source.dtype != np.float32:  # centre before rounding, on a cell that is not far
                pivot = np.sort(part[:5], axis=0)[min(n, 5) // 2].astype(np.float64)
                if (unknown := np.isnan(pivot)).any():
                    pivot[unknown] = np.fmin.reduce(part[:, unknown], axis=0)
                pivot = np.nan_to_num(pivot)
                part = part - pivot
                scales.origin[chunk] += pivot
            dense[chunk, :n] = part.T
        own = scales.of(chunk)
        with np.errstate(invalid="ignore"):  # infinities are refused afterwards
            changes = _measure(dense[chunk], NO_CELLS, weights, problem, options, own)
        units.rescale(dense[chunk], NO_CELLS, *changes, _farthest(options))
        dense[chunk, n:] = 0.0

    width = max(min(CHUNK_CELLS // n, p // 4 if n * p > 2**18 else p + WIDTH) // WIDTH, 1) * WIDTH
    pool.map(convert, [slice(j, min(j + width, p)) for j in range(0, p, width)], 8 * n * p)
    return dense


def _from_calls(
    problem: Problem,
    rows: Indices,
    weights: Floats,
    options: FitOptions,
    scales: _Scales,
    pool: ThreadPool,
) -> PackedColumns:
    """A packed column is measured and scaled as four cells, each with the weight of its code."""
    calls = problem.matrix.select(rows)
    columns, (n, p) = PackedColumns(calls), calls.shape

    def convert(features: Indices) -> None:
        own = scales.of(features)
        if calls.sources[features[0]] < 0:
            cells, every = calls[:, features], np.arange(n)
            cells = _from_dense(cells, problem, every, weights, options, own, ThreadPool())
            columns.replace(features, cells[:, :n])
        else:
            tallies = columns.tallies(features, weights)
            cells = np.where(tallies > 0, columns.packed.tables[features], np.nan)
            changes = _measure(cells, NO_CELLS, tallies, problem, options, own)
            units.rescale(cells, NO_CELLS, *changes, _farthest(options))
            columns.packed.tables[features] = cells
        for whole, part in zip(scales, own, strict=True):
            whole[features] = part

    packed, others = np.flatnonzero(calls.sources >= 0), np.flatnonzero(calls.sources < 0)
    pieces = [packed[it] for it in chunks_of(len(packed), n * len(packed) // PACKED_CELLS, p, 1024)]
    pieces += [others[it] for it in chunks_of(len(others), n * len(others), p)]
    pool.map(convert, pieces, n * p)
    return columns


def _from_sparse(
    problem: Problem, rows: Indices, weights: Floats, options: FitOptions, scales: _Scales
) -> Columns:
    """Scale the stored cells, and keep the centring as a shift so that zeros stay unstored."""
    stored = sparse.csc_array(problem.matrix, copy=True)
    if len(rows) < stored.shape[0]:
        stored = stored[rows]
    stored.sum_duplicates()
    stored.eliminate_zeros()
    cells = compressed(stored)
    with np.errstate(invalid="ignore"):
        fill, zero, factor = _measure(NO_ROWS, cells, weights, problem, options, scales)
        # A column without zeros is centred in place: its mean may dwarf its spread.
        taken = zero * (np.diff(cells.starts) == len(rows)) * options.intercept
        units.rescale(NO_ROWS, cells, fill, taken, factor, _farthest(options))
        return Columns(True, NO_ROWS, cells, (zero - taken) * factor)


def _log_prior(problem: Problem, constant: Flags) -> Floats:
    """Relative odds are scaled to a median of 1: favouring a few leaves the rest as they were."""
    out = np.where(constant, -np.inf, 0.0)
    if problem.always is not None:
        out[problem.always[~constant[problem.always]]] = np.inf
    if problem.prior_odds is not None:
        out[(out == 0) & (problem.prior_odds == 0)] = -np.inf
        if (free := out == 0).any():
            logs = np.log(problem.prior_odds[free])
            out[free] = logs - np.median(logs)
    return out


def _is_mostly_zero(matrix: Matrix) -> bool:
    """A glance at a few rows spares most dense matrices the full count."""
    glance = matrix[:: max(1, len(matrix) // 4)]
    if np.count_nonzero(glance) > 2 * MIXED_SHARE * glance.size:
        return False
    parts = chunks_of(matrix.shape[1], matrix.size, matrix.shape[1])
    counts = np.concatenate([np.count_nonzero(matrix[:, part], axis=0) for part in parts])
    return are_mostly_zero(counts, len(matrix))

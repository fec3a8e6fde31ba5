"""The design matrix as the algorithms see it, and its products. `standardising` makes it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import entr, expit

from core.inference.model.columns import (
    Columns,
    as_matrix,
    combine,
    dense_columns,
    moments,
    picked,
    products,
)
from core.inference.model.crossing import crossing
from core.inference.model.packed.columns import PackedColumns
from core.inference.model.subject_levels import NO_LEVELS, SubjectLevels
from core.inference.problem import Flags, Floats, Indices, Matrix, Singles
from core.inference.threads import ThreadPool

SPARSE_SHARE = 0.05  # a matrix with a smaller share of non-zeros is faster as a sparse one
# So is a fuller one, up to MIXED_SHARE, with MANY rows and columns, nearly all of those that empty.
MIXED_SHARE, MANY, NEARLY_ALL = 0.2, 500, 0.75
SCARCE = 0.05  # a `Design.scarcity` past which no one quadratic serves the likely models
CHUNK_CELLS = 2**20  # a thread's piece of work: it stays in the last cache
PACKED_CELLS = 16  # in the bytes of one float32
FEW_FEATURES = 64  # that are weighted and multiplied with many others, which then need no copy
FAR_FROM_ZERO = 30.0  # standard deviations
NEGLIGIBLE = 1e-4  # a feature's part in the log odds
RUN = 32  # rows, which fill two cache lines
GOLDEN = (5**0.5 - 1) / 2
EVERY = slice(None)


@dataclass(frozen=True)
class Design:
    """Column j is (the user's column - centre[j]) / scale[j]."""

    columns: Columns | PackedColumns
    labels: Floats
    weights: Floats
    offset: Floats
    # Of the user's columns:
    middle: Floats  # the mean, or under scale=robust the mean that far cells have not moved
    fill: Floats  # what stands in for a missing cell
    spread: Floats  # the standard deviation
    centre: Floats  # the middle, or 0 without an intercept
    scale: Floats
    # Of these columns:
    usual: Floats  # the median if the column is irregular, and else about 0
    bulk: Floats  # two rows: the bounds of its ordinary cells
    lumpy: Flags  # a few rows make most of its variance: it is rare, or has far cells
    long_tailed: Flags  # and those rows hide what the others say
    has_tail: Flags  # some cells lie far beyond its bulk, whatever their share of the variance
    is_switched: Flags  # most cells are equal, and the others vary a little about a far value
    gappy: Indices  # those that had missing cells
    far_cells: dict[int, float]  # by feature: a user's value that lies far outside the others
    constant: Flags
    log_prior: Floats  # relative prior log odds: +inf is always in, -inf is never in
    patchy: frozenset[int] = frozenset()  # rare flags whose many gaps hold their usual value
    categories: tuple[Indices, ...] = ()  # the indicators of each with three levels or more
    # By feature: the rows whose cells were filled from other columns.
    filled: dict[int, Flags] = field(default_factory=dict)
    levels: SubjectLevels = NO_LEVELS  # only in a design for the checks: no method reads them

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.labels), len(self.scale)

    @property
    def cells(self) -> int:
        if isinstance(self.columns, PackedColumns):
            return self.columns.size
        return len(self.columns.dense) * self.shape[0] + len(self.columns.by_column.values)

    @property
    def is_large(self) -> bool:
        """A pass over it takes longer than the calls around that do."""
        return self.cells > 4 * CHUNK_CELLS

    @property
    def signed(self) -> Floats:
        """Two rows, as the likelihood reads them: the labels' signs, and the weights."""
        return np.array([2 * self.labels - 1, self.weights])

    @cached_property
    def is_mostly_zero(self) -> bool:
        """True for the same matrices, whether they came dense or sparse."""
        if isinstance(self.columns, PackedColumns) or not self.columns.is_sparse:
            return False
        return are_mostly_zero(np.diff(self.columns.by_column.starts), self.shape[0])

    @cached_property
    def is_uneven(self) -> Flags:
        return self.lumpy | self.has_tail

    def lifted(self, least: float) -> Indices:
        """The candidates over so many standard deviations from 0. An intercept leaves none."""
        is_far = np.abs(self.middle - self.centre) > least * self.spread
        return np.flatnonzero(is_far & (self.log_prior > -np.inf))

    @cached_property
    def always(self) -> Indices:
        return np.flatnonzero(self.log_prior == np.inf)

    @cached_property
    def free(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.log_prior))

    def free_but(self, members: Indices) -> Indices:
        is_free = np.isfinite(self.log_prior)
        is_free[members] = False
        return is_free.nonzero()[0]

    def union(self, *parts: Indices) -> Indices:
        """Of some sets of features, in rising order. Many times quicker than `np.unique`."""
        is_in = np.zeros(self.shape[1], bool)
        for part in parts:
            is_in[part] = True
        return is_in.nonzero()[0]

    @cached_property
    def scarcity(self) -> float:
        """The information that it takes to name one feature, as a share of that in the labels.

        The larger it is, the more easily quite different models explain the labels by chance.
        """
        counts = np.array([self.weights @ self.labels, self.weights @ (1 - self.labels)])
        counts *= min(1.0, self.shape[0] / counts.sum())  # repeating rows excludes no chance fit
        information = counts.sum() * entr(counts / counts.sum()).sum()
        return float(np.log(self.shape[1]) / max(information, 1e-9))

    def some_rows(self, count: int) -> Indices | slice:
        """About so many of those that have weight. Tables come sorted by batch or by class, so they
        are from all over, in step with no period; but in runs, which are quick to read.
        """
        rows, runs = self.weights.nonzero()[0], max(round(count / RUN), 1)
        if runs < len(rows) // RUN:
            edges = np.arange(runs + 1) * (len(rows) // RUN) // runs
            steps = (np.arange(runs) * GOLDEN % 1 * np.diff(edges)).astype(np.int64)
            rows = rows[np.add.outer((edges[:-1] + steps) * RUN, np.arange(RUN)).ravel()]
        return self.selector(rows)

    def selector(self, rows: Indices) -> Indices | slice:
        """For these distinct, rising rows: a slice if they are all, which spares a gather."""
        return EVERY if len(rows) == self.shape[0] else rows

    def resting(self, features: Indices) -> Floats:
        """What these columns hold in a gap that no other column fills."""
        return (self.fill[features] - self.centre[features]) / self.scale[features]

    def are_seen(self, features: Indices, cells: Singles) -> Flags:
        """Of their cells: all but the gaps that hold a constant, through which no curve passes."""
        seen = np.ones(cells.shape, bool)
        for at in np.flatnonzero(np.isin(features, self.gappy)) if len(self.gappy) else ():
            is_gap = np.isclose(cells[at], self.resting(features[at]), rtol=1e-6, atol=1e-7)
            seen[at] = ~is_gap | is_gap.all()
        return seen

    def are_given(self, features: Indices, cells: Singles, rows: Indices | slice = EVERY) -> Flags:
        """Of their cells in these rows: those that were not filled in, in any way."""
        given = self.are_seen(features, cells)
        for own, feature in zip(given, features.tolist(), strict=True):
            if feature in self.filled:
                own &= ~self.filled[feature][rows]
        return given

    def chunks(self, most: int = 2**16) -> list[slice]:
        """Of a size for a pass in place. Packed ones are too large to expand whole."""
        if isinstance(self.columns, PackedColumns):  # each call lays out the rows' vectors anew
            return chunks_of(self.shape[1], self.cells // PACKED_CELLS, most, least=1024)
        return chunks_of(self.shape[1], self.cells, most)

    def log_odds(self, features: Indices, theta: Floats) -> Floats:
        """Per row, from theta: the intercept, then the features' coefficients."""
        out: Floats = self.offset + theta[0]
        if isinstance(self.columns, PackedColumns):
            return out + self.columns.combined(features, theta[1:])
        combine(self.columns, features, theta[1:], out)
        return out

    def log_odds_by(self, theta: Floats) -> Floats:
        """The same from every feature's coefficient, most of which are too small to matter."""
        sizes = (self.spread + np.abs(self.middle - self.centre)) / self.scale
        acting = np.flatnonzero(np.abs(theta[1:]) * sizes > NEGLIGIBLE)
        return self.log_odds(acting, theta[np.append(0, acting + 1)])

    def curvature_by(self, theta: Floats) -> float:
        """The total of p (1 - p) there: about what the rows say of a standardised coefficient."""
        log_odds = self.log_odds_by(theta)
        return float(self.weights @ (expit(log_odds) * expit(-log_odds)))

    def moments(self, omega: Floats, residual: Floats, pool: ThreadPool) -> Floats:
        """Three rows: x'omega, (x * x)'omega and x'residual. One pass."""

        def part(chunk: slice) -> Floats:
            return self.moments_of(np.arange(chunk.start, chunk.stop), omega, residual)

        return np.hstack(pool.map(part, self.chunks(), self.cells))

    def moments_of(self, features: Indices, omega: Floats, residual: Floats) -> Floats:
        if isinstance(self.columns, PackedColumns):
            return self.columns.moments(features, omega, residual)
        return moments(self.columns, features, omega, residual)

    def products(self, features: Indices, vector: Floats) -> Floats:
        if isinstance(self.columns, PackedColumns):
            return self.columns.products(features, vector)
        out = np.empty(len(features))
        products(self.columns, features, vector, out)
        return out

    def fingerprints(self, features: Indices, seed: int = 0) -> Floats:
        """Products with one fixed random direction: equal for equal columns, unequal otherwise."""
        n = self.shape[0]
        return self.products(features, np.random.default_rng(seed).normal(size=n) / np.sqrt(n))

    def stored(self, features: Indices | slice, rows: Indices | slice = EVERY) -> Matrix:
        """Features x rows: sparse ones lack their shift, and packed ones are expanded."""
        if isinstance(self.columns, PackedColumns):
            return self.columns.expanded(features, rows)
        matrix = as_matrix(self.columns, self.shape[0])
        if self.columns.is_sparse:
            return matrix[features] if rows is EVERY else matrix[features][:, rows]
        if not (isinstance(features, slice) or isinstance(rows, slice)):
            return picked(self.columns.dense, features, rows)
        return matrix[features, rows]

    def unpacked(self, features: Indices) -> tuple[Columns, Indices, Floats]:
        """For a kernel: columns that hold these few features, their places, and their `usual`."""
        if isinstance(self.columns, PackedColumns):
            places = np.arange(len(features))
            return dense_columns(self.stored(features)), places, self.usual[features]
        return self.columns, features, self.usual

    def dense(self, features: Indices, rows: Indices | slice = EVERY) -> Matrix:
        """Features x rows, in float32."""
        cells = self.stored(features, rows)
        if not self.columns.is_sparse:
            return cells
        return (cells.toarray() - self.columns.shift[features, None]).astype("f4")

    def crossing(self, features: Indices, omega: Floats) -> Callable[[Indices | slice], Floats]:
        if isinstance(self.columns, PackedColumns):
            return self.columns.crossing(features, omega)
        return crossing(self.columns, features, omega)

    def correlations(self, features: Indices, others: Indices) -> Singles:
        """Features x others, with the rows' weights."""
        weights = self.weights / self.weights.sum()
        own = self._means_and_sds(features, weights)
        theirs = own if others is features else self._means_and_sds(others, weights)
        is_far = self._is_far[features].any() or self._is_far[others].any()
        if not is_far and (self.columns.is_sparse or len(features) <= FEW_FEATURES):
            out = self.crossing(features, weights)(others).astype(np.float32, order="C")
            out -= own[0] * theirs[0].T
            out /= own[1] * theirs[1].T
            return np.clip(out, -1, 1, out=out)
        roots = np.sqrt(weights).astype(np.float32)

        def part(rows: slice) -> Singles:
            left = right = (self.dense(features, rows) - own[0]) / own[1] * roots[rows]
            if others is not features:
                right = (self.dense(others, rows) - theirs[0]) / theirs[1] * roots[rows]
            elif left.shape[1] < 256:  # NumPy would spend longer mirroring a symmetric product
                right = left.copy()
            return np.asarray(left @ right.T)

        height = max(CHUNK_CELLS // (len(features) + len(others) + 1), 256)
        out = part(slice(0, height))
        for low in range(height, len(roots), height):
            out += part(slice(low, low + height))
        return np.clip(out, -1, 1, out=out)

    def correlation_rows(self, features: Indices, others: Indices) -> Iterator[Singles]:
        """The same, a few features at a time, however many the others are."""
        step = max(4 * CHUNK_CELLS // (len(others) + 1), 1)
        for low in range(0, len(features), step):
            yield from self.correlations(features[low : low + step], others)

    def _means_and_sds(self, features: Indices, weights: Floats) -> Singles:
        """As two columns."""
        mean, square, _ = self.moments_of(features, weights, weights)
        variance = np.maximum(square - mean**2, 1e-7 * square)  # its rounding, if it is constant
        far = np.flatnonzero(self._is_far[features])
        for part in chunks_of(len(far), len(far) * len(weights), len(far) + 1, least=1):
            cells = self.dense(features[some := far[part]])
            mean[some] = cells @ weights
            variance[some] = (cells - mean[some, None]) ** 2 @ weights
        return np.array([mean, np.sqrt(variance + 1e-30)], "f4")[:, :, None]

    @cached_property
    def _is_far(self) -> Flags:
        """So far from 0 that float32 sums of their products would round their spread away."""
        return (np.abs(self.middle - self.centre) > FAR_FROM_ZERO * self.spread) & ~self.constant


def are_mostly_zero(counts: Indices, n: int) -> bool:
    """From each column's number of cells that are not."""
    is_mixed = min(n, len(counts)) >= MANY and (counts < SPARSE_SHARE * n).mean() > NEARLY_ALL
    return bool(counts.mean() < (MIXED_SHARE if is_mixed else SPARSE_SHARE) * n)


def chunks_of(p: int, cells: int, most: int, least: int = 64) -> list[slice]:
    width = int(min(max(CHUNK_CELLS * p // max(cells, 1), least), most))
    return [slice(start, min(start + width, p)) for start in range(0, p, width)]

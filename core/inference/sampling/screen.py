"""The features that the chains move among, set out the same way whatever the column order."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from core.inference.compiled.alignment import aligned_zeros, padded
from core.inference.model.columns import (
    NO_CELLS,
    NO_ROWS,
    Columns,
    Compressed,
    as_matrix,
    compressed,
    dense_columns,
)
from core.inference.model.design import Design, chunks_of
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices, Singles
from core.inference.sampling.moves.refit import MOST_SLOTS
from core.inference.sampling.outsiders import NO_OUTSIDERS, Outsiders
from core.inference.sampling.strips import STRIP, UNCACHED
from core.inference.sampling.target import ColumnPrior, Data
from core.inference.threads import ThreadPool

LARGEST_UNPACKED = 2**25  # cells; a larger screen of sparse columns stays sparse
# The sum of squared weights past which float32 leaves an error of 0.01 in the log likelihood.
LARGEST_NARROW = 1e10
RARE = 16  # a dense column with carriers in 1 row of so many is quicker to take by its carriers
_NOTHING, _NO_CUTS = np.empty(0), np.empty((0, 0), np.int64)


@dataclass(frozen=True)
class Screen:
    features: Indices  # the design's number of each column; -1 for the intercept's, which is first
    data: Data
    prior: ColumnPrior
    usual: Floats
    lumpy: Flags
    long_tailed: Flags

    def __len__(self) -> int:
        return len(self.features)

    def with_outsiders(self, prior: Prior, outsiders: Outsiders, size: float) -> "Screen":
        """Let the prior count the features left out, beside about `size` free members."""
        fixed = np.count_nonzero(self.prior.log_prior == np.inf)  # the intercept is one
        sizes, terms = np.arange(len(self) + 1.0) - fixed, self.prior.rate_terms.copy()
        odds = prior.log_odds(sizes + prior.outsiders(sizes, outsiders.support))
        if outsiders.support:
            each, level = outsiders.rate_terms(prior, size)
            terms[1:, : len(each)] += [each, level - (fixed - 1) * each]
        return replace(self, prior=self.prior._replace(size_odds=odds, rate_terms=terms))

    def part(self, columns: Indices) -> "Screen":
        """Some columns of a sparse screen, the intercept's first, for the regression's moves."""
        data, prior, n = self.data, self.prior, self.data.rows.shape[1]
        cells, shift = as_matrix(data.columns, n)[columns], data.columns.shift[columns]
        if n * len(columns) <= LARGEST_UNPACKED:
            dense = cells.toarray(out=aligned_zeros(len(columns), n))
            dense -= shift[:, None].astype("f4")
            own, work = dense_columns(dense), 0.15 * n
            is_local = (np.diff(cells.indptr) * RARE <= n) & (columns > 0)
            carriers = compressed((sparse.diags_array(is_local * 1.0) @ cells).sorted_indices())
            data = data._replace(carriers=carriers, is_local=is_local, usual=-shift)
            data = data._replace(cuts=_cuts(carriers, n))
        else:
            own, work = (
                Columns(True, NO_ROWS, compressed(cells), shift),
                1.5 * cells.nnz / len(shift),
            )
        return Screen(
            self.features[columns],
            data._replace(columns=own, column_work=work),
            prior._replace(identity=prior.identity[columns], log_prior=prior.log_prior[columns]),
            self.usual[columns],
            self.lumpy[columns],
            self.long_tailed[columns],
        )

    def locate(self, features: Indices) -> Indices:
        """The columns of features that are on the screen."""
        return self._column_of[features]

    def slots(self, members: Indices) -> Indices:
        """The columns of a model: the intercept's, and those of its members."""
        out = np.zeros(len(members) + 1, np.int64)
        out[1:] = self.locate(members)
        return out

    @cached_property
    def _column_of(self) -> Indices:
        out = np.zeros(self.features.max() + 2, np.int64)
        out[self.features] = np.arange(len(self))  # the intercept's -1 lands in the spare cell
        return out


def screen_of(design: Design, prior: Prior, features: Indices, pool: ThreadPool) -> Screen:
    """Order the features, and key their random numbers, by their fingerprints."""
    marks = np.minimum(np.abs(design.fingerprints(features)), 2.0**20)
    order = np.lexsort((features, np.round(marks, 5)))
    features, ranked = features[order], (np.round(marks[order], 5) * 1024).astype(np.int64)
    identity = (ranked << 24) + np.arange(len(ranked)) - np.searchsorted(ranked, ranked) + 1
    n, m = design.shape[0], len(features) + 1
    rows = np.zeros((3, max(padded(n), MOST_SLOTS)))
    rows[:, :n] = 2 * design.labels - 1, design.weights, design.offset
    usual = np.append(0.0, design.usual[features] * prior.intercept)
    lumpy = np.append(False, design.lumpy[features])
    if design.is_mostly_zero or (design.columns.is_sparse and n * m > LARGEST_UNPACKED):
        cells = compressed(design.stored(features))
        cells = cells._replace(starts=np.append(0, cells.starts))
        columns = Columns(True, NO_ROWS, cells, np.append(-1.0, design.columns.shift[features]))
        if prior.intercept:
            usual = np.where(np.diff(cells.starts) < n / 2, -columns.shift, usual)
        carriers, is_local = cells, usual == -columns.shift
        column_work = 1.5 * len(cells.values) / m
    else:
        dense = aligned_zeros(m, rows.shape[1])
        dense[0, :n] = 1.0

        def fill(chunk: slice) -> None:
            dense[1:][chunk, :n] = design.dense(features[chunk])

        pool.map(fill, chunks_of(m - 1, n * m, m, least=1), n * m)
        columns, column_work = Columns(False, dense, NO_CELLS, np.zeros(m)), 0.15 * n
        carriers, is_local = _carriers(dense[:, :n], usual, np.flatnonzero(lumpy))
    narrow = NO_ROWS
    if design.weights @ design.weights < LARGEST_NARROW:
        narrow = aligned_zeros(*rows.shape)
        narrow[:] = rows
    data = Data(
        columns,
        rows,
        narrow,
        bool((design.weights == 1).all()),
        column_work,
        carriers,
        is_local,
        usual,
        _NO_CUTS if columns.is_sparse else _cuts(carriers, rows.shape[1]),
        np.empty((0, 0)),
        _NOTHING,
        _NOTHING,
        NO_CELLS[0],
    )
    column_prior = ColumnPrior(
        np.append(0, identity),
        np.append(np.inf, design.log_prior[features]),
        _NOTHING,
        prior.intercept_precision,
        prior.slab,
        *_rates(prior),
    )
    tailed = np.append(False, design.long_tailed[features])
    screen = Screen(np.append(-1, features), data, column_prior, usual, lumpy, tailed)
    return screen.with_outsiders(prior, NO_OUTSIDERS, 0)


def _carriers(dense: Singles, usual: Floats, lumpy: Indices) -> tuple[Compressed, Flags]:
    """Of the lumpy columns that have few, and which those are."""
    m, n = dense.shape
    values, rows, counts = [NO_CELLS.values], [NO_CELLS.positions], np.zeros(m, np.int64)
    for chunk in chunks_of(len(lumpy), n * len(lumpy), m, least=1):
        level = usual[lumpy[chunk], None].astype(np.float32)
        gaps = dense[lumpy[chunk]] - level
        carries = np.abs(gaps) > 1e-6 * np.abs(level)
        found = np.count_nonzero(carries, axis=1)
        rare = np.flatnonzero(found * RARE <= n)
        counts[lumpy[chunk][rare]] = found[rare]
        values.append(gaps[rare][carries[rare]])
        rows.append(np.nonzero(carries[rare])[1].astype(np.int32))
    starts = np.append(0, np.cumsum(counts))
    return Compressed(np.concatenate(values), np.concatenate(rows), starts), counts > 0


def _cuts(carriers: Compressed, n: int) -> Indices:
    counts, strips = np.diff(carriers.starts), -(-n // STRIP)
    if np.count_nonzero(counts) * n <= UNCACHED:
        return _NO_CUTS
    places = np.repeat(np.arange(len(counts)) * (strips + 1) + 1, counts)
    sizes = np.bincount(places + carriers.positions // STRIP, minlength=len(counts) * (strips + 1))
    return sizes.cumsum().reshape(len(counts), -1)


def _rates(prior: Prior) -> tuple[Floats, Singles]:
    rates, chances = prior.rate_grid
    terms = np.zeros((3, padded(len(rates))), np.float32)
    terms[2] = -np.inf
    terms[:, : len(rates)] = rates**prior.rate_power, np.log(rates), chances
    return rates, terms

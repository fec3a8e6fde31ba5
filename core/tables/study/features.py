"""From a table's columns to the design matrix: what is left out, and what becomes indicators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.identifiers import counts_rows, identifies, suspects
from core.tables.cells.passes import Gaps, beside, level_features, select
from core.tables.cells.rounding import LARGEST, SMALLEST, Rounder
from core.tables.cells.spelling import BOOLEANS
from core.tables.names import DefaultNames, counted, is_index_name, listing, positions, shown
from core.tables.options import Limits, ReadOptions
from core.tables.schema import indicated
from core.tables.study.kinds import (
    Categorical,
    Kind,
    LeftOut,
    Numeric,
    Stray,
    categorical,
    classify,
    refuse_unreadable,
    with_trend,
)
from core.tables.study.reporting import report_columns
from core.tables.study.roles import Roles, duplicate
from core.tables.study.strays import infinite, refuse_strays
from core.tables.table import Flags, Floats, Indices, Matrix, Table

# Columns, for each that may be lost near zero: as are genes that an estimate all but rules out.
_FOR_EACH_LOST = 1000
_FOR_CODES = ", or in `categorical` if it holds a few codes"


@dataclass(frozen=True)
class Features:
    matrix: Matrix
    origin: Floats | None
    columns: Sequence[str]  # as in Schema
    levels: dict[int, tuple[str, ...]]
    trends: dict[int, tuple[int, ...]]
    verbatim: frozenset[int]
    unused: tuple[int, ...]
    widths: Indices  # the features of each column, without the one for its gaps
    missing: Indices  # the cells of each feature
    incomplete: Flags  # by row
    is_flag: Flags  # by column: it held true and false
    is_zeroed: Flags  # likewise: `na_values` erased a 0 in it
    gapped: frozenset[int] = frozenset()


def build_features(
    table: Table, rows: Indices, roles: Roles, options: ReadOptions, limits: Limits
) -> Features:
    """Uses up the table's values, and adds to its notes and warnings."""
    kinds = _kinds(table, rows, roles, options, limits)
    if options.ordered == "trend":
        _add_trends(table, rows, kinds)
    else:
        kinds |= {
            j: replace(it, trend=()) for j, it in kinds.items() if isinstance(it, Categorical)
        }
    left_out = {j: kind for j, kind in kinds.items() if isinstance(kind, LeftOut)}
    report_columns(table, kinds, roles)
    unused = sorted(roles.not_features | left_out.keys())
    used = np.delete(np.arange(table.n_columns), unused)
    if not used.size:
        causes = "".join(
            f" The {table.title(j)} {it.reason}." for j, it in list(left_out.items())[:3]
        )
        hint = " If the file was misread, set `delimiter`." * table.textual
        raise InvalidInputError("no_features", f"No column is left as a feature.{causes}{hint}")
    # Row names take no number among default names, unless the user has counted columns already.
    renumber = not (roles.not_features or roles.kept) and unused in ([0], [0, table.n_columns - 1])
    columns = _names(table, used, unused, renumber)

    widths = np.ones(len(used), np.int64)
    levels, trends, verbatim = {}, {}, set()
    for j, kind in kinds.items():
        if isinstance(kind, Categorical):
            at = int(np.searchsorted(used, j))
            levels[at], widths[at] = kind.levels, len(indicated(kind.levels))
            if kind.trend:
                trends[at] = kind.trend
                widths[at] += 1
            verbatim.update([at] * kind.verbatim)
    limits.check(columns=int(widths.sum()))
    if table.dense:
        limits.check(cells=len(rows) * int(widths.sum()))
    sources = np.repeat(used, widths) if levels else used
    _check_underflow(table, rows, sorted(set(table.underflowed) - set(unused)))

    matrix = select(table.values, rows, sources)
    origin = None if table.origin is None else table.origin[sources]
    for j, kind in kinds.items():
        start = int(np.searchsorted(sources, j))
        if isinstance(kind, Categorical):
            block = level_features(kind.places, len(kind.levels), kind.trend)
        elif isinstance(kind, Numeric) and kind.replacement is not None:
            block = kind.replacement[:, None].astype(np.float32)
        else:
            continue
        matrix[:, start : start + block.shape[1]] = block
        if origin is not None:
            origin[start : start + block.shape[1]] = 0
    gaps = _check_gaps(table, matrix, rows, sources, options)
    origin = origin if origin is not None and origin.any() else None
    return Features(
        matrix,
        origin,
        columns,
        levels,
        trends,
        frozenset(verbatim),
        tuple(unused),
        widths,
        gaps.missing,
        gaps.incomplete,
        np.isin(used, [*table.booleans, *(j for j, it in kinds.items() if _is_flag(it))]),
        np.isin(used, [*table.zeroed]),
    )


def _is_flag(kind: Kind) -> bool:
    """Whether words spell it as true and false."""
    if isinstance(kind, Categorical):
        return all(it.casefold() in BOOLEANS for it in kind.levels)
    return isinstance(kind, Numeric) and kind.replacement is not None


def joined(own: Features, others: Sequence[Features]) -> Features:
    """The data's features, and after them those from sample sheets, which come as float64."""
    if not others:
        return own
    columns, levels, verbatim = list(own.columns), dict(own.levels), set(own.verbatim)
    trends = dict(own.trends)
    for part in others:
        if twice := [name for name in part.columns if name in columns]:
            raise InvalidInputError(
                "duplicate_columns",
                f"The name {shown(twice[0])} is a duplicate: two of the files have such a column. "
                "Rename it in one of them, or take it out.",
            )
        levels |= {len(columns) + j: it for j, it in part.levels.items()}
        trends |= {len(columns) + j: it for j, it in part.trends.items()}
        verbatim |= {len(columns) + j for j in part.verbatim}
        columns += part.columns
    exact = np.hstack([part.matrix for part in others])
    if (huge := np.argwhere(np.abs(exact) > LARGEST)).size:
        raise infinite(f"row {huge[0, 0] + 1} of the covariates")
    width: int = sum(it.matrix.shape[1] for it in others)
    rounder, block = Rounder(width), np.empty(exact.shape, np.float32)
    rounder.round(exact, block, 0, 0)
    origins = ((own.origin, own.matrix.shape[1]), (rounder.finish(block), width))
    origin = np.concatenate([np.zeros(size) if it is None else it for it, size in origins])
    return Features(
        beside(own.matrix, block),
        origin if origin.any() else None,
        columns,
        levels,
        trends,
        frozenset(verbatim),
        own.unused,
        np.concatenate([it.widths for it in (own, *others)]),
        np.concatenate([it.missing for it in (own, *others)]),
        np.any([it.incomplete for it in (own, *others)], axis=0),
        np.concatenate([it.is_flag for it in (own, *others)]),
        np.concatenate([it.is_zeroed for it in (own, *others)]),
    )


def _kinds(
    table: Table, rows: Indices, roles: Roles, options: ReadOptions, limits: Limits
) -> dict[int, Kind]:
    """The kind of each column that is not plainly numeric, in the file's order."""
    if table.sparse and roles.categorical:
        raise InvalidInputError(
            "invalid_option", "`categorical` needs a dense table: a sparse one holds only numbers."
        )
    kept = roles.kept | ({0} if options.row_names is False else set())
    ids, worded = suspects(table) - kept, {*table.worded, *table.categories}
    empty = _empty_columns(table, rows)
    table.as_written(*(roles.categorical | table.categories) - roles.not_features)  # in one pass
    kinds: dict[int, Kind] = {}
    for j in sorted(
        (ids | worded | empty | roles.kept | {*table.unreadable, *table.annotations, *table.dated})
        - roles.not_features
    ):
        if j in table.unreadable and (j in roles.kept or table.textual):
            refuse_unreadable(table, j, as_words=j in roles.categorical)
        if j in table.unreadable and j not in roles.categorical:
            kinds[j] = LeftOut(f"holds {table.unreadable[j]}", "turn them into numbers")
        elif j in table.annotations and j not in roles.kept:
            kinds[j] = LeftOut("describes the sample", "name it in `keep` or `always` to use it")
        elif j in table.dated and j not in roles.kept:
            kinds[j] = LeftOut("holds dates or times", "name it in `keep` to use it as a count")
        elif j in empty and j not in roles.kept:
            kinds[j] = LeftOut("is empty")
        elif j in roles.categorical:
            kind = categorical(table, j, rows, limits)
            kinds[j] = kind if kind.levels else LeftOut("is empty")
        elif j in ids and is_index_name(table.names[j]):
            kinds[j] = LeftOut("is an id")
        elif j in ids and (reason := identifies(table, j, rows)):
            remedy = "name it in `keep` to use it" + _FOR_CODES * (reason == "is an id")
            kinds[j] = LeftOut(reason, remedy if table.names[j] else "")
        elif j in worded:
            kinds[j] = classify(table, j, rows, limits, forced=j in roles.kept)
        elif j == 0 and j in ids and table.n_rows >= 20 and counts_rows(table, j):
            table.warnings.append(
                f"The {table.title(j)} counts the rows, and was used as a feature. If it is only "
                "an index, name it in `ignore`."
            )
    refuse_strays(table, [j for j, it in kinds.items() if isinstance(it, Stray)], rows)
    return kinds


def _add_trends(table: Table, rows: Indices, kinds: dict[int, Kind]) -> None:
    """With two levels, the indicator is the trend."""
    lost = []
    for j, declared in sorted(table.orders.items()):
        if isinstance(kind := kinds.get(j), Categorical) and len(kind.levels) > 2:
            kinds[j] = kind = with_trend(kind, None if declared is None else declared[rows])
            lost += [] if kind.trend else [table.names[j]]
    if lost:
        table.warnings.append(
            f"The file calls {listing(lost)} ordered, but does not keep the order, so no trend was "
            "fitted. Save it as Feather, or give the levels as numbers."
        )


def _empty_columns(table: Table, rows: Indices) -> set[int]:
    """Columns without any value. One without a name keeps its place, unless it is the last."""
    if table.sparse or not (table.named or table.textual):
        return set()
    candidates = np.flatnonzero(np.isnan(table.values[rows[0]]))
    if not table.named:
        candidates = candidates[candidates == table.n_columns - 1]
    for row in rows[1:20].tolist():
        candidates = candidates[np.isnan(table.values[row, candidates])]
    columns = ((j, table.column(j).take(rows)) for j in candidates.tolist())
    return {j for j, it in columns if np.isnan(it.numbers).all() and not it.codes.any()}


def _names(table: Table, used: Indices, unused: list[int], renumber: bool) -> Sequence[str]:
    if isinstance(table.names, DefaultNames) and (renumber or used[-1] == len(used) - 1):
        return DefaultNames(len(used))
    names = list(table.names)
    for j in reversed(unused):
        del names[j]
    if nameless := positions(names, ""):
        taken = set(names)
        for at in nameless:
            name = f"x{used[at]}"
            names[at] = name if name not in taken else f"column {used[at] + 1}"
        given = listing([names[at] for at in nameless])
        table.warnings.append(f"Columns without a name in the header were called {given}.")
    hashes = np.fromiter(map(hash, names), np.int64, len(names))  # a quarter of a set's memory
    hashes.sort()
    if (hashes[1:] == hashes[:-1]).any():
        seen: dict[str, int] = {}
        for j, name in zip(used.tolist(), names, strict=True):
            if seen.setdefault(name, j) != j:
                raise duplicate(table, name, [seen[name], j])
    return names


def _check_underflow(table: Table, rows: Indices, columns: list[int]) -> None:
    """Beside values 2^24 times as large, those lost are less than rounding loses anyway."""
    lost = (
        j for j in columns if not (np.abs(table.column(j).numbers[rows]) > SMALLEST * 2**24).any()
    )
    if (j := next(islice(lost, table.n_columns // _FOR_EACH_LOST, None), None)) is not None:
        raise InvalidInputError(
            "value_out_of_range",
            f"The values in {table.title(j)} are too near zero (below 1.2e-38) to be held. "
            "Rescale the column, or take logarithms.",
        )
    if columns:
        table.warnings.append(
            f"Values below 1.2e-38 in {listing([table.names[j] for j in columns])} were rounded "
            "towards zero. If such small differences matter, take logarithms."
        )


def _check_gaps(
    table: Table, matrix: Matrix, rows: Indices, sources: Indices, options: ReadOptions
) -> Gaps:
    gaps = Gaps(matrix)
    if gaps.first_infinite:
        row, feature = gaps.first_infinite
        raise infinite(table.place(int(rows[row]), int(sources[feature])))
    if gaps.first_missing and options.missing == "error":
        missing = gaps.missing[np.unique(sources, return_index=True)[1]]  # not once per level
        row, feature = gaps.first_missing
        raise InvalidInputError(
            "missing_values",
            f"The data has {counted(int(missing.sum()), 'missing cell')} in "
            f"{counted(int(np.count_nonzero(missing)), 'column')}, one of them in "
            f"{table.place(int(rows[row]), int(sources[feature]))}. Fill them in, or set `missing` "
            "to `regression`, `mean`, `indicator` or `drop`.",
        )
    return gaps

"""What every format is read into, before any column has been given a meaning."""

from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from core.inference.calls import Calls
from core.tables.codebook import Ranges
from core.tables.names import is_index_name, lookup_all, shown
from core.tables.options import Dialect, FormatOptions, Limits
from core.tables.variants import Variant

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
Codes = NDArray[np.int32]
Matrix: TypeAlias = Any  # a dense array in either order, a SciPy CSR or CSC array, or `Calls`
Cell = float | str

DATES = "dates or times"  # among `Table.unreadable`
NOTED_INDEX = "unnamed index"  # among `Table.ids`: in even steps, as a slice of rows leaves one
BLOCK_CELLS = 2**16  # work goes in blocks that stay in the cache and hold the GIL only briefly


@dataclass(frozen=True)
class Derived:
    """Where a file may be kept in a quicker form, for later readings of the same content."""

    folder: Path
    make_room: Callable[[Path, int], None]  # raises unless a folder can take so many more bytes


@dataclass(frozen=True)
class ReadRequest:
    """What the caller knows about a file before it is opened."""

    options: FormatOptions
    limits: Limits
    exact: bool = False  # hold every column as float64, not as float32 around an origin
    precise: tuple[str, ...] = ()  # columns to hold as float64 as well
    known: Container[str] = frozenset()  # names that a header is expected to hold
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # expected, by column
    labels: bool = False  # the file holds labels, so probably one column
    ignored: tuple[str, ...] = ()  # columns that must not be able to fail the reading
    categorical: tuple[str, ...] = ()
    totals: Literal["anywhere", "last", "never"] = "anywhere"  # where a row so named is no data
    only_known: bool = False  # columns under other names will not be used
    usual: Dialect = field(default_factory=Dialect)  # settles what the file leaves in doubt
    missing_labels: bool = True  # a code is missing if its value label is among `na_values`
    spares_booleans: bool = True  # a typed false or true is not the 0 or 1 of `na_values`
    packed: bool = False  # genotypes may stay packed, as `Calls`
    derived: Derived | None = None

    def with_options(self, **settings: Any) -> "ReadRequest":
        return replace(self, options=replace(self.options, **settings))

    def precise_columns(self, names: Sequence[str]) -> list[int]:
        return lookup_all(names, self.precise)

    def ignored_columns(self, names: Sequence[str]) -> list[int]:
        return lookup_all(names, self.ignored)

    def may_be_measures(self, names: Sequence[str]) -> list[bool]:
        others = {*lookup_all(names, (*self.ignored, *self.categorical))}
        if self.only_known and any(it in self.known for it in names):
            others.update(j for j, it in enumerate(names) if it not in self.known)
        return [j not in others and it not in self.levels for j, it in enumerate(names)]


@dataclass(frozen=True)
class Column:
    """One column. Each cell is a number, a word, or neither, which is to say missing."""

    numbers: Floats  # NaN where there is none
    codes: Codes  # into the vocabulary; 0 where there is no word
    vocabulary: Sequence[str]
    boolean: bool = False  # the numbers stand for false and true
    value_labels: Mapping[float, str] = field(default_factory=dict)  # what the numbers stand for
    zeroed: bool = False  # as in Table

    @classmethod
    def of_words(cls, texts: Iterable[str]) -> "Column":
        """Each text as a word, whatever it spells. An empty one is missing."""
        index = {"": 0}
        codes = np.fromiter((index.setdefault(it, len(index)) for it in texts), np.int32)
        return cls(np.full(len(codes), np.nan), codes, list(index))

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def present(self) -> Flags:
        return ~np.isnan(self.numbers) | (self.codes > 0)

    def take(self, rows: Indices) -> "Column":
        return replace(self, numbers=self.numbers[rows], codes=self.codes[rows])

    def distinct(self) -> tuple[list[Cell], Indices]:
        """The distinct cells, numbers first, and each row's place among them: -1 if missing."""
        places = np.full(len(self), -1, np.int64)
        numeric, worded = ~np.isnan(self.numbers), self.codes > 0
        numbers, places[numeric] = np.unique(self.numbers[numeric], return_inverse=True)
        codes, places[worded] = np.unique(self.codes[worded], return_inverse=True)
        places[worded] += len(numbers)
        return [*numbers.tolist(), *(self.vocabulary[code] for code in codes.tolist())], places


@dataclass
class Table:
    """Samples in rows, whichever way the file had them."""

    values: Matrix  # NaN where a cell holds no number
    names: Sequence[str]
    named: bool = False  # the names are the file's own
    textual: bool = False  # from text or a worksheet, where nothing declares what a column is
    origin: Floats | None = None  # the user's value is values + origin
    precise: dict[int, Floats] = field(default_factory=dict)
    codes: Codes | None = None  # as in Column; beside packed calls, only of the first columns
    vocabulary: Sequence[str] = ("",)
    worded: list[int] = field(default_factory=list)  # the columns that hold any word
    booleans: Collection[int] = frozenset()
    categories: set[int] = field(default_factory=set)  # declared so by the file
    # Of ordered ones: each row's place in the order, from 1; 0 if it has none. None if it is lost.
    orders: dict[int, Codes | None] = field(default_factory=dict)
    indexes: set[int] = field(default_factory=set)  # declared to be row names
    unreadable: dict[int, str] = field(default_factory=dict)  # column -> what it holds instead
    underflowed: list[int] = field(default_factory=list)  # columns with a value too near zero
    zeroed: set[int] = field(default_factory=set)  # those in which `na_values` erased a 0
    padded: dict[int, str] = field(default_factory=dict)  # column -> a number such as 0389
    vector: range | None = None  # the columns that came from the file's one list column
    blank: Flags | None = None  # rows whose cells are all empty
    lines: Indices | None = None  # each row's line in the file
    margins: list[str] = field(default_factory=list)  # with features in rows: headings of no sample
    labels: Column | None = None  # labels that the format itself carries
    ids: dict[str, Sequence[str]] = field(default_factory=dict)  # likewise, by where they stand
    samples: "Table | None" = None  # likewise: columns about the samples that are no features
    annotations: set[int] = field(default_factory=set)  # columns that are features only on request
    variants: dict[int, Variant] = field(default_factory=dict)
    value_labels: dict[int, Mapping[float, str]] = field(default_factory=dict)  # as in Column
    # Of a column whose value labels are all numbers: those, by code.
    label_numbers: dict[int, Mapping[float, float]] = field(default_factory=dict)
    missing_codes: dict[int, Ranges] = field(default_factory=dict)  # that the file declares
    noted_index: int | None = None  # a column that is an index which pandas only noted
    percentages: set[int] = field(default_factory=set)  # columns that are written as 12%
    dated: set[int] = field(default_factory=set)  # numbers that the file calls dates or times
    index_base: int | None = None  # svmlight only
    open_ended: bool = False  # svmlight: columns of zeros after the last one do not show
    base_known: bool = True  # svmlight: false if the first index could be 0 or 1
    dialect: Dialect = field(default_factory=Dialect)
    # Goes back to the file for these columns' cells as words, since 007 and 7 may be two codes.
    reread: Callable[[list[int]], Sequence[Column | None]] | None = None
    _spelled: dict[int, Column | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def n_rows(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_columns(self) -> int:
        return int(self.values.shape[1])

    @property
    def sparse(self) -> bool:
        return not isinstance(self.values, np.ndarray | Calls)

    @property
    def dense(self) -> bool:
        """Whether every cell takes memory, as in neither a sparse table nor a packed one."""
        return isinstance(self.values, np.ndarray)

    def column(self, j: int) -> Column:
        if j in self.precise:
            numbers = self.precise[j]
        elif self.sparse:
            numbers = self.values[:, [j]].toarray().ravel().astype(np.float64)
        else:
            numbers = self.values[:, j].astype(np.float64)
            if self.origin is not None:
                numbers += self.origin[j]
        if self.codes is not None and j < self.codes.shape[1]:
            codes = self.codes[:, j]
        else:
            codes = np.zeros(self.n_rows, np.int32)
        labels = self.value_labels.get(j, {})
        return Column(numbers, codes, self.vocabulary, j in self.booleans, labels, j in self.zeroed)

    def as_written(self, *columns: int) -> list[Column]:
        """These columns as the file spells them. Ask for all at once: each call may be a pass."""
        wanted = [j for j in dict.fromkeys(columns) if j not in self._spelled]
        wanted = [
            j for j in wanted if j in self.unreadable or not np.isnan(self.column(j).numbers).all()
        ]
        if wanted and self.reread:
            self._spelled.update(zip(wanted, self.reread(wanted), strict=True))
        return [self._spelled.get(j) or self.column(j) for j in columns]

    def first_row(self) -> Column:
        """The first row of a dense, exact table, taken as a column."""
        codes = np.zeros(self.n_columns, np.int32) if self.codes is None else self.codes[0]
        return Column(
            self.values[0], codes, self.vocabulary, 0 in self.booleans, zeroed=bool(self.zeroed)
        )

    def filled_rows(self) -> Indices:
        return np.arange(self.n_rows) if self.blank is None else np.flatnonzero(~self.blank)

    def title(self, j: int) -> str:
        """A column as a message names it."""
        if is_index_name(self.names[j]):
            return "column of row names"
        return f"column {shown(self.names[j])}" if self.names[j] else f"column at position {j + 1}"

    def place(self, row: int, j: int) -> str:
        """A cell as a message names it. Rows count from 1, below the header."""
        line = "" if self.lines is None else f" (line {self.lines[row]} of the file)"
        if self.margins and (heading := self.ids["header"][row]):
            line = f" (the file's column {shown(heading)})"
        return f"row {row + 1}{line}, {self.title(j)}"

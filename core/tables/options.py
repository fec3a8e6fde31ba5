"""What a user may say about a file, and how large a file may be.

Each field's one-line description is in its metadata, under "description".
"""

import codecs
from dataclasses import dataclass, field, fields
from typing import Literal, TypeVar

from core.errors import InvalidInputError, TooLargeError

_T = TypeVar("_T")

Absent = Literal["error", "mean", "zero"]

DELIMITERS = {"comma": ",", "tab": "\t", "\\t": "\t", "semicolon": ";", "space": " ", "pipe": "|"}
DECIMALS = {".": ".", "point": ".", ",": ",", "comma": ","}
QUOTES = {"double": '"', "single": "'", "none": ""}
_CHOICES: dict[str, tuple[object, ...]] = {
    "file_format": ("text", "svmlight"),
    "decimal": tuple(DECIMALS),
    "quote": tuple(QUOTES),
    "index_base": (0, 1),
    "match": ("auto", "id", "position"),
    "missing": ("regression", "mean", "indicator", "drop", "error"),
    "ordered": ("trend", "levels"),
}


def _option(default: _T, description: str) -> _T:
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class FormatOptions:
    """How a file is written, for fitting and predicting alike. None leaves it to be guessed."""

    transpose: bool = _option(False, "The file has features in rows and samples in columns.")
    file_format: Literal["text", "svmlight"] | None = _option(
        None, "Whether a text file is a delimited table (text) or svmlight."
    )
    encoding: str | None = _option(None, "The text's encoding, such as utf-8, utf-16 or cp1250.")
    delimiter: str | None = _option(
        None, "What separates cells: comma, tab, semicolon, space, pipe, or any one character."
    )
    decimal: str | None = _option(None, "The decimal mark: point or comma.")
    quote: Literal["double", "single", "none"] | None = _option(
        None, "The quotation mark around cells: double, single or none."
    )
    header: bool | None = _option(None, "Whether the table's first row holds column names.")
    skip_rows: int | None = _option(None, "The number of lines above the table and its header.")
    row_names: bool | None = _option(None, "Whether the first column names the rows.")
    na_values: tuple[str, ...] = _option(
        (), "A further word or number that marks a missing cell, such as -999. Repeatable."
    )
    sheet: str | None = _option(
        None, "The worksheet of a workbook, or the data frame of an RData file."
    )
    index_base: int | None = _option(None, "The index of an svmlight file's first feature: 0 or 1.")
    match: Literal["auto", "id", "position"] = _option(
        "auto", "How labels and covariates meet the rows: by id, by position, or by id if they can."
    )
    id_column: str | None = _option(None, "The data's column of sample ids, if the guess is wrong.")
    covariates_id_column: str | None = _option(
        None, "The covariates file's column of sample ids, if the guess is wrong."
    )
    covariates_sheet: str | None = _option(None, "As `sheet`, for the covariates file.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if option.default == ():  # stored options come back from JSON as lists
                items = (value,) if isinstance(value, str) else tuple(value or ())
                object.__setattr__(self, option.name, items)
            choices = _CHOICES.get(option.name)
            if choices and value is not None and value not in choices:
                raise _refusal(f"{option.name} must be one of {', '.join(map(repr, choices))}.")
        if self.delimiter is not None:
            mark = DELIMITERS.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or mark.isalnum() or mark in "\"'\r\n\0.+-":
                raise _refusal(
                    "delimiter must be comma, tab, semicolon, space, pipe, or one character "
                    "that is neither a quote nor part of a number."
                )
        if self.skip_rows is not None and not 0 <= self.skip_rows <= 1_000_000:
            raise _refusal("skip_rows must be between 0 and 1000000.")
        if self.encoding is not None and not is_text_encoding(self.encoding):
            raise _refusal("encoding must name a text encoding, such as utf-8, utf-16 or cp1252.")


@dataclass(frozen=True)
class ReadOptions(FormatOptions):
    """What the columns of a training file are for."""

    label: str | None = _option(None, "The name of the label column.")
    positive: tuple[str, ...] = _option(
        (), "The class whose probability is predicted. Repeatable, to pool several."
    )
    negative: tuple[str, ...] = _option(
        (), "The other class. Repeatable. With `positive`, rows of any third class are dropped."
    )
    ignore: tuple[str, ...] = _option((), "A column to leave out. Repeatable.")
    keep: tuple[str, ...] = _option(
        (), "A column to use although it looks like an id or an index. Repeatable."
    )
    categorical: tuple[str, ...] = _option(
        (), "A column whose values are categories, even if they are numbers or many. Repeatable."
    )
    ordered: Literal["trend", "levels"] = _option(
        "trend",
        "A category that its file declares as ordered gets a feature for the level's place beside "
        "its indicators (trend), or the indicators alone (levels).",
    )
    missing: Literal["regression", "mean", "indicator", "drop", "error"] = _option(
        "regression",
        "Fill missing cells from correlated columns (regression) or with the mean; fill them and "
        "add a feature for each column's gaps (indicator); drop their rows; or refuse them.",
    )
    always: tuple[str, ...] = _option(
        (), "A feature, or a categorical column, that is always in the model. Repeatable."
    )
    weights: str | None = _option(None, "The name of a column of row weights.")
    offset: str | None = _option(None, "The name of a column that is added to the log odds.")
    subject: str | None = _option(
        None, "The name of a column that says which rows belong to one subject."
    )
    labels_column: str | None = _option(
        None, "The column to use from a labels file that has several."
    )
    labels_id_column: str | None = _option(
        None, "The labels file's column of sample ids, if the guess is wrong."
    )
    labels_header: bool | None = _option(None, "Whether the labels file starts with a header.")
    labels_sheet: str | None = _option(None, "As `sheet`, for the labels file.")

    def __post_init__(self) -> None:
        super().__post_init__()
        roles: dict[str, str] = {}
        for role, names in (
            ("label", [self.label]),
            ("weights", [self.weights]),
            ("offset", [self.offset]),
            ("subject", [self.subject]),
            ("a feature", [*self.always, *self.keep, *self.categorical]),
            ("ignore", self.ignore),
        ):
            for name in names:
                if name is not None and roles.setdefault(name, role) != role:
                    raise _refusal(
                        f"The column {name[:80]!r} is given both as {roles[name]} and as {role}."
                    )


@dataclass(frozen=True)
class Dialect:
    """How a text file turned out to be written. None is what it did not show."""

    encoding: str | None = None
    delimiter: str | None = None
    quote: str | None = None  # the mark itself, or "" if there is none
    decimal: str | None = None
    escape: str | None = None  # what stands before a quotation mark in a cell, if not a second one


@dataclass(frozen=True)
class Limits:
    """The largest table that is read. Each is checked before the memory is taken."""

    decompressed_bytes: int = _option(8 * 2**30, "The most bytes that a file may unpack to.")
    rows: int = _option(20_000_000, "The most rows in a table.")
    columns: int = _option(5_000_000, "The most columns in a table, and features in a model.")
    cells: int = _option(2_000_000_000, "The most cells in a table; if sparse, non-zero cells.")
    levels: int = _option(1000, "The most levels of one categorical column.")

    def __post_init__(self) -> None:
        for limit in fields(self):
            if getattr(self, limit.name) < 1:
                raise _refusal(f"The limit on {limit.name} must be at least 1.")

    def check(self, **sizes: int) -> None:
        """Refuse if any size, named as the limit is, lies past that limit."""
        for name, size in sizes.items():
            limit = getattr(self, name)
            if size > limit:
                raise TooLargeError(
                    "table_too_large",
                    f"The table has at least {size:,} {name.replace('_', ' ')}, and the limit is "
                    f"{limit:,}. Send less, or have the service's limit raised.",
                )

    def check_shape(self, rows: int, columns: int) -> None:
        self.check(rows=rows, columns=columns, cells=rows * columns)


def is_text_encoding(name: str) -> bool:
    try:
        "a".encode(name)
        canonical = codecs.lookup(name).name
    except (LookupError, ValueError):
        return False
    return canonical not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7")


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_option", detail)

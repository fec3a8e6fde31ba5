"""Matrix Market, alone or with files that name its rows and columns, as 10x Genomics writes it.

SciPy's own reader is not used: it reads 2,5 and an integer's 2.5 as 2, and a stray byte crashes it.
"""

import re
import warnings
from dataclasses import replace
from typing import Any, TextIO

import numpy as np
from scipy import sparse

from core.errors import InvalidInputError
from core.tables.cells.builder import dense_table
from core.tables.cells.sparse import sparse_table
from core.tables.names import listing, shown, tidy
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.lines import Text

_BANNER = re.compile(
    r"(?i)%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern)\s+"
    r"(general|symmetric|skew-symmetric)\s*"
)
_SIZES = re.compile(r"\s*([0-9]{1,18})\s+([0-9]{1,18})(?:\s+([0-9]{1,18}))?\s*")
_MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}  # the sign across the diagonal
_SAMPLES = re.compile(r"(?i)barcode|cell|sample|obs")
_FEATURES = re.compile(r"(?i)feature|gene|peak|var")
_BARCODE = re.compile(r"[ACGT]{8,}")


def read(source: Source, request: ReadRequest) -> Table:
    limits = request.limits
    by_line = replace(limits, rows=limits.cells, columns=limits.cells)
    text = Text(source, replace(request, limits=by_line))
    with text.open() as lines:
        banner = _BANNER.fullmatch(lines.readline())
        sizes = _SIZES.fullmatch(next((it for it in lines if it.strip()[:1] not in "%"), ""))
        if not banner or not sizes or (banner[1].lower() == "array") != (sizes[3] is None):
            raise unreadable("its first lines are not those of a real Matrix Market matrix")
        shape, mirror = [int(sizes[1]), int(sizes[2])], _MIRRORS[banner[3].lower()]
        if mirror and shape[0] != shape[1]:
            raise unreadable("it is called symmetric, but is not square", "Mend its first line")
        turned, ids, names, unused = _names(source, shape, request)
        request = request.with_options(transpose=turned)
        rows, columns = shape[::-1] if turned else shape
        cells = int(sizes[3]) * (1 + abs(mirror)) if sizes[3] else rows * columns
        limits.check(rows=rows, columns=columns, cells=cells)
        try:
            if sizes[3]:
                matrix = _coordinates(lines, shape, int(sizes[3]), banner[2].lower() == "pattern")
            else:
                matrix = _array(lines, shape, mirror)
            if mirror:
                upper = sparse.triu(matrix.T, 1) + sparse.tril(matrix.T, -1)
                matrix = matrix + mirror * upper
        except ValueError as fault:
            cause = "its Matrix Market entries are not the numbers that its first lines promise"
            raise unreadable(cause, "Send it whole, with decimal points") from fault
    build = dense_table if isinstance(matrix, np.ndarray) else sparse_table
    table = build(matrix, request, names)
    table.ids = {"file of sample names": ids} if ids else {}
    table.notes.append("Read as Matrix Market.")
    table.warnings += [f"{listing(unused)} name no side of the matrix, and went unused."] * bool(
        unused
    )
    return table


def _entries(lines: TextIO, kinds: list[str], count: int) -> Any:
    with warnings.catch_warnings(action="ignore"):  # about having none
        entries = np.loadtxt(lines, [(f"f{j}", it) for j, it in enumerate(kinds)], "%", ndmin=1)
    if len(entries) != count:
        raise ValueError
    return [entries[f"f{j}"] for j in range(len(kinds))]


def _coordinates(lines: TextIO, shape: list[int], count: int, pattern: bool) -> Any:
    rows, columns, *values = _entries(lines, ["i4", "i4", *["f8"] * (not pattern)], count)
    data = values[0].copy() if values else np.ones(count)
    return sparse.coo_array((data, (rows - 1, columns - 1)), tuple(shape))


def _array(lines: TextIO, shape: list[int], mirror: int) -> Any:
    """The values stand by columns; if they are mirrored, only those of the lower triangle."""
    if not mirror:
        return _entries(lines, ["f8"], shape[0] * shape[1])[0].reshape(shape, order="F")
    (values,) = _entries(lines, ["f8"], shape[0] * (shape[0] + mirror) // 2)
    matrix = np.zeros((shape[0], shape[0]))
    matrix.T[np.triu_indices(shape[0], int(mirror < 0))] = values
    return matrix


def _names(
    source: Source, shape: list[int], request: ReadRequest
) -> tuple[bool, list[str], list[str], list[str]]:
    """Whether features are in rows; the samples' names and the features'; and files left over."""
    sides: dict[bool, list[str]] = {}  # by whether they are the samples'
    unknown = []
    for file in source.companions:
        names, name = _first_column(file, request), file.name.rpartition("/")[2]
        # The last hint counts, as sample1_genes.tsv has both.
        hints = [
            (it.start(), side is _SAMPLES)
            for side in (_SAMPLES, _FEATURES)
            for it in side.finditer(name)
        ]
        if names and _BARCODE.match(names[-1]):
            hints.append((len(name), True))
        if hints and sides.setdefault(max(hints)[1], names) is not names:
            raise unreadable(
                f"two files, one of them {shown(name)}, name the same side", "Send one"
            )
        if not hints:
            unknown.append((name, names))

    def fits(names: list[str], samples: bool, turned: bool) -> bool:
        return len(names) - shape[samples == turned] in (0, 1)  # one more is a header

    def misfit(turned: bool) -> int:
        return sum(len(names) != shape[samples == turned] for samples, names in sides.items())

    ways = [it for it in (True, False) if all(fits(v, k, it) for k, v in sides.items())]
    if not ways:
        raise InvalidInputError(
            "length_mismatch",
            f"The matrix is {shape[0]:,} by {shape[1]:,}, but its name files have "
            f"{' and '.join(f'{len(it):,}' for it in sides.values())} lines. Send its own.",
        )
    turned = min(ways, key=misfit) if sides else request.options.transpose  # a tie is 10x's way
    unused = []
    for name, names in unknown:
        free = [it for it in (True, False) if it not in sides and fits(names, it, turned)]
        if len(free) == 2:
            raise unreadable(
                f"{shown(name)} may name the samples or the features",
                "Call the files samples.txt and features.txt",
            )
        if free:
            sides[free[0]] = names
        else:
            unused.append(name)
    ids, features = (sides.get(it, [])[-shape[it == turned] :] for it in (True, False))
    return turned, ids, features, unused


def _first_column(file: Source, request: ReadRequest) -> list[str]:
    limits = request.limits
    most = max(limits.rows, limits.columns)
    plain = replace(request, limits=replace(limits, rows=most, columns=most))
    with Text(file, plain).open() as lines:
        cells = (line.split("\t" if "\t" in line else ",", 1)[0] for line in lines if line.strip())
        return [tidy(cell).strip('"') for cell in cells]

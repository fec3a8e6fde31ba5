"""Matrix Market, alone or with files that name its rows and columns, as 10x Genomics writes it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np
from scipy.io import mminfo, mmread

from core.errors import InvalidInputError
from core.tables.cells.builder import dense_table
from core.tables.cells.sparse import sparse_table
from core.tables.names import listing, shown, tidy
from core.tables.source import Source, library_faults, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.lines import Text

_SAMPLES = re.compile(r"(?i)barcode|cell|sample|obs")
_FEATURES = re.compile(r"(?i)feature|gene|peak|var")
_BARCODE = re.compile(r"[ACGT]{8,}")


def read(source: Source, request: ReadRequest) -> Table:
    with _plain(source, request) as path, library_faults("Matrix Market file"):
        *shape, entries, layout, field, symmetry = mminfo(path)
        if field == "complex":
            raise unreadable("it holds complex numbers", "Save real numbers")
        turned, ids, names, unused = _names(source, shape, request)
        request = request.with_options(transpose=turned)
        rows, columns = shape[::-1] if turned else shape
        cells = rows * columns if layout == "array" else entries * (1 + (symmetry != "general"))
        request.limits.check(rows=rows, columns=columns, cells=cells)
        if path.stat().st_size < min(entries, cells // 2):
            raise unreadable("it is cut short, with fewer entries than its header promises")
        matrix: Any = mmread(path, spmatrix=False) if rows and columns else np.empty(shape)
    build = dense_table if isinstance(matrix, np.ndarray) else sparse_table
    table = build(matrix, request, names)
    table.ids = {"file of sample names": ids} if ids else {}
    table.notes.append("Read as Matrix Market.")
    table.warnings += [f"{listing(unused)} name no side of the matrix, and went unused."] * bool(
        unused
    )
    return table


@contextmanager
def _plain(source: Source, request: ReadRequest) -> Iterator[Path]:
    """The file as the library needs it: unpacked, without a byte-order mark or bare returns."""
    head = source.head()
    if head.startswith(b"%") and b"\n" in head:
        with source.unpacked() as path:
            yield path
        return
    entries = replace(request.limits, rows=request.limits.cells, columns=request.limits.cells)
    text = Text(source, replace(request, limits=entries))
    with (
        NamedTemporaryFile("w", encoding="utf-8", prefix="slabserve-") as copy,
        text.open() as lines,
    ):
        copy.writelines(lines)
        copy.flush()
        yield Path(copy.name)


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

"""PLINK's text exports: .raw has a person in each row, and .traw a variant.

A file that is as PLINK wrote it is packed. One that was edited since is read as any other text.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from fastnumbers import try_array
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.tables.cells.builder import TURNED
from core.tables.formats.genomics.genotypes import (
    by_field,
    genotype_table,
    variant,
    variant_names,
)
from core.tables.formats.genomics.packing import Facts, Packer, overrules_export, packed_once
from core.tables.formats.genomics.phenotypes import FAM, with_pedigree
from core.tables.names import tidy
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows
from core.tables.text.data_rows import DataRows
from core.tables.text.delimited import DelimitedRows
from core.tables.text.extent import find_extent
from core.tables.text.lines import Text
from core.tables.text.long_rows import LongRow
from core.tables.text.margins import Margins, annotations_warning
from core.tables.variants import Variant

_LEADING = 6  # FID, IID, PAT, MAT, SEX, PHENOTYPE; or CHR, SNP, (C)M, POS, COUNTED, ALT
_COUNTED = re.compile(r"(.+)_([^_(]+)(?:\(/(.+)\))?")  # rs1_A, or rs1_A(/G)
_QUOTED = re.compile("[\"']")
_MISSING, _NO_COUNT = 3, 4
_COUNTS = np.full(256, _NO_COUNT, np.uint8)  # by a cell's one character
_COUNTS[[*b"012."]] = [0, 1, 2, _MISSING]
_NUMBERS = np.array([0, 1, 2, np.nan])
_BYTES_TURNED = 2**25  # at once

Rows = Iterator[tuple[list[str], NDArray[Any]]]  # leading cells, and the rest as `Packer` takes it


class _EditedError(Exception):
    pass


def read(source: Source, request: ReadRequest) -> Table:
    turned = b"(C)M" in source.head(100).replace(b"\0", b"")
    request = request.with_options(transpose=turned, header=True)
    text = Text(source, request)
    if request.packed and not overrules_export(request.options):
        with suppress(_EditedError):
            calls, facts = packed_once(partial(_pack, source, text, request), request)
            return genotype_table(calls, facts, request)
    raw = DelimitedRows(text, request)
    extent = replace(find_extent(raw, request), exact=True)
    if extent.width <= _LEADING:
        raise unreadable("PLINK's export holds no genotypes")
    if extent.header_line != 1 or extent.header_shift not in (0, not turned):
        raise InvalidInputError(
            "ragged_rows",
            "The header of PLINK's export has not as many cells as its rows. Send it as written.",
        )
    if not turned:
        first = _LEADING + extent.header_shift  # R writes row names before them
        table = with_pedigree(read_rows(raw, request, extent), first)
        counted = enumerate(map(_counted, table.names[first:]), first)
        table.variants = {j: it for j, it in counted if it.id}
        return table
    table = read_rows(raw, request, extent, Margins(_LEADING, names=1))
    rows = (it.first if isinstance(it, LongRow) else it for _, it in DataRows(raw, extent, turned))
    variants = list(map(_site, rows))
    table.names, table.variants = variant_names(variants), dict(enumerate(variants))
    table.ids.update(_ids(list(table.ids["header"])))
    return table


def _pack(source: Source, text: Text, request: ReadRequest, packer: Packer) -> Facts:
    facts = Facts([], [], text.warnings, encoding=text.encoding, packing=source.packing)
    with text.open() as lines:
        first = next(lines).rstrip("\n")
        delimiter = "\t" if "\t" in first else " "
        header = list(map(tidy, first.split(delimiter)))
        if len(header) <= _LEADING or not all(header) or _QUOTED.search(first):
            raise _EditedError
        rows = _rows(lines, delimiter, len(header) - _LEADING)
        if request.options.transpose:
            variants = []
            for leading, row in rows:
                variants.append(_site(leading))
                packer.add(row)
            facts.ids = _ids(header[_LEADING:])
            facts.notes = [TURNED, annotations_warning([header[0], *header[2:_LEADING]])]
        else:
            if header[:_LEADING] != FAM or not all(map(_COUNTED.fullmatch, header[_LEADING:])):
                raise _EditedError
            request.limits.check(columns=len(header))
            variants = list(map(_counted, header[_LEADING:]))
            facts.header, facts.people = header, _turn(rows, len(variants), packer, request)
    facts.variants = by_field(variants)
    return facts


def _rows(lines: Iterator[str], delimiter: str, width: int) -> Rows:
    for line in lines:
        if line.isspace():
            continue
        *leading, rest = line.rstrip("\n").split(delimiter, _LEADING)
        if len(leading) < _LEADING or not rest.isascii() or _QUOTED.search("".join(leading)):
            raise _EditedError
        yield leading, _numbers(rest, delimiter, width)


def _numbers(cells: str, delimiter: str, width: int) -> NDArray[Any]:
    if len(short := cells.replace("NA", ".")) == 2 * width - 1:
        chars = np.frombuffer(short.encode(), np.uint8)
        counts = _COUNTS.take(chars[::2])
        if counts.max() < _NO_COUNT and (chars[1::2] == ord(delimiter)).all():
            return counts
    texts, dosages = cells.split(delimiter), np.empty(width)
    if len(texts) != width:
        raise _EditedError
    try_array(texts, dosages, on_fail=lambda it: np.nan if it == "NA" else np.inf)
    if ((dosages < 0) | (dosages > 2)).any():
        raise _EditedError
    return dosages


def _turn(rows: Rows, width: int, packer: Packer, request: ReadRequest) -> dict[str, list[str]]:
    """Pack rows of people by variant, by way of a file. Returns the columns about the people."""
    people, kinds, path = [], [], packer.folder / "rows"
    with path.open("wb") as file:
        for leading, row in rows:
            if "," in leading[-1]:  # a decimal mark
                raise _EditedError
            people.append(leading)
            kinds.append(row.dtype)
            packer.append(file, row.data)
            request.limits.check(rows=len(people))
    if not people:
        raise _EditedError
    kind = np.result_type(*set(kinds))
    starts = np.cumsum([0, *(width * it.itemsize for it in kinds)]).tolist()
    step = max(_BYTES_TURNED // (len(people) * kind.itemsize), 1)
    with path.open("rb", buffering=0) as written:
        for low in range(0, width, step):
            block = np.empty((len(people), min(step, width - low)), kind)
            for i, own in enumerate(kinds):
                written.seek(starts[i] + low * own.itemsize)
                row = np.frombuffer(written.read(block.shape[1] * own.itemsize), own)
                block[i] = row if own == kind else _NUMBERS.take(row)
            for column in block.T:
                packer.add(column.copy())
    path.unlink()
    return dict(zip(FAM, map(list, zip(*people, strict=True)), strict=True))


def _counted(name: str) -> Variant:
    """What a .raw file's column counts. One that is no count of an allele has no id."""
    if (match := _COUNTED.fullmatch(name)) and match[2] != "HET":
        return variant(match[1], "", "0", match[2], match[3] or "")
    return Variant("", "", 0, "", "")


def _site(cells: list[str]) -> Variant:
    return variant(*(cells[j].strip() for j in (1, 0, 3, 4, 5)))


def _ids(header: list[str]) -> dict[str, list[str]]:
    """The header has FID_IID, where a sheet may have only the IID."""
    return {"header": header, "IIDs in the header": list(map(_person, header))}


def _person(name: str) -> str:
    half = len(name) // 2
    return name[:half] if name == f"{name[:half]}_{name[:half]}" else name.partition("_")[2]

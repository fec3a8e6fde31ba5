"""PLINK's text exports: .raw has a person in each row, and .traw a variant."""

import re
from dataclasses import replace

from core.tables.formats.genomics.genotypes import case_control, phenotypes, variant, variant_names
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows
from core.tables.text.data_rows import DataRows
from core.tables.text.delimited import DelimitedRows
from core.tables.text.extent import find_extent
from core.tables.text.lines import Text
from core.tables.text.long_rows import LongRow
from core.tables.text.margins import Margins

_LEADING = 6  # FID, IID, PAT, MAT, SEX, PHENOTYPE; or CHR, SNP, (C)M, POS, COUNTED, ALT
_COUNTED = re.compile(r"(.+)_([^_(]+)(?:\(/(.+)\))?")  # rs1_A, or rs1_A(/G)


def read(source: Source, request: ReadRequest) -> Table:
    turned = b"(C)M" in source.head(100).replace(b"\0", b"")
    request = request.with_options(transpose=turned, header=True)
    raw = DelimitedRows(Text(source, request), request)
    extent = replace(find_extent(raw, request), exact=True)
    if extent.width <= _LEADING:
        raise unreadable("PLINK's export holds no genotypes")
    if not turned:
        return _by_person(read_rows(raw, request, extent))
    table = read_rows(raw, request, extent, Margins(_LEADING, names=1))
    rows = (it.first if isinstance(it, LongRow) else it for _, it in DataRows(raw, extent, turned))
    variants = [variant(*(it[j].strip() for j in (1, 0, 3, 4, 5))) for it in rows]
    table.names, table.variants = variant_names(variants), dict(enumerate(variants))
    # The header has FID_IID, where a sheet may have only the IID.
    table.ids["IIDs in the header"] = [_person(it) for it in table.ids["header"]]
    return table


def _by_person(table: Table) -> Table:
    table.annotations = set(range(_LEADING))
    numbers = table.precise[_LEADING - 1] = phenotypes(table.column(_LEADING - 1).numbers)
    table.labels = case_control(numbers)
    for j in range(_LEADING, table.n_columns):
        if (match := _COUNTED.fullmatch(table.names[j])) and match[2] != "HET":
            table.variants[j] = variant(match[1], "", "0", match[2], match[3] or "")
    return table


def _person(name: str) -> str:
    half = len(name) // 2
    return name[:half] if name == f"{name[:half]}_{name[:half]}" else name.partition("_")[2]

"""Telling a file's format by its content, and handing it to that format's reader."""

from importlib import import_module
from pathlib import Path

from core.tables.formats.arrays.npz import read_npz
from core.tables.formats.arrays.svmlight import is_svmlight, read_svmlight
from core.tables.formats.signatures import reader_of
from core.tables.source import Source, members, only_member, unreadable
from core.tables.table import Request, Table
from core.tables.text.assembly import read_rows
from core.tables.text.delimited import DelimitedRows
from core.tables.text.lines import Text


def read_table(path: Path, request: Request) -> Table:
    table = _read(Source.of(path, request.limits), request)
    if request.options.transpose:
        table.notes.append("The file's rows were read as features and its columns as samples.")
    elif request.options.row_names:
        table.indexes.add(0)
    return table


def _read(source: Source, request: Request) -> Table:
    table: Table
    if module := reader_of(source):
        table = import_module(f".{module}", __package__).read(source, request)
    elif source.is_zip():
        with source.unpacked() as path:
            table = _read_archive(path, request, nested=source.member is not None)
    else:
        table = _read_text(Text(source, request), request)
    if source.packing:
        table.notes.insert(0, f"Unpacked from {source.packing}.")
    return table


def _read_text(text: Text, request: Request) -> Table:
    given = request.options.file_format or (request.options.delimiter and "text")
    if given == "svmlight" or (not given and is_svmlight(text)):
        return read_svmlight(text, request)
    return read_rows(DelimitedRows(text, request), request)


def _read_archive(path: Path, request: Request, *, nested: bool) -> Table:
    names = members(path, request.limits)
    if "xl/workbook.xml" in names:
        from core.tables.formats.frames.excel import WorksheetRows

        return read_rows(WorksheetRows(path, names, request), request)
    if names and all(name.endswith(".npy") for name in names):
        return read_npz(path, names, request)
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise unreadable("it is an office document other than an xlsx workbook")
    if nested:
        raise unreadable("it is an archive inside an archive")
    return _read(only_member(path, names, request.limits), request)

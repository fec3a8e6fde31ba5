"""Telling a file's format by its content, and handing it to that format's reader."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

from core.tables.formats.arrays import npz, svmlight
from core.tables.formats.genomics.packing import recalled
from core.tables.formats.signatures import SETS, reader_of
from core.tables.names import listing
from core.tables.source import Source, Upload, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.escapes import read_delimited
from core.tables.text.lines import Text
from core.tables.text.summaries import summary_warnings

_MOST_FILES = 20  # in a set; none has more than three, but a README or a log may come along


def read_table(upload: Upload, request: ReadRequest) -> Table:
    if kept := recalled(request):
        from core.tables.formats.genomics.genotypes import genotype_table

        table, packing = genotype_table(*kept, request), kept[1].packing
    else:
        source = _leader(_files(upload, request))
        table, packing = _read(source, request), source.packing
    if packing:
        table.notes.insert(0, f"Unpacked from {packing}.")
    if request.options.row_names and not (request.options.transpose or table.ids):
        table.indexes.add(0)
    table.warnings += summary_warnings(table)
    return table


def _files(upload: Upload, request: ReadRequest) -> list[Source]:
    """The upload's files, with those of an archive in its place."""
    files = []
    for name, path in [("", upload)] if isinstance(upload, Path) else upload:
        source = Source(path, request.limits, name=name).decompressed()
        if not _is_archive(source):
            files.append(source)
            continue
        members = source.members()
        if not 0 < len(members) <= _MOST_FILES:
            raise _not_a_set(members)
        files += map(source.inside, members)
    return files


def _is_archive(source: Source) -> bool:
    """Workbooks and npz files are zip archives too, but are formats of their own."""
    if not source.is_zip():
        return source.is_tar()
    members = source.members()
    office = {"xl/workbook.xml", "mimetype", "[Content_Types].xml"} & set(members)
    return not (office or (members and all(name.endswith(".npy") for name in members)))


def _leader(files: list[Source]) -> Source:
    """The file that holds the matrix, with the others as its companions."""
    if len(files) == 1:
        return files[0]
    leaders = [it for it in files if reader_of(it, refuse=False) in SETS]
    if len(leaders) != 1:
        for source in files:
            reader_of(source)  # one may be of a format that is known, but not read
        raise _not_a_set([it.name for it in files])
    return replace(leaders[0], companions=tuple(it for it in files if it is not leaders[0]))


def _read(source: Source, request: ReadRequest) -> Table:
    plain = request.options.file_format is not None or request.options.skip_rows is not None
    if module := reader_of(source, plain=plain and not source.companions):
        table: Table = import_module(f".{module}", __package__).read(source, request)
        return table
    if _is_archive(source):
        raise unreadable("it is an archive inside an archive")
    if source.is_zip():
        return _read_zipped(source, request)
    text = Text(source, request)
    given = request.options.file_format or (request.options.delimiter and "text")
    if given == "svmlight" or (not given and svmlight.is_svmlight(text)):
        return svmlight.read_svmlight(text, request)
    return read_delimited(text, request)


def _read_zipped(source: Source, request: ReadRequest) -> Table:
    members = source.members()
    if "xl/workbook.xml" in members:
        from core.tables.formats.frames import excel

        return excel.read(source, request)
    if not all(name.endswith(".npy") for name in members):
        raise unreadable("it is an office document other than an xlsx workbook", "Save it as xlsx")
    with source.unpacked() as path:
        return npz.read_npz(path, members, request)


def _not_a_set(names: list[str]) -> Exception:
    return unreadable(
        f"it is a set or an archive of {listing(names) or 'nothing'}, not of one table",
        "Send one table as `data` and a sample sheet as `labels`; only Matrix Market, GCT and "
        "PLINK come as several files",
    )

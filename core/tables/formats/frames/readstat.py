"""Stata, SPSS and SAS files. The library turns their missing codes into gaps."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from core.tables.cells.parsing import missing_numbers
from core.tables.cells.spelling import read_cell
from core.tables.codebook import Ranges, are_within, ranges_of
from core.tables.formats.frames.arrow import frame_table
from core.tables.formats.frames.epochs import formatted_dates
from core.tables.formats.frames.value_labels import attach_value_labels
from core.tables.names import tidy
from core.tables.source import Source, library_faults, unreadable
from core.tables.table import ReadRequest, Table

_CELL_BYTES = 40  # the library hands each cell over as a Python object
_DATE_FORMAT = re.compile(
    r"%-?(t[cCdwmqh]|d)|[AEJS]?DATE|D?TIME|WEEKDATE|WORDDAT|YYMM|MMDD|DDMM|YYQ|QYR|MO[NY]Y"
    r"|HHMM|TOD|YMDHMS|JULIAN|[BE]8601|IS8601"
)
# Rarer ones, and parts of a date. Stored models may use these numbers, so they stay readable.
_RARE_DATE_FORMAT = re.compile(
    r"NL(DAT|TIM)|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|[A-Z]{3}DF[DMW]|MMYY|YEAR|YYMON|YYWEEK|QTRR?\d*$"
    r"|MON(TH|NAME)|DOWNAME|WEEK(DAY|DATX|[UVW])|DAY\d*$|JULDAY|MDYAMPM|HOUR|MMSS|MTIME|WKYR"
)


def read(source: Source, request: ReadRequest) -> Table:
    head = source.head()
    if len(source.companions) > head.startswith(b"\0"):
        raise unreadable(
            "it comes with other files", "Send one table, or a sas7bdat with its catalog"
        )
    if head.startswith(b"$FL"):
        return _read(pyreadstat.read_sav, "SPSS", source, request)
    if head.startswith(b"HEADER"):
        if source.check_size() % 80:  # it states no number of rows, but comes in records of 80
            raise unreadable("the SAS transport file is cut short")
        return _read(pyreadstat.read_xport, "SAS", source, request)
    if not head.startswith(b"\0"):
        return _read(pyreadstat.read_dta, "Stata", source, request)
    if not source.companions:
        return _read(pyreadstat.read_sas7bdat, "SAS", source, request)
    # SAS keeps the value labels in a catalog.
    with source.companions[0].unpacked() as catalog, library_faults("SAS catalog"):
        formats = pyreadstat.read_sas7bcat(str(catalog), output_format="dict")[1].value_labels
    return _read(pyreadstat.read_sas7bdat, "SAS", source, request, formats)


def _read(
    load: Callable[..., Any],
    program: str,
    source: Source,
    request: ReadRequest,
    formats: dict[str, Any] | None = None,
) -> Table:
    limits, turned = request.limits, request.options.transpose
    settings: dict[str, Any] = {"output_format": "dict", "encoding": request.options.encoding}
    with source.unpacked() as path, library_faults(f"{program} file"):
        declares = {"user_missing": True} if program == "SPSS" else {}
        meta = load(str(path), metadataonly=True, **declares, **settings)[1]
        declared = meta.missing_ranges
        width, rows = max(meta.number_columns, 1), meta.number_rows
        if rows is None or rows < 0:  # not stated, so the reading stops just past the limits
            most = min(limits.cells, limits.decompressed_bytes // _CELL_BYTES) // width
            settings["row_limit"] = min(most, limits.columns if turned else limits.rows) + 1
        else:
            limits.check_shape(*((width, rows) if turned else (rows, width)))
            limits.check(decompressed_bytes=rows * width * _CELL_BYTES)
        cells, meta = load(str(path), disable_datetime_conversion=True, **settings)
        limits.check(decompressed_bytes=sum(map(len, cells.values())) * _CELL_BYTES)
        for name, form in meta.variable_to_label.items() if formats else ():
            meta.variable_value_labels[name] = (formats or {}).get(form, {})
        gaps = {it: _missing_codes(it, declared.get(it, ()), meta, request) for it in cells}
        columns = {it: _column(it, cells.pop(it), meta, gaps[it], program) for it in gaps}
        table = frame_table(pa.table(columns), request)
    if not turned:
        labels = [meta.variable_value_labels.get(it, {}) for it in columns]
        ordinal = {j for j, it in enumerate(columns) if meta.variable_measure.get(it) == "ordinal"}
        attach_value_labels(table, labels, ordinal)
        table.missing_codes = {j: it for j, it in enumerate(gaps.values()) if it}
        forms = (meta.original_variable_types.get(it) or "" for it in columns)
        table.dated = {
            j for j, it in enumerate(forms) if _RARE_DATE_FORMAT.match(it)
        } - table.categories
    table.notes.append(f"Read as {program} data.")
    return table


def _missing_codes(name: str, declared: Iterable[Any], meta: Any, request: ReadRequest) -> Ranges:
    """Those that the file declares, and those whose labels are among the user's `na_values`."""
    marks = request.options.na_values if request.missing_labels else ()
    meant = {*map(tidy, marks), *missing_numbers(marks)}
    labels = meta.variable_value_labels.get(name, {}).items()
    ends = [(it["lo"], it["hi"]) for it in declared]
    ends += [(code, code) for code, label in labels if {tidy(label), read_cell(label)} & meant]
    return ranges_of(it for it in ends if not isinstance(it[0], str))


def _column(name: str, cells: list[Any], meta: Any, missing: Ranges, program: str) -> Any:
    if meta.readstat_variable_types[name] == "string":
        labels = meta.variable_value_labels.get(name, {})
        return pa.array([labels.get(it, it) for it in cells], pa.large_string())
    numbers, form = np.array(cells, np.float64), meta.original_variable_types.get(name) or ""
    numbers = np.where(are_within(numbers, missing), np.nan, numbers)
    return formatted_dates(numbers, form, program) if _DATE_FORMAT.match(form) else numbers

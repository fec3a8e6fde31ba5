"""Dates as R, Stata, SPSS and SAS store them: so many days or seconds since a day of their own."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from core.tables.table import Floats

_DAY = 86_400.0  # seconds
_FIRST, _LAST = (np.datetime64(it, "s").astype(float) for it in ("0001-01-01", "9999-12-31"))
_TIME_OF_DAY = re.compile(r"D?TIME|HHMM|TOD|(?:[BE]|IS)8601[TL]")
_SAS_INSTANT = re.compile(r"DATETIME|DATEAMPM|(?:[BE]|IS)8601D[NTXZ]")
_STATA_MONTHS = {"tm": 1, "tq": 3, "th": 6}  # in each kind of period
_STATA_WEEKS = 52  # in every year, whose last is the longest


def instants(seconds: Floats, since: str = "1970", zone: str | None = None) -> Any:
    """To the millisecond. One that no calendar has is missing."""
    seconds = seconds + np.datetime64(since, "s").astype(float)
    is_real = (seconds >= _FIRST) & (seconds <= _LAST)
    ticks = np.round(1000 * np.where(is_real, seconds, 0)).astype(np.int64)
    return pa.array(ticks, pa.timestamp("ms", zone), mask=~is_real)


def days(counts: Floats, since: str = "1970") -> Any:
    return instants(np.floor(counts).clip(_FIRST, _LAST) * _DAY, since)


def formatted_dates(numbers: Floats, form: str, program: str) -> Any:
    """Of a column that has this display format. A time of day is no date, and so is missing."""
    if _TIME_OF_DAY.match(form):
        return pa.nulls(len(numbers), pa.date32())
    numbers = np.clip(numbers, -1e18, 1e18)
    if program == "SPSS":
        return instants(numbers, "1582-10-14")
    kind = form.lstrip("%-")[:2] if program == "Stata" else ""
    if kind in _STATA_MONTHS:
        return instants(_months(np.floor(numbers) * _STATA_MONTHS[kind]))
    if kind == "tw":
        years, weeks = np.divmod(np.floor(numbers), _STATA_WEEKS)
        return instants(_months(12 * years) + 7 * _DAY * weeks)
    if kind in ("tc", "tC"):
        return instants(numbers / 1000, "1960")
    return (instants if _SAS_INSTANT.match(form) else days)(numbers, "1960")


def _months(counts: Floats) -> Floats:
    """From 1960, to their starts in seconds from 1970."""
    is_near = np.abs(counts) < 1e6
    starts = np.datetime64("1960-01") + np.where(is_near, counts, 0).astype("timedelta64[M]")
    return np.where(is_near, starts.astype("datetime64[s]").astype(float), np.nan)

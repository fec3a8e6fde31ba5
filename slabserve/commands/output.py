"""Writing to a terminal or a pipe. Results go to standard output, all else to standard error."""

import csv
import io
import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_STAGES = {"uploading": "Uploading", "queued": "Waiting for a worker", "running": "Fitting"}


def printable(text: str) -> str:
    """With control characters spelled out, so that a column's name cannot drive the terminal."""
    return "".join(it if it.isprintable() else ascii(it)[1:-1] for it in text)


def say(text: str = "") -> None:
    print(_showable(text))


def tell(text: str) -> None:
    """Like `say`, for prose, which a terminal gets in whole words."""
    print(_wrapped(_showable(text)) if sys.stdout.isatty() else _showable(text))


def remark(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        remark(f"Warning: {warning}")


def write_json(value: Any) -> None:
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None))


def write_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In UTF-8. Text is always quoted, and never begins as a spreadsheet's formula does."""
    on_terminal = sys.stdout.isatty()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.lstrip()[:1] in tuple("=+-@") or value[:1] in tuple("\t\r\n"):
            value = f"'{value}"
        return printable(value) if on_terminal else value

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    print(",".join(header))
    writer = csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(cell, row) for row in rows)


def write_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
    """`align` has < or > for each column. Nothing is cut off, however narrow the terminal."""
    from rich.cells import cell_len

    lines = [list(map(_showable, row)) for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (
            f"{text:{side}{width + len(text) - cell_len(text)}}"
            for text, side, width in zip(line, align, widths, strict=True)
        )
        print("  ".join(cells).rstrip())


@contextmanager
def progress() -> Iterator[Callable[[str, float], None] | None]:
    """A bar that is gone afterwards; or nothing, if nobody is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(_STAGES["uploading"], total=1.0)

        def show(stage: str, fraction: float) -> None:
            # Never quite 1, at which the bar's clock would stop for good.
            bar.update(task, description=_STAGES.get(stage), completed=min(fraction, 0.999))

        yield show


def _wrapped(text: str) -> str:
    width = shutil.get_terminal_size().columns
    return textwrap.fill(
        text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _showable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)

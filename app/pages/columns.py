"""An upload's columns, for the form's controls. Runs in a helper process."""

import re
from pathlib import Path
from typing import Any

from app.serving.helpers import local_store
from core.store.scratch import disk_faults
from core.tables.options import Limits, ReadOptions
from core.tables.study.outline import outline

_PREVIEW_BYTES = 32 * 2**20
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1f]")


def describe(
    dataset: str,
    of_sheet: bool,
    sheet: Path | None,
    options: ReadOptions,
    limits: Limits,
    directory: Path,
) -> dict[str, Any]:
    """The table's columns; or those of the sheet, sent or kept, and how its samples match."""
    datasets = local_store().datasets
    with disk_faults():
        directory.mkdir(parents=True, exist_ok=True)
    found = datasets.get(dataset)
    with datasets.opened(dict.fromkeys(found.files, dataset), found.named, directory) as files:
        if of_sheet:
            return outline(files.data, options, limits, sheet or files.labels)
        (name, path), *others = files.data
        if not others and not options.transpose and (start := _first_lines(path)):
            with disk_faults():
                (path := directory / "start").write_bytes(start)
        return outline([(name, path), *others], options, limits)


def _first_lines(path: Path) -> bytes | None:
    """Of a long table in plain text, enough to tell what its columns are."""
    if path.stat().st_size <= _PREVIEW_BYTES:
        return None
    with path.open("rb") as file:
        start = file.read(_PREVIEW_BYTES)
    # Formats that state their size, or have features in rows, begin with such a mark.
    if _BINARY.search(start[:4096]) or start[:1] in b"#%!@" or start.count(b"\n") < 2:
        return None
    return start[: start.rindex(b"\n") + 1]

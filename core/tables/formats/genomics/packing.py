"""Genotypes of any format, written once as a bed file with its dosages beside it, and mapped.

What else the file says is kept with them, so that a later reading never opens it.
"""

import fcntl
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson
from numpy.typing import NDArray

from core.inference.calls import MAGIC, MISSING, Calls, packed
from core.tables.cells.builder import empty_table
from core.tables.cells.parsing import missing_numbers
from core.tables.options import FormatOptions
from core.tables.table import ReadRequest

_FORM = 2  # of the files: another release's are never read
_BYTES_AT_ONCE = 2**22  # between looks at the free space
_CODE_OF = np.array([3, 2, 0, MISSING], np.uint8)  # by count


@dataclass
class Facts:
    """What a genotype file says beside its calls."""

    variants: list[list[Any]]  # one list for each field of `Variant`
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    ids: dict[str, list[str]] = field(default_factory=dict)  # as in `Table`
    people: dict[str, list[str]] = field(default_factory=dict)  # the columns about them
    header: list[str] = field(default_factory=list)  # of a .raw file: `people`, then the variants
    encoding: str | None = None  # of an export
    packing: str | None = None  # what the file came in


class Packer:
    def __init__(self, bed: IO[bytes], dosages: IO[bytes], request: ReadRequest) -> None:
        self._bed, self._dosages, self._request = bed, dosages, request
        self.folder = Path(bed.name).parent
        self.people, self.sources = 0, list[int]()
        self._calls = self._others = self._room = 0
        bed.write(MAGIC)

    def add(self, row: NDArray[Any]) -> None:
        """One variant: dosages with NaN for a gap, or as uint8 counts with 3."""
        self.people, limits = len(row), self._request.limits
        counts = row
        if row.dtype != np.uint8:
            counts = (row == 1) + np.uint8(2) * (row == 2) + np.uint8(3) * np.isnan(row)
        if counts is row or np.count_nonzero(counts) == np.count_nonzero(row):
            self.append(self._bed, packed(_CODE_OF.take(counts)).data)
            self.sources.append(self._calls)
            self._calls += 1
            limits.check(decompressed_bytes=self._calls * len(row) // 4)
        else:
            with np.errstate(over="ignore"):  # an infinite value is refused later, by its place
                self.append(self._dosages, row.astype(_dtype(self._request)).data)
            self.sources.append(~self._others)
            self._others += 1
            limits.check(cells=self._others * len(row))
        limits.check(rows=len(row), columns=len(self.sources))

    def append(self, file: IO[bytes], content: bytes | memoryview) -> None:
        """To any file in `folder`, if the disk has room."""
        size = memoryview(content).nbytes
        self._room -= size
        if self._room < 0 and (derived := self._request.derived):
            derived.make_room(derived.folder, size + _BYTES_AT_ONCE)
            self._room = _BYTES_AT_ONCE
        file.write(content)


def packed_once(read: Callable[[Packer], Facts], request: ReadRequest) -> tuple[Calls, Facts]:
    """What `read` adds and returns, from now or from an earlier reading of the same data."""
    with _kept(read, request, "calls") as folder:
        return _load(folder, request)


def mapped(bed: Path, read: Callable[[], Facts], request: ReadRequest) -> tuple[Calls, Facts]:
    """A bed file where it lies, whose size the caller must check. Only its facts are kept."""
    if request.derived is None:
        facts = read()
    else:
        with _kept(lambda _: read(), request, "facts") as folder:
            facts = Facts(**orjson.loads((folder / "index").read_bytes())[2])
    sources = np.arange(len(facts.variants[0]))
    return Calls.of(_map(bed, np.uint8), len(facts.people["IID"]), sources, _dtype(request)), facts


def recalled(request: ReadRequest) -> tuple[Calls, Facts] | None:
    """What `packed_once` has kept of the request's data, if it has."""
    folder = request.derived and request.derived.folder / _name(request, "calls")
    return _load(folder, request) if folder and folder.exists() else None


def overrules_export(options: FormatOptions) -> bool:
    """Whether the user says anything of how the cells of a text export are to be read."""
    counts = (0 <= it <= 2 for it in missing_numbers(options.na_values))
    return any((options.delimiter, options.decimal, options.quote, *counts))


def _name(request: ReadRequest, kind: str) -> str:
    options = request.options
    as_text = options.file_format, options.skip_rows, options.encoding, overrules_export(options)
    manner = repr((_FORM, request.exact, as_text)).encode()
    return f"{kind}-{hashlib.sha256(manner).hexdigest()[:16]}"


@contextmanager
def _kept(read: Callable[[Packer], Facts], request: ReadRequest, kind: str) -> Iterator[Path]:
    with ExitStack() as stack:
        home = stack.enter_context(_home(request.derived.folder if request.derived else None))
        folder = home / _name(request, kind)
        if not folder.exists():
            draft = Path(tempfile.mkdtemp(prefix="draft-", dir=home))
            stack.callback(shutil.rmtree, draft, ignore_errors=True)
            _write(draft, read, request)
            with suppress(OSError):  # where locks do not hold, another job may have been first
                draft.rename(folder)
        yield folder


def _load(folder: Path, request: ReadRequest) -> tuple[Calls, Facts]:
    people, sources, facts = orjson.loads((folder / "index").read_bytes())
    bed, dtype = _map(folder / "bed", np.uint8), _dtype(request)
    others = tuple(_map(folder / "dosages", dtype).reshape(-1, people))
    return Calls.of(bed, people, np.array(sources), dtype, others), Facts(**facts)


@contextmanager
def _home(derived: Path | None) -> Iterator[Path]:
    """Locked, so that of jobs that start together one writes. A mapping outlives its file."""
    if derived is not None:
        with suppress(OSError):
            derived.mkdir(parents=True, exist_ok=True)
    if derived is None or not os.access(derived, os.W_OK):
        with tempfile.TemporaryDirectory(prefix="slabserve-") as name:
            yield Path(name)
        return
    with (derived / "lock").open("ab") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            for abandoned in derived.glob("draft-*"):
                shutil.rmtree(abandoned)
        yield derived


def _write(folder: Path, read: Callable[[Packer], Facts], request: ReadRequest) -> None:
    with ExitStack() as stack:
        bed, dosages, index = files = [
            stack.enter_context((folder / name).open("wb")) for name in ("bed", "dosages", "index")
        ]
        facts = read(packer := Packer(bed, dosages, request))
        if not facts.variants:
            raise empty_table()
        packer.append(index, orjson.dumps([packer.people, packer.sources, facts]))
        for file in files if request.derived else ():
            file.flush()
            os.fsync(file.fileno())


def _map(path: Path, dtype: Any) -> NDArray[Any]:
    return np.asarray(np.memmap(path, dtype, "r")) if path.stat().st_size else np.empty(0, dtype)


def _dtype(request: ReadRequest) -> Any:
    return np.float64 if request.exact else np.float32

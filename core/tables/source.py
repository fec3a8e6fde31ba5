"""An upload's bytes, unpacked if need be."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from core.errors import InvalidInputError
from core.tables.names import listing
from core.tables.options import Limits

CHUNK_BYTES = 2**20
_PACKINGS = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh[1-9]1AY&SY", "xz": rb"\xfd7zXZ\x00"}
# What the standard library raises for a damaged, encrypted or unsupported archive.
ARCHIVE_FAULTS = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)


def unreadable(cause: str) -> InvalidInputError:
    return InvalidInputError(
        "unreadable_file",
        f"The file cannot be read: {cause}. Send CSV, TSV, xlsx, Parquet, npy, npz or svmlight.",
    )


def packing_of(head: bytes) -> str | None:
    return next((name for name, magic in _PACKINGS.items() if re.match(magic, head)), None)


@dataclass(frozen=True)
class Source:
    """A file, or the content of a compressed file, that can be read as often as needed."""

    path: Path
    limits: Limits
    packing: str | None = None
    member: str | None = None  # of a zip archive

    @classmethod
    def of(cls, path: Path, limits: Limits) -> "Source":
        return cls(path, limits, packing_of(cls(path, limits).head()))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            stream: object = stack.enter_context(self.path.open("rb"))
            try:
                if self.member is not None:
                    archive = stack.enter_context(open_archive(self.path))
                    stream = stack.enter_context(open_member(archive, self.member))
                elif self.packing == "gzip":
                    stream = stack.enter_context(gzip.open(self.path))
                elif self.packing == "bzip2":
                    stream = stack.enter_context(bz2.open(self.path))
                elif self.packing == "xz":
                    stream = stack.enter_context(lzma.open(self.path))
                yield cast(IO[bytes], stream)
            except (*ARCHIVE_FAULTS, OSError) as fault:
                if getattr(fault, "errno", None):  # the disk's fault, not the file's
                    raise
                raise unreadable("it is damaged or cut short") from fault

    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(4096)

    def is_zip(self) -> bool:
        return self.head().startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def chunks(self) -> Iterator[bytes]:
        """All of the content, refusing as soon as it unpacks past the limit."""
        size = 0
        with self.open() as stream:
            while chunk := stream.read(CHUNK_BYTES):
                size += len(chunk)
                if self.packing:
                    self.limits.check(decompressed_bytes=size)
                yield chunk

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """The content as a plain file, for the formats that are not read from front to back."""
        if not self.packing:
            yield self.path
            return
        for _ in self.chunks():  # so that a bomb is refused before it fills the disk
            pass
        with tempfile.NamedTemporaryFile(prefix="slabserve-") as copy:
            with self.open() as stream:
                shutil.copyfileobj(stream, copy, CHUNK_BYTES)
            copy.flush()
            yield Path(copy.name)


def open_archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as fault:
        raise unreadable("the archive is damaged or cut short") from fault


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except (*ARCHIVE_FAULTS, RuntimeError, ValueError, OSError) as fault:
        raise unreadable("the archive is damaged, encrypted or oddly compressed") from fault


def members(path: Path, limits: Limits) -> list[str]:
    """The files in a zip archive. zipfile never yields more than the sizes checked here."""
    with open_archive(path) as archive:
        entries = archive.infolist()
    limits.check(decompressed_bytes=sum(entry.file_size for entry in entries))
    names = [entry.filename for entry in entries if not entry.filename.endswith("/")]
    return [name for name in names if not re.search(r"^__MACOSX/|\.DS_Store$", name)]


def only_member(path: Path, names: list[str], limits: Limits) -> Source:
    if len(names) != 1:
        raise unreadable(f"it is a zip archive of {listing(names) or 'nothing'}, not of one table")
    return Source(path, limits, "zip", names[0])

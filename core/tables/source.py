"""An upload's bytes, unpacked if need be."""

import bz2
import errno
import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeAlias

from core.errors import InvalidInputError, SlabserveError
from core.tables.options import Limits

CHUNK_BYTES = 2**20
_PACKINGS = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh[1-9]1AY&SY", "xz": rb"\xfd7zXZ\x00"}
_DECOMPRESSORS: dict[str, Callable[[Any], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_LITTER = re.compile(r"^__MACOSX/|(?:^|/)\._|\.DS_Store$")
_MOST_ENTRIES = 10_000  # that are looked at in a tar archive
# What the standard library raises for a damaged, encrypted or unsupported archive.
ARCHIVE_FAULTS = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    tarfile.TarError,
)


Upload: TypeAlias = Path | Sequence[tuple[str, Path]]  # one file, or several with their names


def unreadable(cause: str, remedy: str = "") -> InvalidInputError:
    remedy = remedy or "Send it again, or as CSV, xlsx, Parquet or another format in the docs"
    return InvalidInputError("unreadable_file", f"The file cannot be read: {cause}. {remedy}.")


@contextmanager
def library_faults(what: str) -> Iterator[None]:
    """Around a library that raises whatever it meets in a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (SlabserveError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as fault:  # a panic in Rust is no Exception
        raise unreadable(
            f"the {what} is damaged, encrypted, or uses what cannot be read"
        ) from fault


def packing_of(head: bytes) -> str | None:
    return next((name for name, magic in _PACKINGS.items() if re.match(magic, head)), None)


@dataclass(frozen=True)
class Source:
    """A file, or the content of a compressed file, that can be read as often as needed."""

    path: Path
    limits: Limits
    packing: str | None = None
    member: str | None = None  # of a zip or tar archive
    outer: "Source | None" = None  # what this is packed in, if not in the file itself
    name: str = ""  # as the user knows it; never a path to open
    companions: tuple["Source", ...] = ()  # the other files of its set

    def decompressed(self) -> "Source":
        packing = packing_of(self.head())
        return replace(self, packing=packing, member=None, outer=self) if packing else self

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(
                self.outer.open() if self.outer else self.path.open("rb")
            )
            try:
                if self.packing == "zip" and self.member is not None:
                    archive = stack.enter_context(_open_zip(stream))
                    stream = stack.enter_context(_open_member(archive, self.member))
                elif self.packing == "tar":
                    tar = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))
                    stream = tar.extractfile(
                        next(it for it in tar if it.name == self.member and it.isreg())
                    )
                elif self.packing:
                    stream = stack.enter_context(_DECOMPRESSORS[self.packing](stream))
                yield stream
            except (*ARCHIVE_FAULTS, OSError) as fault:
                if getattr(fault, "errno", None) not in (None, errno.EINVAL):  # the disk's fault
                    raise
                raise unreadable("it is damaged or cut short") from fault

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def is_zip(self) -> bool:
        return self.head().startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def is_tar(self) -> bool:
        return self.head()[257:263] in (b"ustar\x00", b"ustar ")

    def members(self) -> list[str]:
        """The files in a zip or tar archive, which never yield more than the sizes checked here."""
        if self.packing:
            self.check_size()
        with self.open() as stream:
            if self.is_zip():
                with _open_zip(stream) as archive:
                    sizes = {
                        it.filename: it.file_size
                        for it in archive.infolist()
                        if not it.filename.endswith("/")
                    }
            else:
                with tarfile.open(fileobj=stream, mode="r:") as tar:  # a link is never followed
                    sizes = {it.name: it.size for it in islice(tar, _MOST_ENTRIES) if it.isreg()}
        self.limits.check(decompressed_bytes=sum(sizes.values()))
        return [name for name in sizes if not _LITTER.search(name)]

    def inside(self, member: str) -> "Source":
        packing = "zip" if self.is_zip() else "tar"
        return Source(self.path, self.limits, packing, member, self, member).decompressed()

    def check_size(self) -> int:
        """The content's bytes, counted without keeping them, so that a bomb is refused early."""
        return sum(map(len, self.chunks())) if self.packing else self.path.stat().st_size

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
        self.check_size()
        with tempfile.NamedTemporaryFile(prefix="slabserve-") as copy:
            with self.open() as stream:
                shutil.copyfileobj(stream, copy, CHUNK_BYTES)
            copy.flush()
            yield Path(copy.name)


def _open_zip(stream: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as fault:
        raise unreadable("the archive is damaged or cut short") from fault


def _open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except (*ARCHIVE_FAULTS, RuntimeError, ValueError, OSError) as fault:
        raise unreadable("the archive is damaged, encrypted or oddly compressed") from fault

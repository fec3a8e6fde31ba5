"""Files that a job names in place of uploading them. They are only ever read.

A name is checked against the operator's places twice: when it is given, and by the worker that
opens it. Its stamp, taken the first time, tells whether it is still the same file.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from core.errors import ConflictError, InvalidInputError
from core.runtime.settings import Settings
from core.store.downloads import Downloads
from core.store.files import StoredFile
from core.store.ids import quoted

if TYPE_CHECKING:
    from core.store.bucket import Bucket

_S3 = "s3://"
_LONGEST = 4096


@dataclass(frozen=True)
class NamedFile(StoredFile):
    path: str
    stamp: str


class NamedFiles:
    def __init__(self, settings: Settings, downloads: Downloads) -> None:
        self._listed = settings.allowed_paths
        # Resolved once, so that an allowed folder cannot itself be swapped for a link.
        self._allowed = [_resolved(it) for it in self._listed]
        own = (settings.data_dir, settings.datasets_folder or settings.datasets_url)
        self._own = [_resolved(str(it)) for it in own]
        self._downloads = downloads

    def describe(self, path: str) -> NamedFile:
        self._check_name(path)
        if path.startswith(_S3):
            size, stamp = self._find_object(path)
        else:
            with self._hold(path) as held:
                size, stamp = held.stat().st_size, _stamp(held)
        return NamedFile(path.rpartition("/")[2][:255], size, path, stamp)

    @contextmanager
    def opened(self, file: NamedFile, upload: str, spare: Path) -> Iterator[Path]:
        """A path to the file itself, or for an object to its copy at `spare`.

        A change within the block raises as it ends, in place of any error that the change caused.
        """
        self._check_name(file.path)
        if file.path.startswith(_S3):
            self._fetch_object(file, upload, spare)
            yield spare
            return
        with self._hold(file.path) as held:
            _check_stamp(file, _stamp(held))
            try:
                yield held
            finally:
                _check_stamp(file, _stamp(held))

    def _check_name(self, path: str) -> None:
        """By its text alone, so that no answer tells what lies outside."""
        if not self._listed:
            raise _not_allowed(path, "SLABSERVE_ALLOWED_PATHS is not set. Upload the file")
        is_plain = path.isprintable() and len(path) <= _LONGEST
        if not is_plain or {".", ".."} & set(path.replace("\\", "/").split("/")):
            raise _not_allowed(path, "give a full path, without . or .. or control characters")
        if not _depth(path, [*self._listed, *self._allowed]):
            raise _not_allowed(path, f"give a full path within {' or '.join(self._listed)}")

    def _check_place(self, path: str, real: str) -> None:
        depth = _depth(real, self._allowed)
        if not depth:
            raise _not_allowed(path, "a link leads it out of the allowed folders")
        if _depth(real, self._own) > depth:
            raise _not_allowed(path, "it lies among the service's own files")

    @contextmanager
    def _hold(self, path: str) -> Iterator[Path]:
        """A path that leads to this very file, whatever becomes of its name and its folders."""
        self._check_place(path, os.path.realpath(path))
        try:
            descriptor = os.open(path, os.O_PATH)  # opens no device, and waits for no pipe
        except OSError as error:
            raise _not_found(path, error.strerror) from None
        try:
            held = Path(f"/proc/self/fd/{descriptor}")
            self._check_place(path, str(held.readlink()))  # a link may just have been swapped in
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                raise _not_found(path, "it is a folder or a special file; name each file of a set")
            if not os.access(held, os.R_OK):
                raise _not_found(path, "the service's user may not read it")
            yield held
        finally:
            os.close(descriptor)

    def _find_object(self, path: str) -> tuple[int, str]:
        self._check_place(path, path)
        bucket, key = _split(path)
        if found := key and bucket.find(key):
            return found
        raise _not_found(path, "there is no such object, or the service may not read it")

    def _fetch_object(self, file: NamedFile, upload: str, spare: Path) -> None:
        def check() -> None:
            _check_stamp(file, self._find_object(file.path)[1])

        def download() -> None:
            bucket, key = _split(file.path)
            try:
                bucket.download(key, spare)
            finally:
                check()

        check()
        self._downloads.fetch(upload, spare, file.bytes, download)


def _resolved(place: str) -> str:
    return place if place.startswith(_S3) else os.path.realpath(place)


def _depth(path: str, places: list[str]) -> int:
    """The length of the nearest of the places that holds the path, or 0."""
    prefixes = [f"{place.rstrip('/')}/" for place in places]
    return max((len(it) for it in prefixes if f"{path}/".startswith(it)), default=0)


def _stamp(path: Path) -> str:
    """With ctime, which no program can set back. Without the device, which differs by machine."""
    found = path.stat()
    return f"{found.st_ino}-{found.st_size}-{found.st_mtime_ns}-{found.st_ctime_ns}"


def _check_stamp(file: NamedFile, stamp: str) -> None:
    if stamp != file.stamp:
        raise ConflictError(
            "file_changed",
            f"{quoted(file.path)} has changed since it was named. To fit it as it is now, "
            "name it again.",
        )


def _split(path: str) -> tuple["Bucket", str]:
    name, _, key = path.removeprefix(_S3).partition("/")
    return _bucket(name, os.getpid()), key


@cache
def _bucket(name: str, pid: int) -> "Bucket":
    """One for each process, since a fork must not share connections."""
    from core.store.bucket import Bucket  # boto3 is slow to import

    return Bucket(name)


def _not_allowed(path: str, cause: str) -> InvalidInputError:
    return InvalidInputError("path_not_allowed", f"{quoted(path)} may not be read: {cause}.")


def _not_found(path: str, cause: str | None) -> InvalidInputError:
    return InvalidInputError(
        "file_not_found",
        f"The service cannot read {quoted(path)}: {cause}. The API and every worker must find it "
        "at that path.",
    )

"""Local room for files in transit: one directory for each request."""

import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging import WARNING
from pathlib import Path

from core.errors import UnavailableError
from core.runtime.logs import log_seldom

_RESERVE_BYTES = 128 * 2**20  # the embedded Redis stops on a full disk
_OURS = re.compile(r"part-[0-9a-f]{20}")


class Scratch:
    def __init__(self, root: Path, min_free_bytes: int | None, abandoned_seconds: float) -> None:
        self.root, self.abandoned_seconds = root, abandoned_seconds
        self._min_free_bytes = min_free_bytes

    def new_path(self) -> Path:
        """A name for a directory. Its user makes it, if it comes to that, and removes it."""
        return self.root / f"part-{secrets.token_hex(10)}"

    def make_room(self, directory: Path, size: int) -> None:
        """Refuse `size` more bytes if they would eat into the reserve that Redis writes to."""
        directory.mkdir(parents=True, exist_ok=True)
        disk, reserve = shutil.disk_usage(directory), self._min_free_bytes
        if reserve is None:
            reserve = min(_RESERVE_BYTES, disk.total // 10)
        if disk.free - size < reserve:
            raise _disk_full()

    def clear_abandoned(self) -> None:
        """Remove what nothing has touched for long: its process was killed."""
        oldest = time.time() - self.abandoned_seconds
        for directory in self.root.glob("part-*"):
            with suppress(OSError):
                touched = max(path.stat().st_mtime for path in [directory, *directory.iterdir()])
                if _OURS.fullmatch(directory.name) and touched < oldest:
                    remove(directory)


def remove(directory: Path) -> None:
    shutil.rmtree(directory, ignore_errors=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def disk_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        log_seldom(WARNING, "A file operation failed.", cause=str(error))
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _disk_full() from error
        detail = f"The service cannot write to its disk ({error.strerror}). Check its folders."
        raise UnavailableError("store_unavailable", detail) from error


def _disk_full() -> UnavailableError:
    return UnavailableError(
        "disk_full", "The service's disk is full. Delete datasets or free space, then try again."
    )

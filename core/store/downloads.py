"""This machine's copies of objects in a bucket, so that jobs on one dataset download it once.

A job gets a hard link, so a copy may be cleared at any time without harm to those that read it.
"""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from core.errors import UnavailableError
from core.store.files import DERIVED
from core.store.ids import is_id
from core.store.scratch import Scratch, disk_faults, remove, sync


class Downloads:
    def __init__(self, root: Path, scratch: Scratch) -> None:
        self._root = root
        self._scratch = scratch

    def fetch(self, upload: str, path: Path, size: int, download: Callable[[], None]) -> None:
        """Put a part of an upload at `path`, which ends in the part's name."""
        kept = self._root / upload / path.name
        with disk_faults(), _in_turn(kept.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            with suppress(OSError):
                path.hardlink_to(kept)
                return
            self._make_room(path.parent, size)
            download()
            sync(path)  # or a power cut could leave a copy with holes
            with suppress(OSError):  # a file system without links
                kept.hardlink_to(path)

    def derived(self, upload: str) -> Path:
        return self._root / upload / DERIVED

    def clear(self, seconds: float, is_stored: Callable[[str], bool]) -> None:
        """Remove all of an upload that is gone, and copies that no job has had for this long."""
        for folder in self._root.glob("data-*"):
            if is_id(folder.name) and not is_stored(folder.name):
                remove(folder)
        self._drop_idle(seconds)

    def _make_room(self, directory: Path, size: int) -> None:
        try:
            self._scratch.make_room(directory, size)
        except UnavailableError:
            self._drop_idle(0)
            self._scratch.make_room(directory, size)

    def _drop_idle(self, seconds: float) -> None:
        for copy in self._root.glob("data-*/*"):
            with suppress(OSError):
                found = copy.stat()  # its ctime moved when the last job's link was removed
                is_idle = found.st_nlink == 1 and found.st_ctime <= time.time() - seconds
                if is_idle and is_id(copy.parent.name):
                    copy.unlink()


@contextmanager
def _in_turn(folder: Path) -> Iterator[None]:
    """Of jobs that start together, one downloads and the others wait for its copy."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
    finally:
        os.close(lock)

"""Where uploaded files are kept."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from core.errors import NotFoundError
from core.store.scratch import disk_faults


class FileStore(Protocol):
    def put(self, upload: str, directory: Path) -> None:
        """Durably keep the files of a scratch directory, which may be moved away."""

    def fetch(self, upload: str, part: str, directory: Path) -> Path:
        """A local path to one file, downloaded into `directory` if need be."""

    def delete(self, upload: str) -> None: ...

    def check(self) -> None:
        """Raise UnavailableError unless the store can be reached."""


class Folder:
    """A directory for each upload. Scratch space lies within, so that `put` is one rename."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.incoming = root / "incoming"

    def put(self, upload: str, directory: Path) -> None:
        with disk_faults():
            for path in [*directory.iterdir(), directory]:
                _sync(path)
            directory.rename(self._root / upload)
            _sync(self._root)

    def fetch(self, upload: str, part: str, directory: Path) -> Path:
        path = self._root / upload / part
        if not path.is_file():
            raise file_missing(upload)
        return path

    def delete(self, upload: str) -> None:
        with disk_faults(), suppress(FileNotFoundError):
            shutil.rmtree(self._root / upload)

    def check(self) -> None:
        with disk_faults():
            self.incoming.mkdir(parents=True, exist_ok=True)


def file_missing(upload: str) -> NotFoundError:
    return NotFoundError(
        "dataset_missing",
        f"The worker cannot find the files of {upload}. Give the API and every worker the same "
        "--datasets-url, then upload again.",
    )


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

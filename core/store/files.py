"""Where uploaded files are kept."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from core.errors import NotFoundError
from core.store.scratch import disk_faults, sync

INCOMING = "incoming"  # the folder for scratch space
DERIVED = "derived"


@dataclass(frozen=True)
class StoredFile:
    filename: str
    bytes: int


class FileStore(Protocol):
    def put(self, upload: str, directory: Path) -> None:
        """Durably keep the files of a scratch directory, which may be moved away."""

    def fetch(self, upload: str, part: str, directory: Path) -> Path:
        """A local path to one file, downloaded into `directory` if need be."""

    def derived(self, upload: str) -> Path:
        """Where jobs may make a folder for what they work out. It goes when the upload does."""

    def delete(self, upload: str) -> None: ...

    def check(self) -> None:
        """Raise UnavailableError unless the store can be reached."""


class Folder:
    """A directory for each upload. Scratch space lies within, so that `put` is one rename."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def put(self, upload: str, directory: Path) -> None:
        with disk_faults():
            for path in [*directory.iterdir(), directory]:
                sync(path)
            directory.rename(self._root / upload)
            sync(self._root)

    def fetch(self, upload: str, part: str, directory: Path) -> Path:
        path = self._root / upload / part
        if not path.is_file():
            raise file_missing(upload)
        return path

    def derived(self, upload: str) -> Path:
        return self._root / upload / DERIVED

    def delete(self, upload: str) -> None:
        with disk_faults(), suppress(FileNotFoundError):
            shutil.rmtree(self._root / upload)

    def check(self) -> None:
        with disk_faults():
            (self._root / INCOMING).mkdir(parents=True, exist_ok=True)


def file_missing(upload: str) -> NotFoundError:
    return NotFoundError(
        "dataset_missing",
        f"The worker cannot find the files of {upload}. Give the API and every worker the same "
        "--datasets-url, then upload again.",
    )

"""A working folder that its process holds by a lock, which the kernel frees when that dies.

So the janitor learns of a death at once, even one from before the service was started again, and
can clear the folder and act on the note that was left in it.
"""

import fcntl
import os
import secrets
import shutil
import socket
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from logging import WARNING
from pathlib import Path

from core.runtime.logs import log_seldom
from core.runtime.settings import Settings

_LOCK = ".held"  # a file beside the folder, made before it and removed after it


class HeldFolder:
    """If it cannot be made, the work goes on without."""

    def __init__(self, settings: Settings, note: str = "") -> None:
        self.path = _root(settings) / "-".join([*_machine(), secrets.token_hex(10)])
        self._lock: int | None = None
        try:
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.parent.mkdir(exist_ok=True)
            # The janitor may clear the file in the instant before it is locked.
            while self._lock is None or not os.fstat(self._lock).st_nlink:
                self.release()
                self._lock = os.open(self.path.with_suffix(_LOCK), os.O_WRONLY | os.O_CREAT, 0o600)
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            os.write(self._lock, note.encode())
            self.path.mkdir()
        except OSError as error:
            trouble = "The data folder cannot be used, so a killed job will wait for its lease."
            log_seldom(WARNING, trouble, cause=str(error))

    @property
    def descriptors(self) -> list[int]:
        """A process that has these open holds the folder too."""
        return [] if self._lock is None else [self._lock]

    def remove(self) -> None:
        _remove(self.path)

    def release(self) -> None:
        """Unless it was removed first, the janitor takes this for a death."""
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def keep_temporary_files_in(folder: Path) -> None:
    if folder.is_dir():
        tempfile.tempdir = os.environ["TMPDIR"] = str(folder)


def orphans(settings: Settings) -> Iterator[str]:
    """The notes of the dead. Each folder is removed once the caller has dealt with its note."""
    machine, longest = set(_machine()), settings.job_timeout_seconds + settings.abandoned_seconds
    # A store on a local socket has no worker elsewhere, so a folder from elsewhere has moved here.
    is_alone = settings.redis_url.get_secret_value().startswith("unix:")
    for lock in _root(settings).glob(f"*{_LOCK}"):
        with suppress(OSError), lock.open("r+") as file:  # fails if its process is alive, or done
            # Some shared file systems keep locks to one machine, so another's must also be old.
            is_ours = is_alone or not machine.isdisjoint(lock.name.split("-"))
            if is_ours or lock.stat().st_mtime < time.time() - longest:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if note := file.read():
                    yield note
                _remove(lock.with_suffix(""))


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        folder.with_suffix(_LOCK).unlink()


def _root(settings: Settings) -> Path:
    return settings.data_dir.absolute() / "running"


def _machine() -> tuple[str, str]:
    """Its name, which outlasts a reboot, and its kernel's id, which outlasts a container."""
    name = boot = socket.gethostname()
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    return f"{zlib.crc32(name.encode()):08x}", f"{zlib.crc32(boot.encode()):08x}"

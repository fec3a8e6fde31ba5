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

_NOTE = "held"


class HeldFolder:
    """A forked child holds it too. If it cannot be made, the work goes on without."""

    def __init__(self, settings: Settings, note: str = "") -> None:
        self.path = _root(settings) / "-".join([*_machine(), secrets.token_hex(10)])
        self._lock: int | None = None
        try:
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.mkdir(parents=True)
            self._lock = os.open(self.path / "new", os.O_WRONLY | os.O_CREAT, 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX)
            os.write(self._lock, note.encode())
            (self.path / "new").rename(self.path / _NOTE)  # only now may the janitor judge it
        except OSError as error:
            trouble = (
                "The data folder takes no files, so a killed job resumes only after its lease."
            )
            log_seldom(WARNING, trouble, cause=str(error))

    def take_temporary_files(self) -> None:
        """From now on, this process keeps them here."""
        if self.path.is_dir():
            tempfile.tempdir = os.environ["TMPDIR"] = str(self.path)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def release(self) -> None:
        """Unless it was removed first, the janitor takes this for a death."""
        if self._lock is not None:
            os.close(self._lock)


def orphans(settings: Settings) -> Iterator[str]:
    """The notes of the dead. Each folder is removed once the caller has dealt with its note."""
    machine, longest = set(_machine()), settings.job_timeout_seconds + settings.abandoned_seconds
    for folder in _root(settings).glob("*-*-*"):
        # Some shared file systems keep locks to one machine, so another's is judged only by age.
        is_ours = not machine.isdisjoint(folder.name.split("-"))
        try:
            is_old = folder.stat().st_mtime < time.time() - longest
            note = _note_if_free(folder) if is_ours or is_old else None
        except OSError:  # its process is alive, or has just removed it
            continue
        if note:
            yield note
        if note is not None or is_old:
            shutil.rmtree(folder, ignore_errors=True)


def _note_if_free(folder: Path) -> str | None:
    with suppress(FileNotFoundError), (folder / _NOTE).open("r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return file.read()
    return None


def _root(settings: Settings) -> Path:
    return settings.data_dir.absolute() / "running"


def _machine() -> tuple[str, str]:
    """Its name, which outlasts a reboot, and its kernel's id, which outlasts a container."""
    name = boot = socket.gethostname()
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    return f"{zlib.crc32(name.encode()):08x}", f"{zlib.crc32(boot.encode()):08x}"

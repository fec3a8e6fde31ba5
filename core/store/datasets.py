"""Uploads and their lifetime. An upload that holds a design matrix is a dataset."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import orjson

from core.errors import ConflictError, NotFoundError, UnavailableError
from core.runtime.settings import Settings
from core.store.database import Database, as_time
from core.store.files import FileStore, StoredFile
from core.store.formats import lowest_format
from core.store.ids import new_id, quoted
from core.store.named import NamedFile, NamedFiles
from core.store.scratch import disk_faults


def next_part(parts: Iterable[str], field: str) -> str:
    count = len(parts_of(parts, field))
    return f"{field}.{count + 1}" if count else field


def parts_of(parts: Iterable[str], field: str) -> list[str]:
    """The parts that one field's files are kept as: `data`, `data.2`, `data.3` and so on."""
    return [part for part in parts if part.partition(".")[0] == field]


@dataclass(frozen=True)
class LocalFiles:
    """The files of a job or a request, on this machine."""

    data: list[tuple[str, Path]]  # each with the name that the user gave it
    labels: Path | None
    covariates: Path | None
    prior_weights: Path | None
    derived: Path | None = None  # a folder, not yet made, that lasts as long as `data` is kept

    @classmethod
    def of(cls, paths: Mapping[str, Path], files: Mapping[str, StoredFile]) -> "LocalFiles":
        data = [
            (files[it].filename if it in files else "", paths[it]) for it in parts_of(paths, "data")
        ]
        return cls(data, paths.get("labels"), paths.get("covariates"), paths.get("prior_weights"))


@dataclass(frozen=True)
class Upload:
    id: str
    files: dict[str, StoredFile]

    @property
    def named(self) -> dict[str, NamedFile]:
        """Those of its files that lie where the user has them, and not in the dataset store."""
        return {part: it for part, it in self.files.items() if isinstance(it, NamedFile)}

    def record(self) -> bytes:
        version, now = lowest_format(bool(self.named)), datetime.now(UTC)
        return orjson.dumps({"format": version, "files": self.files, "created_at": now})


@dataclass(frozen=True)
class Dataset(Upload):
    created_at: datetime
    expires_at: datetime


class Datasets:
    def __init__(
        self, database: Database, files: FileStore, named: NamedFiles, settings: Settings
    ) -> None:
        self._run, self._change = database.run, database.change
        self._files, self._named = files, named
        self._settings = settings

    def keep(self, directory: Path, files: dict[str, StoredFile]) -> Upload:
        """Store received files. They expire as abandoned unless a job is then made of them."""
        upload = Upload(new_id("data"), files)
        self._run("announce_upload", upload.id, self._settings.abandoned_seconds)
        with disk_faults():
            directory.mkdir(parents=True, exist_ok=True)  # every file may be a named one
        self._files.put(upload.id, directory)
        return upload

    def create(self, directory: Path, files: dict[str, StoredFile]) -> Dataset:
        """Store received files as a dataset that no job has used yet."""
        upload = self.keep(directory, files)
        self._change(
            "create_dataset", upload.id, upload.record(), self._settings.dataset_ttl_seconds
        )
        return self.get(upload.id)

    @contextmanager
    def opened(
        self, held: Mapping[str, str], named: Mapping[str, NamedFile], directory: Path
    ) -> Iterator[LocalFiles]:
        """`held` gives the upload that holds each part. `directory` is for downloads.

        Trust what was read only once the block has ended: it raises if a named file has changed.
        """
        with ExitStack() as stack:
            paths = {
                part: stack.enter_context(self._named.opened(named[part], it, directory / part))
                if part in named
                else self._files.fetch(it, part, directory)
                for part, it in held.items()
            }
            is_set = len(parts_of(held, "data")) > 1  # only then do the files' names matter
            files = LocalFiles.of(paths, self.get(held["data"]).files if is_set else {})
            yield replace(files, derived=self._files.derived(held["data"]))

    def drop_if_unused(self, upload: Upload) -> None:
        """Remove an upload now, unless a job has it. What fails here is left to `expire`."""
        with suppress(UnavailableError):
            if self._run("abandon_upload", upload.id) == b"retired":
                self._delete_files(upload.id)

    def get(self, dataset_id: str) -> Dataset:
        if not (found := self._run("get_dataset", dataset_id)):
            raise no_dataset(dataset_id)
        record = orjson.loads(found[0])
        return Dataset(
            dataset_id,
            {
                part: NamedFile(**file) if "path" in file else StoredFile(**file)
                for part, file in record["files"].items()
            },
            datetime.fromisoformat(record["created_at"]),
            as_time(found[1]),
        )

    def delete(self, dataset_id: str) -> None:
        outcome = self._change("delete_dataset", dataset_id)
        if outcome is None:
            raise no_dataset(dataset_id)
        if outcome == b"in_use":
            detail = "A queued or running job needs this dataset. Wait for it, or cancel it."
            raise ConflictError("dataset_in_use", detail)
        with suppress(UnavailableError):
            self._delete_files(dataset_id)

    def has_upload(self, upload: str) -> bool:
        return bool(self._run("has_upload", upload))

    def expire(self) -> None:
        for upload in self._run("expire_uploads"):
            self._delete_files(upload.decode())

    def _delete_files(self, upload: str) -> None:
        self._files.delete(upload)
        self._run("upload_deleted", upload)


def no_dataset(dataset_id: str) -> NotFoundError:
    return NotFoundError(
        "dataset_not_found",
        f"There is no dataset {quoted(dataset_id)}. It may have expired: upload the file again.",
    )

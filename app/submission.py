"""From a received form to a stored job or dataset."""

from pathlib import Path

from app.bodies import Form
from app.schemas.jobs import FILE_FIELDS, DatasetPaths, JobFields
from core.errors import InvalidInputError
from core.inference.options import FitOptions
from core.runtime import logs
from core.store.datasets import Dataset, Upload, next_part, parts_of
from core.store.files import StoredFile
from core.store.ids import check_name
from core.store.jobs import Job, JobSpec
from core.store.store import Store
from core.tables.options import ReadOptions


def submit(store: Store, form: Form, directory: Path, idempotency_key: str | None) -> Job:
    fields = JobFields.parse(form.fields)
    read, fit = fields.given(ReadOptions), fields.given(FitOptions)
    has_label_column = ReadOptions(**read).label is not None
    FitOptions(**fit).refuse_lacking(fit)
    name = None if fields.name is None else check_name(fields.name)
    given = _files(store, form, fields)
    if ("data" in given) == (fields.dataset is not None):
        raise _refusal("Give either data (or data_path) or dataset (the id of an earlier upload).")
    if has_label_column and "labels" in given:
        raise _refusal("Give either label (a column's name) or labels (a file), not both.")

    holders: dict[str, Upload] = {}
    if fields.dataset is not None:
        dataset = store.datasets.get(fields.dataset)
        holders |= dict.fromkeys(parts_of(dataset.files, "data"), dataset)
        if "labels" in dataset.files and not has_label_column:
            holders["labels"] = dataset
    upload = store.datasets.keep(directory, given) if given else None
    if upload is not None:
        holders |= dict.fromkeys(upload.files, upload)
    files = {part: it.id for part, it in holders.items()}
    named = {part: it.named[part] for part, it in holders.items() if part in it.named}
    spec = JobSpec(files, read, fit, name, logs.context.get()["request_id"], named)
    try:
        return store.jobs.create(spec, upload, idempotency_key)
    finally:
        if upload is not None:
            store.datasets.drop_if_unused(upload)


def keep_dataset(store: Store, form: Form, directory: Path) -> Dataset:
    given = _files(store, form, DatasetPaths.parse(form.fields))
    if "data" not in given:
        raise _refusal("Send the file in the form field `data`, or name it in `data_path`.")
    return store.datasets.create(directory, given)


def _files(store: Store, form: Form, fields: DatasetPaths) -> dict[str, StoredFile]:
    """Those that were uploaded and those that were named. A set may hold some of each."""
    files = dict(form.files)
    for path in fields.data_path:
        files[next_part(files, "data")] = store.named.describe(path)
    for part in FILE_FIELDS:
        if part != "data" and (path := getattr(fields, f"{part}_path", "")):
            if part in files:
                raise _refusal(f"Give either {part} or {part}_path, not both.")
            files[part] = store.named.describe(path)
    return files


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_option", detail)

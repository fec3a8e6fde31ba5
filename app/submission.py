"""From a received form to a stored job."""

from pathlib import Path

from app.bodies import Form
from app.schemas.jobs import JobFields
from core.errors import InvalidInputError
from core.inference.options import FitOptions
from core.runtime import logs
from core.store.datasets import parts_of
from core.store.ids import check_name
from core.store.jobs import Job, JobSpec
from core.store.store import Store
from core.tables.options import ReadOptions


def submit(store: Store, form: Form, directory: Path, idempotency_key: str | None) -> Job:
    fields = JobFields.parse(form.fields)
    read, fit = fields.given(ReadOptions), fields.given(FitOptions)
    has_label_column = ReadOptions(**read).label is not None
    FitOptions(**fit)
    name = None if fields.name is None else check_name(fields.name)
    if ("data" in form.files) == (fields.dataset is not None):
        raise _refusal("Give either data (a file) or dataset (the id of an earlier upload).")
    if has_label_column and "labels" in form.files:
        raise _refusal("Give either label (a column's name) or labels (a file), not both.")

    files: dict[str, str] = {}
    if fields.dataset is not None:
        dataset = store.datasets.get(fields.dataset)
        files |= dict.fromkeys(parts_of(dataset.files, "data"), dataset.id)
        if "labels" in dataset.files and not has_label_column:
            files["labels"] = dataset.id
    upload = store.datasets.keep(directory, form.files) if form.files else None
    if upload is not None:
        files |= dict.fromkeys(upload.files, upload.id)
    spec = JobSpec(files, read, fit, name, logs.context.get()["request_id"])
    try:
        return store.jobs.create(spec, upload, idempotency_key)
    finally:
        if upload is not None:
            store.datasets.drop_if_unused(upload)


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_option", detail)

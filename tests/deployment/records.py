"""Records put straight into a store, which never looks inside a model or a file."""

from core.store.files import StoredFile
from core.store.ids import new_id
from core.store.jobs import JobSpec
from core.store.models import StagedModel


def stage_model(store, name="m", size=10):
    model = StagedModel(new_id("model"), name, {}, size)
    store.models.stage(model, bytes(size))
    return model


def add_model(store, name="m", size=10):
    return store.models.publish(stage_model(store, name, size))["id"]


def add_upload(store):
    store.files.check()
    directory = store.scratch.new_path()
    directory.mkdir()
    (directory / "data").write_bytes(b"1")
    return store.datasets.keep(directory, {"data": StoredFile("data", 1)})


def add_job(store, upload=None):
    upload = upload or add_upload(store)
    return store.jobs.create(JobSpec({"data": upload.id}, {}, {}, None, "request"), upload, None)

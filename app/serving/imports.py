"""Check an exported model and store it. Runs in a helper process."""

import dataclasses
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from app.schemas.models import Model
from app.serving.helpers import local_store
from core.errors import InvalidInputError
from core.store import record
from core.store.ids import check_name
from core.store.models import StagedModel
from core.tables.options import Limits


def store_import(path: Path, model_id: str, name: str | None, limits: Limits) -> dict[str, Any]:
    """Returns the stored model's summary."""
    model = record.read(path)
    limits.check(columns=model.posterior.n_features)
    if (name := name or model.name) is not None:
        model = dataclasses.replace(model, name=check_name(name))
    encoded = record.encode(model)
    staged = StagedModel(model_id, name, model.summary(), len(encoded))
    _check_summary(staged)
    models = local_store().models
    try:
        models.stage(staged, encoded)
        return models.publish(staged)
    finally:
        models.discard(staged)


def _check_summary(model: StagedModel) -> None:
    """A summary that cannot be shown would break the list of models for everyone."""
    identity = {"id": model.id, "name": model.name, "version": 1, "bytes": model.size}
    try:
        Model.model_validate(
            model.summary | identity | {"created_at": datetime.now(UTC)}
        ).model_dump_json()
    except ValueError:
        raise InvalidInputError("invalid_model", "The model file's summary is not valid.") from None

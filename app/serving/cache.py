"""Decoded models, by id. A record never changes, so an entry can never be out of date."""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.posterior.selection import ranking
from core.inference.problem import Indices
from core.store import record
from core.store.models import Models
from core.tables.schema import Schema

_ENTRY_BYTES = 16 * 1024  # what even the smallest model costs as Python objects


@dataclass(frozen=True)
class LoadedModel:
    summary: dict[str, Any]  # as GET /models/{model} gives it
    posterior: Posterior
    schema: Schema
    predictor: Predictor

    @cached_property
    def ranking(self) -> Indices:
        return ranking(self.posterior)


class ModelCache:
    """Drops the least recently used when full, but always keeps the last one loaded."""

    def __init__(self, models: Models, max_bytes: int) -> None:
        self._models = models
        self._max_bytes = max_bytes
        self._bytes = 0
        self._entries: OrderedDict[str, LoadedModel] = OrderedDict()
        self._changing = threading.Lock()
        self._loading = threading.Lock()

    def peek(self, model_id: str) -> LoadedModel | None:
        with self._changing:
            if (model := self._entries.get(model_id)) is not None:
                self._entries.move_to_end(model_id)
            return model

    def load(self, model_id: str) -> LoadedModel:
        if model := self.peek(model_id):
            return model
        with self._loading:  # a burst of requests for a new model decodes it once
            return self.peek(model_id) or self._add(model_id)

    def _add(self, model_id: str) -> LoadedModel:
        summary, chunks = self._models.read(model_id)
        stored = record.decode(b"".join(chunks))
        predictor = Predictor(stored.posterior, stored.schema.feature_names)
        model = LoadedModel(summary, stored.posterior, stored.schema, predictor)
        with self._changing:
            self._entries[model_id] = model
            self._bytes += cost(model)
            while self._bytes > self._max_bytes and len(self._entries) > 1:
                self._bytes -= cost(self._entries.popitem(last=False)[1])
        return model


def cost(model: LoadedModel) -> int:
    return int(model.summary["bytes"]) + _ENTRY_BYTES

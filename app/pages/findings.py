"""What a model found, as the report and a notebook both show it."""

from functools import cached_property
from typing import Any

import numpy as np

from app.pages.effects import Effect, effects, forced, groups
from app.serving.cache import LoadedModel
from core.inference.posterior.selection import DEFAULT_THRESHOLD

_GOOD_AUC = 0.7  # the usual bar for telling two classes apart acceptably


class Findings:
    def __init__(self, model: LoadedModel) -> None:
        self.model = model
        self.groups = groups(model)
        self.is_forced = forced(model)
        self.chances = np.where(self.is_forced, 0.0, model.posterior.inclusion)

    @cached_property
    def effects(self) -> list[Effect]:
        return effects(self.model, self.groups, self.is_forced)

    def values(self) -> dict[str, Any]:
        """For findings.html and effects.html."""
        summary = self.model.summary
        selected = self.chances[self.chances >= DEFAULT_THRESHOLD]
        return {
            "model": summary,
            "method": self.model.posterior.method,
            "forced": int(self.is_forced.sum()),
            "has_offset": self.model.schema.offset is not None,
            "selected": len(selected),
            "wrong": float((1 - selected).sum()),
            "expected": float(self.chances.sum()),
            "predicts_well": bool(summary["cv"]) and summary["cv"]["auc"] >= _GOOD_AUC,
            "groups": self.groups,
            "effects": self.effects,
        }

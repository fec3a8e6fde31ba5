"""What a model found, as the report and a notebook both show it."""

from functools import cached_property
from typing import Any

import numpy as np

from app.pages.effects import Effect, effects, forced, groups
from app.serving.cache import LoadedModel
from app.serving.features import category_chances
from core.inference.posterior.selection import DEFAULT_THRESHOLD

_GOOD_AUC = 0.7  # the usual bar for telling two classes apart acceptably
_UNITS = {"log": "log(1 + x)", "rank": "rank score"}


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
            "has_sets": self.model.posterior.has_credible_sets,
            "categories": self._categories(),
            "dense_share": summary.get("dense_share", 0.0),
            "unit": _UNITS.get(summary["options"].get("transform")),
            "forced": int(self.is_forced.sum()),
            "has_offset": self.model.schema.offset is not None,
            "selected": len(selected),
            "wrong": float((1 - selected).sum()),
            "expected": float(self.chances.sum()),
            "predicts_well": bool(summary["cv"]) and summary["cv"]["auc"] >= _GOOD_AUC,
            "groups": self.groups,
            "effects": self.effects,
        }

    def _categories(self) -> list[dict[str, Any]]:
        """Those whose probability is a finding, since no level is always in."""
        schema = self.model.schema
        listed = {
            schema.columns[j]: len(schema.levels[j])
            for j in schema.levels
            if not self.is_forced[schema.starts[j] : schema.starts[j + 1]].any()
        }
        found = category_chances(self.model)
        return [it | {"levels": listed[it["name"]]} for it in found if it["name"] in listed]

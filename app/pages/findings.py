"""What a model found, as the report and a notebook both show it."""

from functools import cached_property
from typing import Any

import numpy as np

from app.pages.effects import LEVEL, Effect, Evidence, effects, forced, groups
from app.pages.genome import Genome
from app.serving.cache import LoadedModel
from app.serving.features import category_chances
from core.inference.posterior.credible_sets import credible_sets

_GOOD_AUC = 0.7  # the usual bar for telling two classes apart acceptably
_UNITS = {"log": "log(1 + x)", "rank": "rank score"}


class Findings:
    def __init__(self, model: LoadedModel) -> None:
        self.model = model
        posterior = model.posterior
        self._sets = credible_sets(posterior, LEVEL) if posterior.has_credible_sets else []
        self.groups = groups(model, self._sets)
        self.is_forced = forced(model)
        self.evidence = Evidence.of(posterior)
        self.chances = np.where(self.is_forced, self.evidence.least, self.evidence.chances)
        genome = Genome(model.schema) if model.schema.variants else None
        self.genome = genome if genome and genome.is_placed[~self.is_forced].any() else None

    @cached_property
    def effects(self) -> list[Effect]:
        return effects(self.model, self.groups, self.is_forced, self.evidence)

    def values(self) -> dict[str, Any]:
        """For findings.html and effects.html."""
        summary = self.model.summary
        selected = self.chances[self.chances >= self.evidence.threshold]
        return {
            "model": summary,
            "method": self.model.posterior.method,
            "traits": self.model.posterior.traits,
            "evidence": self.evidence.title,
            "has_sets": self.model.posterior.has_credible_sets,
            "categories": self._categories(),
            "has_trends": bool(self.model.schema.trends),
            "dense_share": summary.get("dense_share", 0.0),
            "curve_share": summary.get("curve_share", 0.0),
            "is_within": summary["options"].get("within_subjects") == "only",
            "unit": _UNITS.get(summary["options"].get("transform")),
            "forced": int(self.is_forced.sum()),
            "has_offset": self.model.schema.offset is not None,
            "selected": len(selected),
            "wrong": float((1 - selected).sum()),
            "expected": float(self.chances.sum()),
            "predicts_well": bool(summary["cv"]) and summary["cv"]["auc"] >= _GOOD_AUC,
            "groups": self.groups,
            "effects": self.effects,
            "loci": self._loci(self.genome) if self.genome else [],
        }

    def _loci(self, genome: Genome) -> list[dict[str, Any]]:
        """The credible sets, those of one variant too but none of a covariate, along the genome."""
        names = self.model.schema.feature_names
        letters = {it.found.indices[0]: it.letter for it in self.groups}
        by_leader = {it.indices[0]: it for it in self._sets if not self.is_forced[it.indices[0]]}
        return [
            {
                "leader": names[leader],
                "group": letters.get(leader),
                "found": by_leader[leader],
                "spans": genome.spans(by_leader[leader].indices),
            }
            for leader in sorted(by_leader, key=genome.place_of)
        ]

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

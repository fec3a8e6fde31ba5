"""Several models' leading features side by side."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from slabserve._client.results import Feature, Model, Selection

Verdict = Literal["selected", "in_set", "not_selected", "always", "absent"]


@dataclass(frozen=True, kw_only=True)
class ComparedFeature:
    """Its lists have one entry for each model."""

    name: str
    features: list[Feature | None]  # None where the model has no feature of this name
    # By each model's default rule. in_set: not on its own, but in one of the model's credible sets.
    # always: forced into the model, and so no finding. absent: the model has no such feature.
    verdicts: list[Verdict]
    # sign: two models select it with opposite effects. selection: one selects it and one does not.
    disagreement: Literal["sign", "selection"] | None


@dataclass(frozen=True, kw_only=True)
class Comparison:
    models: list[Model]
    features: list[ComparedFeature]  # those that most models select come first
    warnings: list[str]

    @property
    def disagreements(self) -> list[ComparedFeature]:
        return [it for it in self.features if it.disagreement]


def compare(
    models: list[Model], rankings: Sequence[list[Feature]], chosen: Sequence[Selection], top: int
) -> Comparison:
    """From each model's ranking of all its features, and its selection."""
    by_name = list(map(_by_name, rankings))
    verdicts = list(map(_verdicts, models, by_name, chosen))
    places: dict[str, int] = {}  # the best that each leading feature has in any ranking
    for ranking, own in zip(by_name, verdicts, strict=True):
        for place, name in enumerate(it for it in ranking if own.get(it) != "always"):
            if own.get(name) == "selected" or (place < top and ranking[name].mean):
                places[name] = min(place, places.get(name, place))
    turns = [-1 if model.classes == models[0].classes[::-1] else 1 for model in models]
    rows = []
    for name in sorted(places, key=places.__getitem__):
        features = [each.get(name) for each in by_name]
        said: list[Verdict] = [
            each.get(name, "not_selected") if feature else "absent"
            for each, feature in zip(verdicts, features, strict=True)
        ]
        alleles = _alleles(features)
        signs = {
            (turn * feature.mean > 0) ^ (feature.effect_allele in alleles[1:])
            for turn, feature, verdict in zip(turns, features, said, strict=True)
            if feature and verdict == "selected"
        }
        is_disputed = bool(signs) and ("not_selected" in said or "in_set" in said)
        rows.append(
            ComparedFeature(
                name=name,
                features=features,
                verdicts=said,
                disagreement="sign" if len(signs) > 1 else "selection" if is_disputed else None,
            )
        )
    rows.sort(key=lambda row: -row.verdicts.count("selected"))
    warnings = _warnings(models, by_name)
    if turned := [row.name for row in rows if len(_alleles(row.features)) > 1]:
        warnings.append(
            f"The models count different alleles of {len(turned):,} of these variants, such as "
            f"{turned[0]}. Each effect is of its model's allele, and the verdicts allow for that."
        )
    return Comparison(models=models, features=rows, warnings=warnings)


def _by_name(ranking: list[Feature]) -> dict[str, Feature]:
    """In order. A .raw file's rs1_A is the other formats' rs1, unless it has that twice."""
    taken, found = {it.name for it in ranking}, dict[str, Feature]()
    for feature in ranking:
        name = feature.name
        if feature.effect_allele and not feature.chromosome:
            bare = re.sub(rf"_{re.escape(feature.effect_allele)}(\(/.+\))?$", "", name)
            name = name if bare in taken or bare in found else bare
        found[name] = feature
    return found


def _alleles(features: list[Feature | None]) -> list[str]:
    return list(dict.fromkeys(it.effect_allele for it in features if it and it.effect_allele))


def _verdicts(
    model: Model, by_name: dict[str, Feature], selection: Selection
) -> dict[str, Verdict]:
    found, forced = dict[str, Verdict](), set(model.always)
    found.update((name, "in_set") for it in selection.credible_sets for name in it.features)
    found.update((it.name, "selected") for it in selection.features)
    found.update((it.name, "always") for it in by_name.values() if it.index in forced)
    return {name: found[it.name] for name, it in by_name.items() if it.name in found}


def _warnings(models: list[Model], by_name: list[dict[str, Feature]]) -> list[str]:
    first, found = models[0], []
    for model, features in zip(models, by_name, strict=True):
        pair = f"{first.reference} and {model.reference}"
        if not model.converged:
            found.append(f"{model.reference} did not converge, so its column is rough.")
        if model.classes != first.classes:
            found.append(
                f"{pair} predict different classes ({first.classes[1]} and {model.classes[1]}), "
                "and each one's effects are on its own."
            )
        if model.options.get("transform", "none") != first.options.get("transform", "none"):
            found.append(f"{pair} transform the columns differently, so their units differ.")
        if features.keys().isdisjoint(by_name[0]):
            found.append(f"{pair} have no feature's name in common.")
    return found

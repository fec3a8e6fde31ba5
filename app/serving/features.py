"""Tasks that list a model's features."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from app.schemas.features import Feature, FeaturesQuery, SelectionQuery
from app.serving.cache import LoadedModel
from core.inference.posterior.credible_sets import chance_of_any, credible_sets
from core.inference.posterior.intervals import intervals
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.selection import select, sign_probabilities
from core.inference.problem import Floats, Indices

_OF_VARIANTS = ("chromosome", "position", "effect_allele")
_OF_SIGNS = ("sign_probability",)
_COLUMNS = tuple(name for name in Feature.model_fields if name not in _OF_SIGNS + _OF_VARIANTS)
_BLOCK = 20_000  # rows that are Python objects at one time


def feature_list(model: LoadedModel, query: FeaturesQuery) -> bytes:
    posterior = model.posterior
    order = model.ranking if query.sort == "probability" else np.arange(posterior.n_features)
    if "level" in query.model_fields_set:
        posterior.require_intervals("level")
    if query.min_probability > 0:
        posterior.require_probabilities("min_probability")
        order = order[posterior.inclusion[order] >= query.min_probability]
    page = order[query.offset : query.offset + query.limit]
    if query.format == "csv":
        return _as_csv(model, page, query.level)
    return b'{"total":%d,"features":[%b]}' % (len(order), _as_json(model, page, query.level))


def selection(model: LoadedModel, query: SelectionQuery) -> bytes:
    if "level" in query.model_fields_set:
        model.posterior.require_intervals("level")
    chosen = select(model.posterior, **query.model_dump(exclude={"coverage"}))
    sets = []
    if model.posterior.has_credible_sets or query.coverage is not None:  # asking is refused
        sets = credible_sets(model.posterior, query.coverage or 0.95)
    names = model.schema.feature_names
    return orjson.dumps(
        {
            "features": orjson.Fragment(b"[%b]" % _as_json(model, chosen.indices, query.level)),
            "expected_fdr": chosen.expected_fdr,
            "unforced_fdr": chosen.unforced_fdr,
            "credible_sets": [
                {
                    "features": [names[int(index)] for index in found.indices],
                    "coverage": float(found.coverage),
                    "min_abs_correlation": float(found.min_abs_correlation),
                }
                for found in sets
            ],
            "columns": category_chances(model),
        }
    )


def category_chances(model: LoadedModel) -> list[dict[str, Any]]:
    """For each categorical column, the chance that a level or its trend matters; largest first."""
    schema, chances = model.schema, {}
    for j in sorted(schema.levels) if model.posterior.traits.has_mean_field else ():
        levels = np.arange(schema.starts[j], schema.starts[j + 1] - (j in schema.gapped))
        chances[schema.columns[j]] = chance_of_any(model.posterior, levels)
    ranked = sorted(chances.items(), key=lambda pair: -pair[1])
    return [{"name": name, "inclusion_probability": chance} for name, chance in ranked]


def spreadsheet_safe(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def _columns(model: LoadedModel) -> tuple[str, ...]:
    return _COLUMNS + _OF_SIGNS * (not model.posterior.traits.has_probabilities)


def _numbers(posterior: Posterior, block: Indices, level: float) -> dict[str, Floats]:
    """Only those that the method has."""
    traits, numbers = posterior.traits, {"mean": posterior.mean[block]}
    if traits.has_probabilities:
        numbers["inclusion_probability"] = posterior.inclusion[block]
    else:
        numbers["sign_probability"] = sign_probabilities(posterior)[block]
    if not traits.is_mode:
        numbers["lower"], numbers["upper"] = intervals(posterior, block, level)
    if traits.has_mean_field:
        numbers |= {name: getattr(posterior, name)[block] for name in ("mu", "sigma", "gamma")}
    return numbers


def _blocks(model: LoadedModel, indices: Indices, level: float) -> Iterator[list[tuple[Any, ...]]]:
    names = model.schema.feature_names
    for start in range(0, len(indices), _BLOCK):
        block = indices[start : start + _BLOCK]
        known = {name: it.tolist() for name, it in _numbers(model.posterior, block, level).items()}
        known |= {"index": block.tolist(), "name": [names[index] for index in block.tolist()]}
        columns = [known.get(name, [None] * len(block)) for name in _columns(model)]
        rows = list(zip(*columns, strict=True))
        if model.schema.variants:
            rows = [row + _variant(model, row[0]) for row in rows]
        yield rows


def _variant(model: LoadedModel, index: int) -> tuple[Any, ...]:
    variant = model.schema.variant_of(index)
    return () if variant is None else tuple(getattr(variant, name) for name in _OF_VARIANTS)


def _as_json(model: LoadedModel, indices: Indices, level: float) -> bytes:
    """The members of a JSON array."""
    names = _columns(model) + _OF_VARIANTS
    return b",".join(
        orjson.dumps([dict(zip(names, row, strict=False)) for row in rows])[1:-1]
        for rows in _blocks(model, indices, level)
    )


def _as_csv(model: LoadedModel, indices: Indices, level: float) -> bytes:
    text = io.StringIO()
    header = _columns(model) + _OF_VARIANTS * bool(model.schema.variants)
    csv.writer(text).writerow(header)
    # Names are always quoted: where the separator is `;`, one in a name would begin a new cell.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for rows in _blocks(model, indices, level):
        writer.writerows(
            [spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row]
            + [""] * (len(header) - len(row))
            for row in rows
        )
    return text.getvalue().encode()

"""Tasks that list a model's features."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from app.schemas.features import Feature, FeaturesQuery, SelectionQuery
from app.serving.cache import LoadedModel
from core.errors import InvalidInputError
from core.inference.posterior.credible_sets import credible_sets
from core.inference.posterior.intervals import intervals
from core.inference.posterior.selection import select
from core.inference.problem import Indices

_COLUMNS = tuple(Feature.model_fields)
_BLOCK = 20_000  # rows that are Python objects at one time


def feature_list(model: LoadedModel, query: FeaturesQuery) -> bytes:
    posterior = model.posterior
    order = model.ranking if query.sort == "probability" else np.arange(posterior.n_features)
    if query.min_probability > 0:
        order = order[posterior.inclusion[order] >= query.min_probability]
    page = order[query.offset : query.offset + query.limit]
    if query.format == "csv":
        return _as_csv(model, page, query.level)
    return b'{"total":%d,"features":[%b]}' % (len(order), _as_json(model, page, query.level))


def selection(model: LoadedModel, query: SelectionQuery) -> bytes:
    chosen = select(model.posterior, threshold=query.threshold, fdr=query.fdr, top=query.top)
    try:
        sets = credible_sets(model.posterior, query.coverage or 0.95)
    except InvalidInputError:  # the method has none
        if query.coverage is not None:
            raise
        sets = []
    names = model.schema.feature_names
    return orjson.dumps(
        {
            "features": orjson.Fragment(b"[%b]" % _as_json(model, chosen.indices, query.level)),
            "expected_fdr": float(chosen.expected_fdr),
            "credible_sets": [
                {
                    "features": [names[int(index)] for index in found.indices],
                    "coverage": float(found.coverage),
                    "min_abs_correlation": float(found.min_abs_correlation),
                }
                for found in sets
            ],
        }
    )


def spreadsheet_safe(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def _blocks(model: LoadedModel, indices: Indices, level: float) -> Iterator[list[tuple[Any, ...]]]:
    posterior, names = model.posterior, model.schema.feature_names
    for start in range(0, len(indices), _BLOCK):
        block = indices[start : start + _BLOCK]
        numbers = [
            posterior.inclusion[block],
            posterior.mean[block],
            *intervals(posterior, block, level),
            posterior.mu[block],
            posterior.sigma[block],
            posterior.gamma[block],
        ]
        listed = block.tolist()
        columns = [listed, [names[index] for index in listed], *(n.tolist() for n in numbers)]
        yield list(zip(*columns, strict=True))


def _as_json(model: LoadedModel, indices: Indices, level: float) -> bytes:
    """The members of a JSON array."""
    return b",".join(
        orjson.dumps([dict(zip(_COLUMNS, row, strict=True)) for row in rows])[1:-1]
        for rows in _blocks(model, indices, level)
    )


def _as_csv(model: LoadedModel, indices: Indices, level: float) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(_COLUMNS)
    # Names are always quoted: where the separator is `;`, one in a name would begin a new cell.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for rows in _blocks(model, indices, level):
        writer.writerows((index, spreadsheet_safe(name), *rest) for index, name, *rest in rows)
    return text.getvalue().encode()

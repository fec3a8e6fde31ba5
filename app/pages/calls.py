"""Commands that a report's reader can paste into a shell."""

import json
import shlex
from dataclasses import dataclass

import numpy as np

from app.pages.effects import is_transformed
from app.serving.cache import LoadedModel

_MOST_COLUMNS = 40
_LEADING = 10
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Calls:
    row: str
    is_partial: bool  # the row holds only the leading columns
    file: str
    features: str


def calls(model: LoadedModel, base_url: str, has_keys: bool) -> Calls:
    def curl(ending: str, *arguments: str) -> str:
        address = shlex.quote(f"{base_url}/models/{model.summary['id']}/{ending}")
        key = ['-H "Authorization: Bearer $SLABSERVE_API_KEY"'] * has_keys
        return " \\\n  ".join([f"curl {address}", *key, *arguments])

    row = _typical_row(model)
    is_partial = len(row) < len(model.schema.input_names)
    body = shlex.quote(json.dumps({"instances": [row]}))  # ASCII, so no control character is pasted
    ending = "predict?absent=mean" if is_partial else "predict"
    return Calls(
        row=curl(ending, "-H 'Content-Type: application/json'", f"-d {body}"),
        is_partial=is_partial,
        file=curl("predict", "-F data=@new_rows.csv"),
        features=curl("features?format=csv&limit=1000000", "-o features.csv"),
    )


def _typical_row(model: LoadedModel) -> dict[str, float | str]:
    """Each column at its training mean, or a category at its first level."""
    schema, columns = model.schema, list(range(min(len(model.schema.columns), _MOST_COLUMNS)))
    if len(schema.columns) > _MOST_COLUMNS:
        columns = (np.searchsorted(schema.starts, model.ranking[:_LEADING], "right") - 1).tolist()
    means = model.posterior.transform.invert(model.posterior.centre)
    row: dict[str, float | str] = {}
    for j in columns:
        mean = float(means[schema.starts[j]])
        row[schema.columns[j]] = (
            schema.levels[j][0] if j in schema.levels else _short(model, j, mean)
        )
    if schema.offset is not None:
        row[schema.offset] = float(f"{schema.offset_mean:.4g}")
    return {name: it for name, it in row.items() if len(f"{name}{it}") <= _LONGEST_NAME}


def _short(model: LoadedModel, column: int, mean: float) -> float:
    """With few digits, unless rounding would move the prediction."""
    feature = int(model.schema.starts[column])
    if is_transformed(model, feature):  # its effect is per another unit
        return float(f"{mean:.7g}")
    rounded, effect = float(f"{mean:.4g}"), float(model.posterior.mean[feature])
    return rounded if abs((rounded - mean) * effect) < 0.01 else mean

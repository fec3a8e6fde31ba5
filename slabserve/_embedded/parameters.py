"""The estimator's parameters: the job's fields, with the defaults that core gives them."""

import re
from collections.abc import Mapping
from dataclasses import fields, make_dataclass
from typing import TYPE_CHECKING, Any

from core.inference.options import FitOptions
from core.tables.options import ReadOptions
from core.tables.schema import Schema

# A keyword of Python's, and the name of a selector's method.
_RENAMED = {"lambda": "lambda_", "transform": "column_transform"}
# The other options of a reader concern files, or the labels.
_READING = (
    "positive",
    "ignore",
    "keep",
    "categorical",
    "ordered",
    "always",
    "offset",
    "subject",
    "missing",
    "na_values",
)
_DEFAULTS = {
    "lambda" if it.name == "rate" else it.name: it.default
    for it in (*fields(FitOptions), *(it for it in fields(ReadOptions) if it.name in _READING))
}
# How a model was fitted that is older than these options.
_BEFORE = {
    "scale": "sd",
    "predictor": "posterior",
    "filling": "neighbours",
    "within_subjects": "never",
}
_OWN = ("prior_weights", "threshold", "fdr", "top", "random_state", "n_jobs")


def job_fields(parameters: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: parameters[_RENAMED.get(name, name)] for name in _DEFAULTS}
    changed = {name: value for name, value in given.items() if value is not _DEFAULTS[name]}
    return changed | {"prior_weights": parameters["prior_weights"]}


def from_job_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    return {_RENAMED.get(name, name): value for name, value in given.items() if name in _DEFAULTS}


def of_model(options: Mapping[str, Any], schema: Schema) -> dict[str, Any]:
    missing = "indicator" if schema.gapped else "regression" if schema.impute else "mean"
    read = {"positive": schema.classes[1], "offset": schema.offset, "missing": missing}
    return from_job_fields({**_BEFORE, **options, **read})


def reworded(message: str) -> str:
    """A message of the service's, naming the parameter where it names a field."""
    return re.sub(rf"\b({'|'.join(_RENAMED)})(?=[=`])", lambda it: _RENAMED[it[1]], message)


if TYPE_CHECKING:
    Parameters = Any
else:  # scikit-learn reads an estimator's parameters from the signature of its __init__
    _ALL = from_job_fields(_DEFAULTS) | dict.fromkeys(_OWN)
    Parameters = make_dataclass(
        "Parameters",
        [(name, Any, default) for name, default in _ALL.items()],
        kw_only=True,
        eq=False,
        repr=False,
    )

"""The stored form of a posterior, and the checks that let an imported one be trusted."""

from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.inference.options import Method

FORMAT = 1
MOST_DRAWS = 20_000
MOST_LINKED = 1024
LARGEST = 1e100  # products of three such numbers are still finite

_PER_FEATURE = ("mu", "sigma", "gamma", "inclusion", "slab_mean", "slab_sd", "centre", "spread")
_TYPES: dict[str, Any] = {
    **dict.fromkeys((*_PER_FEATURE, "draw_values", "draw_intercepts", "noise"), np.float64),
    **dict.fromkeys(("draw_sizes", "draw_features", "faint", "linked"), np.int64),
    "correlations": np.float32,
}

# A type, a dict of shapes, a list of one shape, or a tuple of alternatives. float takes ints too.
_NUMBER_OR_NONE = (float, None)
_META = {
    "format": int,
    "intercept": float,
    "summary": {
        "options": {"method": str, "intercept": bool},
        "always": [int],
        "n_samples": int,
        "converged": bool,
        "iterations": int,
        "elbo": float,
        "expected_size": float,
        "fit_seconds": float,
        "lambda": float,
        "warnings": [str],
        "cv": (
            None,
            {
                "folds": int,
                "log_loss": float,
                "auc": float,
                "roc": [[float]],
                "calibration": [
                    {
                        "lower": float,
                        "upper": float,
                        "count": int,
                        "predicted": float,
                        "observed": float,
                    }
                ],
            },
        ),
        "sampling": (
            None,
            {
                "chains": int,
                "sweeps": int,
                "features": int,
                "max_standard_error": float,
                "max_rhat": _NUMBER_OR_NONE,
                "min_ess": _NUMBER_OR_NONE,
                "max_difference_from_refined": _NUMBER_OR_NONE,
            },
        ),
    },
}


def check_record(meta: Any, arrays: dict[str, NDArray[Any]]) -> None:
    """Raise InvalidInputError unless every route can serve this record."""
    if isinstance(meta, dict) and meta.get("format", FORMAT) != FORMAT:
        raise InvalidInputError(
            "unsupported_format",
            f"The model's posterior is not in format {FORMAT}. Upgrade slabserve to open it.",
        )
    _require(_has_shape(meta, _META), "its summary lacks a field or has one of the wrong type")
    summary = meta["summary"]
    _require(summary["options"]["method"] in get_args(Method), "its method is unknown")
    plain = (None, str, bool, float)
    _require(all(_has_shape(v, plain) for v in summary["options"].values()), "an option is invalid")
    roc = summary["cv"]["roc"] if summary["cv"] else []
    _require(all(len(point) == 2 for point in roc), "its ROC curve is not a list of pairs")
    for name, dtype in _TYPES.items():
        array = arrays.get(name)
        _require(array is not None and array.dtype == dtype, f"{name} is absent or of a wrong type")
        _require(arrays[name].ndim == 1 + (name == "correlations"), f"{name} has a wrong shape")
        _require(_within(arrays[name], -LARGEST, LARGEST), f"{name} is not finite or too large")
    _check_arrays(arrays)
    p = len(arrays["mu"])
    _require(all(0 <= j < p for j in summary["always"]), "a forced feature is out of range")


def _check_arrays(arrays: dict[str, NDArray[Any]]) -> None:
    p, sizes, linked = len(arrays["mu"]), arrays["draw_sizes"], len(arrays["linked"])
    _require(p > 0 and all(len(arrays[name]) == p for name in _PER_FEATURE), "its lengths differ")
    for name, low, high in (
        ("gamma", 0, 1),
        ("inclusion", 0, 1),
        ("sigma", 0, LARGEST),
        ("slab_sd", 0, LARGEST),
        ("spread", 0, LARGEST),
        ("correlations", -1, 1),
        ("draw_sizes", 0, p),
        ("draw_features", 0, p - 1),
        ("faint", 0, p - 1),
        ("linked", 0, p - 1),
    ):
        _require(_within(arrays[name], low, high), f"{name} is out of range")
    _require(
        0 < len(sizes) == len(arrays["draw_intercepts"]) <= MOST_DRAWS
        and sizes.sum() == len(arrays["draw_features"]) == len(arrays["draw_values"])
        and len(arrays["noise"]) == (len(sizes) if len(arrays["faint"]) else 0),
        "its draws do not fit together",
    )
    _require(
        len(np.unique(arrays["linked"])) == linked <= MOST_LINKED
        and arrays["correlations"].shape == (linked, linked),
        "its correlations do not fit together",
    )


def _within(array: NDArray[Any], low: float, high: float) -> bool:
    return array.size == 0 or (float(array.min()) >= low and float(array.max()) <= high)


def _has_shape(value: Any, shape: Any) -> bool:
    if isinstance(shape, tuple):
        return any(_has_shape(value, option) for option in shape)
    if isinstance(shape, list):
        return isinstance(value, list) and all(_has_shape(item, shape[0]) for item in value)
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(
            key in value and _has_shape(value[key], part) for key, part in shape.items()
        )
    if shape is float:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return is_number and abs(value) <= LARGEST
    return value is None if shape is None else type(value) is shape


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise InvalidInputError("invalid_model", f"The model is damaged: {fault}. Export it again.")

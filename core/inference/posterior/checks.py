"""The checks that let every route trust a stored or imported posterior."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from core.errors import InvalidInputError
from core.inference.options import TRAITS, Method
from core.inference.posterior.copula import COMPLETIONS, KNOT_SCORES
from core.inference.posterior.parts import BACKGROUND_LEVELS, BOTH, GIVEN, QUANTILE_SCORES

FORMAT = 12
MOST_DRAWS = 20_000
MOST_LINKED = 1024
MOST_JOINT = 128
MOST_DIRECTIONS = 32
MOST_ERRORS = 256  # terms of a ridge or curves whose variance is each row's own
LARGEST = 1e100  # products of three such numbers are still finite

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True)


class _Options(_Strict, extra="allow"):
    __pydantic_extra__: dict[str, str | bool | Number | None]
    method: Method
    intercept: bool


class _Bin(_Strict):
    lower: Number
    upper: Number
    count: int
    predicted: Number
    observed: Number


class _Scores(_Strict):
    folds: int
    log_loss: Number
    auc: Number
    roc: list[Annotated[list[Number], Field(min_length=2, max_length=2)]]
    calibration: list[_Bin]


class _Sampling(_Strict):
    chains: int
    sweeps: int
    features: int
    max_standard_error: Number | None
    max_rhat: Number | None
    min_ess: Number | None
    max_difference_from_refined: Number | None


class _Summary(_Strict):
    options: _Options
    always: list[int]
    n_samples: int
    converged: bool
    iterations: int
    elbo: Number | None
    expected_size: Number | None
    fit_seconds: Number
    rate: Number | None = Field(alias="lambda")
    hyperparameters: dict[str, Number] | None = None
    dense_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    curve_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    warnings: list[str]
    cv: _Scores | None
    sampling: _Sampling | None


class _Meta(_Strict):
    format: int
    intercept: Number
    summary: _Summary


# By name: the type, the shape, and the least and greatest value. In a shape, each sign stands for
# one length throughout, and a capital for that length or 0. A greatest value may be a length too.
_ANY = (-LARGEST, LARGEST)
_ARRAYS: dict[str, tuple[Any, str, float, float | str]] = {
    "mu": (np.float64, "p", *_ANY),
    "sigma": (np.float64, "p", 0, LARGEST),
    "gamma": (np.float64, "p", 0, 1),
    "inclusion": (np.float64, "p", 0, 1),
    "slab_mean": (np.float64, "p", *_ANY),
    "slab_sd": (np.float64, "p", 0, LARGEST),
    "centre": (np.float64, "p", *_ANY),
    "spread": (np.float64, "p", 0, LARGEST),
    "draw_sizes": (np.int64, "d", 0, 2**31),
    "draw_features": (np.int64, "e", 0, "p"),
    "draw_values": (np.float64, "e", *_ANY),
    "draw_intercepts": (np.float64, "d", *_ANY),
    "faint": (np.int64, "f", 0, "p"),
    "noise": (np.float64, "D", *_ANY),
    "linked": (np.int64, "l", 0, "p"),
    "correlations": (np.float32, "ll", -1, 1),
    "transform_changed": (np.bool_, "P", 0, 1),
    "transform_keys": (np.int64, "k", 0, 2**63),
    "transform_scores": (np.float32, "k", -10, 10),
    "transform_origin": (np.float64, "P", *_ANY),
    "filling_constants": (np.float64, "P", *_ANY),
    "filling_features": (np.int64, "g", 0, "p"),
    "filling_neighbours": (np.int64, "gn", 0, "p"),
    "filling_slopes": (np.float64, "gn", *_ANY),
    "filling_bounds": (np.float64, "gb", *_ANY),
    "ridge_coefficients": (np.float32, "P", -1e30, 1e30),
    "ridge_steepness": (np.float64, "P", 0, LARGEST),
    "ridge_numbers": (np.float64, "t", *_ANY),
    "range_features": (np.int64, "r", 0, "p"),
    "range_low": (np.float64, "r", *_ANY),
    "range_high": (np.float64, "r", *_ANY),
    "copy_features": (np.int64, "c", 0, "p"),
    "copy_leaders": (np.int64, "c", 0, "l"),
    "marginal_quantiles": (np.float32, "Pq", -1e30, 1e30),
    "marginal_units": (np.float64, "P", 0, LARGEST),
    "curve_features": (np.int64, "v", 0, "p"),
    "curve_bounds": (np.float64, "wv", *_ANY),
    "curve_ends": (np.float64, "v", *_ANY),
    "curve_steepness": (np.float64, "v", *_ANY),
    "curve_means": (np.float64, "v", *_ANY),
    "curve_coefficients": (np.float64, "v", *_ANY),
    "curve_numbers": (np.float64, "t", *_ANY),
    "curve_readings": (np.int64, "V", GIVEN, BOTH),
    "curve_factors": (np.int64, "wx", 0, "v"),
    "curve_products": (np.float64, "x", *_ANY),
    "calibration_lift": (np.float64, "O", *_ANY),
    "calibration_floor": (np.float64, "O", 0.01, 1),
    "background_variances": (np.float64, "U", 0, 100),
    "joint_features": (np.int64, "j", 0, "p"),
    "joint_is_filled": (np.bool_, "j", 0, 1),
    "joint_means": (np.float64, "j", *_ANY),
    "joint_units": (np.float64, "j", 1 / LARGEST, LARGEST),
    "joint_precision": (np.float64, "jj", -1e6, 1e6),
    "joint_bounds": (np.float64, "wj", *_ANY),
    "ridge_errors": (np.float64, "hi", *_ANY),
    "curve_errors": (np.float64, "yz", *_ANY),
    "copula_features": (np.int64, "m", 0, "p"),
    "copula_is_drawn": (np.bool_, "m", 0, 1),
    "copula_categories": (np.int64, "m", -1, 2**31),
    "copula_knots": (np.float64, "ma", -1e50, 1e50),
    "copula_scores": (np.float64, "ma", -1e9, 1e9),
    "copula_noise": (np.float64, "ms", -10, 10),
    "copula_precision": (np.float64, "mm", -1e6, 1e6),
    "span_basis": (np.float32, "1P", -1.001, 1.001),
    "span_numbers": (np.float64, "T", *_ANY),
    "shift_features": (np.int64, "2", 0, "p"),
    "shift_line": (np.float64, "w", -1e6, 1e6),
    "shift_errors": (np.float64, "ww", -1e6, 1e6),
    "level_features": (np.int64, "3", 0, "p"),
    "level_scales": (np.float64, "t3", *_ANY),
    "level_usual": (np.float64, "w", *_ANY),
}


def check_meta(meta: Any) -> None:
    if isinstance(meta, dict) and meta.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise InvalidInputError(
            "unsupported_format",
            f"The model's posterior is in a format after {FORMAT}. Upgrade slabserve to open it.",
        )
    try:
        _Meta.model_validate(meta)
    except ValidationError:
        _require(False, "its summary lacks a field or has one of the wrong type")


def check_arrays(arrays: dict[str, NDArray[Any]], summary: dict[str, Any]) -> None:
    lengths = {"o": 1, "w": 2, "t": 3, "q": len(QUANTILE_SCORES), "u": len(BACKGROUND_LEVELS)}
    lengths |= {"a": len(KNOT_SCORES), "s": COMPLETIONS}
    for name, (dtype, shape, low, high) in _ARRAYS.items():
        _require(name in arrays and arrays[name].dtype == dtype, f"{name} is absent or mistyped")
        array = arrays[name]
        _require(array.ndim == len(shape), f"{name} has a wrong shape")
        for letter, length in zip(shape, array.shape, strict=True):
            fits = lengths.setdefault(letter.lower(), length) == length
            _require(fits or (letter.isupper() and not length), f"{name} has a wrong length")
        high = lengths[high] - 1 if isinstance(high, str) else high
        within = not array.size or (low <= float(array.min()) and float(array.max()) <= high)
        _require(within, f"{name} is out of range")
    p, (share, _, variance) = lengths["p"], arrays["ridge_numbers"]
    _require(p > 0 and all(0 <= j < p for j in summary["always"]), "a feature is out of range")
    _require(
        0 < lengths["d"] <= MOST_DRAWS
        and arrays["draw_sizes"].sum() == lengths["e"]
        and bool(len(arrays["noise"])) == bool(lengths["f"]),
        "its draws do not fit together",
    )
    linked = len(np.unique(arrays["linked"]))
    _require(linked == lengths["l"] <= MOST_LINKED, "its correlations do not fit together")
    keys = arrays["transform_keys"]
    _require(
        not len(keys)
        or (
            len(arrays["transform_origin"]) == p
            and keys[-1] >> 32 < p
            and bool((np.diff(keys) > 0).all())
            and bool((np.abs((keys & (2**32 - 1)) - 2**31 + 0.5) < 0x7F800000).all())
        ),
        "its ranks do not fit together",
    )
    _require(not lengths["g"] or (lengths["b"] == 2 and lengths["n"] <= 16), "it cannot fill gaps")
    for part in ("joint", "copula"):
        features, precision = arrays[f"{part}_features"], arrays[f"{part}_precision"]
        _require(_is_joint(features, precision), "it cannot fill gaps")
    _require(bool((np.diff(arrays["copula_knots"]) >= 0).all()), "it cannot fill gaps")
    for errors, terms in (("ridge_errors", p), ("curve_errors", lengths["v"] + lengths["x"])):
        count, width = arrays[errors].shape
        _require(
            not count or (count <= MOST_ERRORS + 2 and width == terms + 1), f"{errors} is invalid"
        )
    quantiles, traits = arrays["marginal_quantiles"], TRAITS[summary["options"]["method"]]
    _require(
        len(quantiles) == len(arrays["marginal_units"]) == (0 if traits.has_probabilities else p)
        and bool((quantiles[:, 1:] >= quantiles[:, :-1]).all()),
        "its quantiles do not fit together",
    )
    has_ridge = len(arrays["ridge_coefficients"]) == len(arrays["ridge_steepness"]) == p
    _require(share == 0 or (0 < share <= 1 and variance >= 0 and has_ridge), "its ridge is invalid")
    _require(share > 0 or not len(arrays["calibration_lift"]), "it calibrates no ridge")
    span, (count, width) = arrays["span_numbers"], arrays["span_basis"].shape
    has_span = share > 0 and 0 < count <= MOST_DIRECTIONS and width == p
    _require(has_span and min(span[:2]) >= 0 if len(span) else not count, "its span is invalid")
    is_shifted = bool(arrays["shift_errors"].any())
    _require(arrays["shift_line"][1] >= 0 and is_shifted == (lengths["2"] > 0), "it cannot shift")
    _require(bool((arrays["level_scales"][::2] >= 1e-50).all()), "its level is invalid")
    curved, _, variance = arrays["curve_numbers"]
    _require(0 <= curved <= 1 - share and variance >= 0, "its curves are invalid")


def _is_joint(features: NDArray[Any], precision: NDArray[Any]) -> bool:
    if len(features) > MOST_JOINT or (np.diff(features) <= 0).any():
        return False
    return bool((precision == precision.T).all() and (np.linalg.eigvalsh(precision) > 1e-7).all())


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise InvalidInputError("invalid_model", f"The model is damaged: {fault}. Export it again.")

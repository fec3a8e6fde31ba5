"""A finished posterior on the scale of the user's columns, and its stored form."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.inference.options import TRAITS, Method, Traits
from core.inference.posterior.checks import FORMAT, check_arrays, check_meta
from core.inference.posterior.cohorts import Level
from core.inference.posterior.copula import Copula
from core.inference.posterior.draws import Draws
from core.inference.posterior.gap_shift import GapShift
from core.inference.posterior.parts import (
    Background,
    Calibration,
    Copies,
    Curves,
    Filling,
    Joint,
    Marginals,
    Ranges,
    Ridge,
    Span,
)
from core.inference.posterior.transforms import Transform
from core.inference.problem import Floats, Indices, Singles


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """Under a transform, all but `ranges` and `level` are of the transformed columns."""

    # Per feature. The mean-field parameters as CAVI fitted them; under horseshoe, those of what
    # `draws` leave out of each coefficient; under em, zeros.
    mu: Floats
    sigma: Floats
    gamma: Floats
    # The method's answer: the probability, and the coefficient's moments if the feature is in.
    # Under horseshoe, all are in. Under em: the slab's probability given the mode, the mode, and 0.
    inclusion: Floats
    slab_mean: Floats
    slab_sd: Floats
    centre: Floats  # the columns' means; under scale=robust, unmoved by far cells
    spread: Floats  # their standard deviations; 0 for a constant one

    # Predictions average over these. With an intercept, theirs is the log odds at `centre`.
    draws: Draws
    # Under cavi and horseshoe, many small terms are not drawn: their sum is close to normal, and
    # each draw has one standard normal number for it. The first three fields describe them.
    faint: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    noise: Floats = field(default_factory=lambda: np.empty(0))

    # The features that may appear in credible sets, and their correlations. For a leader of
    # `copies`, these are the weakest among it and them.
    linked: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    correlations: Singles = field(default_factory=lambda: np.empty((0, 0), np.float32))

    intercept: float
    summary: dict[str, Any] = field(default_factory=dict)

    # Earlier formats lack these: see `_ADDED_IN_FORMAT`.
    transform: Transform = field(default_factory=Transform.none)
    filling: Filling = field(default_factory=Filling.none)
    ridge: Ridge = field(default_factory=Ridge.none)
    ranges: Ranges = field(default_factory=Ranges.none)
    copies: Copies = field(default_factory=Copies.none)
    marginals: Marginals = field(default_factory=Marginals.none)
    curves: Curves = field(default_factory=Curves.none)
    calibration: Calibration = field(default_factory=Calibration.none)
    background: Background = field(default_factory=Background.none)
    joint: Joint = field(default_factory=Joint.none)
    copula: Copula = field(default_factory=Copula.none)
    span: Span = field(default_factory=Span.none)
    gap_shift: GapShift = field(default_factory=GapShift.none)
    level: Level = field(default_factory=Level.none)

    @property
    def n_features(self) -> int:
        return len(self.inclusion)

    @property
    def method(self) -> Method:
        method: Method = self.summary["options"]["method"]
        return method

    @property
    def traits(self) -> Traits:
        return TRAITS[self.method]

    @property
    def has_credible_sets(self) -> bool:
        return self.traits.averages_models

    @cached_property
    def mean(self) -> Floats:
        """Or the mode, if that is all there is."""
        return self.slab_mean if self.traits.is_mode else self.inclusion * self.slab_mean

    def require_intervals(self, asked: str) -> None:
        if self.traits.is_mode:
            raise InvalidInputError(
                "no_intervals",
                f"A fit by method={self.method} is one mode, and has no intervals. Leave out "
                f"{asked}, or fit with another method.",
            )

    def require_probabilities(self, asked: str) -> None:
        if not self.traits.has_probabilities:
            raise InvalidInputError(
                "no_probabilities",
                f"Under method={self.method} no effect is exactly 0, so there are no inclusion "
                f"probabilities for {asked}. Select by level or top, or read sign_probability.",
            )

    def to_record(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        for name, (prefix, _) in _PARTS.items():
            part = getattr(self, name)
            arrays |= {prefix + each.name: getattr(part, each.name) for each in fields(part)}
        return {"format": FORMAT, "intercept": self.intercept, "summary": self.summary}, arrays

    @classmethod
    def from_record(cls, meta: Any, arrays: dict[str, NDArray[Any]]) -> "Posterior":
        """Trusts nothing: an import comes through here."""
        check_meta(meta)
        for name, since in _ADDED_IN_FORMAT.items():
            if meta["format"] < since:
                prefix, kind = _PARTS[name]
                arrays = arrays | {prefix + key: it for key, it in vars(kind.none()).items()}
        for (name, key), since in _ADDED_TO_PARTS.items():
            if meta["format"] < since:
                prefix, kind = _PARTS[name]
                arrays = arrays | {prefix + key: getattr(kind.none(), key)}
        check_arrays(arrays, meta["summary"])
        parts = {
            name: kind(*(arrays[prefix + each.name] for each in fields(kind)))
            for name, (prefix, kind) in _PARTS.items()
        }
        own: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        return cls(**own, **parts, intercept=float(meta["intercept"]), summary=meta["summary"])


# By field: the prefix of its arrays' names in a record, and its class.
_PARTS: dict[str, tuple[str, Any]] = {
    "draws": ("draw_", Draws),
    "transform": ("transform_", Transform),
    "filling": ("filling_", Filling),
    "ridge": ("ridge_", Ridge),
    "ranges": ("range_", Ranges),
    "copies": ("copy_", Copies),
    "marginals": ("marginal_", Marginals),
    "curves": ("curve_", Curves),
    "calibration": ("calibration_", Calibration),
    "background": ("background_", Background),
    "joint": ("joint_", Joint),
    "copula": ("copula_", Copula),
    "span": ("span_", Span),
    "gap_shift": ("shift_", GapShift),
    "level": ("level_", Level),
}
_ARRAYS = [f.name for f in fields(Posterior) if f.name not in (*_PARTS, "intercept", "summary")]
_ADDED_IN_FORMAT = {
    **dict.fromkeys(("transform", "filling", "ridge", "ranges", "copies"), 2),
    "marginals": 3,
    "curves": 4,
    "calibration": 5,
    "background": 6,
    "joint": 7,
    "copula": 9,
    "span": 10,
    **dict.fromkeys(("gap_shift", "level"), 12),
}
_ADDED_TO_PARTS = {
    ("curves", "readings"): 7,
    ("curves", "factors"): 8,
    ("curves", "products"): 8,
    ("curves", "errors"): 9,
    ("ridge", "errors"): 9,
    ("calibration", "floor"): 11,
}

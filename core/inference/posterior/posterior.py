"""A finished posterior on the scale of the user's columns, and its stored form."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from core.inference.posterior.checks import FORMAT, check_record
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices, Singles


@dataclass(frozen=True)
class Posterior:
    # Per feature. The mean-field parameters as CAVI fitted them:
    mu: Floats
    sigma: Floats
    gamma: Floats
    # The method's answer: the probability, and the coefficient's moments if the feature is in.
    inclusion: Floats
    slab_mean: Floats
    slab_sd: Floats
    centre: Floats  # the columns' means, which stand in for missing cells
    spread: Floats  # their standard deviations; 0 for a constant one

    # Predictions average over these. With an intercept, theirs is the log odds at `centre`.
    draws: Draws
    # Under cavi, the many faint features are not drawn: their sum is close to normal, and each
    # draw has one standard normal number for it. Both are empty for the other methods.
    faint: Indices
    noise: Floats

    # The features that may appear in credible sets, and their correlations.
    linked: Indices
    correlations: Singles

    intercept: float
    summary: dict[str, Any]

    @property
    def n_features(self) -> int:
        return len(self.inclusion)

    @property
    def method(self) -> str:
        return str(self.summary["options"]["method"])

    @cached_property
    def mean(self) -> Floats:
        return self.inclusion * self.slab_mean

    def to_record(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"draw_{name}": getattr(self.draws, name) for name in _DRAW_ARRAYS}
        return {"format": FORMAT, "intercept": self.intercept, "summary": self.summary}, arrays

    @classmethod
    def from_record(cls, meta: Any, arrays: dict[str, NDArray[Any]]) -> "Posterior":
        check_record(meta, arrays)
        return cls(
            **{name: arrays[name] for name in _ARRAYS},
            draws=Draws(*(arrays[f"draw_{name}"] for name in _DRAW_ARRAYS)),
            intercept=float(meta["intercept"]),
            summary=meta["summary"],
        )


_ARRAYS = [f.name for f in fields(Posterior) if f.name not in ("draws", "intercept", "summary")]
_DRAW_ARRAYS = [f.name for f in fields(Draws)]

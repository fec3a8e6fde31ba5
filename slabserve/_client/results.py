"""The service's replies as objects. Fields that a later service adds are passed over."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cache
from typing import Any, TypeVar, cast

T = TypeVar("T")
Label = bool | int | float | str
VARIANT_FIELDS = ("chromosome", "position", "effect_allele")
OCCASIONAL_FIELDS = ("sign_probability", *VARIANT_FIELDS)


@dataclass(frozen=True, kw_only=True)
class Job:
    id: str
    status: str  # queued, running, succeeded, failed or canceled
    progress: float  # from 0 to 1
    dataset: str  # give it as `dataset` to fit the same upload again
    model: str | None  # the model's id, once the job has succeeded
    error: Mapping[str, str] | None  # code and detail
    warnings: list[str]
    attempts: int
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    raw: Mapping[str, Any] = field(repr=False, compare=False)  # the reply as it came


@dataclass(frozen=True, kw_only=True)
class Model:
    id: str
    name: str | None
    version: int | None
    n_samples: int
    n_features: int
    classes: list[Label]  # negative, positive
    intercept: float
    options: Mapping[str, Any] = field(repr=False)
    lambda_: float | None  # None under horseshoe, like expected_size
    hyperparameters: Mapping[str, float] | None = field(default=None, repr=False)
    always: list[int] = field(default_factory=list, repr=False)  # indices of the forced features
    converged: bool
    iterations: int
    elbo: float | None  # None under em and horseshoe
    expected_size: float | None
    dense_share: float = 0.0  # how much of a prediction rests on many small effects
    curve_share: float = 0.0  # and how much on curves in a few features
    fit_seconds: float
    cv: Mapping[str, Any] | None = field(repr=False)  # folds, log_loss, auc, calibration, roc
    sampling: Mapping[str, Any] | None = field(repr=False)
    warnings: list[str]
    notes: list[str] = field(repr=False)  # what was done to the file
    created_at: datetime
    raw: Mapping[str, Any] = field(repr=False, compare=False)  # the reply as it came

    @property
    def reference(self) -> str:
        """What to call it by: name:version, or else its id."""
        return f"{self.name}:{self.version}" if self.name else self.id


@dataclass(frozen=True, kw_only=True)
class Feature:
    index: int
    name: str
    inclusion_probability: float | None  # under em, given the mode; None under horseshoe
    mean: float  # the effect of one unit on the log odds; under em, its mode
    lower: float | None  # None under em
    upper: float | None
    mu: float | None  # with the next two, the mean-field parameters; None under em and horseshoe
    sigma: float | None
    gamma: float | None
    sign_probability: float | None = None  # only under horseshoe
    chromosome: str | None = None  # this and the next two only for a genetic variant
    position: int | None = None
    effect_allele: str | None = None

    def __post_init__(self) -> None:
        for name in OCCASIONAL_FIELDS:
            if getattr(self, name) is None:
                del self.__dict__[name]  # so that vars() has just what the reply had


@dataclass(frozen=True, kw_only=True)
class CredibleSet:
    features: list[str]
    coverage: float  # the probability that at least one of them matters
    min_abs_correlation: float


@dataclass(frozen=True, kw_only=True)
class Category:
    name: str  # of a categorical column
    inclusion_probability: float  # that any of its levels matters


@dataclass(frozen=True, kw_only=True)
class Selection:
    features: list[Feature]
    expected_fdr: float | None  # None under em and horseshoe
    credible_sets: list[CredibleSet]
    columns: list[Category] = field(default_factory=list)
    unforced_fdr: float | None = None  # as `expected_fdr`, without the features in `always`


@dataclass(frozen=True, kw_only=True)
class Prediction:
    model: str  # the id of the model that answered
    probabilities: list[float]  # of the positive class, one for each row
    labels: list[Label]
    ids: list[str] | None = None  # only if the rows have ids
    lower: list[float] | None = None  # only with `interval`
    upper: list[float] | None = None
    warnings: list[str] = field(default_factory=list)


def parsed(kind: type[T], reply: Mapping[str, Any]) -> T:
    names = _names(cast(Hashable, kind))
    values = {names[key]: value for key, value in reply.items() if key in names}
    if "raw" in names:
        values["raw"] = reply
        for name, value in values.items():
            if name.endswith("_at") and value is not None:
                values[name] = datetime.fromisoformat(value)
    if kind is Selection:
        for name, part in (
            ("features", Feature),
            ("credible_sets", CredibleSet),
            ("columns", Category),
        ):
            values[name] = [parsed(part, it) for it in values.get(name, ())]
    return kind(**values)


@cache
def _names(kind: Any) -> dict[str, str]:
    """Attributes by their name in JSON."""
    return {it.name.removesuffix("_"): it.name for it in fields(kind)}

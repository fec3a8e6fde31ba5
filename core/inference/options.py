"""What a user may ask of a fit, with the defaults and the allowed ranges."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

from core.errors import InvalidInputError

Method = Literal["refined", "cavi", "gibbs", "em", "horseshoe"]
Slab = Literal["laplace", "gaussian"]
Scale = Literal["robust", "sd"]
Transform = Literal["none", "log", "rank"]
FillingKind = Literal["auto", "joint", "usual", "neighbours"]
Within = Literal["also", "only", "never"]
WeightsAre = Literal["counts", "sampling"]
# Each is the next with one part more.
PredictorKind = Literal[
    "stacked",
    "hasty",
    "trusting",
    "bold",
    "brief",
    "plugin",
    "rowwise",
    "additive",
    "smooth",
    "narrow",
    "uncalibrated",
    "dense",
    "posterior",
]
Rate = float | Literal["auto", "shared", "cv"]
LEARNED_RATES = ("auto", "shared")  # which differ in whether `always` can raise the rate

# Inclusive bounds. They are far outside sensible use, and keep the arithmetic finite.
RANGES: dict[str, tuple[float, float]] = {
    "rate": (1e-6, 1e6),
    "nu": (-1e3, 1e3),
    "a0": (1e-6, 1e12),
    "b0": (1e-6, 1e12),
    "cv": (0, 100),
    "max_iter": (1, 1_000_000),
    "tol": (1e-14, 1.0),
    "seed": (0, 2**63 - 1),
    "chains": (2, 16),
    "sweeps": (20, 1_000_000),
    "effort": (0.1, 1000.0),
}
CHOICES: dict[str, tuple[str, ...]] = {
    "method": get_args(Method),
    "slab": get_args(Slab),
    "scale": get_args(Scale),
    "transform": get_args(Transform),
    "filling": get_args(FillingKind),
    "within_subjects": get_args(Within),
    "weights_are": get_args(WeightsAre),
    "predictor": get_args(PredictorKind),
}


class Traits(NamedTuple):
    """What sets a method apart. All else about it is its entry in `methods.METHODS`."""

    defaults: dict[str, Any]  # for the options that are None
    own_options: tuple[str, ...] = ()  # that the methods without them refuse
    lacks: tuple[str, ...] = ()  # options that the others have, and that it refuses
    averages_models: bool = True  # by draws, which give credible sets and skewed intervals
    has_ample_draws: bool = False  # enough for every interval to come from them
    tuned_by: Method | None = None  # the quicker method that lambda=cv tries
    has_mean_field: bool = True  # it starts from the CAVI fit, under the point-mass prior
    has_probabilities: bool = True  # of inclusion; without them it has `Marginals`
    is_mode: bool = False  # one point: no intervals, and probabilities only given that point


_SAMPLED = {"rate": "auto", "learn_w": True, "scale": "robust"}
TRAITS: dict[Method, Traits] = {
    "refined": Traits({**_SAMPLED, "predictor": "stacked"}, ("effort",)),
    "cavi": Traits(
        {"rate": 1.0, "learn_w": False, "scale": "sd", "predictor": "posterior"},
        averages_models=False,
    ),
    "gibbs": Traits(
        {**_SAMPLED, "predictor": "posterior"},
        ("chains", "sweeps"),
        has_ample_draws=True,
        tuned_by="refined",
    ),
    "em": Traits(
        {**_SAMPLED, "rate": 1.0, "predictor": "posterior"},
        lacks=("nu",),
        averages_models=False,
        has_mean_field=False,
        is_mode=True,
    ),
    "horseshoe": Traits(
        {"scale": "robust", "predictor": "posterior"},
        ("chains", "sweeps"),
        lacks=("slab", "rate", "nu", "learn_w", "max_iter", "tol"),
        averages_models=False,
        has_mean_field=False,
        has_probabilities=False,
    ),
}


@dataclass(frozen=True)
class FitOptions:
    """The prior and the algorithm. None stands for a default that depends on method or data."""

    method: Method = "refined"
    slab: Slab = "laplace"
    rate: Rate | None = None  # `lambda` to users; "auto", or 1 under cavi and em
    nu: float = 0.0
    a0: float = 1.0
    b0: float | None = None  # the number of features
    learn_w: bool | None = None  # true, except under cavi
    intercept: bool = True
    standardize: bool = True
    cv: int = 0  # folds
    max_iter: int = 1000  # CAVI sweeps over all features, or EM steps for one spike
    tol: float = 1e-4  # largest change of any gamma or scaled mean in a converged sweep
    seed: int = 0
    chains: int | None = None  # gibbs and horseshoe only
    sweeps: int | None = None  # likewise: sweeps kept from each chain
    effort: float = 1.0  # refined only: multiplies the most work that sampling may take
    scale: Scale | None = None  # robust, except under cavi
    transform: Transform = "none"
    weights_are: WeightsAre = "counts"
    predictor: PredictorKind | None = None  # stacked under refined, else posterior
    filling: FillingKind = "auto"  # of gaps, where the problem asks to `impute`
    within_subjects: Within = "also"  # whether a subject's rows are compared with each other

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (*choices, getattr(FitOptions, name)):
                raise _refusal(f"{name} must be one of {', '.join(choices)}.")
        if isinstance(self.rate, str) and self.rate not in (*LEARNED_RATES, "cv"):
            raise _refusal("lambda must be a positive number, shared, auto or cv.")
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if isinstance(value, int | float) and not (low <= value <= high):
                raise _refusal(f"{_public(name)} must be between {_plain(low)} and {_plain(high)}.")
        if self.cv == 1:
            raise _refusal("cv is the number of folds: give 2 or more, or 0 for none.")
        changed = [name for name, value in vars(self).items() if value != getattr(FitOptions, name)]
        for names in dict.fromkeys(traits.own_options for traits in TRAITS.values()):
            if set(names) & set(changed) - set(TRAITS[self.method].own_options):
                verb = "apply" if len(names) > 1 else "applies"
                owners = [f"method={it}" for it in TRAITS if TRAITS[it].own_options == names]
                raise _refusal(f"{' and '.join(names)} {verb} only to {' and '.join(owners)}.")
        self.refuse_lacking(changed)
        if not TRAITS[self.method].has_mean_field:
            if self.predictor not in (None, "posterior"):
                raise _refusal(
                    f"predictor={self.predictor} does not apply to method={self.method}."
                )
            if self.rate in LEARNED_RATES:
                raise _refusal(f"method={self.method} cannot learn lambda: give a number, or cv.")

    def refuse_lacking(self, names: Iterable[str]) -> None:
        if lacking := [_public(name) for name in names if name in TRAITS[self.method].lacks]:
            raise _refusal(
                f"method={self.method} has no use for {', '.join(lacking)}: leave it out."
            )

    def stacks_like(self, kind: PredictorKind) -> bool:
        """Whether the resolved predictor has all the parts of this one."""
        return CHOICES["predictor"].index(self.predictor) <= CHOICES["predictor"].index(kind)

    def shown(self) -> dict[str, Any]:
        """By the names that users know, and None where the method has no such thing."""
        values = vars(self) | dict.fromkeys(TRAITS[self.method].lacks)
        return {_public(name): value for name, value in values.items()}

    def resolved(self, n_features: int) -> "FitOptions":
        """With the defaults that depend on the method or the data filled in."""
        defaults = {"b0": float(n_features), **TRAITS[self.method].defaults}
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})


def _public(name: str) -> str:
    return "lambda" if name == "rate" else name


def _plain(bound: float) -> str:
    return f"{bound:g}" if isinstance(bound, float) else str(bound)


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_option", detail)

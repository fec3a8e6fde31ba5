"""What a user may ask of a fit, with the defaults and the allowed ranges."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

from core.errors import InvalidInputError

Method = Literal["refined", "cavi", "gibbs"]
Slab = Literal["laplace", "gaussian"]
Rate = float | Literal["auto", "cv"]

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
}


@dataclass(frozen=True)
class FitOptions:
    """The prior and the algorithm. None stands for a default that depends on method or data."""

    method: Method = "refined"
    slab: Slab = "laplace"
    rate: Rate | None = None  # `lambda` to users; "auto", or 1 under cavi
    nu: float = 0.0
    a0: float = 1.0
    b0: float | None = None  # the number of features
    learn_w: bool | None = None  # true, except under cavi
    intercept: bool = True
    standardize: bool = True
    cv: int = 0  # folds
    max_iter: int = 1000  # CAVI sweeps over all features
    tol: float = 1e-4  # largest change of any gamma or scaled mean in a converged sweep
    seed: int = 0
    chains: int | None = None  # gibbs only
    sweeps: int | None = None  # gibbs only: sweeps kept from each chain

    def __post_init__(self) -> None:
        for name, choices in (("method", get_args(Method)), ("slab", get_args(Slab))):
            if getattr(self, name) not in choices:
                raise _refusal(f"{name} must be one of {', '.join(choices)}.")
        if isinstance(self.rate, str) and self.rate not in ("auto", "cv"):
            raise _refusal("lambda must be a positive number, auto or cv.")
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if isinstance(value, int | float) and not (low <= value <= high):
                shown = "lambda" if name == "rate" else name
                raise _refusal(f"{shown} must be between {_plain(low)} and {_plain(high)}.")
        if self.cv == 1:
            raise _refusal("cv is the number of folds: give 2 or more, or 0 for none.")
        if self.method != "gibbs" and (self.chains is not None or self.sweeps is not None):
            raise _refusal("chains and sweeps apply only to method=gibbs.")

    def resolved(self, n_features: int) -> "FitOptions":
        """With the defaults of the prior filled in."""
        is_cavi = self.method == "cavi"
        return replace(
            self,
            rate=self.rate or (1.0 if is_cavi else "auto"),
            b0=self.b0 or float(n_features),
            learn_w=not is_cavi if self.learn_w is None else self.learn_w,
        )


def _plain(bound: float) -> str:
    return f"{bound:g}" if isinstance(bound, float) else str(bound)


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_option", detail)

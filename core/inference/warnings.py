"""What a user should know before relying on a fit, in plain words."""

from typing import Any

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats

NAMES_SHOWN = 5
LARGEST_STANDARD_ERROR = 0.05
LARGEST_RHAT = 1.05
LEAST_EFFECTIVE_SIZE = 100

TOO_DENSE_TO_REFINE = (
    "The posterior is not sparse: its models hold too many features to average over. These are "
    "the results of method=cavi, whose probabilities and intervals are overconfident. Raise b0, "
    "or leave out columns."
)


def unfinished_ascent(max_iter: int) -> str:
    return (
        f"The variational fit did not converge within max_iter={max_iter} sweeps. "
        "Raise max_iter or tol, and fit again."
    )


def unsettled_chains(sampling: dict[str, Any]) -> str | None:
    error, rhat, size = (sampling[key] for key in ("max_standard_error", "max_rhat", "min_ess"))
    if rhat is None:
        if error <= LARGEST_STANDARD_ERROR:
            return None
        return (
            "The averaging over models did not converge: some inclusion probabilities are "
            f"uncertain by about {2 * error:.2f}. Use method=gibbs for a longer run."
        )
    if error <= LARGEST_STANDARD_ERROR and rhat <= LARGEST_RHAT and size >= LEAST_EFFECTIVE_SIZE:
        return None
    return (
        f"The chains did not converge to one answer (R-hat {rhat:.2f}, effective sample size "
        f"{size:.0f}). Fit again with sweeps well above {sampling['sweeps']}."
    )


def about_data(design: Design, inclusion: Floats, mean: Floats, names: Any) -> list[str]:
    """`mean` holds the posterior mean coefficients, for the standardised columns."""
    found = (
        _constant(design, names),
        _separation(design, inclusion, mean),
        _density(design, inclusion),
    )
    return [warning for warning in found if warning]


def _constant(design: Design, names: Any) -> str | None:
    constant = np.flatnonzero(design.constant).tolist()
    if not constant:
        return None
    shown = [f"x{j}" if names is None else str(names[j]) for j in constant[:NAMES_SHOWN]]
    listed = ", ".join(map(repr, shown)) + (", ..." if len(constant) > NAMES_SHOWN else "")
    subject = "1 feature is" if len(constant) == 1 else f"{len(constant)} features are"
    return f"{subject} constant, and given inclusion probability 0: {listed}."


def _separation(design: Design, inclusion: Floats, mean: Floats) -> str | None:
    """Tried on the selected features, and on all that matter at all."""
    for least in (0.5, 0.01):
        features = np.flatnonzero(inclusion > least)
        scores = design.log_odds(features, np.append(0.0, mean[features])) - design.offset
        if scores[design.labels == 1].min() > scores[design.labels == 0].max() + 1e-9:
            return (
                "The fitted features separate the two classes perfectly. The data then show the "
                "direction of each effect but not its size, which rests on the prior (lambda). "
                "Check that no column gives the label away."
            )
    return None


def _density(design: Design, inclusion: Floats) -> str | None:
    free = design.free
    size = float(inclusion[free].sum())
    if size <= max(20.0, min(design.weights.sum() / 5, len(free) / 4)):
        return None
    return (
        f"The fit is not sparse: it expects {size:.0f} of {len(free)} features to matter, from "
        f"{design.shape[0]} rows. Unless that many effects are plausible, the selection is "
        "unreliable; raise b0 to ask for fewer."
    )

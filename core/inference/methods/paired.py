"""From the answer for a design that holds pairs of rows, to one for the plain design."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from core.inference.methods.outcome import Answer
from core.inference.model.design import Design
from core.inference.posterior.draws import Draws

HALVINGS, FARTHEST = 40, 1e4  # for an intercept
_PER_FEATURE = ("mu", "sigma", "gamma", "inclusion", "slab_mean", "slab_sd", "centre", "spread")


def of_features(answer: Answer, p: int) -> Answer:
    """For the first p columns: without those that pairs brought, if any."""
    posterior, sample, summary = answer.posterior, answer.sample, dict(answer.summary)
    if not (more := posterior.n_features - p):
        return answer
    marginals, faint = posterior.marginals, posterior.faint[posterior.faint < p]
    posterior = replace(
        posterior,
        draws=_of_features(posterior.draws, p),
        faint=faint,
        noise=posterior.noise[: None if len(faint) else 0],
        marginals=replace(marginals, quantiles=marginals.quantiles[:p], units=marginals.units[:p]),
        **{name: getattr(posterior, name)[:p] for name in _PER_FEATURE},
    )
    if sample is not None:
        screen = sample.features[sample.features < p]
        sample = replace(sample, tally=sample.tally[:, :p], draws=posterior.draws, features=screen)
    if "expected_size" in summary:
        summary["expected_size"] = float(posterior.inclusion.sum())
    if sampling := summary.get("sampling"):
        summary["sampling"] = sampling | {"features": sampling["features"] - more}
    return replace(
        answer,
        posterior=posterior,
        prominence=answer.prominence[:p],
        summary=summary,
        sample=sample,
    )


def _of_features(draws: Draws, p: int) -> Draws:
    kept = draws.features < p
    sizes = np.bincount(draws.owners[kept], minlength=len(draws))
    return Draws(sizes, draws.features[kept], draws.values[kept], draws.intercepts)


def levelled(answer: Answer, design: Design) -> Answer:
    """Of pairs alone: with the intercept that predicts as many cases as the design has."""
    posterior, low, high = answer.posterior, -FARTHEST, FARTHEST
    log_odds = design.log_odds_by(np.append(0.0, posterior.inclusion * posterior.slab_mean))
    for _ in range(HALVINGS):
        level = (low + high) / 2
        is_low = design.weights @ (design.labels - expit(log_odds + level)) > 0
        low, high = (level, high) if is_low else (low, level)
    intercepts = posterior.draws.intercepts + (low - posterior.intercept)
    draws = replace(posterior.draws, intercepts=intercepts)
    return replace(answer, posterior=replace(posterior, draws=draws, intercept=low))

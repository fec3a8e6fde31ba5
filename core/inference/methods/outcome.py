"""What a method is given, and what it returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from core.inference.model.design import Design
from core.inference.model.mirroring import mirrored
from core.inference.model.prior import Prior
from core.inference.options import FitOptions, Method
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats
from core.inference.sampling.duplicates import share_equally
from core.inference.sampling.estimates import Errors, Sample
from core.inference.sampling.plan import Plan
from core.inference.sampling.sampler import sample
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import MeanField, fit_mean_field
from core.inference.variational.drawing import draw_mean_field

# Past these, a fit has not converged. Two fits within them differ by 0.15 in a probability, or by
# half an interval's width in an effect, only at over three standard errors.
TOLERABLE = Errors(probability=0.03, effect=0.25)
LARGEST_RHAT = 1.05
LEAST_EFFECTIVE_SIZE = 100
FARTHEST_INTERCEPT = 100.0


@dataclass(frozen=True)
class Task:
    design: Design
    prior: Prior
    options: FitOptions
    pool: ThreadPool

    def mean_field(self, share: float) -> MeanField:
        """`share` is its part of the progress."""
        max_iter, tol, stage = self.options.max_iter, self.options.tol, self.pool.during(0, share)
        return fit_mean_field(self.design, self.prior, max_iter, tol, stage)

    def with_free_intercept(self) -> "Task":
        """For a method that has no first fit to tell how far out the intercept lies."""
        return replace(self, prior=self.prior.widened_for(FARTHEST_INTERCEPT))

    def sample(self, start: MeanField, plan: Plan, seed: int, low: float, high: float) -> Sample:
        design, stage = mirrored(self.design), self.pool.during(low, high)
        drawn = sample(design, self.prior, start, plan, seed, stage)
        return share_equally(drawn, self.design, symmetric=self.options.nu == 0)


@dataclass(frozen=True)
class Answer:
    """What any method found, for the standardised columns."""

    posterior: Posterior
    # Per feature, from 0 to 1: its inclusion probability, or what is nearest to one. For warnings.
    prominence: Floats
    summary: dict[str, Any]  # the fields of a model that the method knows
    faults: list[str]  # why it has not converged
    sample: Sample | None = None
    stand_in: Method | None = None  # whose answer this is, if not that of the method asked for
    rate_ceiling: float = np.inf  # as in the `Prior` that the method used


@dataclass(frozen=True)
class Outcome:
    """Of a method under the point-mass prior, all of which begin with the mean-field fit."""

    method: Method  # whose answer this is
    mean_field: MeanField
    sample: Sample | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)  # beyond those of any sample
    faults: list[str] = field(default_factory=list)

    def answer(self, task: Task) -> Answer:
        start, sample, prior = self.mean_field, self.sample, task.prior
        posterior = self._posterior(task.design, task.options.seed)
        summary = {
            "iterations": start.iterations,
            "elbo": float(start.bounds[-1]),
            "expected_size": float(posterior.inclusion.sum()),
            "lambda": (sample or start).rate if prior.learn_rate else prior.slab.rate,
            "sampling": sample
            and {
                "chains": sample.chains,
                "sweeps": sample.sweeps,
                "features": len(sample.features),
                "max_standard_error": sample.errors.probability,
                **dict.fromkeys(("max_rhat", "min_ess", "max_difference_from_refined")),
                **self.diagnostics,
            },
        }
        faults = [unfinished("The variational fit", "sweeps", task)] * (not start.converged)
        stand_in = None if self.method == task.options.method else self.method
        return Answer(
            posterior,
            posterior.inclusion,
            summary,
            faults + self.faults,
            sample,
            stand_in,
            prior.rate_ceiling,
        )

    def _posterior(self, design: Design, seed: int) -> Posterior:
        start, sample = self.mean_field, self.sample
        faint, noise = np.empty(0, np.int64), np.empty(0)
        if sample is None:
            inclusion, slab_mean, slab_sd = start.gamma, start.mu, start.sigma
            draws, faint, noise = draw_mean_field(start, seed)
        else:
            inclusion, draws = np.minimum(sample.tally[0], 1.0), sample.draws
            slab_mean, square = sample.tally[1:] / np.maximum(inclusion, 1e-300)
            slab_sd = np.sqrt(np.maximum(square - slab_mean**2, 0.0))
            inclusion = np.where(design.log_prior == np.inf, 1.0, inclusion)
            inclusion = np.where(design.log_prior == -np.inf, 0.0, inclusion)
        return Posterior(
            mu=start.mu,
            sigma=start.sigma,
            gamma=start.gamma,
            inclusion=inclusion,
            slab_mean=slab_mean,
            slab_sd=slab_sd,
            centre=design.middle,
            spread=design.spread,
            draws=draws,
            faint=faint,
            noise=noise,
            intercept=start.intercept if sample is None else float(draws.intercepts.mean()),
        )


def is_settled(errors: Errors) -> bool:
    return errors.probability <= TOLERABLE.probability and errors.effect <= TOLERABLE.effect


def unfinished(what: str, steps: str, task: Task) -> str:
    return (
        f"{what} did not converge within max_iter={task.options.max_iter} {steps}. "
        "Raise max_iter or tol, and fit again."
    )


def disagreement(rhat: float, size: float, sweeps: int, is_rough: bool = False) -> list[str]:
    """The fault of chains with this R-hat and effective sample size, if they have one."""
    fault = (
        f"The chains did not converge to one answer (R-hat {rhat:.2f}, effective sample size "
        f"{size:.0f}). Fit again with sweeps well above {sweeps}."
    )
    return [fault] * (is_rough or rhat > LARGEST_RHAT or size < LEAST_EFFECTIVE_SIZE)

"""What a method is given, and what it returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.options import FitOptions, Method
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats
from core.inference.sampling.duplicates import share_equally
from core.inference.sampling.estimates import Errors, Sample
from core.inference.sampling.sampler import Plan, sample
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import MeanField, fit_mean_field
from core.inference.variational.drawing import draw_mean_field

# Past these, a fit has not converged. Two fits within them differ by 0.15 in a probability, or by
# half an interval's width in an effect, only at over three standard errors.
TOLERABLE = Errors(probability=0.03, effect=0.25)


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

    def sample(self, start: MeanField, plan: Plan, seed: int, low: float, high: float) -> Sample:
        drawn = sample(self.design, self.prior, start, plan, seed, self.pool.during(low, high))
        return share_equally(drawn, self.design, symmetric=self.options.nu == 0)


@dataclass(frozen=True)
class Outcome:
    method: Method  # whose answer this is
    mean_field: MeanField
    sample: Sample | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)  # beyond those of any sample
    faults: list[str] = field(default_factory=list)  # why it has not converged

    @cached_property
    def tally(self) -> Floats:
        """As in a `Sample`."""
        if self.sample:
            return self.sample.tally
        gamma, mu, sigma = self.mean_field.gamma, self.mean_field.mu, self.mean_field.sigma
        return np.array([gamma, gamma * mu, gamma * (mu**2 + sigma**2)])

    def draws(self, seed: int) -> Draws:
        return self.sample.draws if self.sample else draw_mean_field(self.mean_field, seed)[0]


def is_settled(errors: Errors) -> bool:
    return errors.probability <= TOLERABLE.probability and errors.effect <= TOLERABLE.effect

"""From a method's answer to a posterior: what is stacked on it, its summary and its warnings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from core.inference.finishing.checks import (
    differences,
    filled_cells,
    gap_levels,
    no_intercept,
    shrunk_covariates,
    stand_ins,
    strata,
    warnings,
)
from core.inference.finishing.checks.dependence import (
    clustered_rows,
    groupings,
    matching,
    overdispersion,
    shared_shocks,
    time_series,
    within_subjects,
)
from core.inference.finishing.masked_effects import masked_effects
from core.inference.finishing.predictors.curves import for_new_subjects
from core.inference.finishing.predictors.stacking import Stack, stack
from core.inference.finishing.predictors.unit import Unit
from core.inference.finishing.rescaling import rescaled
from core.inference.finishing.shapes.products import fitted_sum
from core.inference.finishing.shapes.search import Misfits, find_misfits
from core.inference.methods.outcome import Answer
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.model.weighting import observations
from core.inference.options import FitOptions
from core.inference.posterior.parts import Curves, Ridge
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Problem
from core.inference.subjects.mixed import within_levels
from core.inference.subjects.pairs import Pairs
from core.inference.subjects.within import Views
from core.inference.threads import ThreadPool


@dataclass(frozen=True)
class Conclusion:
    problem: Problem
    options: FitOptions
    given: Floats  # the weights of the problem's rows, of which a fold has only some
    design: Design
    views: Views
    prior: Prior
    pairs: Pairs | None
    answer: Answer
    pool: ThreadPool

    def posterior(self, warns: bool) -> Posterior:
        """On the user's scale."""
        design, answer, stacked = self.design, self.answer, Stack.none()
        is_of_rows = self.options.within_subjects != "only"  # else the effects are not the rows'
        if is_of_rows and self._may_stack:
            stacked = self._stacked()
        ridge, curves, calibration, background, span, bent = stacked
        summary = self._summary | {"dense_share": ridge.share, "curve_share": curves.share}
        if warns:
            summary |= (
                self._verdict(bent)
                if is_of_rows
                else {"warnings": [*answer.faults, *self._about_data(), *self._shocks.warnings]}
            )
        if not is_of_rows:
            curves = for_new_subjects(design, answer.prominence, self.pool)
        if not self.options.stacks_like("brief"):
            ridge = replace(ridge, errors=Ridge.none().errors)
            curves = replace(curves, errors=Curves.none().errors)
        posterior = rescaled(design, answer.posterior, answer.sample, summary)
        posterior = replace(posterior, ridge=ridge, span=span, curves=curves)
        return replace(posterior, calibration=calibration, background=background)

    @property
    def _may_stack(self) -> bool:
        """Where a subject has several rows, leaving one out would leave its likes in."""
        return self.options.stacks_like("dense" if self._repeated is None else "plugin")

    @cached_property
    def _repeated(self) -> Indices | None:
        """The subjects of the design's rows, if any in the problem has several."""
        subjects = self.problem.subjects
        if subjects is None or len(np.unique(subjects)) == len(subjects):
            return None
        return subjects[self.given > 0]

    def _stacked(self) -> Stack:
        options, misfits = self.options, Misfits([], [], [])
        masked = self._masked if options.stacks_like("smooth") else np.empty(0, np.int64)
        if options.stacks_like("additive"):
            misfits = self._misfits
        if not options.stacks_like("rowwise"):
            misfits = misfits.without_products()
        unit = Unit.of(self.design, options, self._repeated)
        return stack(self.design, self.answer.posterior, unit, masked, misfits, options, self.pool)

    @cached_property
    def _summary(self) -> dict[str, Any]:
        answer, options = self.answer, self.options
        return {
            "options": options.shown() | {"method": answer.stand_in or options.method},
            "always": self.design.always.tolist(),
            "n_samples": len(self.problem.labels),
            "converged": not answer.faults,
            "warnings": answer.faults,
            **dict.fromkeys(
                ("elbo", "expected_size", "lambda", "hyperparameters", "cv", "sampling")
            ),
            **answer.summary,
        }

    @cached_property
    def _standardised(self) -> Posterior:
        return replace(self.answer.posterior, summary=self._summary)

    @cached_property
    def _theta(self) -> Floats:
        """The intercept, then the posterior mean of every coefficient."""
        return np.append(self._standardised.intercept, self._standardised.mean)

    @cached_property
    def _checked(self) -> Design:
        """The design, with as much evidence in its rows as the method had."""
        return self.views.for_checks()

    @cached_property
    def _masked(self) -> Indices:
        if self.options.transform == "rank":
            return np.empty(0, np.int64)
        return masked_effects(
            self.design, self.prior, self.answer.prominence, self._theta, self.pool
        )

    @cached_property
    def _misfits(self) -> Misfits:
        theta = within_levels(self._checked, self.prior, self._theta)
        found = self.prior, self.answer.prominence, theta, self.answer.posterior.draws
        is_older = self.options.stacks_like("additive") and not self.options.stacks_like("trusting")
        misfits = find_misfits(
            self.problem, self._checked, *found, self.pool, is_unchecked=is_older
        )
        if misfits.interactions and self._clusters:  # whose labels a product would learn
            pairs = [it.factors for it in misfits.interactions]
            offset = self.design.offset + fitted_sum(self.design, self.prior, pairs, self._theta)
            if self._clusters_in(replace(self.design, offset=offset)):  # they are no mere misfit
                return misfits.without_products()
        return misfits

    @cached_property
    def _clusters(self) -> list[str]:
        return self._clusters_in(self.design)

    def _clusters_in(self, design: Design) -> list[str]:
        found = self.answer.prominence, self._theta, self._groupings
        return clustered_rows.warnings(self._held, design, self.prior, *found)

    @cached_property
    def _shocks(self) -> shared_shocks.Shocks:
        if self._clusters:  # which says as much
            return shared_shocks.Shocks()
        found = self.answer.prominence, self._groupings
        return shared_shocks.shocks_in(self._held, self._checked, self.prior, *found)

    @cached_property
    def _held(self) -> Problem:
        return replace(self.problem, weights=self.given)

    @cached_property
    def _groupings(self) -> list[groupings.Grouping]:
        return groupings.by_values(self._held, self.design, self.answer.prominence)

    def _about_data(self) -> list[str]:
        found = self.answer.prominence, self._theta[1:]
        return warnings.about_data(self.problem, self.options, self.design, *found)

    def _verdict(self, bent: tuple[int, ...]) -> dict[str, Any]:
        """Those fields of the summary that the checks bear on."""
        problem, design, prior, faults = self.problem, self.design, self.prior, self.answer.faults
        prominence, draws = self.answer.prominence, self.answer.posterior.draws
        counts = observations(self.options, self.given)
        found = [*matching.warnings(self._held, design, prominence, counts), *self._about_data()]
        for check in (stand_ins, filled_cells, gap_levels):
            found += check.warnings(problem, self._checked, prior, prominence, draws)
        found += (
            self._clusters
            or overdispersion.warnings(problem, design, prior, prominence, self._theta)
            or time_series.warnings(problem, design, prior, prominence)
        )
        found += self._shocks.warnings
        for check in (differences, strata):
            found += check.warnings(problem, design, prominence, self._theta)
        if prior.learn_rate:
            learned = self._summary["lambda"]
            found += shrunk_covariates.warnings(problem, design, prominence, self._theta, learned)
        if not self.options.intercept:
            verdict = no_intercept.verdict(problem, design, prominence, self._theta[1:])
            faults, found = verdict.faults + faults, found + verdict.warnings
        found += warnings.about_masked(problem, self._masked, prominence)
        bends = [it for it in self._misfits.bends if it.name not in self._shocks.columns]
        found += warnings.about_bends(problem, self._standardised, bends, self._masked)
        found += warnings.about_interactions(problem, self._misfits.interactions, prominence)
        found += warnings.about_curves(problem, self.options, bent)
        if self.pairs is not None:
            # Under a higher rate than the fit's, its findings would leave much to their stand-ins.
            rate = self._summary["lambda"] or np.inf
            loose = prior.at_rate(rate) if 2 * rate < prior.slab.rate else prior
            found += within_subjects.warnings(problem, self.pairs, loose, prominence, self.pool)
        return {"converged": not faults, "warnings": faults + found}

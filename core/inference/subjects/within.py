"""Giving back the evidence within subjects, which dividing their rows by a design effect takes too.

If labels correlate by rho within a subject of m rows, its mean says 1 / (1 + (m - 1) rho) as much
as independent rows would, but its contrasts say 1 / (1 - rho) as much (Liang and Zeger 1986). Pairs
make up the difference. Within a subject, an effect is about 1 / (1 - rho) times the population's
(Neuhaus, Kalbfleisch and Hauck 1991), which stays the one that is estimated.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.model.weighting import design_effects
from core.inference.options import TRAITS, FitOptions
from core.inference.problem import Floats
from core.inference.subjects import doubts, joining
from core.inference.subjects.mixed import mixed
from core.inference.subjects.pairs import Pairs
from core.inference.subjects.regression import Regression
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import fit_mean_field

LEAST_EFFECT = 1.05  # a design effect, under which there is nothing to give back
FEWEST_SUBJECTS = 3  # with pairs, for their effects to speak for others
MOST_ALIKE = 0.9  # a correlation: the few labels that differ beyond it may well be mistakes


class Views(NamedTuple):
    """Of one design."""

    for_method: Design
    for_checks: Callable[[], Design]  # it takes several fits, which a fold may never need

    @classmethod
    def plain(cls, design: Design) -> "Views":
        return cls(design, lambda: design)


def compared(pairs: Pairs, prior: Prior, options: FitOptions, pool: ThreadPool) -> Views:
    """By `within_subjects`; the design itself if pairs add little."""
    design, (subjects, counts) = pairs.design, pairs.of_rows
    applied = design_effects(subjects, design.labels, counts)

    def views(seen: Design, found: doubts.Doubts, theta: Floats) -> Views:
        whole = replace(design, weights=design.weights * applied / found.dispersion)
        return Views(seen, partial(mixed, whole, subjects, prior, theta))

    if options.within_subjects == "only":
        found = doubts.by_themselves(pairs, prior, pool)
        seen = joining.alone(pairs, _suited(found, options), prior.slab)
        return views(seen, found, np.zeros(design.shape[1] + 1))
    if options.within_subjects == "never" or len(np.unique(pairs.subjects)) < FEWEST_SUBJECTS:
        return Views.plain(design)
    pilot = fit_mean_field(design, prior, options.max_iter, options.tol, pool)
    theta = pilot.mu * (pilot.gamma > 0.5)
    rho = _left_alike(pairs, expit(design.log_odds_by(np.append(pilot.intercept, theta))))
    # Strong effects within subjects hide how alike their labels are otherwise.
    others = np.maximum(np.bincount(subjects, counts)[subjects] - 1, 0.0)
    effects = np.maximum(applied, 1 + rho * others)
    if effects[pairs.rows[0]].max() < LEAST_EFFECT:
        return Views.plain(design)
    pairs = replace(
        pairs,
        design=replace(design, weights=design.weights * applied / effects),
        weights=pairs.weights * (1 - (1 - rho) / effects[pairs.rows[0]]),
    )
    scatter = Regression(pairs, prior, design.always[:0]).scatters(pool)
    # Replicates raise rho, but form no pairs. The dispersion tells their share of a row's fellows.
    likes = (scatter.usual - 1) / np.average(others[pairs.rows[0]], weights=pairs.weights)
    pairs = replace(pairs, gain=max((1 - likes) / (1 - rho), 1.0))
    found = doubts.beside_rows(pairs, scatter, prior, pilot.intercept, theta, pool)
    seen = joining.after_rows(pairs, _suited(found, options), prior.slab, pilot.intercept, theta)
    return views(seen, found, np.append(pilot.intercept, theta))


def _suited(found: doubts.Doubts, options: FitOptions) -> doubts.Doubts:
    traits = TRAITS[options.method]
    return found.evened() if traits.has_probabilities and not traits.averages_models else found


def _left_alike(pairs: Pairs, chances: Floats) -> float:
    """The correlation of the residuals within subjects."""
    design, (subjects, counts) = pairs.design, pairs.of_rows

    def crossed(values: Floats) -> float:
        sums = np.bincount(subjects, values := design.weights * values)
        return float(sums @ sums - values**2 @ (1 / np.maximum(counts, 1)))

    most = crossed(np.sqrt(chances * (1 - chances))) + 1e-300
    return float(np.clip(crossed(design.labels - chances) / most, 0.0, MOST_ALIKE))

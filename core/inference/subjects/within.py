"""Giving back the evidence within subjects, which dividing their rows by a design effect takes too.

If labels correlate by rho within a subject of m rows, its mean says 1 / (1 + (m - 1) rho) as much
as independent rows would, but its contrasts say 1 / (1 - rho) as much (Liang and Zeger 1986). Pairs
make up the difference. Within a subject, an effect is 1 / (1 - rho) times the population's
(Neuhaus, Kalbfleisch and Hauck 1991), which stays the one that is estimated.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from core.inference.methods.outcome import Task
from core.inference.model.design import Design
from core.inference.model.packed.columns import PackedColumns
from core.inference.model.weighting import design_effects, observations
from core.inference.problem import Floats, Indices, Problem
from core.inference.subjects.doubts import doubts
from core.inference.subjects.joining import joined
from core.inference.subjects.pairs import Pairs, matched

LEAST_EFFECT = 1.05  # a design effect, under which there is nothing to give back
FEWEST_PAIRS = 10
MOST_ALIKE = 0.9  # a correlation: the few labels that differ beyond it may well be mistakes
PILOT = 0.05  # of the progress


def with_pairs(task: Task, problem: Problem, given: Floats) -> Design:
    """The task's design, as it is if that is packed or pairs would add little. `given` are the
    user's weights of the problem's rows.
    """
    design, rows = task.design, given > 0
    is_asked = task.options.within_subjects and not isinstance(design.columns, PackedColumns)
    if problem.subjects is None or not is_asked:
        return design
    subjects = np.unique(problem.subjects[rows], return_inverse=True)[1]
    counts = observations(task.options, given[rows])
    pairs = matched(design, subjects, counts)
    if len(pairs.weights) < FEWEST_PAIRS:
        return design

    pilot = task.mean_field(PILOT)
    theta = pilot.mu * (pilot.gamma > 0.5)
    log_odds = design.log_odds_by(np.append(pilot.intercept, theta))
    rho = _left_alike(design, subjects, counts, expit(log_odds))
    # Strong effects within subjects hide how alike their labels are otherwise.
    applied = design_effects(subjects, design.labels, counts)
    effects = np.maximum(applied, 1 + rho * (np.bincount(subjects, counts)[subjects] - 1))
    if effects.max() < LEAST_EFFECT:
        return design
    shares = (1 - (1 - rho) / effects[pairs.rows[0]]) * _representing(pairs, given[rows] / counts)
    design = replace(design, weights=design.weights * applied / effects)
    pairs = replace(pairs, design=design, weights=pairs.weights * shares, gain=1 / (1 - rho))
    found = doubts(pairs, task.prior, pilot.intercept, theta, task.pool)
    return joined(pairs, found, task.prior.slab, pilot.intercept, theta)


def _left_alike(design: Design, subjects: Indices, counts: Floats, chances: Floats) -> float:
    """The correlation of the residuals within subjects."""

    def crossed(values: Floats) -> float:
        values = design.weights * values
        return float(
            (np.bincount(subjects, values) ** 2).sum() - values**2 @ (1 / np.maximum(counts, 1))
        )

    most = crossed(np.sqrt(chances * (1 - chances))) + 1e-300
    return float(np.clip(crossed(design.labels - chances) / most, 0.0, MOST_ALIKE))


def _representing(pairs: Pairs, sampling: Floats) -> Floats:
    """Per pair: its subject's mean sampling weight, in the scale of an effective size."""
    rows, subjects, weights = pairs.rows, pairs.subjects, pairs.weights
    totals = np.bincount(subjects, weights * sampling[rows].mean(axis=0))
    means = totals[subjects] / np.bincount(subjects, weights)[subjects]
    return np.asarray(means * (weights @ means) / (weights @ means**2))

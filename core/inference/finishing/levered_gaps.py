"""Huge effects that rest on what was filled into gaps, and not on any cell that was given.

A gap in a level that one row in 200 has is filled with about 0.005. If the level's carriers all
have one label, nothing bounds its effect, and one of -2,000 fits the rows with gaps at no cost to
any other. A total less its parts can do the same, where the fillings do not quite add up. Other
fillings tend to move the fault to other columns, so such rows are left out, unless they are many.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.model.filling.gaps import gaps_in
from core.inference.model.standardising import MANY_GAPS
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Indices, Problem, how_many, listed
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.sampling.likelihood import total_loss

LARGE = 1.5  # log odds per unit
MOST_FEATURES, MOST_CELLS = 200, 2**26
# Fillings vary less than cells do. In a lever's direction they vary this many times as much, among
# the rows whose labels are still in doubt; and it saves PLAIN in the loss of the rows with gaps.
LEVERAGE, PLAIN = 10.0, 3.0
LEAST_CURVATURE = 2.0  # of the other rows, for each large effect: separated ones tell of none
# Of its effects may be left in a fit without those rows, times the share of the others.
SHRUNK = 0.5
FEWEST_ROWS, LEAST_SHARE = 10, 0.1  # of each class, that must be left


class Lever(NamedTuple):
    features: Indices  # that have gaps
    units: Floats  # theirs, in the design
    size: float  # the sum of their effects' sizes, in those units
    rows: Indices  # of the problem, that have those gaps
    kept: float  # the other rows' share of the weight
    may_go: bool  # enough rows are left without them
    is_patchy: bool  # they are many, and filling=usual would take the lever away

    def is_gone_from(self, posterior: Posterior, share: float) -> bool:
        """From a fit to this share of the rows."""
        return bool(np.abs(posterior.mean[self.features]) @ self.units < SHRUNK * share * self.size)

    def warning(self, problem: Problem, *, is_refilled: bool = False) -> str:
        found = (
            f"What was filled into {how_many(len(self.rows), 'row')} gave huge effects to "
            f"{listed(self.features.tolist(), problem.names)}, which the given cells do not bear "
            "out. "
        )
        is_unmarked = problem.markers is None or not len(problem.markers)
        if is_refilled:
            advice = " Compare with `missing=indicator`." * is_unmarked
            return found + (
                "So rare levels and flags with many gaps were taken to be absent there, as under "
                "`filling=usual`. If a gap hides a value, other features can be found in its place."
                + advice
            )
        if not self.may_go:
            return found + (
                "Too few rows have those cells to fit alone, so these results mean little. Name "
                f"such columns in `ignore`{', or try `missing=indicator`' * is_unmarked}."
            )
        remedy = " `missing=indicator` may let it keep them." * is_unmarked
        return found + (
            "So the fit left those rows out, and its findings are of the others alone. "
            f"Predictions for rows with such gaps are shifted to agree with their labels.{remedy}"
        )


def lever_in(problem: Problem, rows: Indices, design: Design, posterior: Posterior) -> Lever | None:
    """`rows` are the problem's rows that the design holds, and `posterior` is on its scale."""
    if not len(design.gappy):
        return None
    theta, most = posterior.inclusion * posterior.slab_mean, MOST_CELLS // len(rows) + 2
    large = strongest(
        np.abs(theta), np.flatnonzero(np.abs(theta) > LARGE), min(most, MOST_FEATURES)
    )
    if not (is_gappy := np.isin(large, design.gappy)).any():
        return None
    gaps = gaps_in(problem, rows, large[is_gappy])
    log_odds = design.log_odds_by(np.append(posterior.intercept, theta))
    levered = _levered(design.dense(large), theta[large], design, log_odds, gaps.sum(axis=0) > 0)
    if not (is_lever := np.abs(levered[is_gappy]) > LARGE).any():
        return None
    has_gap, is_case = gaps[is_lever].any(axis=0), design.labels > 0
    left, whole = (np.bincount(it, minlength=2) for it in (is_case[~has_gap], is_case))
    may_go = bool((left >= np.maximum(FEWEST_ROWS, LEAST_SHARE * whole)).all())
    features = np.sort(large[is_gappy][is_lever])
    kept = float(np.average(~has_gap, weights=design.weights))
    size = float(np.abs(theta[features]).sum())
    is_flag = design.lumpy[large[is_gappy]] & ~design.has_tail[large[is_gappy]]
    is_patchy = bool((is_lever & is_flag & (np.average(gaps, 1, design.weights) > MANY_GAPS)).any())
    return Lever(features, design.scale[features], size, rows[has_gap], kept, may_go, is_patchy)


def _levered(
    cells: Floats, theta: Floats, design: Design, log_odds: Floats, has_gap: Flags
) -> Floats:
    """The part of theta along the directions that only the rows with gaps tell of."""
    curvature = design.weights * (expit(log_odds) * expit(-log_odds) + 1e-12)
    if curvature[~has_gap].sum() < LEAST_CURVATURE * len(theta):
        return 0 * theta
    parts = [(cells[:, own].astype(np.float64), curvature[own]) for own in (~has_gap, has_gap)]
    centre = np.average(parts[0][0], axis=1, weights=parts[0][1])[:, None]
    given, filled = ((x - centre) * (w / w.sum()) @ (x - centre).T for x, w in parts)
    whole = given + filled
    whole += np.diag(1e-12 * whole.diagonal() + 1e-14)  # for a sum that holds in every row
    shares, ways = eigh(filled, whole)
    ways = ways[:, shares > LEVERAGE / (1 + LEVERAGE)]
    part = np.asarray(ways @ (ways.T @ whole @ theta))
    # Not by the curvature, which is gone from rows that a lever has pushed far to their side.
    signs, weights = 2 * design.labels[has_gap] - 1, design.weights[has_gap]
    margins, pushes = signs * log_odds[has_gap], signs * (part @ (parts[1][0] - centre))
    saving = total_loss(margins - pushes, weights) - total_loss(margins, weights)
    return part if saving > PLAIN else 0 * theta

"""The ridge for spectra, which softening would bend by more than the signal that they hold."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from core.inference.finishing.predictors.ridge import Fit, fit_ridge, level_of
from core.inference.finishing.predictors.softening import STRAIGHT, Softening
from core.inference.finishing.predictors.unit import Unit
from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design
from core.inference.posterior.checks import MOST_DIRECTIONS
from core.inference.posterior.parts import Span
from core.inference.problem import Indices
from core.inference.sampling.exploring.spanning.family import FEWEST, family_of
from core.inference.threads import ThreadPool

SPECTRAL = 1e-3  # of their variance, that a family's tightest columns keep to themselves
MOST_COLUMNS, MOST_ROWS = 2**15, 512  # for a span
STRETCHES, LONGEST = 10, 100  # at least; and rows in one
# Twins are sought in so many columns and directions, within this share of the usual squared gap.
COMPARED, DIRECTIONS, TWIN, MOST_TWINS = 64, 10, 0.05, 16
ROWS_EACH = 4  # of its directions
CURVATURE = 0.1  # of a typical row; a direction counts if the rows tell more of it than the prior
USUAL = 3.0  # times the mean squared distance from it, of the rows that it was made from


def spectral_part(design: Design, findings: Indices) -> Design | None:
    """With only a tight family left as candidates, and these; and none that has far cells. So weak
    a penalty would let any other column in freely.
    """
    if design.shape[1] > MOST_COLUMNS:
        return None
    family, _, left = family_of(design, MOST_COLUMNS)
    if not left < SPECTRAL:
        return None
    features = design.union(family, findings, design.always)
    is_kept = np.zeros(design.shape[1], bool)
    is_kept[features] = ~design.has_tail[features]
    if np.count_nonzero(is_kept[family]) < max(FEWEST, len(family) / 2):
        return None
    return replace(design, log_prior=np.where(is_kept, design.log_prior, -np.inf))


def fit_straight(design: Design, rows: Indices, unit: Unit, pool: ThreadPool) -> Fit:
    """It would learn a sample's label from a replicate, which spectra tend to have. So without
    subjects, whole stretches of each class's rows are left out, each row with its twins.
    """
    if unit.subjects is None:
        is_case, stretches = design.labels[rows] > 0, np.empty(len(rows), np.int64)
        for own in (is_case, ~is_case):
            stretches[own] = (
                np.arange(own.sum()) * max(STRETCHES, len(rows) // LONGEST) // own.sum()
            )
        groups = np.unique(stretches[_first_twins(design, rows)], return_inverse=True)[1]
        unit = Unit(np.ones(len(rows)), groups)
    return fit_ridge(design, rows, unit, pool, calibrates=True, softening=Softening(STRAIGHT))


def _first_twins(design: Design, rows: Indices) -> Indices:
    """The place of each row's first, once the leading directions are given equal spread."""
    cells = design.dense(spaced(design.free, COMPARED), design.selector(rows)).astype(np.float64)
    cells -= cells.mean(axis=1, keepdims=True)
    points = np.linalg.svd(cells, full_matrices=False)[2][:DIRECTIONS].T
    near = 2 * TWIN * points.shape[1] / len(rows)
    pairs = KDTree(points).query(points, MOST_TWINS, distance_upper_bound=near**0.5)[1]
    return np.asarray(np.minimum(np.min(pairs, axis=1), np.arange(len(rows))))


def span_of(design: Design, rows: Indices, prior: float) -> Span:
    """Of these rows, for a ridge under this prior variance."""
    cells = design.dense(np.arange(design.shape[1]), spaced(rows, MOST_ROWS)).astype(np.float64)
    cells *= STRAIGHT * (design.log_prior > -np.inf)[:, None]
    squares, ways = np.linalg.eigh(cells.T @ cells)
    known = np.count_nonzero(prior * CURVATURE * design.weights[rows].sum() * squares > len(ways))
    count = max(min(MOST_DIRECTIONS, len(ways) // ROWS_EACH, len(cells), int(known)), 1)
    basis = np.linalg.qr(cells @ ways[:, -count:])[0].T
    usual = USUAL * max(squares[:-count].sum(), 0.0) / len(ways)
    return Span(
        np.ascontiguousarray(basis, np.float32), np.array([prior, usual, level_of(design, rows)])
    )

"""The ridge for spectra, which softening would bend by more than the signal that they hold."""

import numpy as np

from core.inference.finishing.predictors.ridge import level_of
from core.inference.finishing.predictors.softening import STRAIGHT
from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design
from core.inference.posterior.checks import MOST_DIRECTIONS
from core.inference.posterior.parts import Span
from core.inference.problem import Indices
from core.inference.sampling.exploring.spanning.family import family_of

SPECTRAL = 1e-3  # of their variance, that a family's tightest columns keep to themselves
MOST_COLUMNS, MOST_ROWS = 2**15, 512  # for a span
ROWS_EACH = 4  # of its directions
CURVATURE = 0.1  # of a typical row; a direction counts if the rows tell more of it than the prior
USUAL = 3.0  # times the mean squared distance from it, of the rows that it was made from


def has_spectra(design: Design) -> bool:
    return design.shape[1] <= MOST_COLUMNS and family_of(design).left < SPECTRAL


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

"""Which columns may bend or step, and the best shape for each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from core.inference.finishing.shapes.bins import sums_in
from core.inference.finishing.shapes.standing import Expansion, Standing
from core.inference.finishing.shapes.suspects import Categories, Numbers
from core.inference.model.design import Design
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.score_tests import strongest

SIGNAL = 9.0  # a squared score of some step or bowl, beyond the prior's price, that gets a trial
MIMICS = 0.1  # as does this share of another finding's variance, held by a column's bins
MOST_TRIED = 32

Suspects = Numbers | Categories


class Heights(NamedTuple):
    """A term with a value for each of a suspect's bins."""

    suspects: Suspects
    place: int
    heights: Floats
    log_prior: float

    @property
    def source(self) -> tuple[Suspects, int]:
        return self.suspects, self.place

    @property
    def owned(self) -> Indices:
        return self.suspects.owned[self.place]

    def column(self) -> Floats:
        return self.suspects.column(self.place, self.heights)

    def groups(self) -> None:
        """Its bins have their own effects, and would show nothing."""


def promising(
    suspects: Suspects, findings: Indices, cells: Floats, expansion: Expansion, price: float
) -> Indices:
    """Those whose bins leave a pattern in the residuals, or could pass for another finding.
    `cells` are the findings'.
    """
    curvature, residual, subject_levels = expansion
    cells = cells - (cells @ curvature / curvature.sum())[:, None]
    sums = sums_in(
        suspects.codes, np.vstack([curvature, residual, cells * curvature]), suspects.bins
    )
    masses, pulls, total = sums[..., 0], sums[..., 1], curvature.sum()
    below = np.cumsum(masses, axis=1)
    steps = np.cumsum(pulls, axis=1) ** 2 / (below * (1 - below / total) + 1)
    bowl = ((2 * below - masses) / total - 1) ** 2
    bowls = (bowl * pulls).sum(axis=1) ** 2 / (total * 4 / 45 + 1)
    left = 1 - subject_levels.shares(suspects.codes, curvature)
    free = masses * left[:, None]
    levels = ((pulls**2 - 2 * free) / (free + 1)).sum(axis=1)
    is_own = _ownership(suspects, findings)
    signal = np.maximum.reduce([steps.max(axis=1) / left, bowls / left, levels]) - SIGNAL
    signal -= 2 * max(price - 2, 0) * ~is_own.any(axis=1)
    mimicry = (_mimicry(sums[..., 2:], masses, cells**2 @ curvature) * ~is_own).max(1, initial=0)
    mimicry -= np.count_nonzero(masses, axis=1) * (curvature @ curvature) / total**2 * 2
    hopes = np.maximum(signal / SIGNAL, (mimicry - MIMICS) * (1 + is_own.any(axis=1)))
    return strongest(hopes, np.flatnonzero(hopes > 0), MOST_TRIED)


def _ownership(suspects: Suspects, features: Indices) -> Flags:
    """Suspects x features: whether the feature is the suspect's own line, or one of its levels."""
    if isinstance(suspects, Numbers):
        return np.equal.outer(suspects.features, features)
    owns = [np.isin(features, it) for it in suspects.owned]
    return np.array(owns, bool).reshape(len(owns), len(features))


def _mimicry(crosses: Floats, masses: Floats, squares: Floats) -> Floats:
    """Suspects x centred columns: the share of its squares that the suspect's bins explain."""
    return np.asarray((crosses**2 / (masses[..., None] + 1e-30)).sum(axis=1) / (squares + 1e-30))


def hopeful(design: Design, suspects: Suspects, at: Standing) -> Iterator[tuple[float, Heights]]:
    """Each suspect's best shape, if a score test says that it gains."""
    sums, columns, curvature = (
        sums_in(suspects.codes, at.rows, suspects.bins),
        at.columns,
        at.curvature,
    )
    pulls, crosses = sums[..., 0], sums[..., 1:]
    plain = sums_in(suspects.codes, columns * curvature, suspects.bins) if at.levels else crosses
    masses, means = plain[..., 0], columns @ curvature / (curvature.sum() + 1e-30)
    centred = plain - masses[..., None] * means
    is_mimicked = _mimicry(centred, masses, (columns - means[:, None]) ** 2 @ curvature) > MIMICS
    loose = is_mimicked * at.theta * at.is_free
    # A shape hands nothing over, or its copy would escape the price of having been chosen.
    freed = [np.vecdot(centred, it[:, None]) for it in (loose, loose * at.is_line)]
    left, taken = np.ones(masses.shape), np.zeros(0)
    if at.levels:
        taken = np.array(
            [at.levels.taken_from_bins(it, suspects.bins, curvature) for it in suspects.codes]
        )
        left = np.maximum(1 - taken.diagonal(0, 1, 2) / (masses + 1e-30), 0.0)
    heights, log_prior = suspects.offers(np.array([masses * left, pulls, *(freed * left)]))
    own = [design.log_prior[it].max() for it in suspects.owned]
    log_prior = log_prior + np.nan_to_num(own, posinf=0.0)[:, None]
    slopes, squares = (heights @ pulls[..., None])[..., 0], (heights**2 @ masses[..., None])[..., 0]
    if at.levels:
        squares -= np.vecdot(heights @ taken, heights)
    gains = at.gains(slopes, heights @ crosses, squares, log_prior)
    for place, best in enumerate(gains.argmax(axis=1)):
        if (gain := gains[place, best]) > 0:
            yield gain, Heights(suspects, place, heights[place, best], log_prior[place, best])

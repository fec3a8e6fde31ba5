"""What a straight ridge says of new rows, by how well they keep to its `Span`."""

import numpy as np

from core.inference.posterior.pooling import FLATTENING
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats

# A row is astray if its distance from the span adds this variance to its log odds, and its square
# is so many times the usual.
ASTRAY, FAR_OFF = 25.0, 20.0


class Spectral:
    """Its `terms` are rows x features, softened as for the ridge."""

    def __init__(self, posterior: Posterior) -> None:
        ridge, self._basis = posterior.ridge, posterior.span.basis.astype(np.float64)
        self._prior, self._usual, self._level = posterior.span.numbers
        self._coefficients, self._intercept = ridge.coefficients.astype("f8"), ridge.numbers[1]
        self._is_used = ridge.coefficients != 0
        count = np.count_nonzero(self._is_used)
        # The variances of a cell: about the span, and in all.
        self._noise = self._usual / max(count - len(self._basis), 1)
        self._whole = np.square(ridge.steepness * posterior.spread) @ self._is_used / max(count, 1)

    def fill(self, terms: Floats, gaps: Flags) -> Floats:
        """In place, from the rest of each row. Returns what that adds to the log odds' variance."""
        gaps, added = gaps & self._is_used, np.zeros(len(terms))
        terms[gaps] = 0.0
        held = (1 + 1e-6 + self._noise / (self._whole + 1e-300)) * np.eye(len(self._basis))
        for row in np.flatnonzero(gaps.any(axis=1)):
            ways, own = self._basis[:, gaps[row]], self._coefficients[gaps[row]]
            both = np.column_stack([self._basis @ terms[row], ways @ own])
            place, spread = np.linalg.solve(held - ways @ ways.T, both).T
            terms[row, gaps[row]] = place @ ways
            added[row] = max(self._noise, 1e-6 * self._whole) * (both[:, 1] @ spread + own @ own)
        return np.maximum(added, 0.0)

    def off_span(self, terms: Floats) -> Floats:
        """What the rows' distances from it add to that variance."""
        gaps = terms * self._is_used - terms @ self._basis.T @ self._basis
        return np.asarray(self._prior * np.maximum(np.vecdot(gaps, gaps) - self._usual, 0.0))

    def count_astray(self, terms: Floats) -> int:
        bar = max(ASTRAY, FAR_OFF * self._prior * self._usual)
        return int(np.count_nonzero(self.off_span(terms) > bar))

    def log_odds(self, terms: Floats, added: Floats) -> Floats:
        """The more variance was added, the nearer they come to the usual ones."""
        gaps = terms @ self._coefficients + (self._intercept - self._level)
        return np.asarray(self._level + gaps / np.sqrt(1 + FLATTENING * added))

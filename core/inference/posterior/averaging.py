"""The log odds of new rows under each of a posterior's draws."""

from copy import copy

import numpy as np
from scipy import sparse

from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices

SPARSE_OVERHEAD_CELLS = 2**14  # a dense product of this size costs what calling a sparse one does


def features_read(posterior: Posterior) -> tuple[Indices, int]:
    """Those that the draws and the curves read, rising, and then the other faint ones; and how
    many the first are.
    """
    drawn, faint = np.union1d(posterior.draws.features, posterior.curves.features), posterior.faint
    return np.concatenate([drawn, faint[~np.isin(faint, drawn)]]), len(drawn)


class DrawnLogOdds:
    def __init__(self, posterior: Posterior) -> None:
        draws, faint = posterior.draws, posterior.faint
        features, self._drawn = features_read(posterior)
        # A horseshoe's features have a faint part even where they have a drawn one.
        self._faint = slice(self._drawn * (len(features) == self._drawn + len(faint)), None)
        faint, is_faint = features[self._faint], np.isin(features[self._faint], faint)
        # Signs are turned here, once, because the logistic function needs exp(-log odds).
        places = features[: self._drawn].searchsorted(draws.features)
        cells = -draws.values, places, np.append(0, np.cumsum(draws.sizes))
        self._coefficients = sparse.csr_array(cells, (len(draws), self._drawn))
        self._intercepts, self._noise = -draws.intercepts[:, None], posterior.noise[:, None]
        count = len(self._intercepts)
        if count * self._drawn < 6 * self._coefficients.nnz + SPARSE_OVERHEAD_CELLS:
            self._coefficients = self._coefficients.toarray()
        self.shares = np.full(count, 1 / count)
        chance, mean = posterior.gamma[faint] * is_faint, posterior.mu[faint]
        self._faint_mean = chance * mean
        self._faint_variance = chance * (posterior.sigma[faint] ** 2 + (1 - chance) * mean**2)

    def some(self, draws: slice) -> "DrawnLogOdds":
        out = copy(self)
        out._coefficients, out._intercepts = self._coefficients[draws], self._intercepts[draws]
        out._noise, out.shares = self._noise[draws], self.shares[draws] / self.shares[draws].sum()
        return out

    def against(self, cells: Floats) -> Floats:
        """Draws x rows of the log odds against the positive class, from `features_read` x rows."""
        out: Floats = self._coefficients.dot(cells[: self._drawn])
        out += self._intercepts
        if len(self._faint_mean):
            faint = cells[self._faint]
            out -= self._faint_mean @ faint
            out -= self._noise * np.sqrt(self._faint_variance @ faint**2)
        return out

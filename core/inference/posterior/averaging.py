"""The log odds of new rows under each of a posterior's draws."""

from copy import copy

import numpy as np
from scipy import sparse

from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats

SPARSE_OVERHEAD_CELLS = 2**14  # a dense product of this size costs what calling a sparse one does


class DrawnLogOdds:
    """`features` are those that the draws and the curves read, rising, and then the other faint
    ones. `curved` are the places of the curves' among them.
    """

    def __init__(self, posterior: Posterior) -> None:
        draws, faint = posterior.draws, posterior.faint
        drawn = np.union1d(draws.features, posterior.curves.features)
        self.features = features = np.concatenate([drawn, faint[~np.isin(faint, drawn)]])
        self._drawn, self.curved = len(drawn), drawn.searchsorted(posterior.curves.features)
        # A horseshoe's features have a faint part even where they have a drawn one.
        self._faint = slice(self._drawn * (len(features) == self._drawn + len(faint)), None)
        faint, is_faint = features[self._faint], np.isin(features[self._faint], faint)
        # Signs are turned here, once, because the logistic function needs exp(-log odds).
        places = drawn.searchsorted(draws.features)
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
        count = len(out._intercepts)
        out._noise, out.shares = self._noise[draws], np.full(count, 1 / count)
        return out

    def against(self, cells: Floats) -> Floats:
        """Draws x rows of the log odds against the positive class, from `features` x rows."""
        out: Floats = self._coefficients.dot(cells[: self._drawn])
        out += self._intercepts
        if len(self._faint_mean):
            faint = cells[self._faint]
            out -= self._faint_mean @ faint
            out -= self._noise * np.sqrt(self._faint_variance @ faint**2)
        return out

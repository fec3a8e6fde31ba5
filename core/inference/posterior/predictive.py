"""The posterior predictive probability: an average over models and coefficients."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Matrix

CELLS_AT_ONCE = 2**18
SPARSE_OVERHEAD_CELLS = 2**14  # a dense product of this size costs what calling a sparse one does
# Inputs and log odds are clipped here, which keeps sums finite and probabilities inside (0, 1).
LARGEST_INPUT = 1e50
LARGEST_LOG_ODDS = 36.0


class Prediction(NamedTuple):
    probabilities: Floats
    lower: Floats | None
    upper: Floats | None


class Predictor:
    def __init__(self, posterior: Posterior) -> None:
        draws, faint = posterior.draws, posterior.faint
        drawn, places = np.unique(draws.features, return_inverse=True)
        self._features = np.concatenate([drawn, faint])
        self._drawn = len(drawn)
        self._fill = posterior.centre[self._features]
        self._zero = self._fill * bool(posterior.summary["options"]["intercept"])
        # Signs are turned here, once, because the logistic function needs exp(-log odds).
        starts = np.append(0, np.cumsum(draws.sizes))
        self._coefficients = sparse.csr_array(
            (-draws.values, places, starts), (len(draws), len(drawn))
        )
        if len(draws) * len(drawn) < 6 * len(draws.values) + SPARSE_OVERHEAD_CELLS:
            self._coefficients = self._coefficients.toarray()
        self._intercepts = -draws.intercepts[:, None]
        self._share = np.full(len(draws), 1 / len(draws))
        self._noise = posterior.noise[:, None]
        chance, mean = posterior.inclusion[faint], posterior.slab_mean[faint]
        self._faint_mean = chance * mean
        self._faint_variance = chance * (posterior.slab_sd[faint] ** 2 + (1 - chance) * mean**2)

    def predict(
        self,
        matrix: Matrix,
        *,
        origin: Floats | None = None,
        offset: Floats | None = None,
        interval: float | None = None,
    ) -> Prediction:
        """With `interval`, also the central interval of each row's probability over the draws."""
        n = matrix.shape[0]
        if not isinstance(matrix, np.ndarray):
            matrix = sparse.csr_array(matrix)
        probabilities, bounds = np.empty(n), np.empty((2, n if interval else 0))
        height = max(CELLS_AT_ONCE // max(len(self._share), len(self._features)), 1)
        for start in range(0, n, height):
            rows = slice(start, start + height)
            chances = self._against(self._inputs(matrix[rows], origin))
            if offset is not None:
                chances -= offset[rows]
            np.minimum(chances, LARGEST_LOG_ODDS, out=chances)
            np.maximum(chances, -LARGEST_LOG_ODDS, out=chances)
            np.exp(chances, out=chances)
            chances += 1.0
            np.reciprocal(chances, out=chances)
            probabilities[rows] = self._share @ chances
            if interval:
                bounds[:, rows] = np.quantile(
                    chances, [0.5 - interval / 2, 0.5 + interval / 2], axis=0
                )
        np.minimum(probabilities, 1 - 2.0**-53, out=probabilities)
        if not interval:
            return Prediction(probabilities, None, None)
        # A very skewed set of draws can have its mean outside its central interval.
        lower, upper = np.minimum(bounds[0], probabilities), np.maximum(bounds[1], probabilities)
        return Prediction(probabilities, lower, upper)

    def _inputs(self, block: Matrix, origin: Floats | None) -> Floats:
        """Features x rows, for the features that matter, measured from the model's zero."""
        features: Indices = self._features
        cells = (
            block.take(features, 1)
            if isinstance(block, np.ndarray)
            else block[:, features].toarray()
        )
        inputs: Floats = cells - (self._zero if origin is None else self._zero - origin[features])
        if not np.abs(inputs).max(initial=0.0) <= LARGEST_INPUT:
            inputs = np.where(np.isnan(inputs), self._fill - self._zero, inputs)
            inputs = np.clip(inputs, -LARGEST_INPUT, LARGEST_INPUT)
        return inputs.T

    def _against(self, inputs: Floats) -> Floats:
        """Draws x rows of the log odds against the positive class."""
        out: Floats = self._coefficients @ inputs[: self._drawn]
        out += self._intercepts
        if len(self._faint_mean):
            faint = inputs[self._drawn :]
            out -= self._faint_mean @ faint
            out -= self._noise * np.sqrt(self._faint_variance @ faint**2)
        return out

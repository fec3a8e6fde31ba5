"""The posterior predictive probability: an average over models and coefficients.

A stacked model pools those log odds with those of its ridge and its curves.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.inference.calls import Calls, rows_of
from core.inference.posterior.inputs import (
    LARGEST_INPUT,
    Inputs,
    Reader,
    are_ordinary,
    cells_of,
)
from core.inference.posterior.pooling import (
    Other,
    logistic_of_minus,
    mixed,
    outward_shifts,
    pooled,
    widened,
)
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Matrix, listed

CELLS_AT_ONCE = 2**18
SPARSE_OVERHEAD_CELLS = 2**14  # a dense product of this size costs what calling a sparse one does
BEYOND = 2.0  # times the training range, past either of its ends, is far outside it
# So is a value under a quarter of the lowest, as in another unit, if none came near 0.
SHRUNK, NEAR_ZERO = 1 / 4, 1 / 8  # the second is of the highest
FLAGGED = 1.5  # and one past this in a column of 0 to 1, as where yes and no are now 1 and 2


class Prediction(NamedTuple):
    probabilities: Floats
    lower: Floats | None
    upper: Floats | None
    warnings: list[str]


def _usual(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """From the ends of the training range."""
    least, most = low - BEYOND * (high - low), high + BEYOND * (high - low)
    most = np.where((low == 0) & (high == 1), FLAGGED, most)
    return np.where(low > NEAR_ZERO * np.abs(high), np.maximum(least, SHRUNK * low), least), most


def _far_outside(features: list[int], names: Sequence[str] | None) -> str:
    return (
        f"Values of {listed(features, names)} lie far outside the range of the training "
        "rows, so those predictions are extrapolations. Check their units. If such a value marks a "
        "missing cell, name it in `na_values`."
    )


class Predictor:
    def __init__(self, posterior: Posterior, names: Sequence[str] | None = None) -> None:
        draws, faint = posterior.draws, posterior.faint
        drawn = np.union1d(draws.features, posterior.curves.features)
        self._posterior, self._names = posterior, names
        self._features = np.concatenate([drawn, faint[~np.isin(faint, drawn)]])
        self._drawn, self._curved = len(drawn), np.searchsorted(drawn, posterior.curves.features)
        # A horseshoe's features have a faint part even where they have a drawn one.
        self._faint = slice(len(drawn) * (len(self._features) == len(drawn) + len(faint)), None)
        faint, is_faint = self._features[self._faint], np.isin(self._features[self._faint], faint)
        self._reader = Reader(posterior, self._features)
        self._dense = posterior.ridge.coefficients.astype(np.float64)
        self._lift = float(posterior.calibration.lift.sum())
        low, high = _usual(posterior.ranges.low, posterior.ranges.high)
        self._middle, self._reach = (low + high) / 2, (high - low) / 2
        # Signs are turned here, once, because the logistic function needs exp(-log odds).
        starts = np.append(0, np.cumsum(draws.sizes))
        self._coefficients = sparse.csr_array(
            (-draws.values, drawn.searchsorted(draws.features), starts), (len(draws), len(drawn))
        )
        if len(draws) * len(drawn) < 6 * len(draws.values) + SPARSE_OVERHEAD_CELLS:
            self._coefficients = self._coefficients.toarray()
        self._intercepts = -draws.intercepts[:, None]
        self._share = np.full(len(draws), 1 / len(draws))
        self._noise = posterior.noise[:, None]
        chance, mean = posterior.gamma[faint] * is_faint, posterior.mu[faint]
        self._faint_mean = chance * mean
        self._faint_variance = chance * (posterior.sigma[faint] ** 2 + (1 - chance) * mean**2)

    def predict(
        self,
        matrix: Matrix,
        *,
        origin: Floats | None = None,
        offset: Floats | None = None,
        interval: float | None = None,
    ) -> Prediction:
        """With `interval`, also the central interval of each row's probability."""
        n, posterior = matrix.shape[0], self._posterior
        if interval:
            posterior.require_intervals("interval")
        is_dense, ridge, curves = isinstance(matrix, np.ndarray), posterior.ridge, posterior.curves
        matrix = matrix if is_dense or not sparse.issparse(matrix) else sparse.csr_array(matrix)
        watched, reader = posterior.ranges.features, self._reader
        probabilities, bounds = np.empty(n), np.empty((2, n if interval else 0))
        beyond: set[int] = set()
        width = matrix.shape[1] if is_dense and ridge.share else len(self._features)
        height = max(CELLS_AT_ONCE // max(len(self._share), width + len(posterior.joint.units)), 1)
        for start in range(0, n, height):
            rows = slice(start, start + height)
            block, own_offset = rows_of(matrix, rows), None if offset is None else offset[rows]
            is_far = np.abs(cells_of(block, origin, watched) - self._middle) > self._reach
            if np.count_nonzero(is_far):
                beyond.update(watched[is_far.any(axis=0)].tolist())
            block, shift = posterior.transform.apply(block, origin, self._names, reader.transformed)
            inputs = reader.read(block, shift)
            against = self._against(inputs.cells)
            if own_offset is not None:
                against -= own_offset
            if interval:
                chances = logistic_of_minus(widened(against, posterior.background))
            own = np.minimum(self._share.dot(logistic_of_minus(against)), 1 - 2.0**-53)
            others: list[Other] = []
            if ridge.share:
                others.append(Other(ridge, self._ridge_log_odds(block, shift, inputs.joint)))
            if curves.share:
                others.append(Other(curves, self._curves_log_odds(inputs)))
            if own_offset is not None:
                others = [Other(part, log_odds + own_offset) for part, log_odds in others]
            if others:
                own = pooled(own, others, self._lift)
            probabilities[rows] = own
            if interval:
                chances = mixed(chances, map(self._centred, others)) if others else chances
                levels = [0.5 - interval / 2, 0.5 + interval / 2]
                bounds[:, rows] = np.quantile(chances, levels, axis=0)
        warnings = [_far_outside(sorted(beyond), self._names)] if beyond else []
        if not interval:
            return Prediction(probabilities, None, None, warnings)
        # A very skewed set of draws can have its mean outside its central interval.
        lower, upper = np.minimum(bounds[0], probabilities), np.maximum(bounds[1], probabilities)
        return Prediction(probabilities, lower, upper, warnings)

    def _ridge_log_odds(self, block: Matrix, origin: Floats | None, joint: Floats | None) -> Floats:
        ridge, reader = self._posterior.ridge, self._reader
        zero = reader.zero if origin is None else reader.zero - origin

        def softened(gaps: Floats, features: Indices | slice) -> Floats:
            if not are_ordinary(gaps):
                gaps = np.where(np.isnan(gaps), (reader.fill - reader.zero)[features], gaps)
                gaps = np.clip(gaps, -LARGEST_INPUT, LARGEST_INPUT)
            return np.asarray(np.arcsinh(gaps * ridge.steepness[features]))

        if isinstance(block, np.ndarray):
            total = softened(block - zero, slice(None)).dot(self._dense)
        elif isinstance(block, Calls):
            total = block.changed(lambda x, j: softened(x - zero[j], j)) @ ridge.coefficients
        else:
            resting, at = softened(-zero, slice(None)), block.indices
            changes = softened(block.data - zero[at], at) - resting[at]
            total = sparse.csr_array((changes, at, block.indptr), block.shape) @ ridge.coefficients
            total += resting @ ridge.coefficients
        if joint is not None:
            own = reader.jointly_filled
            filled, constant = (
                softened(it - reader.zero[own], own) for it in (joint, reader.fill[own])
            )
            total = total + (filled - constant) @ self._dense[own]
        return np.asarray(total + ridge.numbers[1])

    def _curves_log_odds(self, inputs: Inputs) -> Floats:
        sources = None if inputs.sources is None else inputs.sources[:, self._curved]
        return self._posterior.curves.log_odds(inputs.cells.T.take(self._curved, 1), sources)

    def _centred(self, other: Other) -> Other:
        """A calibrated ridge's normal lies farther out than its mean probability's log odds."""
        if other.part is not self._posterior.ridge or not len(self._posterior.calibration.lift):
            return other
        return other._replace(log_odds=other.log_odds + np.interp(other.log_odds, *self._outward))

    @cached_property
    def _outward(self) -> tuple[Floats, Floats]:
        return outward_shifts(float(self._posterior.ridge.numbers[2]))

    def _against(self, inputs: Floats) -> Floats:
        """Draws x rows of the log odds against the positive class."""
        out: Floats = self._coefficients.dot(inputs[: self._drawn])
        out += self._intercepts
        if len(self._faint_mean):
            faint = inputs[self._faint]
            out -= self._faint_mean @ faint
            out -= self._noise * np.sqrt(self._faint_variance @ faint**2)
        return out

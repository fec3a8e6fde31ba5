"""What the predictors that are stacked on a posterior say of new rows."""

from functools import cached_property

import numpy as np
from scipy import sparse

from core.inference.calls import Calls
from core.inference.posterior.inputs import LARGEST_INPUT, Inputs, Reader, are_ordinary, cells_of
from core.inference.posterior.pooling import Other, outward, outward_shifts
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.spectral import Spectral
from core.inference.problem import Floats, Indices, Matrix


class Stacked:
    """`curved` are the places of the curves' features among the reader's."""

    def __init__(self, posterior: Posterior, reader: Reader, curved: Indices) -> None:
        self._ridge, self._curves = posterior.ridge, posterior.curves
        self._reader, self._curved = reader, curved
        self._spectral = Spectral(posterior) if len(posterior.span.basis) else None
        self._dense = posterior.ridge.coefficients.astype(np.float64)
        self._is_calibrated = len(posterior.calibration.lift) > 0

    def others(
        self, block: Matrix, origin: Floats | None, inputs: Inputs, wide: bool
    ) -> list[Other]:
        """For the `inputs`, which may hold the block's rows several times over. Only for `wide`
        ones are the variances worked out.
        """
        out, ridge, curves = list[Other](), self._ridge, self._curves
        if self._spectral:
            count = inputs.cells.shape[1]
            out.append(self._within_span(self._spectral, block, origin, count, wide))
        elif ridge.share:
            log_odds = self._ridge_log_odds(block, origin, inputs)
            has_own = wide and len(ridge.errors)
            variances = self._ridge_variances(block, origin, inputs) if has_own else None
            out.append(Other(ridge, log_odds, variances))
        if curves.share:
            sources = None if inputs.sources is None else inputs.sources[:, self._curved]
            terms = curves.terms(inputs.cells.T.take(self._curved, 1), sources)
            variances = _variances(terms, curves.errors) if wide and len(curves.errors) else None
            out.append(Other(curves, curves.log_odds(terms), variances))
        return out

    def centred(self, other: Other) -> Other:
        """A calibrated ridge's normal lies farther out than its mean probability's log odds."""
        if other.part is not self._ridge or not self._is_calibrated:
            return other
        if other.variances is not None:
            return other._replace(log_odds=outward(other.log_odds, other.variances))
        return other._replace(log_odds=other.log_odds + np.interp(other.log_odds, *self._outward))

    @cached_property
    def _outward(self) -> tuple[Floats, Floats]:
        return outward_shifts(float(self._ridge.numbers[2]))

    def _softened(self, gaps: Floats, features: Indices | slice) -> Floats:
        """Of distances from the model's zero."""
        if not are_ordinary(gaps):
            reader = self._reader
            gaps = np.where(np.isnan(gaps), (reader.fill - reader.zero)[features], gaps)
            gaps = np.clip(gaps, -LARGEST_INPUT, LARGEST_INPUT)
        return np.asarray(np.arcsinh(gaps * self._ridge.steepness[features]))

    def _ridge_log_odds(self, block: Matrix, origin: Floats | None, inputs: Inputs) -> Floats:
        softened, coefficients = self._softened, self._ridge.coefficients
        zero = self._reader.zero if origin is None else self._reader.zero - origin
        if isinstance(block, np.ndarray):
            total = softened(block - zero, slice(None)).dot(self._dense)
        elif isinstance(block, Calls):
            total = block.changed(lambda x, j: softened(x - zero[j], j)) @ coefficients
        else:
            resting, at = softened(-zero, slice(None)), block.indices
            changes = softened(block.data - zero[at], at) - resting[at]
            total = sparse.csr_array((changes, at, block.indptr), block.shape) @ coefficients
            total += resting @ coefficients
        if inputs.guesses is not None:
            moves = self._moves(*inputs.guesses) @ self._dense[inputs.guesses.features]
            total = np.resize(total, len(moves)) + moves
        return np.asarray(total + self._ridge.numbers[1])

    def count_astray(self, block: Matrix, origin: Floats | None) -> int:
        """The rows that lie plainly off the span, if the model has one."""
        spectral = self._spectral
        return spectral.count_astray(self._filled(spectral, block, origin)[0]) if spectral else 0

    def _filled(
        self, spectral: Spectral, block: Matrix, origin: Floats | None
    ) -> tuple[Floats, Floats]:
        """The ridge's terms, and the variance that their gaps add."""
        gaps = cells_of(block, origin, every := np.arange(block.shape[1])) - self._reader.zero
        terms = self._softened(gaps, every)
        return terms, spectral.fill(terms, np.isnan(gaps))

    def _within_span(
        self, spectral: Spectral, block: Matrix, origin: Floats | None, count: int, wide: bool
    ) -> Other:
        """Repeated to make so many rows: no completion fills a gap as well as the span does."""
        ridge, (terms, added) = self._ridge, self._filled(spectral, block, origin)
        added += spectral.off_span(terms)
        own = _variances(terms, ridge.errors) if wide and len(ridge.errors) else ridge.numbers[2]
        log_odds = spectral.log_odds(terms, added)
        return Other(ridge, np.resize(log_odds, count), np.resize(own + added, count))

    def _ridge_variances(self, block: Matrix, origin: Floats | None, inputs: Inputs) -> Floats:
        every = np.arange(block.shape[1])
        terms = self._softened(cells_of(block, origin, every) - self._reader.zero, every)
        if inputs.guesses is not None:
            moves = self._moves(*inputs.guesses)
            terms = np.resize(terms, (len(moves), len(every)))
            terms[:, inputs.guesses.features] += moves
        return _variances(terms, self._ridge.errors)

    def _moves(self, features: Indices, values: Floats) -> Floats:
        """Of the softened cells, as these values take the place of the constants in their gaps."""
        zero, constant = self._reader.zero[features], self._reader.fill[features]
        return self._softened(values - zero, features) - self._softened(constant - zero, features)


def _variances(terms: Floats, errors: Floats) -> Floats:
    return np.asarray(np.square(terms @ errors[:, 1:].T + errors[:, 0]).sum(axis=1))

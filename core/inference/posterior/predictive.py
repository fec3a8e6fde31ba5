"""The posterior predictive probability: an average over models and coefficients.

A stacked model pools those log odds with those of its ridge and its curves, and averages over what
a row's missing cells may have been.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.inference.calls import Calls, rows_of
from core.inference.posterior.averaging import DrawnLogOdds
from core.inference.posterior.cohorts import FEWEST_ROWS
from core.inference.posterior.copula import COMPLETIONS
from core.inference.posterior.gap_shift import GapShift
from core.inference.posterior.inputs import Inputs, Reader, cells_of
from core.inference.posterior.pooling import logistic_of_minus, mixed, pooled, widened
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.stacked import Stacked
from core.inference.posterior.watching import Outliers, Watch
from core.inference.problem import Flags, Floats, Indices, Matrix, how_many

CELLS_AT_ONCE, COMPLETED_CELLS = 2**18, 2**20
COHORT_ROWS = 256  # of a batch, whose level is checked


class Prediction(NamedTuple):
    probabilities: Floats
    lower: Floats | None
    upper: Floats | None
    warnings: list[str]


class _Rows(NamedTuple):
    """Transformed already."""

    block: Matrix
    origin: Floats | None
    offset: Floats | None

    def take(self, some: Indices) -> "_Rows":
        offset = None if self.offset is None else self.offset[some]
        return _Rows(rows_of(self.block, some), self.origin, offset)


def _astray(count: int) -> str:
    return (
        f"{how_many(count, 'row', verb=True)} unlike the training rows, whose columns all but "
        "determined each other, as in spectra. The model relies on that, so those predictions mean "
        "little. Look for a wrong cell, or for a change of instrument or of preprocessing."
    )


def _shifted(count: int) -> str:
    return (
        f"{how_many(count, 'row', verb=True)} missing cells whose absence went with the label in "
        "training, and so predicted like the training rows that lacked them."
    )


class Predictor:
    def __init__(self, posterior: Posterior, names: Sequence[str] | None = None) -> None:
        self._posterior, self._names = posterior, names
        self._draws = draws = DrawnLogOdds(posterior)
        self._reader = Reader(posterior, draws.features)
        self._stacked = Stacked(posterior, self._reader, draws.curved)
        self._width = len(draws.features) + len(posterior.joint.units)
        self._width += posterior.span.basis.shape[1]
        self._lift = float(posterior.calibration.lift.sum())
        self._floor = float(posterior.calibration.floor.sum())
        self._watch = Watch(posterior)

    def predict(
        self,
        matrix: Matrix,
        *,
        origin: Floats | None = None,
        offset: Floats | None = None,
        interval: float | None = None,
        draws_gaps: bool = True,
    ) -> Prediction:
        """With `interval`, also the central interval of each row's probability.

        Unless it `draws_gaps`, a model with a copula takes their means as known, like any other.
        """
        n, posterior = matrix.shape[0], self._posterior
        if interval:
            posterior.require_intervals("interval")
        is_dense, watch = isinstance(matrix, np.ndarray), self._watch
        matrix = matrix if is_dense or not sparse.issparse(matrix) else sparse.csr_array(matrix)
        reader, outliers = self._reader, Outliers(watch, n)
        out = np.empty((3 if interval else 1, n))
        width = self._width + matrix.shape[1] * (is_dense and posterior.ridge.share > 0)
        height = max(CELLS_AT_ONCE // max(len(self._draws.shares), width), 1)
        astray = shifted = 0
        for start in range(0, n, height):
            rows = slice(start, start + height)
            given, own_offset = rows_of(matrix, rows), None if offset is None else offset[rows]
            outliers.look_at(cells_of(given, origin, watch.features))
            block, shift = posterior.transform.apply(given, origin, self._names, reader.transformed)
            own = _Rows(block, shift, own_offset)
            astray += self._stacked.count_astray(block, shift)
            is_incomplete = reader.incomplete(block, shift) if draws_gaps else None
            # Packed calls cannot tell an absent variant from a gap.
            if len(posterior.gap_shift.features) and (draws_gaps or not isinstance(given, Calls)):
                shift_cells = cells_of(given, None, posterior.gap_shift.features)
                shifted += int((is_shifted := GapShift.have_gaps(shift_cells)).sum())
                out[:, rows] = self._with_shift(own, is_shifted, is_incomplete, interval)
            else:
                out[:, rows] = self._with_gaps(own, is_incomplete, interval)
        warnings = outliers.warnings(self._names)
        warnings += [_astray(astray)] if astray else []
        warnings += [_shifted(shifted)] if shifted else []
        if n >= FEWEST_ROWS and len((level := posterior.level).features):
            some = rows_of(matrix, slice(0, n, n // COHORT_ROWS + 1))
            warnings += level.warnings(cells_of(some, origin, level.features))
        if not interval:
            return Prediction(out[0], None, None, warnings)
        # A very skewed set of draws can have its mean outside its central interval.
        return Prediction(out[0], np.minimum(out[1], out[0]), np.maximum(out[2], out[0]), warnings)

    def _as_given(self, rows: _Rows, interval: float | None) -> Floats:
        """The probabilities; with an `interval`, those and its two ends."""
        inputs = self._reader.read(rows.block, rows.origin)
        against = self._draws.against(inputs.cells)
        own, chances = self._pooled(rows, inputs, against, self._draws.shares, bool(interval))
        return np.vstack([own, _ends(chances, interval)]) if interval else own

    def _with_shift(
        self, rows: _Rows, is_shifted: Flags, is_incomplete: Flags | None, interval: float | None
    ) -> Floats:
        """A shifted row's gaps keep their fillings, so that its log odds stay a straight line."""
        is_drawn = None if is_incomplete is None else is_incomplete & ~is_shifted
        out = np.atleast_2d(self._with_gaps(rows, is_drawn, interval))
        out[:, is_shifted] = self._posterior.gap_shift.shifted(out[:, is_shifted], interval)
        return out

    def _with_gaps(
        self, rows: _Rows, is_incomplete: Flags | None, interval: float | None
    ) -> Floats:
        if is_incomplete is None:
            return self._as_given(rows, interval)
        out = np.empty((3 if interval else 1, len(is_incomplete)))
        if len(whole := np.flatnonzero(~is_incomplete)):
            out[:, whole] = self._as_given(rows.take(whole), interval)
        gappy, posterior = np.flatnonzero(is_incomplete), self._posterior
        width = self._width + len(posterior.copula.features) + len(posterior.ridge.errors)
        height = max(COMPLETED_CELLS // (COMPLETIONS * width), 1)
        for some in (gappy[low : low + height] for low in range(0, len(gappy), height)):
            out[:, some] = self._averaged(rows.take(some), interval)
        return out

    def _averaged(self, rows: _Rows, interval: float | None) -> Floats:
        """Over the rows' completions, which share out the draws."""
        inputs, n = self._reader.completed(rows.block, rows.origin), rows.block.shape[0]
        parts = zip(self._dealt, np.hsplit(inputs.cells, COMPLETIONS), strict=True)
        against = np.hstack([draws.against(cells) for draws, cells in parts])
        if rows.offset is not None:
            rows = rows._replace(offset=np.tile(rows.offset, COMPLETIONS))
        own, chances = self._pooled(rows, inputs, against, self._dealt[0].shares, bool(interval))
        own = own.reshape(-1, n).mean(axis=0)
        return np.vstack([own, _ends(chances.reshape(-1, n), interval)]) if interval else own

    @cached_property
    def _dealt(self) -> list[DrawnLogOdds]:
        """For each completion."""
        if not (count := len(self._draws.shares) // COMPLETIONS):
            return [self._draws] * COMPLETIONS
        end = count * COMPLETIONS
        return [self._draws.some(slice(it, end, COMPLETIONS)) for it in range(COMPLETIONS)]

    def _pooled(
        self, rows: _Rows, inputs: Inputs, against: Floats, shares: Floats, wide: bool
    ) -> tuple[Floats, Floats]:
        """The probabilities; and if `wide`, draws x rows of what each may be."""
        others = self._stacked.others(rows.block, rows.origin, inputs, wide)
        if rows.offset is not None:
            against -= rows.offset
            others = [it._replace(log_odds=it.log_odds + rows.offset) for it in others]
        chances = against
        if wide:
            chances = logistic_of_minus(widened(against, self._posterior.background))
            chances = mixed(chances, map(self._stacked.centred, others)) if others else chances
        own = np.minimum(shares.dot(logistic_of_minus(against)), 1 - 2.0**-53)
        return pooled(own, others, self._lift, self._floor) if others else own, chances


def _ends(chances: Floats, interval: float) -> Floats:
    return np.quantile(chances, [0.5 - interval / 2, 0.5 + interval / 2], axis=0)

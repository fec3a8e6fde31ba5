"""New values that lie far outside those of the training rows."""

from collections.abc import Sequence

import numpy as np

from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, listed

BEYOND = 2.0  # times the training range, past either of its ends, is far outside it
# So is a value under a quarter of the lowest, as in another unit, if none came near 0. That happens
# by chance too, and so counts only in a likely feature.
SHRUNK, NEAR_ZERO, LIKELY = 1 / 4, 1 / 8, 0.2  # the second is of the highest
FLAGGED = 1.5  # and one past this in a column of 0 to 1, as where yes and no are now 1 and 2
HIGHEST_CODE = -1.0  # and a whole number up to this, where none was negative
FEWEST_PAST = 3  # rows: one now and then lies there by chance
JUST_PAST = 0.002  # of the range: from here on, a curve is carried on from its last rows


class Watch:
    def __init__(self, posterior: Posterior) -> None:
        ranges = posterior.ranges
        self.features, low, high = ranges.features, ranges.low, ranges.high
        least, most = low - BEYOND * (high - low), high + BEYOND * (high - low)
        most = np.where((low == 0) & (high == 1), FLAGGED, most)
        may_shrink = (low > NEAR_ZERO * np.abs(high)) & (
            posterior.inclusion[self.features] > LIKELY
        )
        least = np.where(may_shrink, np.maximum(least, SHRUNK * low), least)
        self._least, self._most, self._is_unsigned = least, most, low >= 0
        screened = np.where(self._is_unsigned, np.maximum(least, HIGHEST_CODE / 2), least)
        self._middle, self._reach = (screened + most) / 2, (most - screened) / 2
        is_curved = np.isin(self.features, posterior.curves.features)
        self._has_curves, self._centre = bool(is_curved.any()), (low + high) / 2
        self._half = np.where(is_curved, (high - low) * (0.5 + JUST_PAST), np.inf)

    def past_curves(self, cells: Floats) -> dict[int, int]:
        """From rows x `features`. By curved feature: the rows above its range, less those below."""
        if not self._has_curves:
            return {}
        if not np.count_nonzero(is_past := np.abs(cells - self._centre) > self._half):
            return {}
        counts = np.where(cells > self._centre, 1, -1).sum(axis=0, where=is_past)
        return dict(zip(self.features.tolist(), counts.tolist(), strict=True))

    def far_out(self, cells: Floats) -> list[int]:
        """From rows x `features`. One quick test clears most."""
        if not np.count_nonzero(is_far := np.abs(cells - self._middle) > self._reach):
            return []
        is_code = self._is_unsigned & (cells <= HIGHEST_CODE) & (cells == cells.round())
        is_far = is_code | (is_far & ((cells < self._least) | (cells > self._most)))
        return list(self.features[is_far.any(axis=0)].tolist())


class Outliers:
    """What a batch holds, gathered block by block."""

    def __init__(self, watch: Watch, rows: int) -> None:
        self._watch, self._rows, self._far, self._past = watch, rows, set[int](), dict[int, int]()

    def look_at(self, cells: Floats) -> None:
        self._far.update(self._watch.far_out(cells))
        if self._rows >= FEWEST_PAST:
            for feature, count in self._watch.past_curves(cells).items():
                self._past[feature] = self._past.get(feature, 0) + count

    def warnings(self, names: Sequence[str] | None) -> list[str]:
        found = [_far_out(sorted(self._far), names)] if self._far else []
        past = [
            it
            for it, net in self._past.items()
            if abs(net) > max(self._rows / 2, FEWEST_PAST - 1) and it not in self._far
        ]
        return [*found, _past_curves(sorted(past), names)] if past else found


def _far_out(features: list[int], names: Sequence[str] | None) -> str:
    return (
        f"Values of {listed(features, names)} lie far outside the range of the training "
        "rows, so those predictions are extrapolations. Check their units. If such a value marks a "
        "missing cell, name it in `na_values`."
    )


def _past_curves(features: list[int], names: Sequence[str] | None) -> str:
    return (
        f"Most values of {listed(features, names)} lie outside the range of the training rows, "
        "where a curve only carries on what the last of those showed. If that is a time, a passing "
        "rise or fall may be taken to last: fit without that column, or with `predictor=dense`."
    )

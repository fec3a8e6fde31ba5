"""Which columns of a sparse screen the regression covers. See `moves.parking`."""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.parking import Leaders
from core.inference.sampling.screen import RARE, Screen

FEW_CARRIERS = 10  # with fewer, no normal fits a coefficient
ALIKE = 0.3  # a correlation
LIKELY, POSSIBLE = 0.05, 0.02  # probabilities
FEWEST, MOST = 64, 400  # leaders, besides the columns of groups; between these, all POSSIBLE ones
_NONE = np.empty(0, np.int64)


class Election:
    """Single moves hold the other coefficients still, which fails where columns are correlated. So
    those lead that are common, or are like a likely one.
    """

    def __init__(self, design: Design, screen: Screen) -> None:
        self._design, self._features = design, screen.features
        carriers = np.diff(screen.data.carriers.starts)
        self._eligible = np.flatnonzero(carriers >= FEW_CARRIERS)
        self._stands = carriers * RARE > design.shape[0]
        self._searched = carriers < FEW_CARRIERS

    def columns(self, chance: Floats, wanted: Indices, grouped: Indices) -> Indices:
        """In rising order: the `grouped` ones, and the most `wanted` of those that stand."""
        new = np.flatnonzero((chance > LIKELY) & ~self._searched)
        if len(new):
            self._searched[new], others = True, self._eligible
            likeness = self._design.correlations(self._features[new], self._features[others])
            is_alike = (np.abs(likeness) > ALIKE) & (new[:, None] != others)
            self._stands[new[is_alike.any(axis=1)]] = True
            self._stands[others[is_alike.any(axis=0)]] = True
        count = np.clip(np.count_nonzero(self._stands & (chance > POSSIBLE)), FEWEST, MOST)
        return np.union1d(grouped, wanted[self._stands[wanted]][:count])


def leaders_of(screen: Screen, part: Screen) -> Leaders:
    if part is screen:
        return Leaders(_NONE, _NONE, screen.data, screen.prior)
    columns, places = screen.locate(part.features), np.full(len(screen), -1)
    places[columns] = np.arange(len(columns))
    return Leaders(columns, places, part.data, part.prior)

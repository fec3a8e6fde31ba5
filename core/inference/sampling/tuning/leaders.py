"""Which columns of a sparse screen the regression covers. See `moves.parking`."""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.exploring.masked import Masked
from core.inference.sampling.moves.parking import Leaders
from core.inference.sampling.screen import RARE, Screen

FEW_CARRIERS = 20  # with fewer, no normal fits a coefficient
ALIKE = 0.3  # a correlation
RARE_RIVALS = 4  # of one column; a single full row makes hundreds of rare ones alike
LIKELY, POSSIBLE = 0.05, 0.02  # probabilities
FEWEST, MOST = 96, 400  # leaders, besides the columns of groups; between these, all POSSIBLE ones
_NONE = np.empty(0, np.int64)


class Election:
    """Single moves hold the other coefficients still, which fails where columns are correlated. So
    those stand that are common, or are like a likely one.
    """

    def __init__(self, design: Design, screen: Screen) -> None:
        self._design, self._features = design, screen.features
        carriers = np.diff(screen.data.carriers.starts)
        self._eligible = np.flatnonzero(carriers >= FEW_CARRIERS)
        self._is_common = carriers * RARE > design.shape[0]
        self._searched = carriers < FEW_CARRIERS
        self._pairs, self._likeness = np.empty((2, 0), np.int64), np.empty(0)

    def columns(self, chance: Floats, grouped: Indices, masked: Masked) -> Indices:
        """In rising order: the `grouped` ones, and the likeliest of those that stand.

        A rival may come in only by a swap, so it counts as nearly as likely as what it is like.
        """
        self._search(np.flatnonzero((chance > LIKELY) & ~self._searched))
        is_eligible = np.isin([masked.members, masked.rivals], self._eligible)
        masked = masked.at(is_eligible[0] & is_eligible[1])
        merit, pairs = chance.copy(), np.hstack([self._pairs, [masked.members, masked.rivals]])
        likeness = np.append(self._likeness**2, masked.likeness.round(4))
        np.maximum.at(merit, pairs[1], chance[pairs[0]] * likeness**2)
        standing = np.union1d(np.flatnonzero(self._is_common), pairs)
        count = np.clip(np.count_nonzero(merit[standing] > POSSIBLE), FEWEST, MOST)
        return np.union1d(grouped, standing[np.argsort(-merit[standing], kind="stable")[:count]])

    def _search(self, columns: Indices) -> None:
        self._searched[columns] = True
        features, others = self._features[columns], self._features[self._eligible]
        for at, row in enumerate(self._design.correlation_rows(features, others)):
            near = np.flatnonzero((np.abs(row) > ALIKE) & (others != features[at]))
            near = near[np.argsort(-np.abs(row[near]).round(4), kind="stable")]
            near = near[
                (np.arange(len(near)) < RARE_RIVALS) | self._is_common[self._eligible[near]]
            ]
            pairs = np.array([np.full(len(near), columns[at]), self._eligible[near]])
            self._pairs = np.hstack([self._pairs, pairs])
            self._likeness = np.append(self._likeness, row[near].round(4))


def leaders_of(screen: Screen, part: Screen) -> Leaders:
    if part is screen:
        return Leaders(_NONE, _NONE, screen.data, screen.prior)
    columns, places = screen.locate(part.features), np.full(len(screen), -1)
    places[columns] = np.arange(len(columns))
    return Leaders(columns, places, part.data, part.prior)

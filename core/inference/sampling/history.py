"""What the chains have drawn since the count last started."""

import numpy as np

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.chains import Run
from core.inference.sampling.estimates import BATCHES

DISCARDED_SHARE = 0.1  # of its start
# A mean chance this large is left out: rounding has ruined the regression, as it can where far
# cells of many columns share rows.
ABSURD = 100.0


class History:
    def __init__(self, columns: int, held: int) -> None:
        """Each chain's draws are thinned to at most `held`."""
        self.held, self.stride, self.sweeps = held, 1, 0
        self.visits = np.zeros(columns)  # how often each came in
        self._draws: list[Draws] = []  # per chain
        self._rates: list[Floats] = []
        # Per stretch: chains x pieces x columns, and the pieces' lengths. None once one had none.
        self._chances: list[tuple[Singles, Indices]] | None = []

    def make_room(self, sweeps: int) -> int:
        """Returns the number of draws that so many more sweeps give."""
        while (self.sweeps + sweeps) / self.stride > self.held:
            self.stride *= 2
            self._draws = [draws.every(2) for draws in self._draws]
            self._rates = [rates[::2] for rates in self._rates]
        return -(-sweeps // self.stride)

    def add(self, runs: list[Run], has_chances: bool) -> None:
        self.visits += 0.5 * np.add.reduce([run.changes.sum(axis=0) for run in runs])
        self.sweeps += len(runs[0].draws) * self.stride
        draws, rates = [run.draws for run in runs], [run.rates for run in runs]
        self._draws = [
            Draws.joined(both) for both in zip(self._draws, draws, strict=False)
        ] or draws
        self._rates = [np.append(*both) for both in zip(self._rates, rates, strict=False)] or rates
        if has_chances and self._chances is not None:
            sums, lengths = np.array([run.chances for run in runs]), runs[0].lengths
            sums[np.abs(sums) > ABSURD * lengths[:, None]] = np.nan
            self._chances.append((sums.astype(np.float32), lengths))
        else:
            self._chances = None

    @property
    def rate(self) -> float:
        return float(self.rates().mean())

    @property
    def is_split(self) -> bool:
        """Whether one chain's rates all lie below another's."""
        rates = [own[self._first :] for own in self._rates]
        return bool(min(map(np.max, rates)) < max(map(np.min, rates)))

    @property
    def _first(self) -> int:
        return int(DISCARDED_SHARE * len(self._draws[0]))

    def draws(self) -> Draws:
        """Those that count, chain after chain."""
        return Draws.joined([own.since(self._first) for own in self._draws])

    def rates(self) -> Floats:
        """The slab's, in those draws."""
        return np.concatenate([own[self._first :] for own in self._rates])

    def chances(self) -> Floats | None:
        """Their means in each batch of each chain, by column."""
        if not self._chances:
            return None
        lengths = np.concatenate([lengths for _, lengths in self._chances])
        middles = (np.cumsum(lengths) - lengths / 2) / self.sweeps
        batch = np.floor((middles - DISCARDED_SHARE) / (1 - DISCARDED_SHARE) * BATCHES)
        shares = (batch == np.arange(BATCHES)[:, None]) * 1.0
        shares /= (shares @ lengths)[:, None]
        sums = np.concatenate([sums for sums, _ in self._chances], axis=1)
        return np.asarray(shares @ sums).reshape(-1, sums.shape[2])

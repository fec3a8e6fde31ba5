"""How precise a run is to be, what it may spend on that, and when it ends."""

import math
from dataclasses import dataclass

import numpy as np

from core.inference.sampling.estimates import Errors

# A run ends once it has spent 1 / HOPELESS of its budget and would need HOPELESS budgets.
HOPELESS = 4.0


@dataclass(frozen=True)
class Plan:
    """Lengths are sweeps of one chain."""

    chains: int
    least: int
    most: int
    aim: Errors  # stop between the two once the answers are this precise
    budget: float  # or once all chains together have done this much work
    held: int  # draws of each chain from which the estimates come, at most
    stored: int  # draws of all chains that the model keeps
    most_members: int
    is_exact: bool  # over all features, and always under the likelihood itself
    # Precision is bought while it is cheap: between these two amounts of work, the aim is relaxed
    # by up to this factor.
    relaxing: tuple[float, float, float] = (1.0, 2.0, 1.0)
    effort: float = 1.0
    # Where `least` sweeps would take more than this work, it allows fewer, but not under so many.
    hurry: tuple[float, int] | None = None

    def is_spent(self, work: float) -> bool:
        return work > 0.9 * self.budget

    def excess(self, errors: Errors, work: float, sweeps: int) -> float:
        """How many times too large the errors are. A hurried run must meet the whole aim."""
        is_hurried = sweeps < self.least and self.hurry is not None
        return self._ratio(errors) / (1.0 if is_hurried else self._slack(work))

    def ends(self, errors: Errors, work: float, sweeps: int, is_split: bool) -> bool:
        """`is_split`: the chains keep to different models, which no error shows."""
        needed = work * (self._ratio(errors) / self._slack(self.budget)) ** 2
        is_hopeless = min(HOPELESS * work, needed / HOPELESS) > self.budget
        is_hopeless |= is_split and sweeps >= HOPELESS * self.least and not self.is_exact
        is_precise = self.excess(errors, work, sweeps) <= 1 and not is_split
        return is_precise or is_hopeless or self.is_spent(work) or sweeps >= self.most

    def _ratio(self, errors: Errors) -> float:
        return max(errors.probability / self.aim.probability, errors.effect / self.aim.effect)

    def _slack(self, work: float) -> float:
        low, high, most = self.relaxing
        return float(most ** np.clip(math.log(work / low) / math.log(high / low), 0, 1))

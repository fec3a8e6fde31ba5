"""The groups of a screen's columns that block moves redraw, and how often each is picked."""

import numpy as np

from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Run
from core.inference.sampling.dependencies import dependent_groups
from core.inference.sampling.moves.regression import Quadratic
from core.inference.sampling.screen import Screen

MOST_SEARCHED = 300  # columns, for dependent groups; the search costs the cube of it
LARGE_GROUP, POPULATED = 12, 1 / 3  # columns; and the share of them that are members
# A try costs the cube of a group's size, and one of hundreds of levels is hardly ever accepted.
# Until a group's first success, it is picked less often once its tries have cost this much.
PATIENCE, FIRST_TRIES, LEAST_WEIGHT = 100 * 40.0**3, 16, 0.02


class Groups:
    def __init__(self, screen: Screen, known: list[Indices], rows: int) -> None:
        """`known` are the explorer's groups of features."""
        self._screen, self._rows, self._known = screen, rows, len(known)
        self.columns = [screen.locate(group) for group in known]
        self._counts: Floats | float = 0.0  # as in `Blocks`, of all runs

    def search(self, part: Screen, quadratic: Quadratic, wanted: Indices) -> None:
        """Add those that depend among the likeliest columns of this part of the screen.

        With more than a third of the rows, any would.
        """
        some = wanted[: min(len(quadratic.gram), self._rows // 3, MOST_SEARCHED)]
        some = np.append(0, some[np.isfinite(part.prior.log_prior[some])])
        found = dependent_groups(quadratic.gram[np.ix_(quadratic.gram_row[some], some)])
        groups = [self._screen.locate(part.features[some[1 + at]]) for at in found]
        old = {frozenset(group.tolist()) for group in self.columns}
        self.columns += [group for group in groups if frozenset(group.tolist()) not in old]

    def learn(self, runs: list[Run]) -> None:
        self._counts += np.add.reduce([run.blocks for run in runs])

    def weights(self, chance: Floats, is_patient: bool) -> Floats:
        tries, successes = self._counts + np.zeros((2, len(self.columns)))
        spent = np.maximum(tries, FIRST_TRIES) * np.array([len(it) for it in self.columns]) ** 3
        hope = np.maximum((successes > 0) | is_patient, np.clip(PATIENCE / spent, LEAST_WEIGHT, 1))
        return np.asarray(np.minimum(group_weights(self.columns, self._known, chance), hope))


def group_weights(groups: list[Indices], known: int, chance: Floats) -> Floats:
    """1 for each; but the large ones with few members, which a table of low rank has by the dozen,
    together get the work of one that is just not large.
    """
    sizes, members = np.array([(len(it), chance[it].sum()) for it in groups]).reshape(-1, 2).T
    is_idle = (sizes > LARGE_GROUP) & (members < POPULATED * sizes)
    is_idle[:known] = False
    return np.where(is_idle, (LARGE_GROUP / sizes) ** 3 / max(is_idle.sum(), 1), 1.0)

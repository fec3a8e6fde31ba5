"""The roles that likely members play, and the teams that vie for each. See `moves.substitution`.

Chains that share one small model seldom leave it for a larger one of other columns, even if that
holds much of the posterior, and then they agree on a wrong answer.
"""

from itertools import chain

import numpy as np
from scipy.special import softmax

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position, Run
from core.inference.sampling.exploring.hidden.group import NOBODY, Group
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.sampling.moves.refit import MOST_SLOTS
from core.inference.sampling.moves.scan import Tiles
from core.inference.sampling.moves.substitution import Teams
from core.inference.sampling.screen import Screen
from core.inference.sampling.sweep import SPENT, SUBSTITUTE
from core.inference.sampling.tuning.bridges import Role
from core.inference.sampling.tuning.schedule import best_turns
from core.inference.sampling.tuning.team_search import LARGEST, Merit, Team, TeamSearch, padded
from core.inference.sampling.tuning.tiling import tiles_of

LIKELY = 0.3  # the probability of a member whose role is searched
FIRST_SEARCHES, SEARCHING_SHARE = 3, 0.1  # and then so much of the chains' work goes to more
MOST_CELLS = 2**22  # of a sparse screen, whose fullest columns are searched
MOST_TEAMS, FAINTEST = 64, 1e-4  # of one role; and a share of its evidence
WORTHWHILE = 0.003  # the share that the holder's rivals must have
FLATTENING = 0.7  # a power of the evidence, since that is rough and the other members change
FIRST_EFFECT = 0.25  # a group's largest, as Newton's method starts: from 0 a far cell stalls it
NO_TEAMS = Teams(
    np.empty((0, LARGEST), np.int64),
    np.empty((0, LARGEST)),
    np.empty(0),
    np.empty(0),
    np.zeros(1, np.int64),
)
# In a sweep. With fewer refits, the shortest run can miss a rival with a tenth of the posterior.
LEAST_REFITS, MOST_TURNS = 0.2, 8.0
WORTH = 0.5  # of a change that a substitution makes, since those pass among the same few teams


class Roles:
    def __init__(self, design: Design) -> None:
        self._design, self._searched, self._found = design, set[Team](), list[Role]()
        self._bridges = dict[frozenset[int], Role]()
        self._credit = 0.0  # of work

    def admit(self, groups: list[Group], rate: float) -> None:
        """Each group that is walled off vies with the empty team and with any that it displaces,
        which are under this rate of the slab.
        """
        for group in groups:
            if group.is_walled:
                first = group.means * FIRST_EFFECT / (np.abs(group.means).max() or 1.0)
                rivals = [NOBODY, group.displaced][: 1 + bool(len(group.displaced))]
                firsts = [*(np.zeros(len(team)) for team in rivals), first]
                rates = np.append(np.full(len(rivals), rate), group.rate)
                chances = np.full(len(rates), 1 / len(rates))
                self._found.append(Role([*rivals, group.features], firsts, chances, rates))

    def add(self, bridge: Role) -> None:
        """In place of any earlier one among the same features."""
        self._bridges[frozenset(np.concatenate(bridge.features).tolist())] = bridge

    def search(
        self,
        screen: Screen,
        tiles: Tiles,
        positions: list[Position],
        chance: Floats,
        runs: list[Run],
    ) -> None:
        """Once for all likely members together, and once for each. `tiles` are the refits'."""
        self._credit += SEARCHING_SHARE * sum(run.ledger[SPENT].sum() for run in runs)
        likely = np.flatnonzero((chance > LIKELY) & np.isfinite(screen.prior.log_prior))
        likely = likely[np.argsort(-chance[likely], kind="stable")]
        wanted = _holders(screen.features[likely].tolist(), positions)
        for holder, members in wanted.items():
            is_owed = len(self._searched) < FIRST_SEARCHES
            if holder in self._searched or not (is_owed or self._credit > 0):
                continue
            if not len(tiles.cells):
                screen = _dense_part(screen, np.concatenate(list(wanted.values())))
                if screen.data.columns.is_sparse:  # millions of rows
                    return
                every = np.arange(len(screen))
                tiles = tiles_of(screen, every, np.ones(len(every)), self._design.bulk)
            own = _team(screen, holder)
            search = TeamSearch(screen, tiles, np.setdiff1d(screen.locate(members), own))
            self._keep(screen, own, search.teams(own))
            self._searched.add(holder)
            self._credit -= search.work

    def _keep(self, screen: Screen, holder: Team, found: dict[Team, Merit]) -> None:
        """If the holder has rivals. Single ones count too: score tests miss large gains by far."""
        teams, (evidence, rates) = list(found), np.array(list(found.values())).T
        shares = softmax(evidence)
        is_kept = (shares > FAINTEST) & (np.arange(len(teams)) < MOST_TEAMS)
        is_kept[own := teams.index(holder)] = True
        kept = np.flatnonzero(is_kept)
        if shares[kept].sum() - shares[own] > WORTHWHILE:
            chances = np.maximum(shares[kept], FAINTEST) ** FLATTENING
            features = [screen.features[list(teams[at])] for at in kept]
            firsts = [np.zeros(len(team)) for team in features]
            self._found.append(Role(features, firsts, chances / chances.sum(), rates[kept]))

    def teams(self, screen: Screen) -> Teams:
        roles = [*self._found, *self._bridges.values()]
        if not roles or not len(screen.data.narrow):
            return NO_TEAMS
        features, firsts, chances, rates = zip(*roles, strict=True)
        located = [screen.locate(team) for team in chain(*features)]
        columns = padded([tuple(sorted(team.tolist())) for team in located])
        values = np.zeros(columns.shape)
        for row, team, first in zip(values, located, chain(*firsts), strict=True):
            row[: len(team)] = first[np.argsort(team)]
        starts = np.cumsum([0, *map(len, chances)])
        return Teams(columns, values, np.concatenate(chances), np.concatenate(rates), starts)


def substitutions(teams: Teams, runs: list[Run], chance: Floats) -> float:
    """In a sweep. A turn that proposes the team that is in costs next to nothing."""
    if not len(teams.rates):
        return 0.0
    differing = float(teams.chances @ (1 - teams.chances)) / (len(teams.starts) - 1)
    return min(
        max(LEAST_REFITS / differing, best_turns(runs, chance, SUBSTITUTE, WORTH)), MOST_TURNS
    )


def _holders(likely: list[int], positions: list[Position]) -> dict[Team, Indices]:
    """Sets of these features, each with the members of the smallest model that holds it."""
    small = [at.members for at in positions if len(at.theta) + LARGEST <= MOST_SLOTS]
    models = [set(members.tolist()) for members in sorted(small, key=len)]
    together = max((model.intersection(likely) for model in models), key=len, default=set[int]())
    found = {}
    for holder in (tuple(sorted(together)), *zip(likely)):
        holding = [model for model in models if model.issuperset(holder)]
        if holding and 0 < len(holder) <= LARGEST:
            found[holder] = np.array(list(holding[0]))
    return found


def _team(screen: Screen, features: Team | Indices) -> Team:
    return tuple(sorted(screen.locate(np.asarray(features)).tolist()))


def _dense_part(screen: Screen, members: Indices) -> Screen:
    if not screen.data.columns.is_sparse:
        return screen
    counts, most = np.diff(screen.data.carriers.starts), MOST_CELLS // screen.data.rows.shape[1]
    fullest = strongest(counts, np.arange(len(screen)), most)
    return screen.part(np.union1d(fullest, screen.slots(members)))

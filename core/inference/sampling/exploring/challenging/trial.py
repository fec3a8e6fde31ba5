"""Whether the chains have drawn a group as often as its evidence says that they should.

Each draw that holds all the members whom a group displaces has a twin with the group instead. So
the group should have those draws' share, times the ratio of the two models' evidence.
"""

from collections.abc import Container
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.inference.model.design import SCARCE, Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.challenging.groups import NONE, suspects
from core.inference.sampling.exploring.challenging.linear import LOOSE, LOOSEST, Linear
from core.inference.sampling.exploring.laplace import under_its_own_rate
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.sampling.tuning.bridges import Role

LEAST_SHARE, OVERLOOKED = 0.03, 3.0  # of the posterior; and so many times the draws' share
OVERLOOKED_SWAP = 10.0  # the same, where one column takes the place of one
ROUGH = 3.0  # how far the quadratic may understate the log evidence of a group never drawn
MOST_REFITS = 4
FEW_ROWS = 3  # times those two, where rows are scarce: the quadratic is poor, and refits are cheap


class Challenge(NamedTuple):
    start: Position
    log_odds: float  # of such models, against all that the chains have drawn
    role: Role  # with the newcomers as its first team


class _Suspect(NamedTuple):
    group: Indices  # numbered as in `Linear`
    joining: Indices
    leaving: Indices
    log_share: float  # of the draws that hold those
    bar: float  # for its log odds


class Trial:
    """Against the first of these commonly drawn models."""

    def __init__(
        self,
        design: Design,
        prior: Prior,
        linear: Linear,
        models: list[Position],
        draws: Draws,
        chains: int,
    ) -> None:
        self._design, self._prior, self._linear = design, prior, linear
        self._models, self._draws, self._chains = models, draws, chains

    def strongest(self, known: Container[frozenset[int]]) -> Challenge | None:
        """Of the groups that have been overlooked, and whose newcomers are not `known`."""
        found = []
        for it in self._suspects():
            if frozenset(it.joining.tolist()) not in known:
                evidence, start = self._refitted(it)
                if (log_odds := evidence - self._standing + it.log_share) > it.bar:
                    found.append((log_odds, it, start))
        if not found:
            return None
        log_odds, best, start = max(found, key=lambda it: it[0])
        return Challenge(start, float(log_odds), self._role(best, start))

    def _suspects(self) -> list[_Suspect]:
        """Those that promise most, unless every chain has drawn them."""
        linear, at = self._linear, self._models[0].without(self._design.always)
        members = linear.locate(at.members)
        if not (len(members) and len(groups := suspects(linear, members, at.theta[1:]))):
            return []
        stays, evidence = linear.replacements(members, groups)
        is_new = ~np.isin(groups, np.append(members, NONE))
        is_in = np.vstack(
            [self._draws.table(linear.features) != 0, np.ones(len(self._draws), bool)]
        )
        gone = (1.0 - stays) @ ~is_in[members]  # groups x draws: of the members that it displaces
        log_shares = np.log((gone == 0).mean(axis=1) + 1e-9)
        is_drawn = is_in[groups].all(axis=1) & (2 * gone >= (~stays).sum(axis=1)[:, None])
        by_chain = np.array_split(is_drawn, self._chains, axis=1)
        shares = np.array([it.mean(axis=1) for it in by_chain])
        drawn, is_known = shares.mean(axis=0), shares.min(axis=0) > LEAST_SHARE
        changes = is_new.sum(axis=1) * (~stays).sum(axis=1)
        bars = np.where(changes > 1, OVERLOOKED, OVERLOOKED_SWAP) * drawn
        bars = np.log(np.maximum(LEAST_SHARE, bars))
        margins = evidence - linear.evidence(members) + log_shares - bars
        times = FEW_ROWS if self._design.scarcity > SCARCE else 1
        promising = np.flatnonzero(
            (margins > -times * ROUGH * (drawn == 0)) & (changes > 0) & ~is_known
        )
        return [
            _Suspect(
                groups[it],
                linear.features[groups[it, is_new[it]]],
                at.members[~stays[it]],
                log_shares[it],
                bars[it],
            )
            for it in strongest(margins, promising, times * MOST_REFITS)
        ]

    @cached_property
    def _standing(self) -> float:
        return under_its_own_rate(self._design, self._prior, self._models[0])[0]

    def _refitted(self, suspect: _Suspect) -> tuple[float, Position]:
        """From 0, since the members that stay may have cancelled those that leave."""
        members = np.append(self._models[0].without(suspect.leaving).members, suspect.joining)
        rate = self._linear.rate(LOOSE if self._design.scarcity > SCARCE else LOOSEST)
        start = Position(members, np.zeros(len(members) + 1), rate)
        return under_its_own_rate(self._design, self._prior, start)

    def _role(self, suspect: _Suspect, start: Position) -> Role:
        """The newcomers, against those whom they would displace from each of the models."""
        linear, rivals = self._linear, dict[frozenset[int], Position]()
        for model in self._models:
            at = model.without(self._design.always)
            stays = linear.replacements(linear.locate(at.members), suspect.group[None])[0][0]
            if len((rival := at.without(np.setdiff1d(at.members[stays], suspect.joining))).members):
                rivals.setdefault(frozenset(rival.members.tolist()), rival)
        teams = [start.without(start.members[: -len(suspect.joining)]), *rivals.values()]
        return Role(
            [it.members for it in teams],
            [it.theta[1:] for it in teams],
            np.append(0.5, np.full(len(rivals), 0.5 / len(rivals))),
            np.array([it.rate for it in teams]),
        )

"""A beam search for the teams of columns that could take some members' place in a model."""

from typing import NamedTuple

import numpy as np

from core.inference.compiled.compiler import kernel_of_routines, routine
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.moves.refit import EMPTY, MOST_SLOTS, Refit
from core.inference.sampling.moves.scan import BARRED, Tiles, score_tiles
from core.inference.sampling.moves.substitution import enlist, fit_afresh, log_mass
from core.inference.sampling.proposals import empty_point, refit_room, with_scratch
from core.inference.sampling.screen import Screen
from core.inference.sampling.target import GAUGES, WORK, ColumnPrior, Data, Point

Team = tuple[int, ...]  # in rising order

BEAMS = ((1, 32), (12, 4), (8, 3), (4, 2))  # by size: the teams that grow, and in how many ways
LARGEST = len(BEAMS)
LOW_RATE = 0.25  # a model that separates the classes may have most of its mass about there
IDLE = 3.0  # a team is dropped if its log evidence is this far below that of a part of it
_NO_SCORES = np.empty((0, 0), np.float32)


class Merit(NamedTuple):
    evidence: float  # its log, by Laplace's approximation
    rate: float  # under which that was the higher


class _Batch(NamedTuple):
    """Per team."""

    columns: Indices
    rates: Floats
    evidence: Floats
    scores: Singles  # by position: a multiple of each column's z score for joining; or empty


@routine
def _weigh_each(
    data: Data,
    prior: ColumnPrior,
    tiles: Tiles,
    room: Refit,
    point: Point,
    batch: _Batch,
    gauges: Floats,
) -> None:
    first, fit, scan = point.size[0], room.base, room.scan
    for team in range(len(batch.rates)):
        enlist(batch.columns, team, point)
        rate, k = batch.rates[team], point.size[0]
        slab = fit_afresh(
            data, prior, rate, point.members, k, gauges[:0], fit, scan.vectors, gauges
        )
        for s in range(k):
            point.theta[s] = fit.mean[s]
        batch.evidence[team] = log_likelihood(data, point, gauges[:0], gauges)
        batch.evidence[team] += log_mass(prior, point, fit, first)
        if len(batch.scores):
            score_tiles(
                data.columns.dense, tiles, slab, point.members, k, fit, scan, 0, 0.0, gauges
            )
            for at in range(batch.scores.shape[1]):
                is_open = scan.spread[at] > 0 and tiles.log_prior[at] > BARRED
                batch.scores[team, at] = abs(scan.effect[at]) / scan.spread[at] if is_open else 0.0
        point.size[0] = first


@kernel_of_routines
def weigh(
    data: Data,
    prior: ColumnPrior,
    tiles: Tiles,
    room: Refit,
    point: Point,
    batch: _Batch,
    gauges: Floats,
) -> None:
    """Fill in the batch, for each team beside the point's members. The tiles have one share."""
    _weigh_each(data, prior, tiles, room, point, batch, gauges)


def padded(teams: list[Team]) -> Indices:
    width = max([LARGEST, *map(len, teams)])
    return np.array([team + (EMPTY,) * (width - len(team)) for team in teams], np.int64)


class TeamSearch:
    def __init__(self, screen: Screen, tiles: Tiles, others: Indices) -> None:
        """Among the columns of a dense screen, beside these other members."""
        n = screen.data.rows.shape[1]
        self._data = with_scratch(screen.data)
        self._prior, self._tiles = screen.prior, tiles._replace(shares=1)
        self._room, self._point = refit_room(len(tiles.cells), n, 0), empty_point(MOST_SLOTS)
        self._point.size[0] = len(others) + 1
        self._point.members[1 : len(others) + 1] = others
        is_learned = len(screen.prior.rates) > 1
        self._rates = screen.prior.slab.rate * np.array([1.0, LOW_RATE][: 1 + is_learned])
        self._known: dict[Team, Merit] = {}
        self._gauges = np.zeros(len(GAUGES))

    @property
    def work(self) -> float:
        return float(self._gauges[WORK])

    def teams(self, holder: Team) -> dict[Team, Merit]:
        """The holder, and others without it that have no idle column. The best come first."""
        kept, beam = [holder], list[Team]([()])
        self._learn(kept + beam)
        for width, ways in BEAMS:
            grown = [it for it in self._grown(beam[:width], ways) if not set(holder) <= set(it)]
            self._learn(grown)
            kept += (beam := self._ranked([team for team in grown if not self._has_idler(team)]))
            if not beam:
                break
        return {team: self._known[team] for team in self._ranked(kept)}

    def _ranked(self, teams: list[Team]) -> list[Team]:
        return sorted(teams, key=lambda team: -self._known[team].evidence)

    def _has_idler(self, team: Team) -> bool:
        parts = (self._known.get(team[:at] + team[at + 1 :]) for at in range(len(team)))
        return not self._known[team].evidence > max(it.evidence for it in parts if it) - IDLE

    def _grown(self, teams: list[Team], ways: int) -> list[Team]:
        """Each with one of the columns that score best beside it."""
        scores = np.empty((len(teams), len(self._tiles.columns)), np.float32)
        self._weigh(teams, [self._known[team].rate for team in teams], scores)
        best = np.argpartition(-scores, ways - 1, axis=1)[:, :ways]
        grown = {
            tuple(sorted((*team, column)))
            for team, own, places in zip(teams, scores, best, strict=True)
            for column in self._tiles.columns[places[own[places] > 0]].tolist()
        }
        return sorted(grown)

    def _learn(self, teams: list[Team]) -> None:
        if teams:
            tried = self._weigh(
                teams * len(self._rates), self._rates.repeat(len(teams)), _NO_SCORES
            )
            tried = tried.reshape(-1, len(teams))
            merits = map(Merit, tried.max(axis=0).tolist(), self._rates[tried.argmax(axis=0)])
            self._known.update(zip(teams, merits, strict=True))

    def _weigh(self, teams: list[Team], rates: Floats | list[float], scores: Singles) -> Floats:
        batch = _Batch(padded(teams), np.array(rates), np.empty(len(teams)), scores)
        weigh(self._data, self._prior, self._tiles, self._room, self._point, batch, self._gauges)
        return np.nan_to_num(batch.evidence, nan=-np.inf)

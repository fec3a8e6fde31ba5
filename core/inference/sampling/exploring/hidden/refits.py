"""A group's evidence under the likelihood itself, where score tests would miss it.

A few rows make most of a lumpy column's curvature at 0, and none of it at the mode. Score tests
then understate a group by 10 or more in the log.
"""

from dataclasses import replace

import numpy as np

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.group import NOBODY, Group, is_hidden
from core.inference.sampling.exploring.laplace import Mode, refitted, step_work

# Groups that are refitted at a time: between so many, for about this work and one for each cell.
FEWEST, MOST, WORK = 2, 6, 5e6
RIVAL = 3.0  # is added to a group's log odds, for `is_hidden`: no flip leads to it from one column
USUAL_STEPS = 6
MOST_CELLS = 2**25  # of the members, which a refit holds twice in float64


class Refits:
    def __init__(self, design: Design, prior: Prior, at: Position) -> None:
        self._design, self._prior, self._at = design, prior, at
        self._known = dict[tuple[int, ...], tuple[Mode, float]]()
        each = USUAL_STEPS * step_work(design.shape[0], len(at.theta) + 2)
        most = int(min(max((WORK + design.cells) / each, FEWEST), MOST))
        self.affordable = most * has_room(design, at)

    def group(self, features: Indices, displaced: Indices, bar: float) -> Group | None:
        """If it is hidden and its log odds pass the bar, with or without the `displaced`."""
        displaced = max(NOBODY, displaced, key=lambda it: self._log_odds(features, it))
        if (log_odds := self._log_odds(features, displaced)) < bar:
            return None
        alone = max(self._log_odds(feature, NOBODY) for feature in features[:, None])
        if not is_hidden(log_odds + RIVAL, alone, len(features)):
            return None
        mode, own = self._fitted(features, displaced)[0], slice(-len(features), None)
        distance = self._prior.distance(mode.theta[1:]).sum(keepdims=True)
        rate = float(self._prior.likeliest_rates(len(mode.theta) - 1, distance)[0])
        variances = np.diag(mode.covariance)[own]
        return Group(log_odds, features, mode.theta[own], variances, rate, True, displaced)

    def _log_odds(self, joining: Indices, leaving: Indices) -> float:
        return self._fitted(joining, leaving)[1] - self._fitted(NOBODY, NOBODY)[1]

    def _fitted(self, joining: Indices, leaving: Indices) -> tuple[Mode, float]:
        if (key := (*joining.tolist(), *leaving.tolist())) not in self._known:
            # The others start from the first one's mode, which saves most of their steps.
            theta = self._fitted(NOBODY, NOBODY)[0].theta if key else self._at.theta
            rest = replace(self._at, theta=theta).without(leaving)
            self._known[key] = refitted(self._design, self._prior, rest, joining)
        return self._known[key]


def with_groups(design: Design, prior: Prior, at: Position, groups: list[Group]) -> Position:
    """With each in turn, if it makes the model likelier. `at` itself, if none does."""
    if not has_room(design, at):
        return at
    best = refitted(design, prior, at, NOBODY)[1]
    for group in groups:
        rest = at.without(np.append(group.displaced, group.features))
        mode, evidence = refitted(design, prior, rest, group.features)
        if evidence > best + 1:
            members = np.append(rest.members, group.features)
            best, at = evidence, Position(members, mode.theta, at.rate)
    return at


def has_room(design: Design, at: Position) -> bool:
    return design.shape[0] * len(at.theta) <= MOST_CELLS

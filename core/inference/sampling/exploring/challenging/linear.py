"""Models among some columns, under the log likelihood's quadratic at one position."""

import numpy as np

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.working_gram import UNSEEN, beside_first, working_gram
from core.inference.threads import ThreadPool

LOOSE, LOOSEST = 0.2, 0.01  # shares of the slab's usual rate
PATIENCE = 8.0  # in the log evidence: members that cancel each other may be useless only together


class Linear:
    """Columns are numbered as in `features`. The intercept and `always` are projected out."""

    def __init__(
        self, design: Design, prior: Prior, at: Position, features: Indices, pool: ThreadPool
    ) -> None:
        self.features = features = np.setdiff1d(features, design.always)
        self._prior, self._log_prior = prior, design.log_prior[features]
        fixed = len(design.always) + 1
        gram = working_gram(design, at, np.append(design.always, features), pool)
        held = UNSEEN * gram.diagonal()
        held[:fixed] += prior.intercept_precision, *[self.held(1.0)] * (fixed - 1)
        gram[np.diag_indices(len(held))] += held
        _, gram = beside_first(gram, fixed)
        self.gram, self.pull = gram[:-1, :-1], gram[-1, :-1]

    def locate(self, features: Indices) -> Indices:
        return np.searchsorted(self.features, features)

    def rate(self, share: float) -> float:
        """The slab's; or if it is learned, this share of its usual value."""
        return self._prior.slab.rate * (share if self._prior.learn_rate else 1.0)

    def held(self, share: float) -> float:
        """The precision of a normal that is as wide as the slab at that rate."""
        return self.rate(share) ** 2 / (1 + self._prior.slab.is_laplace)

    def price(self, size: int) -> float:
        """The log odds against one of so many members."""
        return -float(self._prior.log_odds(np.array([size - 1.0]))[0])

    def replacements(self, members: Indices, groups: Indices) -> tuple[Flags, Floats]:
        """Beside each group, the members leave one at a time, and the best model is kept.

        Returns groups x members of those that stay, and the evidence. A group may end in -1, and
        hold members.
        """
        count, k = len(groups), len(members)
        places = np.hstack([np.broadcast_to(members, (count, k)), groups])
        is_in = places >= 0
        is_in[:, :k] = ~(is_held := (members[:, None] == groups[:, None]).any(axis=2))
        a, b = self.gram[places[:, :, None], places[:, None]], self.pull[places]
        held = np.repeat([self.held(LOOSE), self.held(LOOSEST)], [k, groups.shape[1]])
        covariance = np.linalg.inv(_precisions(a, held, is_in))
        theta, every = np.einsum("pst,pt->ps", covariance, b * is_in), np.arange(count)
        odds = self._log_prior[members] - self.price(k) + 0.5 * np.log(self.held(1.0))
        is_left, lost = is_in[:, :k].copy(), np.zeros(count)  # since the best model so far
        for _ in range(k):
            variances = np.abs(np.einsum("pss->ps", covariance)[:, :k]) + 1e-300
            worths = 0.5 * (theta[:, :k] ** 2 / variances + np.log(variances)) + odds
            weakest = (worths := np.where(is_left, worths, np.inf)).argmin(axis=1)
            lost += worths[every, weakest]
            if not (goes_on := lost < PATIENCE).any():
                break
            is_left[every, weakest] = False
            is_in[lost < 0, :k], lost = is_left[lost < 0], np.where(goes_on, lost.clip(0), np.inf)
            row = covariance[every, weakest]
            slopes = row * (goes_on / variances[every, weakest])[:, None]
            theta -= slopes * theta[every, weakest, None]
            covariance -= slopes[:, :, None] * row[:, None]
        return is_in[:, :k] | is_held, self._weighed(a, b, places, is_in)

    def evidence(self, members: Indices) -> float:
        a, b = self.gram[np.ix_(members, members)], self.pull[members]
        return float(self._weighed(a[None], b[None], members[None], members[None] >= 0)[0])

    def _weighed(self, a: Floats, b: Floats, places: Indices, is_in: Flags) -> Floats:
        """Log posteriors but for a constant, about the best of three ever looser fits."""
        prior, sizes = self._prior, is_in.sum(axis=1)
        held = np.array([self.held(it) for it in (1.0, LOOSE, LOOSEST)])[:, None, None]
        precision = _precisions(a, held, is_in)
        theta = np.asarray(np.linalg.solve(precision, (b * is_in)[..., None])[..., 0], np.float64)
        gains = 0.5 * (theta * (b + held * theta)).sum(axis=2)
        volumes = np.linalg.slogdet(precision)[1]
        distances = (prior.distance(theta) * is_in).sum(axis=2)
        slabs = prior.log_density(sizes[:, None], distances)
        evidence = gains + slabs + 0.5 * (sizes * np.log(2 * np.pi) - volumes)
        prices = np.append(0.0, prior.log_odds(np.arange(places.shape[1] * 1.0)).cumsum())
        odds = prices[sizes] + (self._log_prior[places] * is_in).sum(axis=1)
        return np.asarray(evidence.max(axis=0) + odds)


def _precisions(a: Floats, held: Floats, is_in: Flags) -> Floats:
    """A column that is out has a 1 on the diagonal, and nothing else."""
    diagonals = np.where(is_in, held, 1.0)[..., None] * np.eye(a.shape[-1])
    return np.asarray(a * (is_in[:, :, None] & is_in[:, None]) + diagonals)

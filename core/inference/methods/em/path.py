"""Which of the many modes to report, and under which spike.

A mode's height favours the spike, whose density is large, so heights cannot choose the members.
As in EMVS, the posterior probability of the model under a point mass does.
"""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from core.inference.methods.em.ascent import Ascent, Point
from core.inference.methods.outcome import Answer, Task, unfinished
from core.inference.model.design import Design, chunks_of
from core.inference.model.logistic import Logistic
from core.inference.posterior.draws import Draws
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices

# Spikes' widths, in standard errors of a typical coefficient.
NARROWING = 2.0 ** -np.arange(0, 2.5, 0.5)
WIDENING = 2.0 ** np.array([-10, -8, -6, -5, -4, -3, -2.5, -2, -1.5, -1, -0.5, 0])
ROUGH_STEPS, ROUGH_TOLERANCE = 30, 0.05  # while gathering; the latter in standard errors
FAR, CLEAR, MOST_HIDDEN = 3.0, 3.5, 32  # a standardised value, a z score, and features
WEAK = 2.0  # a z score; half of the members under it are dropped at once
HOPELESS = 30.0  # a fall in the log probability that ends the dropping
WORSE = 5.0  # a rise in Akaike's criterion, as a log likelihood, that ends the widening


class _Search:
    def __init__(self, task: Task) -> None:
        self.task, self.likelihood, self.iterations = task, Logistic(task.design), 0
        self.error = self.likelihood.standard_error(task.pool)

    def ascent(self, width: float) -> Ascent:
        spike = max(1 / (width * self.error), 2 * self.task.prior.slab.rate)
        return Ascent(self.likelihood, self.task.prior, spike, self.task.pool)

    def climb(
        self, ascent: Ascent, point: Point, most: int, tolerance: float, progress: float
    ) -> tuple[Point, bool]:
        """Also whether it converged."""
        for new in islice(ascent.steps(point), most):
            self.iterations += 1
            self.task.pool.report(progress)
            moves = np.abs(np.hstack(new) - np.hstack(point))
            point = new
            if moves.max() <= tolerance:
                return point, True
        return point, False

    def gathered(self) -> Point:
        """Too many members, from narrowing Laplace spikes with w = 1 / 2.

        A normal spike would spread an effect over all features of a wide table, and find none.
        """
        prior, design = self.task.prior, self.task.design
        lenient = replace(prior, slab=prior.slab._replace(is_laplace=True), learn_w=False)
        odds = max(math.log(prior.a0 / prior.b0), 0.0)
        level = self.likelihood.base_rate()[0] * prior.intercept
        point = Point(level, np.zeros(design.shape[1]), odds)
        for index, width in enumerate(NARROWING.tolist()):
            ascent, done = replace(self.ascent(width), prior=lenient), index / len(NARROWING)
            point = self.climb(ascent, point, ROUGH_STEPS, ROUGH_TOLERANCE * self.error, done / 2)[
                0
            ]
        return point._replace(theta=point.theta * (ascent.memberships(point) > 0.5))

    def with_hidden(self, point: Point) -> Point:
        """Add the long-tailed columns that have an effect once their far cells are drawn in.

        A far cell makes a small mode beside 0, in which an ascent would stay.
        """
        design, theta = self.task.design, point.theta.copy()
        log_odds = self.ascent(1.0).log_odds(point)
        residual, curvature = (
            self.likelihood.residual(log_odds),
            self.likelihood.curvature(log_odds),
        )
        features = design.free[design.long_tailed[design.free] & (theta[design.free] == 0)]
        slopes, squares = np.zeros((2, len(features)))
        for some in chunks_of(len(features), len(features) * len(residual), 2**16, least=1):
            columns = design.dense(features[some]) - design.usual[features[some], None]
            columns = np.clip(columns, -FAR, FAR)
            columns -= (columns @ curvature / max(curvature.sum(), 1e-300))[:, None]
            slopes[some], squares[some] = columns @ residual, columns**2 @ curvature + 1
        scores = np.abs(slopes) / np.sqrt(squares)
        best = np.argsort(-scores, kind="stable")[: min((scores > CLEAR).sum(), MOST_HIDDEN)]
        theta[features[best]] = slopes[best] / squares[best]
        return point._replace(theta=theta)

    def pruned(self, point: Point) -> Point:
        """Drop the weakest members in turn, and return the most probable model on the way."""
        design, prior = self.task.design, self.task.prior
        members = np.intersect1d(np.flatnonzero(point.theta), design.free)
        best, highest = point, -math.inf
        while True:
            point, evidence, scores = self._fitted(point, members)
            if evidence > highest:
                odds = prior.log_odds(np.array([float(len(members))]))[0]
                best, highest = point._replace(odds=float(odds)), evidence
            if not len(members) or evidence < highest - HOPELESS:
                return best
            dropped = max(np.count_nonzero(scores < WEAK) // 2, len(members) // 50, 1)
            members = members[np.argsort(scores, kind="stable")[dropped:]]
            self.task.pool.report(0.5)

    def _fitted(self, point: Point, members: Indices) -> tuple[Point, float, Floats]:
        """Under the slab alone: the mode, the model's log probability by Laplace's approximation,
        and the members' z scores.
        """
        design, prior, ascent = self.task.design, self.task.prior, self.ascent(1.0)
        features, rate = np.append(members, design.always), prior.slab.rate
        penalties = np.full(design.shape[1], rate if prior.slab.is_laplace else rate**2)
        point = point._replace(theta=point.theta * np.isin(np.arange(len(penalties)), features))
        for _ in range(2):
            point = ascent.improved(point, features, penalties)
        theta, log_odds = point.theta[features], ascent.log_odds(point)
        hessian = self.likelihood.hessian(features, self.likelihood.curvature(log_odds))
        hessian += np.diag(
            np.append(prior.intercept_precision, prior.normal_precision(rate, theta))
        )
        evidence = self.likelihood.value(log_odds) + design.log_prior[members].sum()
        evidence += prior.log_density(len(theta), prior.distance(theta).sum(keepdims=True))[0]
        evidence += prior.given_size(len(members))[0]
        evidence -= 0.5 * np.linalg.slogdet(hessian / (2 * math.pi))[1]
        scores = np.abs(theta) / np.sqrt(np.diag(np.linalg.inv(hessian))[1:])
        return point, float(evidence), scores[: len(members)]

    def widened(self, point: Point) -> tuple[Ascent, Point, bool]:
        """Widen the spike while the members stay, and keep the best mode by Akaike's criterion.

        A wider spike takes up more of the small effects, and more of the noise.
        """
        options, members, modes = self.task.options, None, []
        for index, width in enumerate(WIDENING.tolist()):
            ascent, done = self.ascent(width), 0.5 + 0.5 * index / len(WIDENING)
            point, converged = self.climb(ascent, point, options.max_iter, options.tol, done)
            now = ascent.memberships(point) > 0.5
            if members is not None and (members & ~now).any():
                break
            members = now
            modes.append((self._criterion(ascent, point), (ascent, point, converged)))
            if modes[-1][0] > min(mode[0] for mode in modes) + WORSE:
                break
        return min(reversed(modes), key=lambda mode: round(mode[0], 2))[1]

    def _criterion(self, ascent: Ascent, point: Point) -> float:
        log_odds, freedom = ascent.log_odds(point), float(np.count_nonzero(point.theta))
        if not self.task.prior.slab.is_laplace:
            curvature = self.likelihood.curvature(log_odds)
            squares = self.task.design.moments(curvature, curvature, self.task.pool)[1]
            freedom = float((squares / (squares + ascent.penalties(point))) @ (point.theta != 0))
        return freedom - self.likelihood.value(log_odds)


def run(task: Task) -> Answer:
    search = _Search(task.with_free_intercept())
    ascent, mode, converged = search.widened(search.pruned(search.with_hidden(search.gathered())))
    chances = ascent.memberships(mode)
    summary = {
        "iterations": search.iterations,
        "expected_size": float(chances.sum()),
        "lambda": task.prior.slab.rate,
        "hyperparameters": {"spike_rate": ascent.spike, "w": 1 / (1 + math.exp(-mode.odds))},
    }
    faults = [unfinished("EM", "steps", task)] * (not converged)
    return Answer(_stored_form(task.design, mode, chances), chances, summary, faults)


def _stored_form(design: Design, mode: Point, chances: Floats) -> Posterior:
    """The mode is the one draw."""
    used, nothing = np.flatnonzero(mode.theta), np.zeros(len(chances))
    return Posterior(
        mu=nothing,
        sigma=nothing,
        gamma=nothing,
        inclusion=chances,
        slab_mean=mode.theta,
        slab_sd=nothing,
        centre=design.middle,
        spread=design.spread,
        draws=Draws(np.array([len(used)]), used, mode.theta[used], np.array([mode.intercept])),
        intercept=mode.intercept,
    )

"""One chain's position, and its moves. Each is tested against the logistic likelihood itself.

A sweep costs a few passes over the columns, and no array is larger than features or rows by BLOCK.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from core.inference.methods.horseshoe.singles import move_singly
from core.inference.methods.horseshoe.target import Target, Tuning, log_half_cauchy
from core.inference.model.columns import NO_CELLS, Compressed, compressed
from core.inference.model.design import chunks_of
from core.inference.problem import Flags, Floats, Indices

BLIND = 0.2  # the share of single moves that ignore the curvature, which far cells make misleading
MOST_GROUPS = 64
BLOCK = 128  # coefficients in a Hamiltonian step
MOST_LEAPS = 8
# Work is counted in about nanoseconds, but never measured: a seed must give one result.
SWEEP_WORK, FEATURE_WORK, ROW_WORK, SINGLE_WORK = 8e5, 150.0, 15.0, 5.0


class Chain:
    """Its arrays follow `target.features`. A scale is tau * lambda, or infinite if always in."""

    def __init__(self, target: Target, global_scale: float, random: np.random.Generator) -> None:
        self.target, self.likelihood, self.random = target, target.likelihood, random
        self.global_scale, self.slab_scale = global_scale, target.slab_scale
        self.scales = self._prior_scales()
        self.theta = np.zeros(len(target.features))
        self.intercept = target.likelihood.base_rate()[0] * target.has_intercept
        self.log_odds = target.design.offset + self.intercept
        self.work = 0.0
        self._mass: tuple[Tuning | None, Indices, Floats] = None, target.features, np.empty(0)

    def run(self, sweeps: int, tuning: Tuning, keep: Callable[["Chain"], None]) -> list[float]:
        """Returns each Hamiltonian step's chance of being accepted."""
        design, chances = self.target.design, []
        self.log_odds = design.log_odds(self.target.features, np.append(self.intercept, self.theta))
        for sweep in range(sweeps):
            self.redraw(tuning)
            self.move_global_scale(tuning)  # the slowest to mix, so the other moves take turns
            if sweep % 2:
                chances.append(self.glide(tuning))
            else:
                self.swap(tuning)
                self.move_slab_scale()
                self.stretch()
            self.work += SWEEP_WORK + design.cells + FEATURE_WORK * len(self.theta)
            keep(self)
        return chances

    def redraw(self, tuning: Tuning) -> None:
        """Offer every feature a new scale and coefficient: from the prior, or as a large one.

        Those that are small before and after hardly move the likelihood, and are tested in groups.
        """
        offered, random = self._prior_scales(), self.random
        bold = np.flatnonzero(random.random(len(offered)) < tuning.boldness)
        offered[bold] = tuning.small[bold] * np.exp(tuning.span[bold] * random.random(len(bold)))
        is_small = np.maximum(self.scales, offered) < tuning.small
        self._redraw_in_groups(np.flatnonzero(is_small), offered[is_small], tuning)
        large = random.permutation(np.flatnonzero(~is_small))
        cells = len(large) * self.target.design.cells // self.target.design.shape[1]
        for chunk in chunks_of(len(large), cells, 2**16, least=8):
            self._redraw_singly(large[chunk], offered[large[chunk]], tuning)

    def _redraw_in_groups(self, places: Indices, offered: Floats, tuning: Tuning) -> None:
        theta = self.random.standard_normal(len(places)) / np.sqrt(self._precision(offered))
        variance = (self.scales[places] ** 2 + offered**2) @ tuning.information[places]
        groups = min(math.ceil(variance / 2), MOST_GROUPS)
        changes, value = theta - self.theta[places], self.likelihood.value(self.log_odds)
        for group in range(groups):
            some = slice(group * len(places) // groups, (group + 1) * len(places) // groups)
            log_odds = self.log_odds + self._effect(places[some], changes[some])
            if self._accepts((new := self.likelihood.value(log_odds)) - value):
                self.log_odds, value = log_odds, new
                self.theta[places[some]], self.scales[places[some]] = theta[some], offered[some]
        self.work += groups * (SWEEP_WORK / 30 + ROW_WORK * len(self.log_odds))

    def _redraw_singly(self, places: Indices, offered: Floats, tuning: Tuning) -> None:
        target, random, count = self.target, self.random, len(places)
        both = np.array([self.scales[places], offered])
        # How much more often each scale is offered than the prior would offer it.
        boldness, reach = tuning.boldness[places], np.log(both / tuning.small[places])
        span, usual = tuning.span[places], self.global_scale * target.odds[places]
        prior = log_half_cauchy(np.divide(both, usual, np.ones_like(both), where=boldness > 0))
        favour = np.log1p(boldness * (((reach >= 0) & (reach <= span)) / span / np.exp(prior) - 1))
        needed = favour[1] - favour[0] - random.standard_exponential(count)
        normal, trust = random.standard_normal(count), random.random(count) > BLIND
        features, theta = target.features[places], np.append(self.intercept, self.theta[places])
        stored = target.design.stored(features)
        if sparse.issparse(stored):
            cells = compressed(stored)
        else:
            starts = np.arange(count + 1) * len(self.log_odds)
            cells = Compressed(stored.ravel(), NO_CELLS.positions, starts)
        accepted = move_singly(
            cells,
            target.design.columns.shift[features],
            self.likelihood.weights,
            self.likelihood.signs,
            target.level_precision,
            np.array([*self._precision(both), normal, needed, trust]).T.copy(),
            theta,
            self.log_odds,
        )
        self.intercept, self.theta[places] = float(theta[0]), theta[1:]
        self.scales[places[accepted]] = offered[accepted]
        self.work += SINGLE_WORK * len(cells.values)

    def swap(self, tuning: Tuning) -> None:
        """Exchange a strong feature's values with those of one that could stand in for it."""
        free = self.target.candidates
        is_strong = np.abs(self.theta[:free]) > tuning.strong[:free]
        if is_strong.all() or not is_strong.any():
            return
        leaving = int(self.random.choice(np.flatnonzero(is_strong)))
        chances, signs = self._stand_ins(self.log_odds, leaving, self.theta[leaving], is_strong)
        entering = int(np.searchsorted(np.cumsum(chances), self.random.random() * chances.sum()))
        pair = np.array([leaving, min(entering, free - 1)])
        old = self.theta[pair]
        theta = old[::-1] * signs[pair[1]] * np.sign(old[0])
        if (np.abs(theta) > tuning.strong[pair]).tolist() != [False, True] or not chances[pair[1]]:
            return
        log_odds = self.log_odds + self._effect(pair, theta - old)
        ratios = self.scales[pair] / self.global_scale / self.target.odds[[pair, pair[::-1]]]
        gain = self.likelihood.value(log_odds) - self.likelihood.value(self.log_odds)
        gain += np.diff(log_half_cauchy(ratios).sum(axis=1))[0] - math.log(chances[pair[1]])
        gain += self.random.standard_exponential()
        if gain > 0:  # the chance of the way back can only lower it
            is_strong[pair] = False, True
            chances, signs = self._stand_ins(log_odds, pair[1], theta[1], is_strong)
            if chances[leaving] > math.exp(-gain) and signs[leaving] == np.sign(old[0]):
                self.log_odds, self.theta[pair] = log_odds, theta
                self.scales[pair] = self.scales[pair[::-1]]

    def _stand_ins(
        self, log_odds: Floats, place: int, value: float, barred: Flags
    ) -> tuple[Floats, Floats]:
        """By score tests without this feature: each other's chance to be tried, and its sign."""
        without = log_odds - self._effect(np.array([place]), np.array([value]))
        _, squares, slopes = self.target.design.moments_of(
            self.target.design.free,
            self.likelihood.curvature(without),
            self.likelihood.residual(without),
        )
        scores = np.where(barred, -np.inf, 0.5 * slopes**2 / (squares + 1))
        chances = np.exp(scores - scores.max())
        return chances / chances.sum(), np.sign(slopes)

    def glide(self, tuning: Tuning) -> float:
        """A Hamiltonian step on the intercept and the coefficients that the data hold most."""
        places, random = np.arange(len(self.theta)), self.random
        if len(places) > BLOCK:
            places = np.flatnonzero(self.scales > tuning.small)
            grip = np.minimum(self.scales[places], self.slab_scale) / tuning.strong[places]
            grip *= random.random(len(places))
            places = np.sort(places[np.argsort(-grip)[:BLOCK]])
        features = self.target.features[places]
        if self._mass[0] is not tuning or not np.array_equal(self._mass[1], features):
            self._mass = tuning, features, self.likelihood.hessian(features, tuning.curvature)
            self.work += len(features) ** 2 * self.target.column_cells / 20
        precision = np.append(self.target.level_precision, self._precision(self.scales[places]))
        root = lapack.dpotrf(self._mass[2] + np.diag(precision), lower=True)[0]
        inverse = lapack.dtrtri(root, lower=True)[0]
        start = theta = np.append(self.intercept, self.theta[places])
        log_odds, momentum = self.log_odds, random.standard_normal(len(theta))
        step = tuning.step * random.uniform(0.5, 1.5)
        leaps = min(math.ceil(1.5 / tuning.step), MOST_LEAPS)

        def energy() -> float:
            quadratic = precision @ theta**2 + momentum @ momentum
            return float(0.5 * quadratic - self.likelihood.value(log_odds))

        before = energy()
        for leap in range(leaps + 1):
            if leap:
                theta = theta + step * (momentum @ inverse)
                change = theta - start
                log_odds = self.log_odds + change[0] + self._effect(places, change[1:])
            force = inverse @ (self.likelihood.gradient(features, log_odds) - precision * theta)
            momentum = momentum + (step if 0 < leap < leaps else step / 2) * force
        gain = before - energy()
        if self._accepts(gain):
            self.intercept, self.theta[places], self.log_odds = float(theta[0]), theta[1:], log_odds
        self.work += leaps * len(features) * self.target.column_cells
        self.work += (leaps + 10) * ROW_WORK * len(log_odds)
        return math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0

    def move_global_scale(self, tuning: Tuning) -> None:
        """The features that the data hardly hold move with it, or their number would pin it.

        Which are held is itself drawn, by their scales, and is part of the move's target.
        """
        target, free = self.target, self.target.candidates
        squares = self.scales[:free] ** 2
        grip = squares * tuning.information[:free]
        is_held = self.random.random(free) * (1 + grip) > 1
        held, loose = np.flatnonzero(is_held), np.flatnonzero(~is_held)
        fixed = np.append(held, np.arange(free, len(self.theta)))
        rest = target.design.log_odds(
            target.features[fixed], np.append(self.intercept, self.theta[fixed])
        )
        carried, grip = self.log_odds - rest, grip[loose]
        squares, size = squares[loose] / self.slab_scale**2, self.theta[loose] @ self.theta[loose]
        ratios = self.scales[held] / (self.global_scale * target.odds[held])

        def log_density(factor: float) -> float:
            total = self.likelihood.value(rest + factor * carried)
            total += target.log_global_prior(self.global_scale * factor)
            total += log_half_cauchy(ratios / factor).sum()
            total += 0.5 * np.log((1 + factor**2 * squares) / (1 + factor**2 * grip) ** 2).sum()
            return float(total - 0.5 * size * (factor / self.slab_scale) ** 2)

        factor = self._factor(log_density, 2 / math.sqrt(len(held) + 1), tries=4)
        self.global_scale *= factor
        self.scales[loose] *= factor
        self.theta[loose] *= factor
        self.log_odds = rest + factor * carried

    def move_slab_scale(self) -> None:
        size = self.theta @ self.theta

        def log_density(factor: float) -> float:
            scale = self.slab_scale * factor
            heights = np.log(self.scales**-2 + scale**-2).sum()
            return float(0.5 * (heights - size / scale**2) + self.target.log_slab_prior(scale))

        self.slab_scale *= self._factor(log_density, self.random.uniform(0.05, 0.8))

    def stretch(self) -> None:
        """Multiply all coefficients and scales, for classes that separate."""
        target, offset = self.target, self.target.design.offset
        level = target.level_precision * self.intercept**2

        def log_density(factor: float) -> float:
            total = self.likelihood.value(offset + factor * (self.log_odds - offset))
            total += target.log_global_prior(self.global_scale * factor)
            total += target.log_slab_prior(self.slab_scale * factor)
            return total + math.log(factor) - 0.5 * level * factor**2

        factor = self._factor(log_density, self.random.uniform(0.02, 0.5))
        self.intercept, self.theta = factor * self.intercept, factor * self.theta
        self.global_scale, self.slab_scale = factor * self.global_scale, factor * self.slab_scale
        self.scales, self.log_odds = (
            factor * self.scales,
            offset + factor * (self.log_odds - offset),
        )

    def _factor(self, log_density: Callable[[float], float], step: float, tries: int = 1) -> float:
        """Metropolis steps on a factor's log, from 1."""
        factor, value = 1.0, log_density(1.0)
        for _ in range(tries):
            offered = factor * math.exp(step * self.random.standard_normal())
            if self._accepts((new := log_density(offered)) - value):
                factor, value = offered, new
        return factor

    def _accepts(self, gain: float) -> bool:
        return bool(gain > -self.random.standard_exponential())

    def _prior_scales(self) -> Floats:
        angles = 0.5 * np.pi * (1 - self.random.random(len(self.target.odds)))
        return np.asarray(self.global_scale * self.target.odds * np.tan(angles))

    def _precision(self, scales: Floats) -> Floats:
        return np.asarray(1 / scales**2 + self.slab_scale**-2)

    def _effect(self, places: Indices, theta: Floats) -> Floats:
        design = self.target.design
        out = design.log_odds(self.target.features[places], np.concatenate([[0.0], theta]))
        return out - design.offset

"""`predictor=stacked`: pooling the posterior's log odds with others', in learned shares."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from core.inference.finishing.predictors import large_ridge
from core.inference.finishing.predictors.background import Leftovers, mean_log_odds
from core.inference.finishing.predictors.calibrating import pooled_losses, sag_between
from core.inference.finishing.predictors.curves import CERTAIN, fit_curves
from core.inference.finishing.predictors.leaving_out import left_out_log_odds
from core.inference.finishing.predictors.ridge import INDISTINCT, Fit, fit_ridge
from core.inference.finishing.predictors.softening import PLAIN, STRAIGHT, Softening
from core.inference.finishing.predictors.straight import fit_straight, span_of, spectral_part
from core.inference.finishing.predictors.terms import MOST_TERMS
from core.inference.finishing.predictors.unit import Unit
from core.inference.finishing.row_sample import RowSample, RowSampler
from core.inference.finishing.shapes.search import Misfits
from core.inference.model.design import Design
from core.inference.options import FitOptions
from core.inference.posterior.parts import Background, Calibration, Curves, Ridge, Span
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices
from core.inference.sampling.exploring.bulk_scores import bulk_scores
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

SURE = 0.9  # an inclusion probability
# The signal is clearly sparse if the features that are not sure make less than this share of the
# log odds' variance, and the other features' scores are together within this many standard errors.
DOUBTFUL_SHARE = 0.05
LEFTOVER_SCORE = 3.0
FEW_PRODUCTS = 3e7  # of a ridge's kernel or Gram matrix, under which it takes a few milliseconds
LEAST_WORTH = 0.1  # of its rows, below which it could not vie with the posterior
DRAWS = (100, 400)  # for leaving rows out of the posterior: the more rows, the less one matters
FEWEST_UNITS = 3  # rows or subjects of each class
FEWEST_SUBJECTS = 20  # for a ridge: with fewer, chance decides its penalty and its share
SHARES = np.linspace(0, 1, 41)
LEAST_SHARE = 0.05  # a smaller one is not worth a pass over every feature at predict
MUCH_BETTER = 20.0  # a saving in the total left-out log loss
# Standard deviations from 0, for the ridge to spare an effect: of a covariate, and of a finding.
STRONG, MOST_STRONG, FEWEST_FAINT = (4.0, 6.0), 32, 100

FLOOR = 0.2  # see `pooling.pooled`: a higher one costs where the classes are about separated


class Stack(NamedTuple):
    ridge: Ridge
    curves: Curves
    calibration: Calibration
    background: Background
    span: Span
    bent: tuple[int, ...] = ()  # findings whose curves predict much better than straight lines

    @classmethod
    def none(cls) -> "Stack":
        return cls(Ridge.none(), Curves.none(), Calibration.none(), Background.none(), Span.none())


def stack(
    design: Design,
    posterior: Posterior,
    unit: Unit,
    masked: Indices,
    misfits: Misfits,
    options: FitOptions,
    pool: ThreadPool,
) -> Stack:
    """First curves in the surest, `masked` and misfitted features, then the ridge on all that."""
    return _Stacker(design, posterior, unit, options, pool).stacked(masked, misfits)


class _Stacker:
    def __init__(
        self,
        design: Design,
        posterior: Posterior,
        unit: Unit,
        options: FitOptions,
        pool: ThreadPool,
    ) -> None:
        self.design, self.posterior, self.pool = design, posterior, pool
        self.may_bend = options.stacks_like("uncalibrated")
        self.calibrates = options.stacks_like("narrow")
        self.widens = options.stacks_like("smooth")
        self.is_thorough = options.stacks_like("bold")
        self.is_wary = options.stacks_like("trusting")
        self.spares_strong = options.stacks_like("stacked")
        self.unit = unit
        self.sampler = RowSampler(design, options.seed, by_class=self.calibrates)
        self.sample = self.sampler.for_ridge()  # that the shares are learned from
        self.rows = self.sample.rows
        self.held = unit.take(self.rows)
        self.sure = np.flatnonzero(posterior.inclusion > SURE)
        self.others = np.flatnonzero(posterior.inclusion <= SURE)
        theta = np.append(posterior.draws.intercepts.mean(), posterior.slab_mean[self.sure])
        self.found = design.log_odds(self.sure, theta)  # by the findings alone, for every row

    @cached_property
    def left_out(self) -> Floats:
        """The log odds of `rows`, each from the others, by all that is stacked so far."""
        draws = self.posterior.draws.thinned(int(np.clip(2**19 / len(self.rows), *DRAWS)))
        return left_out_log_odds(self.design, draws, self.rows, self.held, self.pool)

    @cached_property
    def expected(self) -> Floats:
        """Like `found`, but with the doubtful features, for which the draws allow already."""
        return mean_log_odds(self.design, self.posterior)

    @cached_property
    def leftovers(self) -> Leftovers:
        return Leftovers(self.design, self.others, self.found, self.pool)

    def stacked(self, masked: Indices, misfits: Misfits) -> Stack:
        is_case = self.design.labels[self.rows] > 0
        if min(self.held.count(is_case), self.held.count(~is_case)) < FEWEST_UNITS:
            return Stack.none()
        curves, bent = (self.may_bend and self._add_curves(masked, misfits)) or (Curves.none(), ())
        ridge, calibration, span = self._ridge() or (Ridge.none(), Calibration.none(), Span.none())
        numbers = curves.numbers * [1 - ridge.share, 1, 1]
        if self.is_wary and (ridge.share or curves.share):
            calibration = replace(calibration, floor=np.array([FLOOR]))
        background = self._background() if self.widens else Background.none()
        return Stack(ridge, replace(curves, numbers=numbers), calibration, background, span, bent)

    def _add_curves(
        self, masked: Indices, misfits: Misfits
    ) -> tuple[Curves, tuple[int, ...]] | None:
        design, members = self.design, np.flatnonzero(self.posterior.inclusion > CERTAIN)
        shapes = [shape for bend in misfits.bends for shape in bend.shapes]
        pairs = [it.factors for it in misfits.interactions]
        pairs += [it.widest(design) for it in pairs]
        masked = np.concatenate(
            [masked, *([it.feature] for it in shapes), *(it.features for it in pairs)]
        )
        if not (len(masked) or design.is_uneven[members].any()):
            return None
        members = design.union(members[np.isin(members, self.posterior.draws.features)], masked)
        count = MOST_TERMS * len(members) + len(shapes) + len(pairs) + 1
        rows, shift, _ = sample = self.sampler.for_terms(count, self.rows)
        start, unit = self.found[rows] + shift, self.unit.take(rows)
        seen = self._seen_in(sample)
        fit = fit_curves(seen, members, rows, unit, start, self.pool, shapes, pairs, self.is_wary)
        if fit is None:
            return None
        fit.left_out[:] -= shift
        left_out = fit.left_out[np.searchsorted(rows, self.rows)]
        share, saving = self._share_of(left_out)
        if not (share >= LEAST_SHARE and saving > INDISTINCT):
            return None
        self.left_out += share * (left_out - self.left_out)
        for log_odds in (self.found, self.expected):
            log_odds[rows] += share * (fit.left_out - log_odds[rows])
        curves = replace(fit.curves, numbers=fit.curves.numbers * [share, 1, 1])
        is_found = self.posterior.inclusion[fit.bent] > 0.5
        bent = fit.bent[is_found & design.is_uneven[fit.bent]]  # the others have their own warnings
        return curves, tuple(bent.tolist()) if saving > MUCH_BETTER else ()

    def _ridge(self) -> tuple[Ridge, Calibration, Span] | None:
        design, (rows, shift, _) = self._seen_in(self.sample), self.sample
        is_few = self.unit.subjects is not None and self.unit.subjects.max() + 1 < FEWEST_SUBJECTS
        if is_few or self._larger.worth < LEAST_WORTH or self._is_clearly_sparse:
            return None
        fit, softening, span = self._best_ridge(design, rows)
        data, sag = (design.labels[rows], design.weights[rows]), 0.0
        if self.calibrates:
            sag = sag_between(self.left_out + shift, fit.left_out, *data)
        share, _ = self._share_of(fit.left_out - shift, sag)
        if not (share >= LEAST_SHARE and np.isfinite(fit.coefficients).all()):
            return None
        numbers = np.array([share, fit.intercept, fit.variance])
        steepness, gains = softening.steepness, softening.gains(design)
        ridge = Ridge((fit.coefficients * gains).astype("f4"), steepness / design.scale, numbers)
        if fit.errors is not None:
            ridge = replace(ridge, errors=fit.errors * np.append(1.0, gains))
        return ridge, Calibration(np.full(int(self.calibrates), sag * share * (1 - share))), span

    def _best_ridge(self, design: Design, rows: Indices) -> tuple[Fit, Softening, Span]:
        """A straight one has a span."""
        fitted = partial(fit_ridge, design, rows, self.held, self.pool, calibrates=self.calibrates)
        soft, softening = fitted(), PLAIN
        if len((sparing := self._sparing()).strong):
            spared = fitted(softening=sparing)
            if spared.loss < soft.loss - INDISTINCT:
                soft, softening = spared, sparing
        if self.is_thorough and (part := spectral_part(design, self.sure)):
            straight = fit_straight(part, rows, self.held, self.pool)
            if straight.loss < soft.loss - 2 * INDISTINCT:  # unlike folds add noise
                return straight, Softening(STRAIGHT), span_of(part, rows, straight.prior)
        if large_ridge.is_worthwhile(soft, self.sample, self._larger):
            samples = self.sample, self._larger
            soft = large_ridge.on_more_rows(self.design, soft, *samples, self.pool, softening)
        return soft, softening, Span.none()

    def _sparing(self) -> Softening:
        """Under one penalty for all, the pool would have to choose between a strong covariate and
        thousands of faint features.
        """
        design, effects = self.design, self.posterior.slab_mean
        if not self.spares_strong or design.shape[1] < FEWEST_FAINT:
            return PLAIN
        bars = np.where(design.log_prior[self.sure] == np.inf, *STRONG)
        strong = self.sure[np.abs(effects[self.sure]) > bars * self.posterior.slab_sd[self.sure]]
        strong = strongest(np.abs(effects), strong, MOST_STRONG)
        return Softening.sparing(design, strong, effects[strong])

    @cached_property
    def _larger(self) -> RowSample:
        """The most rows that the ridge can be fitted to. Folds would part a subject's."""
        may_grow = self.is_thorough and self.unit.subjects is None and self.sample.worth < 1
        may_grow = may_grow and self._leaves_signal
        return self.sampler.for_passes(self.rows) if may_grow else self.sample

    def _background(self) -> Background:
        if self._is_clearly_sparse:
            return self.leftovers.background(are_alike=False)
        leftovers = Leftovers(self.design, self.others, self.expected, self.pool)
        return leftovers.background(are_alike=True)

    def _seen_in(self, sample: RowSample) -> Design:
        design = self.design
        return replace(design, offset=design.offset + sample.shift) if sample.shift else design

    def _share_of(self, other: Floats, sag: float = 0.0) -> tuple[float, float]:
        """Its mean under a flat prior, since a hundred rows hardly tell shares apart; and the loss
        that the best one saves.
        """
        signs, weights = 2 * self.design.labels[self.rows] - 1, self.design.weights[self.rows]
        own, other = (signs * (it + self.sample.shift) for it in (self.left_out, other))
        losses = pooled_losses(own, other, signs * sag, weights, SHARES)
        return min(float(softmax(-losses) @ SHARES), 1.0), float(losses[0] - losses.min())

    @cached_property
    def _is_clearly_sparse(self) -> bool:
        posterior = self.posterior
        square = posterior.inclusion * (posterior.slab_mean**2 + posterior.slab_sd**2)
        if square[self.sure].sum() < (1 - DOUBTFUL_SHARE) * square.sum():
            return False
        return not (self._may_need_softening() or self._leaves_signal)

    @cached_property
    def _leaves_signal(self) -> bool:
        """Whether the scores of the features that are not sure are together more than noise."""
        design, left = self.design, self.leftovers
        others, scores = left.features, left.slopes**2 / left.squares
        if self.may_bend and (is_tailed := design.has_tail[others]).any():
            scores[is_tailed] = bulk_scores(design, others[is_tailed], left.residual, self.pool)
        return bool((scores - 1).sum() > LEFTOVER_SCORE * np.sqrt(2 * len(others)))

    def _may_need_softening(self) -> bool:
        """The ridge may suit a lumpy finding that had no curve tried; and with few rows, better
        than a curve's several terms do.
        """
        lumpy, (n, p) = self.sure[self.design.lumpy[self.sure]], self.design.shape
        if not self.may_bend or n * p * min(n, p) < FEW_PRODUCTS:
            return len(lumpy) > 0
        return bool((self.posterior.inclusion[lumpy] <= CERTAIN).any())

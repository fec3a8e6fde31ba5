"""The optional parts of a posterior. Each is empty in a model that has no use for it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from core.inference.posterior.conditioning import Patterns
from core.inference.problem import Flags, Floats, Indices, Singles

# The normal scores of the stored quantiles. The ends of a 95% interval are among them.
QUANTILE_SCORES = np.arange(-10, 11) * 1.959963984540054 / 6
BACKGROUND_LEVELS = (np.arange(64) + 0.5) / 64
GIVEN, FILLED, BOTH = 1, 2, 3  # a cell is the user's, or filled from other columns


def _no_errors() -> Floats:
    return np.empty((0, 0))


def _no_indices() -> Indices:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Filling:
    """What stands in for a missing cell: a constant, moved by the row's cells in other columns."""

    constants: Floats  # per feature; empty if they are the posterior's `centre`
    features: Indices  # those that have neighbours
    neighbours: Indices  # features x a few, padded with slopes of 0
    slopes: Floats  # on the neighbours' distances from their own constants
    bounds: Floats  # features x 2: the least and greatest value that was seen

    @classmethod
    def none(cls) -> "Filling":
        shape = (0, 0)
        return cls(np.empty(0), _no_indices(), np.empty(shape, np.int64), *np.empty((2, *shape)))


@dataclass(frozen=True)
class Joint:
    """A normal distribution of some features. For those that it fills, it overrules `Filling`."""

    features: Indices  # rising
    is_filled: Flags  # per feature here, like the next two
    means: Floats
    units: Floats
    precision: Floats  # in those units
    bounds: Floats  # two rows, within which cells are both read and filled in

    @classmethod
    def none(cls) -> "Joint":
        shapes = [0, 0, (0, 0), (2, 0)]
        return cls(_no_indices(), np.empty(0, bool), *(np.empty(it) for it in shapes))

    def filled(self, cells: Floats) -> Floats:
        """Rows x its `features`, with each NaN replaced by its mean given the rest of its row."""
        table = np.divide(np.clip(cells, *self.bounds) - self.means, self.units, order="C")
        table[gaps := np.isnan(table)] = 0.0
        Patterns(gaps).fill(table, self.precision)
        return np.asarray(np.clip(table * self.units + self.means, *self.bounds))


@dataclass(frozen=True)
class Ridge:
    """A dense predictor: log odds = intercept + sum of coefficient times soften(x)."""

    coefficients: Singles
    steepness: Floats  # soften(x) = asinh(steepness * (x - centre))
    numbers: Floats  # its share of the prediction, the intercept, and the log odds' variance
    # If any: rows of an intercept and coefficients, whose squared log odds sum to a row's variance.
    errors: Floats = field(default_factory=_no_errors)

    @classmethod
    def none(cls) -> "Ridge":
        return cls(np.empty(0, np.float32), np.empty(0), np.zeros(3))

    @cached_property
    def share(self) -> float:
        return float(self.numbers[0])


@dataclass(frozen=True)
class Span:
    """The few directions that the training rows keep to, where a ridge has huge coefficients that
    cancel along them. A gap or a wrong cell takes a row off them, and its log odds mean little.
    """

    basis: Singles  # orthonormal directions x features, as the ridge softens them
    # A coefficient's prior variance; the squared distance from the span that a row may well have;
    # and the log odds of a row of which nothing is known.
    numbers: Floats

    @classmethod
    def none(cls) -> "Span":
        return cls(np.empty((0, 0), np.float32), np.empty(0))


@dataclass(frozen=True)
class Calibration:
    """Of the pooled predictions. Each field is one number, or none."""

    # Is added to the log odds. With one, the ridge's are those of the ridge's mean probability.
    lift: Floats
    floor: Floats = field(default_factory=lambda: np.empty(0))  # see `pooling.pooled`

    @classmethod
    def none(cls) -> "Calibration":
        return cls(np.empty(0))


@dataclass(frozen=True)
class Background:
    """Effects too faint to be found. They widen a prediction's interval, and do not move it."""

    variances: Floats  # that they may add to the log odds: the quantiles at BACKGROUND_LEVELS

    @classmethod
    def none(cls) -> "Background":
        return cls(np.empty(0))


@dataclass(frozen=True)
class Curves:
    """A predictor that adds up terms, each of one feature x measured from the model's zero.

    A term is log(1 + max(steepness (x - end), 0)), or with a steepness of 0, x within its bounds.
    A product is of two terms, each less its mean.
    """

    features: Indices  # per term, like the next five
    bounds: Floats  # two rows
    ends: Floats
    steepness: Floats
    means: Floats  # which stand in for a cell that the term does not read
    coefficients: Floats
    numbers: Floats  # as for a ridge
    readings: Indices = field(default_factory=_no_indices)  # per term; if empty, all read BOTH
    factors: Indices = field(default_factory=lambda: np.empty((2, 0), np.int64))  # places of terms
    products: Floats = field(default_factory=lambda: np.empty(0))  # their coefficients
    errors: Floats = field(default_factory=_no_errors)  # as for a ridge, of the `terms`

    @classmethod
    def none(cls) -> "Curves":
        empty = np.empty(0)
        return cls(_no_indices(), np.empty((2, 0)), empty, empty, empty, empty, np.zeros(3))

    @cached_property
    def share(self) -> float:
        return float(self.numbers[0])

    def terms(self, cells: Floats, sources: Indices | None = None) -> Floats:
        """With the products last. From rows x its `features`, and whether each is GIVEN, FILLED,
        or 0 for a constant.
        """
        low, high, is_log = self._domains
        terms: Floats = np.minimum(np.maximum(cells, low), high)
        np.log1p((terms - self.ends) * self.steepness, out=terms, where=is_log)
        if sources is not None or len(self.readings):
            readings = self.readings if len(self.readings) else BOTH
            terms = np.where(readings & (GIVEN if sources is None else sources), terms, self.means)
        if not len(self.products):
            return terms
        gaps = (terms - self.means).take(self.factors, 1)
        return np.concatenate([terms, gaps[:, 0] * gaps[:, 1]], axis=1)

    def log_odds(self, terms: Floats) -> Floats:
        return np.asarray(terms.dot(self._slopes) + self.numbers[1])

    @cached_property
    def _slopes(self) -> Floats:
        return np.append(self.coefficients, self.products)

    @cached_property
    def _domains(self) -> tuple[Floats, Floats, Flags]:
        sides = [self.steepness > 0, self.steepness < 0]
        low = np.select(sides, [self.ends, -np.inf], self.bounds[0])
        return low, np.select(sides, [np.inf, self.ends], self.bounds[1]), self.steepness != 0


@dataclass(frozen=True)
class Ranges:
    """Of the features that matter, in the training rows, before any transform."""

    features: Indices
    low: Floats
    high: Floats

    @classmethod
    def none(cls) -> "Ranges":
        return cls(_no_indices(), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Copies:
    """Near copies, each too improbable to be `linked`, that enter credible sets with a leader."""

    features: Indices
    leaders: Indices  # places in `linked`

    @classmethod
    def none(cls) -> "Copies":
        return cls(_no_indices(), _no_indices())


@dataclass(frozen=True)
class Marginals:
    """Each coefficient's distribution, where two moments cannot describe it."""

    quantiles: Singles  # features x QUANTILE_SCORES, rising
    units: Floats  # per feature, what they are to be multiplied by

    @classmethod
    def none(cls) -> "Marginals":
        return cls(np.empty((0, len(QUANTILE_SCORES)), np.float32), np.empty(0))

    def at(self, features: Indices, score: float) -> Floats:
        """The quantile of this normal score: linear between the stored ones, and beyond them."""
        last = len(QUANTILE_SCORES) - 2
        left = int(np.clip(np.searchsorted(QUANTILE_SCORES, score) - 1, 0, last))
        low, high = self.quantiles[features, left : left + 2].T.astype(np.float64)
        share = (score - QUANTILE_SCORES[left]) / (QUANTILE_SCORES[1] - QUANTILE_SCORES[0])
        return np.asarray((low + share * (high - low)) * self.units[features])

    @cached_property
    def sign_scores(self) -> Floats:
        """The inverse of `at` for the value 0, without its sign; 0 for a feature that is out."""
        left = np.clip((self.quantiles < 0).sum(axis=1) - 1, 0, len(QUANTILE_SCORES) - 2)
        low, high = np.take_along_axis(self.quantiles, left[:, None] + np.arange(2), 1).T
        share = -low / np.maximum(high.astype(np.float64) - low, 1e-100)
        scores = QUANTILE_SCORES[left] + share * (QUANTILE_SCORES[1] - QUANTILE_SCORES[0])
        return np.asarray(np.abs(scores) * self.quantiles.any(axis=1))

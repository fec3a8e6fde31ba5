"""The optional parts of a posterior. Each is empty in a model that has no use for it."""

from dataclasses import dataclass

import numpy as np

from core.inference.problem import Floats, Indices, Singles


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
class Ridge:
    """A dense predictor: log odds = intercept + sum of coefficient times soften(x)."""

    coefficients: Singles
    steepness: Floats  # soften(x) = asinh(steepness * (x - centre))
    numbers: Floats  # its share of the prediction, the intercept, and the log odds' variance

    @classmethod
    def none(cls) -> "Ridge":
        return cls(np.empty(0, np.float32), np.empty(0), np.zeros(3))

    @property
    def share(self) -> float:
        return float(self.numbers[0])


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

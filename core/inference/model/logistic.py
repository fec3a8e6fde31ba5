"""The logistic likelihood of a design's rows, for algorithms that are written in NumPy."""

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.threads import ThreadPool

ROUNDING = 1e-5  # of a diagonal: more than float32 sums can take from a matrix's definiteness


class Logistic:
    def __init__(self, design: Design) -> None:
        self.design, self.weights, self.signs = design, design.weights, 2 * design.labels - 1

    def value(self, log_odds: Floats) -> float:
        margins = self.signs * log_odds
        return float(self.weights @ (np.minimum(margins, 0) - np.log1p(np.exp(-np.abs(margins)))))

    def residual(self, log_odds: Floats) -> Floats:
        return np.asarray(self.weights * (self.design.labels - expit(log_odds)))

    def curvature(self, log_odds: Floats) -> Floats:
        return np.asarray(self.weights * expit(log_odds) * expit(-log_odds))

    def gradient(self, features: Indices, log_odds: Floats) -> Floats:
        """For the intercept, then the features."""
        residual = self.residual(log_odds)
        return np.concatenate([[residual.sum()], self.design.products(features, residual)])

    def hessian(self, features: Indices, curvature: Floats) -> Floats:
        """Of minus the log likelihood, likewise."""
        out = np.full((len(features) + 1, len(features) + 1), curvature.sum())
        if len(features):
            out[0, 1:] = out[1:, 0] = self.design.products(features, curvature)
            out[1:, 1:] = self.design.crossing(features, curvature)(features)
        out[np.diag_indices_from(out)] *= 1 + ROUNDING
        return out

    def base_rate(self) -> tuple[float, Floats]:
        """About the intercept of the model without features, and the rows' curvature under it."""
        share = float(np.average(self.design.labels, weights=self.weights))
        offset = np.average(self.design.offset, weights=self.weights)
        return float(np.log(share / (1 - share)) - offset), self.weights * share * (1 - share)

    def standard_error(self, pool: ThreadPool) -> float:
        """Of the median feature's coefficient, in the model without features."""
        curvature, free = self.base_rate()[1], self.design.free
        squares = self.design.moments(curvature, curvature, pool)[1, free]
        return max(float(np.median(squares)), 1e-30) ** -0.5 if len(free) else 1.0

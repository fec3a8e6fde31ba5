"""A logistic regression on curves in the sure features, for when straight lines will not do.

A concentration or a count often acts through its log, and a mistyped cell not at all. So beside its
straight line, such a feature enters clipped to its bulk, and as a log along each of its tails. A
feature also enters by any `Shape` that was found for it.

A filled cell is only a mean. It tends to lie at the bottom of a bowl, or all on one side of a step,
where the true one need not. So there a shaped feature's terms give way to one rising term.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.finishing.predictors.ridge import fit_under_prior
from core.inference.finishing.shapes.suspects import Shape
from core.inference.model.design import Design
from core.inference.posterior.parts import BOTH, FILLED, GIVEN, Curves
from core.inference.problem import Flags, Floats, Indices, Singles
from core.inference.threads import ThreadPool

CERTAIN = 0.99  # for a curve: leaving a row out would hardly change which features get one
MOST_TERMS = 4  # of one feature
LOPSIDED = 3.0  # the ratio of its two reaches from the median, for a column with one tail
# Its log is of 1 + ONE_SIDED times the distance from the short end, in usual such distances.
# With two tails it is of 1 + TWO_SIDED times the distance from the median, in reaches of the bulk.
ONE_SIDED, TWO_SIDED = 10.0, 4.0
FINEST = 1e-4  # of the end's size: a smaller distance from it may be float32's rounding
PRIOR = 2.0  # the variance of a standardised term's coefficient: the default slab's
PLAINLY_BENT = 5.0  # about what a straight line would lose in the log likelihood
CONSTANT = 1e-6  # a term's standard deviation, as a share of its largest size


class Fit(NamedTuple):
    curves: Curves  # with a share of 1
    left_out: Floats  # each row's log odds, from the others
    bent: Indices  # the features that are plainly not straight, the most so first


class _Term(NamedTuple):
    """See `Curves`."""

    low: float = 0.0
    high: float = 0.0
    end: float = 0.0
    steepness: float = 0.0

    def of(self, column: Singles) -> Singles:
        if self.steepness:
            return np.log1p(np.maximum((column - self.end) * self.steepness, 0))
        return column.clip(self.low, self.high)


class _Line(NamedTuple):
    """Least squares on a column's given cells: their log if it has one tail, and else clipped."""

    term: _Term
    mean: float
    is_filled: Flags
    gaps: Floats  # of its cells from that mean
    projection: Floats  # which gives a slope from values for all rows

    @classmethod
    def through(
        cls, design: Design, feature: int, column: Singles, rows: Indices, seen: Flags
    ) -> "_Line":
        is_filled = design.filled[feature][rows] & seen
        weights = design.weights[rows] * (is_given := seen & ~is_filled)
        logs = [
            it
            for it in _terms(design, feature, column[is_given], weights[is_given])
            if it.steepness
        ]
        term = logs[0] if len(logs) == 1 else _Term(*design.bulk[:, feature])
        values = term.of(column).astype(np.float64)
        gaps = values - (mean := float(np.average(values, weights=weights)))
        return cls(term, mean, is_filled, gaps, weights * gaps / (weights @ gaps**2 + 1e-30))

    def extend(self, values: Singles) -> float:
        """Into the filled rows of these centred values. Returns the slope."""
        slope = float(self.projection @ values)
        values[self.is_filled] = slope * self.gaps[self.is_filled]
        return slope


def fit_curves(
    design: Design,
    members: Indices,
    rows: Indices,
    part: Floats,
    start: Floats,
    pool: ThreadPool,
    shapes: Sequence[Shape] = (),
) -> Fit | None:
    """On these rows, from their log odds in `start`. None if no member has a shape to bend."""
    cells = design.dense(members, design.selector(rows))
    weights, seen = design.weights[rows], design.are_seen(members, cells)
    guessed = {it.feature for it in shapes} & design.filled.keys()
    lines = {
        at: _Line.through(design, feature, cells[at], rows, seen[at])
        for at, feature in enumerate(members.tolist())
        if feature in guessed
    }
    for at, line in lines.items():
        seen[at] &= ~line.is_filled
    chosen: list[tuple[int, _Term | Shape]] = [
        (at, term)
        for at, feature in enumerate(members)
        for term in _terms(design, feature, cells[at, seen[at]], weights[seen[at]])
    ]
    chosen += [(int(members.searchsorted(it.feature)), it) for it in shapes]
    if len(chosen) == len(members):
        return None
    values = np.empty((len(chosen), len(rows)), np.float32)
    means, factors, slopes = np.zeros((3, len(chosen)))
    for place, (at, term) in enumerate(chosen):
        values[place], means[place], factors[place] = _standardised(
            term.of(cells[at]), weights, seen[at]
        )
        if at in lines:
            slopes[place] = lines[at].extend(values[place])
    fit = fit_under_prior(values, PRIOR, design, rows, part, start, pool)
    features = members[[at for at, _ in chosen]]
    stored = [
        (
            at,
            FILLED,
            *line.term,
            line.mean,
            (fit.coefficients * slopes)[features == members[at]].sum(),
        )
        for at, line in lines.items()
    ]
    for (at, term), mean, coefficient in zip(
        chosen, means, fit.coefficients * factors, strict=True
    ):
        reading = GIVEN if at in lines else BOTH
        if isinstance(term, _Term):
            stored.append((at, reading, *term, mean, coefficient))
        else:
            for low, high, slope in term.ramps():
                level = np.average(cells[at].clip(low, high), weights=weights * seen[at])
                stored.append((at, reading, *_Term(low, high), level, coefficient * slope))
    places, readings, low, high, ends, steepness, means, coefficients = np.array(stored).T
    scale = design.scale[owners := members[places.astype(np.int64)]]
    curves = Curves(
        owners,
        np.array([low * scale, high * scale]),
        ends * scale,
        steepness / scale,
        means * (units := np.where(steepness, 1.0, scale)),
        coefficients / units,
        np.array([1.0, fit.intercept - coefficients @ means, fit.variance]),
        readings.astype(np.int64) if lines else np.empty(0, np.int64),
    )
    curvature, bends = weights * expit(fit.left_out) * expit(-fit.left_out), np.zeros(len(members))
    for at, feature in enumerate(members):
        if (is_own := features == feature).sum() > 1:
            effect = fit.coefficients[is_own] @ values[is_own]
            bends[at] = _bend(effect, cells[at], curvature * seen[at])
    order = np.argsort(-bends, kind="stable")
    return Fit(curves, fit.left_out, members[order[bends[order] > PLAINLY_BENT]])


def _terms(design: Design, feature: int, column: Singles, weights: Floats) -> Iterator[_Term]:
    least, most = float(column.min()), float(column.max())
    yield _Term(2 * least - most, 2 * most - least)  # against a wrong cell in a new row
    if not (design.is_uneven[feature] and _has_four_values(column)):
        return
    low, high = design.bulk[:, feature].tolist()
    yield _Term(low, high)
    median = (low + high) / 2
    near, far = sorted((least, most), key=lambda it: abs(it - median))
    if abs(far - median) < LOPSIDED * abs(near - median):
        yield from (_Term(end=median, steepness=TWO_SIDED / (it - median)) for it in (low, high))
    else:
        is_off = column != near
        logs = np.log(np.abs(column[is_off] - near))
        usual = float(np.exp(np.average(logs, weights=weights[is_off])))
        unit = max(usual / ONE_SIDED, FINEST * abs(near))
        yield _Term(end=near, steepness=(1 if far > near else -1) / unit)


def _has_four_values(column: Singles) -> bool:
    """An indicator or a genotype has no shape."""
    inner = column[(column > column.min()) & (column < column.max())]
    return bool(len(inner) and inner.min() < inner.max())


def _standardised(
    values: Singles | Floats, weights: Floats, seen: Flags
) -> tuple[Floats, float, float]:
    """With 0 where not `seen`. Also what was taken off, and what they were then multiplied by."""
    mean = float(np.average(values, weights=weights * seen))
    gaps = (values - np.float64(mean)) * seen
    spread = float(np.sqrt(weights @ gaps**2 / weights.sum()))
    factor = 1 / spread if spread > CONSTANT * np.abs(values).max() else 0.0
    return gaps * factor, mean, factor


def _bend(effect: Floats, column: Singles, curvature: Floats) -> float:
    """Half the weighted squares of a feature's log odds about their best straight line."""
    total = curvature.sum() + 1e-300
    y, x = (it - curvature @ it / total for it in (effect, column))
    return float(curvature @ y**2 - (curvature @ (x * y)) ** 2 / (curvature @ x**2 + 1e-300)) / 2

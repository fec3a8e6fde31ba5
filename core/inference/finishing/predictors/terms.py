"""The terms of the curves, on the rows that they are fitted to, and their stored form.

A concentration or a count often acts through its log, and a mistyped cell not at all. So beside its
straight line, such a feature enters clipped to its bulk, and as a log along each of its tails. A
feature also enters by any `Shape` that was found for it, and by its product with any partner.

A filled cell is only a mean. It tends to lie at the bottom of a bowl, or all on one side of a step,
where the true one need not. So there a shaped feature's terms give way to one rising term.
Its slope may depart from theirs, since the rows with gaps may be of another kind.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from core.inference.finishing.predictors.ridge import Fit
from core.inference.finishing.shapes.products import LEAST_SD, Factors
from core.inference.finishing.shapes.suspects import Shape
from core.inference.model.design import Design
from core.inference.posterior.parts import BOTH, FILLED, GIVEN, Curves
from core.inference.problem import Flags, Floats, Indices, Singles

MOST_TERMS = 4  # of one feature
LOPSIDED = 3.0  # the ratio of its two reaches from the median, for a column with one tail
# Its log is of 1 + ONE_SIDED times the distance from the short end, in usual such distances.
# With two tails it is of 1 + TWO_SIDED times the distance from the median, in reaches of the bulk.
ONE_SIDED, TWO_SIDED = 10.0, 4.0
FINEST = 1e-4  # of the end's size: a smaller distance from it may be float32's rounding
CONSTANT = 1e-6  # a term's standard deviation, as a share of its largest size

# A term as `Curves` has it; and its coefficient, as multiples of the regression's.
_Stored = tuple[tuple[float, ...], Floats]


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


class Terms:
    """Their `values` are standardised: first those of single features, and then the products."""

    def __init__(
        self,
        design: Design,
        members: Indices,
        rows: Indices,
        shapes: Sequence[Shape],
        pairs: Sequence[Factors],
        doubts_fillings: bool = False,
    ) -> None:
        self._design, self._members, self._weights = design, members, design.weights[rows]
        self.cells = cells = design.dense(members, design.selector(rows))
        self.seen = seen = design.are_seen(members, cells)
        guessed = {it.feature for it in shapes} & design.filled.keys()
        self._lines = {
            at: _Line.through(design, feature, cells[at], rows, seen[at])
            for at, feature in enumerate(members.tolist())
            if feature in guessed
        }
        for at, line in self._lines.items():
            seen[at] &= ~line.is_filled
        self._singles: list[tuple[int, _Term | Shape | _Line]] = []
        given = design.are_given(members, cells, design.selector(rows))
        for at, feature in enumerate(members):
            own = _terms(design, feature, cells[at, seen[at]], self._weights[seen[at]])
            is_flag = feature in design.filled and not _has_four_values(cells[at, given[at]])
            self._singles += [(at, it) for it in islice(own, 1 if is_flag else None)]
        self._singles += [(int(members.searchsorted(it.feature)), it) for it in shapes]
        self._singles += self._lines.items() if doubts_fillings else ()
        self._clips = [  # two for each product
            (int(members.searchsorted(feature)), _Term(*bounds.tolist()))
            for pair in pairs
            for feature, bounds in zip(*pair, strict=True)
        ]
        self.places = np.array([at for at, _ in self._singles] + [-1] * len(pairs))  # in members

    def __len__(self) -> int:
        return len(self.places)

    def values(self) -> Singles:
        """Terms x rows. It leaves what `stored` needs."""
        values, weights = np.empty((len(self), len(self._weights)), np.float32), self._weights
        self._means, self._factors, self._slopes = np.zeros((3, len(self)))
        for place, (at, term) in enumerate(self._singles):
            if isinstance(term, _Line):
                self._slopes[place] = 1 / np.sqrt(np.average(term.gaps**2, weights=weights) + 1e-30)
                values[place] = self._slopes[place] * term.gaps * term.is_filled
                continue
            values[place], self._means[place], self._factors[place] = self._standardised(at, term)
            if at in self._lines:
                self._slopes[place] = self._lines[at].extend(values[place])
        clipped = (self._standardised(*it) for it in self._clips)
        for place in range(len(self._singles), len(self)):
            (one, _, first), (other, _, second) = next(clipped), next(clipped)
            mean = np.average(product := one * other, weights=weights)
            sd = max(np.average((product - mean) ** 2, weights=weights) ** 0.5, LEAST_SD)
            values[place] = (product - mean) / sd
            self._means[place], self._factors[place] = mean / sd, first * second / sd
        return values

    def stored(self, fit: Fit) -> Curves:
        """On the user's scale, from a regression on the `values`."""
        count, unit = len(self._singles), np.eye(len(self))
        table = [*self._of_lines(), *self._of_singles(unit * self._factors)]
        factors = len(table) + np.arange(len(self._clips)).reshape(-1, 2).T
        for at, term in self._clips:
            mean = self._standardised(at, term)[1]
            table.append(((at, self._reading(at), *term, mean), np.zeros(len(self))))
        terms, loadings = (np.array(it) for it in zip(*table, strict=True))
        places, readings, low, high, ends, steepness, means = terms.T
        scale = self._design.scale[owners := self._members[places.astype(np.int64)]]
        units = np.where(steepness, 1.0, scale)
        # What each of the regression's coefficients adds to the stored intercept, and to the rest.
        levels = -means @ loadings - self._means[count:] @ unit[count:]
        products = (unit * self._factors)[count:] / scale[factors].prod(axis=0)[:, None]
        loadings = np.vstack([levels, loadings / units[:, None], products])
        level, slopes, products = np.split(loadings @ fit.coefficients, [1, 1 + len(table)])
        errors = Curves.none().errors
        if fit.errors is not None:
            errors = fit.errors[:, 1:] @ loadings.T
            errors[:, 0] += fit.errors[:, 0]
        return Curves(
            owners,
            np.array([low * scale, high * scale]),
            ends * scale,
            steepness / scale,
            means * units,
            slopes,
            np.array([1.0, fit.intercept + level[0], fit.variance]),
            readings.astype(np.int64) if self._lines else np.empty(0, np.int64),
            factors,
            products,
            errors,
        )

    def _of_lines(self) -> Iterator[_Stored]:
        for at, line in self._lines.items():
            yield (at, FILLED, *line.term, line.mean), self._slopes * (self.places == at)

    def _of_singles(self, scaled: Floats) -> Iterator[_Stored]:
        for (at, term), mean, loadings in zip(self._singles, self._means, scaled, strict=False):
            if isinstance(term, _Term):
                yield (at, self._reading(at), *term, mean), loadings
            elif isinstance(term, Shape):
                cells, weights = self.cells[at], self._weights * self.seen[at]
                for low, high, slope in term.ramps():
                    level = np.average(cells.clip(low, high), weights=weights)
                    yield (at, self._reading(at), *_Term(low, high), level), loadings * slope

    def _reading(self, at: int) -> int:
        return GIVEN if at in self._lines else BOTH

    def _standardised(self, at: int, term: _Term | Shape) -> tuple[Floats, float, float]:
        """With 0 where not `seen`. Also what was taken off, and what it was then multiplied by."""
        values, weights, seen = term.of(self.cells[at]), self._weights, self.seen[at]
        mean = float(np.average(values, weights=weights * seen))
        gaps = (values - np.float64(mean)) * seen
        spread = float(np.sqrt(weights @ gaps**2 / weights.sum()))
        factor = 1 / spread if spread > CONSTANT * np.abs(values).max() else 0.0
        return gaps * factor, mean, factor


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
    inner = column[(column > column.min(initial=np.inf)) & (column < column.max(initial=-np.inf))]
    return bool(len(inner) and inner.min() < inner.max())

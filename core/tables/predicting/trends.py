"""Rows of ready-made features get their trends from their indicators, so the two always agree."""

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.passes import beside, select
from core.tables.schema import Schema
from core.tables.table import Floats, Indices, Matrix


def with_trends(matrix: Matrix, schema: Schema) -> Matrix:
    """From a dense or sparse matrix of either of the schema's `feature_widths`."""
    if not schema.trends:
        return matrix
    n, width = matrix.shape
    sources, trends = feature_sources(schema, width), []
    for j, places in sorted(schema.trends.items()):
        first = sources[schema.starts[j]]
        trends.append(_trend(matrix[:, first : first + len(places)], places))
    if may_end_in_offset(schema, width) and not holds_trend(matrix, schema):
        raise InvalidInputError(
            "wrong_width",
            f"Rows of {width:,} numbers are read as all the features, without the offset, but "
            f"{schema.feature_names[int(schema.trend_features[0])]!r} disagrees with its "
            "indicators. To give the offset, send the columns by name.",
        )
    sources[schema.trend_features] = width + np.arange(len(trends))
    return select(beside(matrix, np.column_stack(trends)), np.arange(n), sources)


def may_end_in_offset(schema: Schema, width: int) -> bool:
    """Whether a row with the offset in place of the only trend would be as wide."""
    return schema.offset is not None and len(schema.trends) == 1 and width == schema.n_features


def holds_trend(matrix: Matrix, schema: Schema) -> bool:
    """Whether the only trend's column never disagrees with its indicators."""
    ((j, places),) = schema.trends.items()
    first, end = schema.starts[j], schema.starts[j] + len(places)
    given = matrix[:, end : end + 1] @ np.ones(1)
    return not (np.abs(given - _trend(matrix[:, first:end], places)) > 1e-6).any()


def feature_sources(schema: Schema, width: int) -> Indices:
    """Each feature's column in such a matrix. A trend that it lacks gets the one before."""
    is_given = np.ones(schema.n_features, np.bool_)
    is_given[schema.trend_features] = width == schema.n_features
    return np.cumsum(is_given) - 1


def _trend(indicators: Matrix, places: tuple[int, ...]) -> Floats:
    """NaN where no level is marked, or one is missing."""
    with np.errstate(all="ignore"):
        trend = (indicators @ np.array(places, np.float64)) / (indicators @ np.ones(len(places)))
    return np.where(np.isfinite(trend), trend, np.nan)

"""Rows of ready-made features may leave out the trends, which their indicators show."""

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.passes import beside, select
from core.tables.names import shown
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
    if width == schema.n_features and (wrong := disagreeing(matrix, schema)):
        raise InvalidInputError(
            "wrong_width",
            f"Rows of {width:,} numbers are read as all the features, but then the trend of "
            f"{shown(wrong[0])} disagrees with its indicators. Check for a stray column, such as "
            "an id, a label or the offset. Trends may be left out.",
        )
    sources[schema.trend_features] = width + np.arange(len(trends))
    return select(beside(matrix, np.column_stack(trends)), np.arange(n), sources)


def disagreeing(matrix: Matrix, schema: Schema) -> list[str]:
    """The columns whose trends, in a matrix of all features, are not those of their indicators."""
    wrong = []
    for j, places in schema.trends.items():
        first, end = schema.starts[j], schema.starts[j] + len(places)
        given = matrix[:, end : end + 1] @ np.ones(1)
        if (np.abs(given - _trend(matrix[:, first:end], places)) > 1e-4).any():
            wrong.append(schema.columns[j])
    return wrong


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

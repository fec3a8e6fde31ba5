"""Rows of ready-made features get their trends from their indicators, so the two always agree."""

import numpy as np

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
    sources[schema.trend_features] = width + np.arange(len(trends))
    return select(beside(matrix, np.column_stack(trends)), np.arange(n), sources)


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

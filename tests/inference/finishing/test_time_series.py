"""Slow columns that follow a series' runs of labels by chance."""

import numpy as np
from scipy.signal import lfilter

from core.inference.finishing.checks.dependence.time_series import _autocorrelations
from tests.inference.cases import fitted


def series(seed, count=21, rows=150, memory=0.95):
    noise = np.random.default_rng(seed).normal(size=(rows + 100, count))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[100:]


def outcome(x, y, **settings):
    """The sure features, and whether a warning doubts any."""
    model = fitted(x, y * 1.0, predictor="posterior", effort=0.1, **settings)
    sure = set(np.flatnonzero(model.inclusion > 0.9).tolist()) - set(settings.get("always", ()))
    return sure, any("come in runs" in it for it in model.summary["warnings"])


def test_most_chance_findings_are_warned_of_and_the_previous_label_ends_them():
    fooled = warned = still = 0
    for table in map(series, range(12)):
        x, y = table[:, 1:], table[:, 0] > np.median(table[:, 0])
        sure, is_warned = outcome(x, y)
        fooled, warned = fooled + bool(sure), warned + (bool(sure) and is_warned)
        still += bool(outcome(np.c_[y[:-1], x[1:]], y[1:], always=np.array([0]))[0])
    assert warned >= 0.75 * fooled > 4 >= 2 * still


def test_a_cause_with_many_swings_is_not_doubted():
    x = series(0, rows=2000, memory=0.9)
    assert outcome(x, x[:, 0] > np.random.default_rng(1).logistic(size=2000)) == ({0}, False)


def test_nor_is_one_that_the_table_is_sorted_by_or_any_in_a_table_sorted_by_label():
    x = series(0, rows=300, memory=0.0)
    y = 2 * x[:, 0] > np.random.default_rng(1).logistic(size=300)
    groups = np.arange(300) % 3
    for keys in ([], [y], [groups], [y, groups]):
        order = np.lexsort((x[:, 0], *keys))
        assert outcome(x[order], y[order]) == ({0}, False)


def test_the_autocorrelations_are_sums_of_lagged_products():
    gaps = (cells := series(0, 1, 40)[:, 0]) - cells.mean()
    slow = [gaps[lag:] @ gaps[:-lag] / (gaps @ gaps) for lag in range(1, 11)]
    np.testing.assert_allclose(_autocorrelations(cells), slow, atol=1e-12)

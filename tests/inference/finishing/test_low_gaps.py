"""Gaps that stand for values under a limit of detection."""

import numpy as np
import pytest

from tests.inference.cases import fitted, simulate

X, Y = simulate(400, 30, correlation=0.6)
NOISE = np.random.default_rng(1).normal(size=X.shape)


def warns(is_gap):
    model = fitted(np.where(is_gap, np.nan, X), Y, impute=True, method="cavi")
    return "limit of detection" in " ".join(model.summary["warnings"])


@pytest.mark.parametrize("limit", [-0.8, 0.0])
def test_gaps_under_a_limit_are_noticed(limit):
    assert warns(limit > X)


@pytest.mark.parametrize(
    "is_gap",
    [NOISE < -0.5, X > 0.5, (X.mean(axis=1, keepdims=True) < -0.2) & (np.arange(30) % 2 == 0)],
    ids=["by chance", "high values", "one group of low rows skips a block"],
)
def test_other_gaps_are_not(is_gap):
    assert not warns(is_gap)


def test_nor_are_tests_that_were_skipped_where_another_was_low():
    assert not warns((np.roll(X, 1, axis=1) + NOISE < -0.5) & (np.arange(30) % 2 == 1))

"""Gaps that stand for values under a limit of detection."""

import numpy as np
import pytest

from tests.inference.cases import fitted, simulate

X, Y = simulate(400, 30, correlation=0.6)
NOISE = np.random.default_rng(1).normal(size=X.shape)


def warns(is_gap):
    model = fitted(np.where(is_gap, np.nan, X), Y, impute=True, method="cavi")
    return "limit of detection" in " ".join(model.summary["warnings"])


@pytest.mark.parametrize("blur", [0.0, 0.7])
@pytest.mark.parametrize("limit", [-0.8, 0.0])
def test_gaps_under_a_sharp_or_blurred_limit_are_noticed(limit, blur):
    assert warns(X + blur * NOISE < limit)


@pytest.mark.parametrize(
    "is_gap",
    [NOISE < -0.5, X > 0.5, (X.mean(axis=1, keepdims=True) < -0.2) & (np.arange(30) % 2 == 0)],
    ids=["by chance", "high values", "one group of low rows skips a block"],
)
def test_other_gaps_are_not(is_gap):
    assert not warns(is_gap)

"""A small run of the calibration benchmark. Each bound is about three standard errors."""

import numpy as np
import pytest

from benchmarks.calibration import DESIGNS, tally_of


@pytest.mark.parametrize(
    "name", [name for name in DESIGNS if name != "tall" and "wide" not in name]
)
def test_stated_probabilities_and_intervals_come_true(name):
    tally = tally_of(DESIGNS[name], range(1000, 1020))
    stated, real = np.array(tally.stated), np.array(tally.real)
    for side in (stated > 0.5, stated <= 0.5):
        error = np.sqrt((stated * (1 - stated))[side].sum())
        assert abs((real - stated)[side].sum()) <= 3 * error + 1
    assert real[stated > 0.999].all()
    for hits in (tally.covered, tally.held):
        assert len(hits) - sum(hits) <= 0.05 * len(hits) + 3 * np.sqrt(0.05 * len(hits)) + 1
    assert tally.unsettled <= 1

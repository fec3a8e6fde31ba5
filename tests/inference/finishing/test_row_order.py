"""Runs of like rows are told from tables that were merely sorted."""

import numpy as np
import pytest

from core.inference.finishing.row_order import agreement, dispersions

ROWS = 6400


@pytest.mark.parametrize("length", [4, 16])
def test_runs_are_dispersed_by_about_their_length(length):
    random = np.random.default_rng(0)
    labels = (random.random(ROWS // length) < 0.5).repeat(length)
    scores = random.normal(size=(200, ROWS // length)).repeat(length, 1) * (labels - 0.5)
    assert dispersions(scores, labels).mean() == pytest.approx(length, rel=0.15)
    assert agreement(labels - 0.5) > 50


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("strata", [1, 5, 20, 100, ROWS])
def test_rows_sorted_by_label_within_strata_are_not_dispersed(strata, way):
    random, stratum = np.random.default_rng(0), np.arange(ROWS) * strata // ROWS
    found = []
    for _ in range(100):
        labels = random.random(ROWS) < 0.3
        labels = labels[np.lexsort((way * labels, stratum))]
        scores = random.normal(size=strata)[stratum] * (labels - 0.3)
        found.append(dispersions(scores[None], labels)[0])
    assert np.mean(np.array(found) > 1) < 0.05

"""Folds, for rows that are rare, counted or repeated."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn import metrics

from core.errors import InvalidInputError
from core.inference.cross_validation import stratified_folds
from core.inference.finishing.checks import warnings
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from tests.inference.cases import fitted, simulate


def folds_of(labels, count, weights=None, **more):
    weights = np.ones(len(labels)) if weights is None else weights
    return stratified_folds(Problem(None, labels, **more), weights, True, count, 0)


def test_folds_survive_a_rare_class():
    labels = (np.arange(150) < 2) * 1.0
    folds = folds_of(labels, 10)
    assert [len(fold.rows) for fold in folds] == [15] * 10
    assert max(labels[fold.rows].sum() for fold in folds) == 1
    assert np.isfinite(fitted(simulate(150)[0], labels, cv=5).summary["cv"]["log_loss"])
    with pytest.raises(InvalidInputError, match="at least 2 rows of each class"):
        folds_of(labels[1:], 5)


@pytest.mark.parametrize("transform", ["none", "rank"])
def test_cross_validation_equals_fitting_each_training_part_alone(transform):
    x, y = simulate(90, 6)
    x[::4, 0], x[3, 1] = np.nan, 40
    chances, options = np.empty(90), {"method": "cavi", "transform": transform}
    for rows, _ in folds_of(y, 3):
        model = fitted(np.delete(x, rows, axis=0), np.delete(y, rows), **options)
        chances[rows] = Predictor(model).predict(x[rows]).probabilities
    result = fitted(x, y, cv=3, **options).summary["cv"]
    assert result["log_loss"] == pytest.approx(metrics.log_loss(y, chances), abs=1e-5)


def test_counted_rows_score_as_the_rows_written_out():
    random = np.random.default_rng(0)
    x = random.integers(0, 2, (6000, 3)) * 1.0
    y = (random.random(6000) < expit(x @ [1, 0.5, 0] - 1)) * 1.0
    cells, counts = np.unique(np.c_[x, y], axis=0, return_counts=True)
    counted = fitted(cells[:, :3], cells[:, 3], weights=counts * 1.0, cv=5).summary
    written = fitted(x, y, cv=5).summary["cv"]
    assert counted["cv"]["auc"] == pytest.approx(written["auc"], abs=0.012)
    assert counted["cv"]["log_loss"] == pytest.approx(written["log_loss"], abs=0.002)
    assert sum(row["count"] for row in counted["cv"]["calibration"]) == 6000
    assert counted["warnings"] == []


@pytest.mark.parametrize("seed", range(5))
def test_every_count_is_held_out_once_and_a_subject_in_one_fold(seed):
    random = np.random.default_rng(seed)
    labels, counts = random.integers(0, 2, 60) * 1.0, random.integers(0, 9, 60) * 1.0
    subjects = random.integers(0, 25, 60)
    for more in ({}, {"subjects": subjects}):
        folds = folds_of(labels, 4, counts, **more)
        assert sum(np.bincount(*fold, 60) for fold in folds).tolist() == counts.tolist()
    assert sum(len(set(subjects[rows])) for rows, _ in folds) == len(set(subjects[counts > 0]))


def test_the_data_are_checked_once_however_many_folds_are_fitted(monkeypatch):
    checks, about_data = [], warnings.about_data
    monkeypatch.setattr(warnings, "about_data", lambda *it: checks.append(1) or about_data(*it))
    x, y = simulate(100, 5)
    x[:, 4] = 1.0
    summary = fitted(x, y, method="cavi", cv=3, rate="cv").summary
    assert len(checks) == 1
    assert "constant" in summary["warnings"][0]

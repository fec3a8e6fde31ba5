"""Subjects' own levels, and the checks that need them to see what the fit saw."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from sklearn.metrics import log_loss

from benchmarks.misfits import named_in
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.model.subject_levels import SubjectLevels
from core.inference.options import FitOptions
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.subjects.mixed import mixed
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted
from tests.inference.subjects.test_within import clinics, found

GAUSSIAN = Prior.of(FitOptions(slab="gaussian", rate=1.0).resolved(3), np.zeros(3))


def test_a_regression_beside_levels_equals_one_with_a_column_for_each_subject():
    x, noise, subjects, _ = clinics(12, 15, 3)
    y, weights = (noise < x[:, 1]) * 1.0, np.random.default_rng(0).uniform(0.5, 2, 180)
    columns, rows = np.vstack([np.ones(180), x.T]), np.array([2 * y - 1, weights])
    mode = mode_of(columns, rows, x[:, 0], GAUSSIAN, np.zeros(4), 1.0, SubjectLevels(subjects, 3.0))
    every = np.vstack([columns, np.eye(12)[:, subjects]])
    held = np.r_[GAUSSIAN.intercept_precision, np.ones(3), np.full(12, 1 / 3)]
    slow = minimize(
        lambda it: held @ it**2 / 2 - weights @ log_expit(rows[0] * (it @ every + x[:, 0])),
        np.zeros(16),
    ).x
    chances = expit(slow @ every + x[:, 0])
    covariance = np.linalg.inv(every * weights * chances * (1 - chances) @ every.T + np.diag(held))
    np.testing.assert_allclose(mode.theta, slow[:4], atol=0.02)
    np.testing.assert_allclose(mode.covariance, covariance[:4, :4], atol=0.003)


def test_what_levels_take_from_columns_and_bins_agrees():
    random = np.random.default_rng(0)
    subjects, codes, curvature = *random.integers(0, [[9], [4]], (2, 80)), random.random(80)
    levels, indicators = SubjectLevels(subjects, 2.0), np.eye(4)[:, codes]
    own = np.eye(9)[:, subjects] * curvature
    taken = indicators @ own.T @ np.diag(1 / (own.sum(axis=1) + 0.5)) @ own @ indicators.T
    np.testing.assert_allclose(levels.taken_from_bins(codes, 4, curvature), taken)
    rest = levels.beside(indicators, curvature) * curvature @ indicators.T
    np.testing.assert_allclose(rest, np.diag(indicators @ curvature) - taken)


@pytest.mark.parametrize("sd", [0.5, 2.0])
def test_the_spread_of_the_levels_is_learned(sd):
    x, _, subjects, _ = clinics(200, 30, 3)
    random = np.random.default_rng(1)
    y = (random.logistic(size=6000) < x[:, 2] + sd * random.normal(size=200)[subjects]) * 1.0
    design = prepare(Problem(x, y), FitOptions(), np.ones(6000), ThreadPool())
    levels = mixed(design, subjects, GAUSSIAN, np.array([0, 0, 0, 0.7])).levels
    assert levels.variance**0.5 == pytest.approx(sd, rel=0.3)


def test_a_bowl_within_subjects_is_named_with_its_stand_in_and_predicted_from():
    (x, noise, subjects, _), (new, other, *_) = clinics(), clinics(400, 5, seed=1)
    for table in (x, new):
        table[:, 5] += np.abs(table[:, 2]) * 1.2
    y, truth = ((own < 0.7 * it[:, 2] ** 2 - 1) * 1.0 for it, own in ((x, noise), (new, other)))
    result, rowwise = (fitted(x, y, subjects=subjects, predictor=it) for it in (None, "rowwise"))
    assert found(result) == named_in(result, "make up for a step").tolist() == [5]
    assert named_in(result, "missed although").tolist() == [2]
    own, before = (
        log_loss(truth, Predictor(it).predict(new).probabilities) for it in (result, rowwise)
    )
    assert own < before - 0.02


def test_a_product_of_a_trait_and_a_treatment_is_named():
    x, noise, subjects, _ = clinics(80, 25)
    result = fitted(x, (noise < 0.7 * x[:, 0] * x[:, 2]) * 1.0, subjects=subjects)
    assert 0 in named_in(result, "in an interaction")


def test_a_finding_that_makes_up_for_gaps_within_subjects_is_named():
    x, noise, subjects, _ = clinics(40, 150)
    y, x[:, 5] = (noise < 1.5 * x[:, 2]) * 1.0, x[:, 2] + 0.5 * x[:, 5]
    x[x[:, 2] > 0.3, 2] = np.nan
    result = fitted(x, y, subjects=subjects)
    assert 5 in found(result)
    assert named_in(result, "missing cells").tolist() == [5]


@pytest.mark.parametrize("kind", ["levels alone", "own slopes", "replicates"])
def test_subjects_differences_pass_for_no_shape_or_product(kind):
    alarms = 0
    for seed in range(6):
        x, noise, subjects, _ = clinics(seed=seed)
        slopes = 0.6 + (kind == "own slopes") * np.random.default_rng(seed + 9).normal(size=40)
        y = (noise < slopes[subjects] * x[:, 2]) * 1.0
        rows = np.arange(2000) // 5 * 5 if kind == "replicates" else np.arange(2000)
        result = fitted(x[rows], y[rows], subjects=subjects)
        alarms += any("a step" in it or "interaction" in it for it in result.summary["warnings"])
    assert alarms <= 1

"""The ridge and the curves are as unsure of each new row as their own posteriors are."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import expit

from core.errors import InvalidInputError
from core.inference.finishing.predictors import curves, ridge
from core.inference.finishing.predictors.terms import Terms
from core.inference.finishing.predictors.unit import Unit
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted


def levels(size):
    y = np.concatenate([np.arange(size) < rate * size for rate in (0, 0.5, 0.3)]) * 1.0
    return np.eye(3).repeat(size, axis=0), y


@pytest.mark.parametrize("size", [100, 2000])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_level_without_cases_leaves_the_others_their_binomial_intervals(size, storage):
    x, y = levels(size)
    model = Posterior.from_record(*fitted(storage(x), y).to_record())
    assert model.ridge.share > 0.2
    found = Predictor(model).predict(storage(np.eye(3)), interval=0.95)
    for at, rate in ((1, 0.5), (2, 0.3)):
        exact = stats.beta.ppf([0.025, 0.975], rate * size + 0.5, (1 - rate) * size + 0.5)
        ends = [found.lower[at], found.upper[at]]
        np.testing.assert_allclose(ends, exact, atol=0.15 * np.ptp(exact))
    assert 0.3 / size < found.upper[0] < 8 / size


def test_the_curves_variances_are_those_of_their_regression(monkeypatch):
    monkeypatch.setattr(ridge, "SETTLED", 1e-4)
    random = np.random.default_rng(0)
    x = np.exp(random.normal(size=(600, 3))) * [1, 50, 0.01]
    y = (np.log(x[:, 0] * x[:, 1] / 50) > random.logistic(size=600)) * 1.0
    options, rows, members = FitOptions().resolved(3), np.arange(600), np.arange(2)
    design = prepare(Problem(x, y), options, np.ones(600), ThreadPool())
    unit = Unit.of(design, options)
    part = curves.fit_curves(design, members, rows, unit, np.zeros(600), ThreadPool()).curves
    terms = part.terms((x - design.centre)[:, part.features])
    columns = np.vstack([np.ones(600), Terms(design, members, rows, (), ()).values()])
    chance = expit(part.log_odds(terms))
    held = np.diag([0.01] + [1 / curves.PRIOR] * (len(columns) - 1))
    precision = columns * chance * (1 - chance) @ columns.T + held
    slow = (columns * np.linalg.solve(precision, columns)).sum(axis=0)
    found = ((terms @ part.errors[:, 1:].T + part.errors[:, 0]) ** 2).sum(axis=1)
    np.testing.assert_allclose(found, slow, rtol=0.01)
    assert slow.max() > 10 * slow.min()


def test_plugin_has_one_variance_and_damaged_errors_are_refused():
    model, plugin = (fitted(*levels(100), predictor=it) for it in ("stacked", "plugin"))
    assert not len(plugin.ridge.errors)
    np.testing.assert_array_equal(model.ridge.numbers, plugin.ridge.numbers)
    damaged = replace(model, ridge=replace(model.ridge, errors=model.ridge.errors[:, 1:]))
    with pytest.raises(InvalidInputError, match="ridge_errors"):
        Posterior.from_record(*damaged.to_record())

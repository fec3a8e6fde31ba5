"""A new row's gaps are averaged over: against sums over what they could be."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import ndtri

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import as_calls, fitted, simulate

NORMAL = ndtri((np.arange(400) + 0.5) / 400)


def lacking(rows, *features):
    rows = np.array(rows, float)
    rows[:, features] = np.nan
    return rows


def over(predictor, row, values):
    """The probabilities with each of these in the first cell."""
    rows = np.tile(row, (len(values), 1))
    rows[:, 0] = values
    return predictor.predict(rows).probabilities


@pytest.mark.parametrize("correlation", [0.0, 0.9])
@pytest.mark.parametrize("method", ["refined", "cavi"])
def test_a_gap_gets_the_mean_and_spread_over_its_distribution(correlation, method):
    random = np.random.default_rng(0)
    x = random.normal(size=(3000, 5))
    x[:, 0] = correlation * x[:, 2] + np.sqrt(1 - correlation**2) * x[:, 0]
    y = (4 * x[:, 0] + 2 * x[:, 1] > random.logistic(size=3000)) * 1.0
    model = fitted(x, y, impute=True, method=method, predictor="stacked")
    predictor = Predictor(Posterior.from_record(*model.to_record()))
    found = predictor.predict(lacking(x[:20], 0), interval=0.8)
    spread = np.sqrt(1 - correlation**2)
    slow = np.array([over(predictor, it, correlation * it[2] + spread * NORMAL) for it in x[:20]])
    np.testing.assert_allclose(found.probabilities, slow.mean(axis=1), atol=0.03)
    np.testing.assert_allclose(
        [found.lower, found.upper], np.quantile(slow, [0.1, 0.9], 1), atol=0.1
    )


@pytest.mark.parametrize(
    "shape", [np.exp, lambda z: z > 1, lambda z: np.maximum(z - 0.8, 0), np.round]
)
@pytest.mark.parametrize("transform", ["none", "rank"])
def test_a_skewed_or_discrete_column_is_drawn_as_it_is(shape, transform):
    random = np.random.default_rng(1)
    x = random.normal(size=(2000, 3))
    x[:, 0] = shape(x[:, 0])
    y = (3 * x[:, 0] / x[:, 0].std() + x[:, 1] - 2 > random.logistic(size=2000)) * 1.0
    predictor = Predictor(fitted(x, y, impute=True, transform=transform))
    slow = [over(predictor, it, x[:, 0]).mean() for it in x[:10]]
    np.testing.assert_allclose(predictor.predict(lacking(x[:10], 0)).probabilities, slow, atol=0.04)


@pytest.mark.parametrize("others", [0, 300])
def test_an_unknown_level_gets_the_base_rate(others):
    random = np.random.default_rng(2)
    level = random.choice(3, 900, p=[0.6, 0.3, 0.1])
    x = np.hstack([np.eye(3)[level], random.normal(size=(900, others))])
    y = (random.random(900) < np.array([0.0, 0.5, 0.9])[level]) * 1.0
    model = fitted(x, y, impute=True, categories=[("site", np.arange(3))])
    row = lacking(np.zeros((1, x.shape[1])), 0, 1, 2)
    found = Predictor(model).predict(row, interval=0.9)
    assert found.probabilities[0] == pytest.approx(y.mean(), abs=0.03)
    assert found.lower[0] < 0.02 < 0.8 < found.upper[0]
    drawn = model.copula.completed(row[:, model.copula.features])[:, 0, :3]
    np.testing.assert_allclose(drawn.sum(axis=1), 1, atol=1e-6)
    assert Predictor(model).predict(row, draws_gaps=False).probabilities[0] < y.mean() / 2


def test_weights_count_in_what_a_gap_may_be():
    x = np.array([[0.0], [0], [1], [1]])
    model = fitted(x, np.array([0.0, 1, 0, 1]), weights=np.array([890.0, 10, 10, 90]), impute=True)
    assert Predictor(model).predict(lacking(x[:1], 0)).probabilities == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("storage", [sparse.csr_array, sparse.csc_array, as_calls])
def test_a_row_gets_one_answer_in_any_storage_and_company(storage):
    random = np.random.default_rng(3)
    x, offset = random.binomial(2, 0.3, (300, 30)) * 1.0, random.normal(size=300)
    y = (x @ random.normal(size=30) / 2 + offset > random.logistic(size=300)) * 1.0
    model = fitted(x, y, impute=True, offset=offset)
    assert model.ridge.share > 0
    rows, predictor = np.where(random.random(x.shape) < 0.03, np.nan, x), Predictor(model)
    found = predictor.predict(storage(rows), offset=offset, interval=0.9)
    alone = [predictor.predict(rows[[i]], offset=offset[[i]], interval=0.9)[:3] for i in range(12)]
    np.testing.assert_allclose(np.array(found[:3])[:, :12], np.hstack(alone), atol=1e-5)


def test_trusting_predicts_complete_rows_and_familiar_gaps_as_plugin_does():
    x, y = simulate(400, 6)
    x[::3, 0] = np.nan
    stacked, plugin = (fitted(x, y, impute=True, predictor=it) for it in ("trusting", "plugin"))
    assert len(stacked.copula.features) == 6
    assert not len(plugin.copula.features)
    assert not len(fitted(x, y).copula.features)
    one, other = (Predictor(it).predict(x).probabilities for it in (stacked, plugin))
    np.testing.assert_allclose(one, other, atol=1e-12)


@pytest.mark.parametrize("part", ["knots", "precision"])
def test_a_damaged_copula_is_refused(part):
    model = fitted(*simulate(), impute=True)
    copula = replace(model.copula, **{part: -getattr(model.copula, part)})
    with pytest.raises(InvalidInputError, match="cannot fill gaps"):
        Posterior.from_record(*replace(model, copula=copula).to_record())


@pytest.mark.parametrize("share", [0.3, 0.5])
def test_a_rare_flag_is_drawn_as_often_as_it_goes_with_another(share):
    random = np.random.default_rng(4)
    wider = random.random(4000) < 0.05
    x = np.column_stack([wider & (random.random(4000) < share), wider]) * 1.0
    x[:4, 0] = np.nan
    predictor = Predictor(
        fitted(x, (6 * x[:, 0] - 3 > random.logistic(size=4000)) * 1.0, impute=True)
    )
    found = predictor.predict(np.array([[np.nan, 1], [np.nan, 0], [1, 1], [0, 1], [0, 0]]))
    among, beside, is_set, is_clear, neither = found.probabilities
    assert among == pytest.approx(share * is_set + (1 - share) * is_clear, abs=0.1)
    assert beside == pytest.approx(neither, abs=0.02)


def test_a_skipped_question_keeps_the_rate_that_the_fit_learned():
    random = np.random.default_rng(5)
    x = np.column_stack([random.random(3000) < 0.05, random.normal(size=(3000, 2))])
    y = (np.where(x[:, 0], -4, 4 * x[:, 1]) > random.logistic(size=3000)) * 1.0
    x[x[:, 0] == 1, 1] = x[:3, 2] = np.nan
    model = fitted(x, y, impute=True)
    assert model.copula.is_drawn.tolist() == [True, False, True]
    assert Predictor(model).predict(x[x[:, 0] == 1]).probabilities.mean() < 0.05


@pytest.mark.parametrize("gaps", [5, 40])
def test_a_decisive_flag_is_still_drawn_after_chance_gaps_in_training(gaps):
    random = np.random.default_rng(6)
    x = np.column_stack([random.random(1500) < 0.3, random.normal(size=1500)])
    y = (9 * x[:, 0] - 6 + x[:, 1] > random.logistic(size=1500)) * 1.0
    x[:gaps, 0] = np.nan
    drawn, filled = (
        Predictor(fitted(x, y, impute=True, predictor=it)).predict(
            lacking([[0, 0]], 0), interval=0.9
        )
        for it in ("stacked", "trusting")
    )
    assert drawn.probabilities[0] == pytest.approx(0.3, abs=0.05)
    assert drawn.lower[0] < 0.05 < 0.8 < drawn.upper[0]
    assert filled.upper[0] < 0.3


def test_a_marker_of_gaps_tells_nothing_of_their_values():
    x, y = simulate(300, 3)
    x[:3, 0] = np.nan
    model = fitted(np.column_stack([x, np.isnan(x[:, 0])]), y, impute=True, markers=np.array([3]))
    assert model.copula.features.tolist() == [0, 1, 2]

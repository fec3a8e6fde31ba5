"""The contest of shapes and lines keeps the plainest terms, and ends alike for every seed."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.metrics import log_loss

from benchmarks.misfits import named_in
from core.inference.finishing.checks.warnings import about_bends
from core.inference.finishing.elimination import Contest
from core.inference.finishing.row_sample import RowSample
from core.inference.finishing.shapes import search
from core.inference.finishing.shapes.roughness import roughness
from core.inference.finishing.shapes.search import Bend
from core.inference.finishing.shapes.standing import Expansion
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate
from tests.inference.finishing.test_shapes import STAND_IN, drawn


def loss_of(result, x, y):
    return log_loss(y, Predictor(result).predict(x).probabilities)


@pytest.mark.parametrize("seed", range(4))
def test_elimination_ends_near_the_best_of_all_models_though_a_term_separates(seed):
    x, _ = simulate(300, 5, seed=seed)
    x[:, 0] = x[:, 0] > 0
    y = x[:, 0] * drawn(1.5 + 1.5 * x[:, 1], seed)
    _, contest = contest_of(x, y)
    contest.log_prior[1] = -30.0  # as for a shape with many levels
    every = [np.array([True, *it]) for it in product([True, False], repeat=5)]
    models = [contest.fitted(terms, np.zeros(6)) for terms in every]
    best = max(models, key=lambda it: it.evidence)
    assert best.terms[1]
    assert not contest.thinned(models[0], contest.is_free).terms[1]
    assert contest.pruned(models[0], contest.is_free).evidence > best.evidence - 0.5


@pytest.mark.parametrize("seed", range(3))
def test_values_that_all_but_decide_the_label_predict_it(seed):
    random = np.random.default_rng(seed)
    x = np.c_[random.integers(24, size=1600), random.normal(size=(1600, 4))]
    y = drawn(np.where(x[:, 0] % 4 % 3 == 0, 8, -8) + x[:, 1], seed)
    result, rough = (fitted(x[:300], y[:300], predictor=it) for it in ("stacked", "bold"))
    assert loss_of(result, x[300:], y[300:]) < 0.1
    assert loss_of(rough, x[300:], y[300:]) > 0.6


def test_findings_are_named_that_either_of_two_shapes_makes_unneeded():
    random = np.random.default_rng(0)
    cause, noise = random.normal(size=4000), random.normal(size=(4, 4000))
    step = 3.0 * (cause > 0.3)
    x = np.c_[cause + 0.15 * noise[0], cause + 0.15 * noise[1], step + 7 * noise[2], noise[3]]
    result = fitted(x, drawn(step - 1.5))
    assert result.inclusion[2] > 0.5
    assert named_in(result, STAND_IN).tolist() == [2]


def test_fillings_get_their_own_slope_where_rows_with_gaps_are_of_another_kind():
    """A change since the first term has no value in that term."""
    random = np.random.default_rng(0)
    plays = random.integers(2, size=(2, 900))
    x = np.c_[np.tile([0, 1], 900), plays.T.ravel(), np.diff(plays.T, prepend=np.nan).ravel()]
    y = drawn(2.0 * (plays[0] - plays[1]) - 1).repeat(2)
    x = np.c_[x, random.normal(size=(1800, 2))]
    x[::2, 2] = np.nan
    y[::2] = drawn(4.0 * plays[0] - 2, 2)
    result, rough = (
        fitted(x[:900], y[:900], impute=True, predictor=it) for it in ("stacked", "bold")
    )
    assert loss_of(result, x[900:], y[900:]) < loss_of(rough, x[900:], y[900:]) - 0.03


@pytest.mark.parametrize("table", range(3))
def test_seeds_agree_on_curves_among_alike_columns(table):
    x, _ = simulate(500, 12, seed=table, correlation=0.95)
    y = drawn(np.abs(x[:, 3]) * 2 - 1.5 + (x[:, 8] > 0.5), table)
    results = [fitted(x, y, seed=seed) for seed in range(4)]
    assert all(it.curves.share for it in results)
    assert np.ptp([Predictor(it).predict(x).probabilities for it in results], axis=0).max() < 0.05


def visits(seed, subjects=70, each=5):
    """Shuffled rows whose label and four of five columns are of the subject, and unrelated."""
    random = np.random.default_rng(seed)
    traits = np.c_[random.integers(20, 50, subjects), random.normal(size=(subjects, 3))]
    x = np.c_[traits.repeat(each, 0), random.normal(size=subjects * each)]
    order = random.permutation(len(x))
    return x[order], random.integers(2, size=subjects).repeat(each)[order] * 1.0


def test_a_trait_of_subjects_seldom_learns_their_labels_in_any_order_of_rows(monkeypatch):
    def shaped():
        return sum(fitted(*visits(seed)).curves.share > 0 for seed in range(12))

    assert shaped() <= 3
    monkeypatch.setattr(search, "roughness", lambda *_: 1.0)
    assert shaped() >= 8


@pytest.mark.parametrize("each", [1, 4, 10])
def test_roughness_is_about_the_rows_of_a_subject(each):
    found = []
    for seed in range(9):
        x, y = visits(seed, 200, each)
        design = prepare(Problem(x, y), FitOptions(), np.ones(len(y)), ThreadPool())
        fit = Expansion(np.full(len(y), y.var()), y - y.mean(), design.levels)
        found.append(roughness(design, design.free, np.arange(len(y)), fit, np.array([1])))
    assert np.median(found) == pytest.approx(each, rel=0.3)


def contest_of(x, y):
    options = FitOptions().resolved(x.shape[1])
    design = prepare(Problem(x, y), options, np.ones(len(y)), ThreadPool())
    prior = Prior.of(options, design.log_prior)
    return prior, Contest.among(design, prior, RowSample(np.arange(len(y))), np.arange(x.shape[1]))


@pytest.mark.parametrize("effect", [0.1, 1.0, 6.0])
@pytest.mark.parametrize("copies", [1, 3])
def test_evidence_is_the_sum_over_rates_of_that_at_each(effect, copies):
    x, y = simulate(3000, 8, (effect,) * 8)
    prior, contest = contest_of(np.tile(x, copies), y)
    count, data = len(contest.columns), (contest.columns, contest.rows, contest.offset)
    rates, chances = prior.rate_grid
    modes = (mode_of(*data, prior.at_rate(it), np.zeros(count), it) for it in rates.tolist())
    slow = logsumexp(chances + [it.height + it.log_volume for it in modes])
    model = contest.fitted(np.ones(count, bool), np.zeros(count))
    assert model.evidence - contest.odds[: count - 1].sum() == pytest.approx(slow, abs=1.0)


def test_copies_of_columns_with_small_effects_add_no_evidence():
    x, y = simulate(5000, 10, (0.1,) * 10)
    _, contest = contest_of(np.tile(x, 4), y)
    once, all_four = (contest.fitted(np.arange(41) <= it, np.zeros(41)) for it in (10, 40))
    assert all_four.evidence < once.evidence - 10


def test_a_category_whose_levels_share_a_finding_is_not_called_missed():
    x, y = simulate(400, 4, (1.5,))
    result = fitted(x := x[:, [0, 0, 0, 1, 2, 3]], y)
    assert result.inclusion[:3].sum() > 0.99
    categories = [("found", np.arange(3)), ("other", np.arange(3, 6))]
    bends = [Bend(name, [], True, np.empty(0, np.int64)) for name, _ in categories]
    (warning,) = about_bends(Problem(x, y, categories=categories), result, bends, np.empty(0, int))
    assert ("'found'" in warning, "'other'" in warning) == (False, True)

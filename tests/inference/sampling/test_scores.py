"""The rough scores that steer the chains: along a line, in scans, and for seldom seen features."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, log_expit, logsumexp

from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.sampling.chains import Position
from core.inference.sampling.estimates import smoothed
from core.inference.sampling.exploring.bulk_scores import bulk_scores
from core.inference.sampling.exploring.line_search import SIZES, WIDTHS, line_evidence
from core.inference.sampling.exploring.line_series import row_terms
from core.inference.sampling.exploring.masked import MaskedRivals
from core.inference.sampling.exploring.score_tests import score_all
from core.inference.sampling.screen import screen_of
from core.inference.sampling.tuning.tuner import Tuner
from core.inference.threads import ThreadPool
from tests.inference import slow
from tests.inference.cases import counted, fitted


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rows", [60, 700])
def test_the_evidence_along_a_line_matches_a_fine_grid(storage, rows):
    random = np.random.default_rng(rows)
    y, weights = np.arange(rows) % 2.0, random.choice([1.0, 2.0], rows)
    x = np.zeros((rows, 3))
    x[[1, 3, 5], 0] = x[[0, 2, 4, 7], 1] = 1.0  # the first separates its rows
    x[:20, 2] = np.exp(2 * random.normal(size=20) - y[:20])
    options = FitOptions(rate=1.0).resolved(3)
    design = prepare(Problem(storage(x), y), options, weights, ThreadPool())
    odds = 0.5 * random.normal(size=rows)
    prior = Prior.of(options, design.log_prior)
    found, _ = line_evidence(design, prior, np.empty(0), odds, np.arange(3), ThreadPool())

    grid, signs = np.linspace(-15, 15, 6001), 2 * y - 1
    for j, (evidence, mean, variance) in enumerate(found.T):
        moved = odds + np.outer(grid, x[:, j] / design.scale[j])
        gains = (log_expit(signs * moved) - log_expit(signs * odds)) @ weights
        logs = gains - np.abs(grid) + np.log(0.5 * (grid[1] - grid[0]))
        shares = np.exp(logs - logsumexp(logs))
        sd = np.sqrt(shares @ grid**2 - (shares @ grid) ** 2)
        assert evidence == pytest.approx(logsumexp(logs), abs=0.05)
        assert mean == pytest.approx(shares @ grid, abs=0.05 * sd)
        assert variance**0.5 == pytest.approx(sd, rel=0.05)


def summed_over_the_sizes(columns, design, odds, options=None):
    """Each column's log evidence, in float64 and from every row."""
    rate, centre = (options.rate, options.nu) if options else (1.0, 0.0)
    grid, signs = np.append(SIZES, -SIZES), 2 * design.labels - 1
    gains = [
        (log_expit(signs * (odds + np.outer(grid, it))) - log_expit(signs * odds)) @ design.weights
        for it in columns
    ]
    return logsumexp(gains - rate * np.abs(grid - centre), 1, 0.5 * rate * np.tile(WIDTHS, 2))


@pytest.mark.parametrize("heaviest", [1.0, 2.0])
@pytest.mark.parametrize(("rows", "sureness"), [(61, 1), (61, 15), (2000, 30), (50_000, 1)])
def test_a_line_is_summed_exactly_however_sure_the_rows_and_far_the_cells(rows, sureness, heaviest):
    random = np.random.default_rng(rows)
    odds, weights = sureness * random.normal(size=rows), random.choice([1.0, heaviest], rows)
    y = (random.random(rows) < expit(odds)) * 1.0
    x = np.exp(random.normal(size=(rows, 4)) * [0.5, 2, 2, 4] + np.outer(y, [0, 0, 0.2, 0]))
    options = FitOptions(rate=1.0).resolved(4)
    design = prepare(Problem(x, y), options, weights, ThreadPool())
    prior = Prior.of(options, design.log_prior)
    found, _ = line_evidence(design, prior, np.empty(0), odds, np.arange(4), ThreadPool())

    expected = summed_over_the_sizes(
        design.dense(design.free) - design.usual[:, None], design, odds
    )
    np.testing.assert_allclose(found[0], expected, atol=0.01)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("level", "unit", "settings"),
    [
        (0.0, 1.0, {}),
        (-4.0, 1.0, {}),
        (0.0, 1e3, {"standardize": False}),
        (0.0, 1e-2, {"standardize": False}),
        (0.0, 1.0, {"nu": 1.5, "rate": 20.0}),
    ],
)
def test_a_line_is_right_from_no_effect_to_a_plain_one(storage, level, unit, settings):
    """Across the strengths at which the series gives way to the rows' own sums."""
    random, rows = np.random.default_rng(0), 3000
    odds, weights = level + random.normal(size=rows), random.choice([0.5, 1.0, 3.0], rows)
    y, effects = (random.random(rows) < expit(odds)) * 1.0, np.linspace(-1, 1, 40) ** 3
    x = np.exp(
        np.resize([0.7, 1.5, 3.0], 40) * random.normal(size=(rows, 40)) + np.outer(y, effects)
    )
    x *= unit * (random.random(x.shape) < 0.45)
    options = FitOptions(**{"rate": 1.0} | settings).resolved(40)
    design = prepare(Problem(storage(x), y), options, weights, ThreadPool())
    prior = Prior.of(options, design.log_prior)
    found, _ = line_evidence(design, prior, np.empty(0), odds, design.free, ThreadPool())

    expected = summed_over_the_sizes(x.T / design.scale[:, None], design, odds, options)
    np.testing.assert_allclose(found[0], expected, rtol=1e-6, atol=0.01)


def test_the_series_is_that_of_the_likelihood():
    margins, signs = np.linspace(-12, 12, 49), np.resize([1.0, -1.0], 49)
    terms = row_terms(signs, np.full(49, 2.0), margins)
    for move in (-0.5, 0.5):
        exact = 2 * (log_expit(margins + signs * move) - log_expit(margins))
        np.testing.assert_allclose(move ** np.arange(1, 7) @ terms, exact, atol=2e-6)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_bulk_scores_are_those_of_the_clipped_columns(storage):
    random = np.random.default_rng(0)
    x = np.exp(2 * random.normal(size=(300, 9))) * (
        random.random((300, 9)) < np.linspace(0.1, 1, 9)
    )
    weights, residual, some = random.uniform(0.5, 2, 300), random.normal(size=300), np.r_[8, 0:5]
    problem, options = Problem(storage(x), np.arange(300) % 2), FitOptions().resolved(9)
    design = prepare(problem, options, weights, ThreadPool())
    clipped = np.clip(((x - design.centre) / design.scale), *design.bulk)[:, some]
    clipped -= np.average(clipped, axis=0, weights=weights)
    expected = (weights * residual @ clipped) ** 2 / (weights * residual**2 @ clipped**2)
    found = bulk_scores(design, some, residual, ThreadPool())
    np.testing.assert_allclose(found, expected, 1e-3, 1e-5)


def test_where_few_lines_can_be_searched_an_effect_that_far_cells_hide_gets_one():
    random = np.random.default_rng(0)
    x = random.normal(size=(400, 200))
    y = (random.random(400) < expit(2 * x[:, 77])) * 1.0
    x[np.argmax(x[:, 77] * y)] *= 1e4
    options = FitOptions().resolved(200)
    design = prepare(Problem(x, y), options, np.ones(400), ThreadPool())
    prior, empty = Prior.of(options, design.log_prior), Position(np.arange(0), np.zeros(1), 1.0)
    scores = score_all(design, prior, empty, ThreadPool(), cells=400)
    assert abs(scores.z[77]) < 2
    assert scores.tally[0, 77] > 0.99


def rare_and_doubtful():
    """A feature whose 30 carriers are all controls, where two cases were to be expected."""
    y, x = (np.arange(3000) % 16 == 0) * 1.0, np.ones((3000, 1))
    x[np.flatnonzero(y == 0)[:30]] = 2.0
    options = FitOptions(rate=1.0, scale="sd").resolved(1)
    design = prepare(Problem(x, y), options, np.ones(3000), ThreadPool())
    return (
        design,
        Prior.of(options, design.log_prior),
        Position(np.empty(0, int), np.log([y.mean()]), 1.0),
    )


def test_a_rare_feature_that_separates_its_rows_is_not_judged_by_its_small_score():
    design, prior, empty = rare_and_doubtful()
    scores = score_all(design, prior, empty, ThreadPool())
    cells, outcome, counts = counted(design.dense(np.arange(1)).T, design.labels)
    exact = slow.enumerate_models(cells, outcome, weights=counts)[0]
    assert abs(scores.z[0]) < 2
    assert scores.tally[0] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("counts", [[10] + 29 * [1], [20] + 29 * [1], 3 * [7] + 24 * [1]])
def test_a_rare_count_is_not_judged_by_a_score_that_its_large_cells_hold_down(counts):
    y, x = (np.arange(2000) % 4 == 0) * 1.0, np.random.default_rng(0).normal(size=(2000, 50))
    x[:, 0] = 0.0
    x[np.flatnonzero(y == 0)[: len(counts)], 0] = counts
    options = FitOptions(rate=1.0).resolved(50)
    design = prepare(Problem(x, y), options, np.ones(2000), ThreadPool())
    prior = Prior.of(options, design.log_prior)
    scores = score_all(design, prior, Position(np.arange(0), np.log([1 / 3]), 1.0), ThreadPool())
    cells, outcome, repeats = counted(design.dense(np.arange(1)).T, design.labels)
    exact = slow.enumerate_models(cells, outcome, weights=repeats, b0=99)[0]
    assert abs(scores.z[0]) < 2
    assert exact > 0.3
    assert scores.tally[0, :1] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_member_that_separates_its_carriers_does_not_leave_its_place_to_noise(storage):
    y, x = (np.arange(2000) % 4 == 0) * 1.0, np.random.default_rng(0).normal(size=(2000, 200))
    x[:, 0] = 0.0
    x[np.flatnonzero(y == 0)[:60], 0] = 1.0
    options = FitOptions(rate=1.0).resolved(200)
    design = prepare(Problem(storage(x), y), options, np.ones(2000), ThreadPool())
    theta = np.array([np.log(1 / 3), 0.0]) + 6 * design.scale[0] * np.array([design.usual[0], -1])
    at = Position(np.arange(1), theta, 1.0)
    scores = score_all(design, Prior.of(options, design.log_prior), at, ThreadPool())
    cells, outcome, repeats = counted(design.dense(np.arange(1)).T, design.labels)
    exact = slow.enumerate_models(cells, outcome, weights=repeats, b0=399)[0]
    assert scores.tally[0, :1] == pytest.approx(exact, abs=0.01)


def test_a_rare_feature_is_still_tried_after_a_few_draws_that_lay_close_together():
    design, prior, empty = rare_and_doubtful()
    screen, belief = screen_of(design, prior, np.arange(1), ThreadPool()), np.zeros((3, 2))
    belief[:, 1] = 0.01 * np.array([1, -0.2, 0.2**2 + 0.01**2])
    tuner = Tuner(design, prior, MaskedRivals(design), may_trust=False)
    proposals = tuner.proposals(screen, [empty], belief, [], [], 1, False, ThreadPool())
    assert proposals.guesses.attention[1] == 1


@pytest.mark.parametrize("understated", [0.5, 1, 30, 1000])
def test_seldom_visited_features_keep_the_total_that_the_draws_gave_them(understated):
    random = np.random.default_rng(0)
    chances = random.exponential(0.0005, 2000)
    visits = random.poisson(2000 * chances) * 1.0
    counts, scored = np.tile(visits / 2000, (3, 1)), np.tile(chances / understated, (3, 1))
    result = smoothed(counts, visits, scored, 2000)[0]
    assert result.sum() == pytest.approx(counts[0].sum(), rel=0.02)
    assert np.abs(result - chances).sum() <= np.abs(counts[0] - chances).sum()


@pytest.mark.parametrize("table", range(2))
@pytest.mark.parametrize("kind", ["counts", "log-normal", "rare"])
def test_few_rows_of_skewed_columns_settle_where_a_long_run_does(kind, table):
    random = np.random.default_rng(table)
    z = 0.8 * random.normal(size=(90, 600)) + 0.6 * random.normal(size=(90, 60)).repeat(10, 1)
    y = (random.random(90) < expit(z[:, [5, 105, 505]] @ [3, -2.5, 2])) * 1.0
    level = np.exp(1.5 * z)
    x = {"counts": random.poisson(level / 3), "log-normal": level, "rare": z > 1.2}[kind] * 1.0
    exact = fitted(x, y, method="gibbs", sweeps=10_000, predictor="posterior").inclusion
    for seed in range(3):
        result = fitted(x, y, seed=seed, predictor="posterior")
        assert result.summary["converged"]
        np.testing.assert_allclose(result.inclusion, exact, atol=0.1)
        assert result.inclusion.sum() == pytest.approx(result.draws.sizes.mean(), abs=0.1)

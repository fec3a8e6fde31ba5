"""Traits of a few years or sites are named where those differ for other reasons."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.misfits import named_in, sure_but_false
from benchmarks.panels import drawn, yearly
from core.inference.finishing.checks.dependence.shared_shocks import with_shocks
from core.inference.finishing.elimination import Contest
from core.inference.finishing.row_sample import RowSample
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.model.subject_levels import SubjectLevels
from core.inference.options import FitOptions
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted

MARKS = "may only mark"


def panel(seed, years=10, shock=0.5, effect=0.0):
    problem = yearly(200, years, shock, effect, np.random.default_rng(seed))
    return problem.matrix, problem.labels, problem.subjects


@pytest.mark.parametrize("variance", [0.0, 2.0])
def test_effects_that_are_integrated_out_equal_columns_with_the_same_prior(variance):
    problem, year = yearly(100, 6, 0.3, 0.5, np.random.default_rng(0)), np.arange(600) % 6
    options = FitOptions(slab="gaussian", rate=1.0).resolved(20)
    design = prepare(problem, options, np.ones(600), ThreadPool())
    design = replace(design, levels=SubjectLevels(problem.subjects, variance))
    known = design, Prior.of(options, design.log_prior), RowSample(np.arange(600))
    plain = Contest.among(*known, np.array([0, 19]))
    model = plain.fitted(np.ones(3, bool), np.zeros(3))
    (quick,) = with_shocks(plain, model, year, np.array([0.4]))
    columns = np.vstack([plain.columns, 0.4 * np.eye(6)[:, year]])
    wide = Contest(*known, columns, np.append(plain.log_prior, np.full(6, np.inf)))
    slow = wide.fitted(np.ones(9, bool), np.zeros(9))
    np.testing.assert_allclose(quick.theta, slow.theta[:3], atol=0.02)
    np.testing.assert_allclose(quick.covariance, slow.covariance[:3, :3], atol=0.002)
    assert quick.evidence == pytest.approx(slow.evidence, abs=0.2)


@pytest.mark.parametrize(
    "kind", ["as it is", "no subject", "uneven and shuffled", "noisy traits", "only"]
)
def test_columns_that_follow_the_years_by_chance_are_named(kind):
    false = named = 0
    for seed in range(6):
        (x, y, subjects), random = panel(seed), np.random.default_rng(seed + 9)
        rows = random.permutation(2000)[:1500] if "shuffled" in kind else np.arange(2000)
        x[:, :10] += (kind == "noisy traits") * 0.3 * random.normal(size=(2000, 10))
        given = {"within_subjects": "only"} if kind == "only" else {}
        given |= {} if kind == "no subject" else {"subjects": subjects[rows]}
        result = fitted(x[rows], y[rows], **given)
        sure, marks = sure_but_false(result, [19]), named_in(result, MARKS)
        false, named = false + len(sure), named + len(np.intersect1d(sure, marks))
        assert 19 not in marks
    assert false >= 3
    assert named >= 0.8 * false


@pytest.mark.parametrize("kind", ["groupings", "categories"])
def test_the_warning_names_the_column_that_makes_the_groups_and_its_remedy_works(kind):
    (x, _, subjects), wave, levels = panel(0), np.arange(2000) % 10, np.arange(2, 12)
    shocks = np.array([1, -1, 0.5, 0.2, -0.4, 1.2, -0.8, 0, -1.3, 0.6])
    y = drawn(x[:, 19] + shocks[wave] + subjects % 3 - 1, np.random.default_rng(0))
    x = np.c_[np.array([1, 0, 0, 1, 1, 1, 0, 0, 0, 1])[wave], x[:, 19], np.eye(10)[wave]]
    given = {kind: [("wave", wave if kind == "groupings" else levels)], "subjects": subjects}
    result = fitted(x, y, prior_odds=np.r_[1, 1, np.zeros(10)], **given)
    assert result.inclusion[0] > 0.9
    assert named_in(result, "10 groups of rows (by 'wave')").tolist() == [0]
    again = fitted(x, y, always=levels, **given)
    assert again.inclusion[0] < 0.6 < again.inclusion[1]


@pytest.mark.parametrize(("years", "shock"), [(10, 0.0), (40, 0.4)])
def test_a_trait_that_so_many_years_bear_out_is_not_named(years, shock):
    for seed in range(3):
        x, y, subjects = panel(seed, years, shock, 0.8)
        result = fitted(x, y, subjects=subjects)
        assert result.inclusion[0] > 0.9
        assert 0 not in named_in(result, "may only")


def test_time_itself_is_not_named_however_uneven_its_course():
    (x, _, subjects), visit = panel(0, 5), np.arange(1000) % 5
    x[:, :10] = np.c_[visit, np.log1p(visit), x[:, 10:18] ** 3]
    y = drawn(np.array([1.5, -0.8, 0.5, -1.5, -0.5])[visit], np.random.default_rng(0))
    result = fitted(x, y, subjects=subjects)
    assert result.inclusion[:2].sum() > 0.9
    assert not len(named_in(result, MARKS))


def test_a_subjects_rows_that_are_sorted_by_label_are_no_years():
    x, _, subjects = panel(0, 6)
    y = drawn(3 * x[:, 19], np.random.default_rng(0))
    rows = np.lexsort((y, subjects))
    result = fitted(x[rows, 10:], y[rows], subjects=subjects)
    assert result.inclusion[-1] > 0.9
    assert not len(named_in(result, MARKS))


def test_a_term_in_five_assigned_doses_is_not_named():
    named = 0
    for random in map(np.random.default_rng, range(10)):
        dose = random.integers(0, 5, 600)
        x = np.c_[dose, (dose - 2) ** 2, random.normal(size=(600, 5))]
        named += len(named_in(fitted(x, drawn(x[:, :2] @ [0.4, -0.3], random)), MARKS))
    assert named <= 1

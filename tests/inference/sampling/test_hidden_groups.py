"""Features that matter only together, with large coefficients or with a mistyped cell."""

import numpy as np
import pytest
from scipy import sparse

from core.inference.model.clipping import without_far_rows
from core.inference.model.prior import Prior
from core.inference.options import FitOptions
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.evidence import GroupEvidence
from core.inference.sampling.exploring.hidden.windows import suspect_groups
from core.inference.sampling.exploring.score_tests import score_all
from core.inference.threads import ThreadPool
from tests.inference import slow
from tests.inference.cases import fitted, simulate
from tests.inference.sampling.test_far_cells import designed

NONE = np.empty(0, np.int64)
EMPTY_MODEL = Position(NONE, np.zeros(1), 1.0)


def with_a_total(n, p, parts, gap=0.05, seed=0):
    """The label follows what the first column has beyond the sum of the next ones."""
    x, y = simulate(n, p, (1.5,), seed)
    x[:, 0] = x[:, 1 : parts + 1].sum(axis=1) + gap * np.sqrt(parts) * x[:, 0]
    return x, y


def default_prior(design, **options):
    return Prior.of(FitOptions(**options).resolved(design.shape[1]), design.log_prior)


def enumerated(x, y, b0, start=None):
    design = designed(x, y)
    rates, chances = default_prior(design).rate_grid
    columns = design.dense(np.arange(x.shape[1])).T.astype(float)
    grid = list(zip(rates, np.exp(chances), strict=True))
    return slow.enumerate_models(
        columns, y, b0=b0, learn_w=False, rates=grid, draws=6000, start=start
    )[0]


@pytest.mark.parametrize("parts", [1, 2, 3])
@pytest.mark.parametrize("cell", [None, 60])
def test_a_doubtful_group_that_needs_a_wider_slab_gets_its_exact_probability(parts, cell):
    x, y = with_a_total(300, parts + 1, parts)
    design = designed(x, y)
    even = default_prior(design, b0=1.0, learn_w=False)
    (group,) = GroupEvidence(design, even, EMPTY_MODEL).hidden(design.free[None])
    b0 = float(np.exp(group.log_odds / (parts + 1)))  # even odds, if its evidence is right
    if cell:
        x[np.flatnonzero(y)[0], 0] = cell
    exact = enumerated(x, y, b0, group.means / design.scale * designed(x, y).scale)
    assert 0.05 < exact[0] < 0.95
    for seed in range(3):
        result = fitted(x, y, b0=b0, learn_w=False, seed=seed, predictor="posterior")
        np.testing.assert_allclose(result.inclusion, exact, atol=0.07)


@pytest.mark.parametrize("p", [30, 900])
@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize(("column", "error"), [(0, 4), (0, 99), (0, 9999), (1, -4), (1, -9999)])
def test_a_group_is_found_though_one_of_its_cells_is_mistyped(p, parts, column, error):
    x, y = with_a_total(600, p, parts, gap=0.03)
    x[np.flatnonzero(y)[3], column] += error
    result = fitted(x, y, predictor="posterior")
    assert np.flatnonzero(result.inclusion > 0.9).tolist() == list(range(parts + 1))


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_mistyped_pair_is_found_though_its_columns_lie_far_apart(storage):
    x, y = with_a_total(600, 900, 1)
    x[np.flatnonzero(y)[3], 0] = 9999
    x[:, [1, 700]] = x[:, [700, 1]]
    assert np.flatnonzero(fitted(storage(x), y).inclusion > 0.9).tolist() == [0, 700]


def test_a_far_cell_against_its_label_does_forbid_the_group():
    x, y = with_a_total(600, 2, 1)
    x[np.flatnonzero(y == 0)[0], 0] = 9999
    result = fitted(x, y, b0=10.0, learn_w=False)
    np.testing.assert_allclose(result.inclusion, enumerated(x, y, 10.0), atol=0.03)
    assert result.inclusion.max() < 0.1


def test_pruning_leaves_the_features_that_the_group_needs():
    design = designed(*with_a_total(600, 200, 3))
    evidence = GroupEvidence(design, default_prior(design), EMPTY_MODEL)
    assert evidence.pruned(np.arange(9)).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("members", [0, 2])
def test_scores_without_the_far_rows_are_those_of_the_table_that_lacks_them(storage, members):
    x, y = simulate(300, 8, correlation=0.5)
    x[[5, 9], 4] = 9999
    calm, masked = without_far_rows(designed(storage(x), y), NONE, NONE)
    assert (np.flatnonzero(calm.weights == 0).tolist(), masked.tolist()) == ([5, 9], [4])
    at, others = Position(np.arange(members), np.zeros(members + 1), 1e-3), np.arange(2, 8)
    short = designed(np.delete(x, [5, 9], 0), np.delete(y, [5, 9]))
    expected = score_all(short, default_prior(short), at, ThreadPool()).z[others]
    found = GroupEvidence(calm, default_prior(calm), at).scores(others)[others]
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(("error", "rows"), [(0, []), (3, [17])])
def test_a_row_strays_if_it_breaks_a_tight_dependence(error, rows):
    x, y = with_a_total(300, 12, 3)
    x[17, 0] += error
    design = designed(x, y)
    found = suspect_groups(design, EMPTY_MODEL, design.free, np.zeros(12), ThreadPool())
    assert not design.has_tail.any()
    assert set(found.strays) == set(rows)
    assert set(found.broken) <= {0, 1, 2, 3}


def test_a_total_is_found_among_half_as_many_columns_as_rows_wherever_its_parts_lie():
    x, y = with_a_total(400, 200, 2)
    x[:, [1, 2, 90, 170]] = x[:, [90, 170, 1, 2]]
    assert np.flatnonzero(fitted(x, y).inclusion > 0.9).tolist() == [0, 90, 170]


@pytest.mark.parametrize("cell", [0, 9999])
def test_a_group_is_found_whose_rare_member_has_no_carrier_in_the_first_rows(cell):
    x, y = simulate(2000, 20, (2.0,))
    x[:, 1] = np.arange(2000) >= 1970
    x[:, 2] *= 0.1
    x[:, 0] = x[:, 1] + x[:, 2] + 0.005 * x[:, 0]
    x[np.flatnonzero(y)[0], 0] += cell
    assert np.flatnonzero(fitted(x, y).inclusion > 0.9).tolist() == [0, 1, 2]


def test_no_rows_are_left_out_if_they_are_a_whole_class():
    x, y = simulate(200, 3)
    x[:2, 0], y = 9999, (np.arange(200) < 2) * 1.0
    design = designed(x, y)
    assert list(design.far_cells) == [0]
    assert without_far_rows(design, NONE, NONE) is None


def test_the_ordinary_tails_of_skewed_columns_keep_their_rows():
    x, y = simulate(3000, 40)
    x = np.exp(0.6 * x)
    x[7, 0] = 9999
    weights = without_far_rows(designed(x, y), NONE, NONE).design.weights
    assert weights[7] == 0
    assert weights.mean() > 0.97

"""Units, transforms, and the warnings about a table's columns."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import expit

from core.errors import InvalidInputError
from core.inference.model import transforming
from core.inference.model.standardising import prepare
from core.inference.model.transforming import transformed
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Problem
from core.inference.threads import ThreadPool
from tests.inference.cases import fitted, simulate

every_storage = pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])


def slow_unit(column):
    def median(values):
        return np.sort(values)[(len(values) - 1) // 2]

    distances = np.abs(column - median(column))
    typical, kurtosis = median(distances[distances > 0]), stats.kurtosis(column, fisher=False)
    cut = 3 * typical * np.mean(distances > 0) ** 0.5 * max(len(column) / kurtosis / 20, 1)
    return max(min(column.std(), cut), typical / 4) if kurtosis > 5 else column.std()


@every_storage
def test_robust_units_follow_their_definition_with_counts_as_repeats(storage):
    random = np.random.default_rng(0)
    x = np.c_[
        random.normal(size=300),
        random.lognormal(0, 3, 300),
        random.random(300) < 0.01,
        random.random(300) < 0.4,
        random.poisson(0.1, 300) * random.lognormal(0, 2, 300),
        np.append(-999, random.normal(50, 5, 299)),
    ].astype(np.float32)
    counts = random.integers(1, 4, 300)
    problem, options = Problem(storage(x), np.arange(300) % 2), FitOptions(scale="robust")
    design = prepare(problem, options, counts * 1.0, ThreadPool())
    expected = [slow_unit(column) for column in np.repeat(x, counts, axis=0).T.astype(np.float64)]
    np.testing.assert_allclose(design.scale, expected, rtol=1e-6)
    assert design.scale[2] == 0.25


@pytest.mark.parametrize("n", [9, 10, 64, 301, 400_000])
def test_robust_units_do_not_depend_on_the_order_of_the_rows(n):
    random = np.random.default_rng(n)
    x = np.c_[random.standard_cauchy(n), np.ceil(random.pareto(1, n))].astype(np.float32)
    x[0] = 1e4
    expected = [slow_unit(column) for column in x.T.astype(np.float64)]
    for rows in (x, np.sort(x, axis=0), -np.sort(-x, axis=0)):
        problem, options = Problem(rows, np.arange(n) % 2), FitOptions(scale="robust")
        design = prepare(problem, options, np.ones(n), ThreadPool())
        np.testing.assert_allclose(design.scale, expected, rtol=1e-3)


@pytest.mark.parametrize("weight", [0.01, 0.1, 0.3])
def test_rounded_weights_do_not_choose_between_the_two_middle_cells(weight):
    x = np.exp(3 * np.random.default_rng(0).normal(size=(60, 200))).astype(np.float32)
    problem = Problem(x, np.arange(60.0) % 2)
    design = prepare(problem, FitOptions(), np.full(60, weight), ThreadPool())
    medians = design.usual * design.scale + design.centre
    np.testing.assert_allclose(medians, np.sort(x, axis=0)[29], rtol=1e-5)


@every_storage
def test_a_rank_is_the_normal_score_of_the_middle_rank(storage):
    random = np.random.default_rng(0)
    x = np.c_[
        random.poisson(1, (200, 2)) * 0.1 - [0, 0.2], random.normal(size=200), np.arange(200) % 2
    ]
    x[5, 2] = np.nan
    problem = Problem(storage(x), np.arange(200) % 2)
    ranked, transform = transformed("rank", problem, np.ones(200), ThreadPool())
    expected = stats.norm.ppf(
        (stats.rankdata(x, axis=0, nan_policy="omit") - 0.5) / [200, 200, 199, 200]
    )
    expected[:, 3] = x[:, 3]
    between_knots = 2 * transforming.SCORE_RANGE / transforming.KNOTS
    for (matrix, origin), error in (
        ((ranked.matrix, ranked.origin), 1e-4),
        (transform.apply(storage(x), None), between_knots),
    ):
        assert sparse.issparse(matrix) == (storage is not np.asarray)
        cells = sparse.csr_array(matrix).toarray() + origin
        np.testing.assert_allclose(cells, expected, atol=error)
    np.testing.assert_allclose(transform.invert(expected[0] - 1e-5)[:3], x[0, :3], atol=1e-6)


@every_storage
def test_ranks_count_weights_whatever_the_origin_and_however_the_columns_are_split(
    storage, monkeypatch
):
    monkeypatch.setattr(transforming, "FEW_CELLS", 1)
    monkeypatch.setattr(transforming, "SEVERAL", 2)
    random = np.random.default_rng(0)
    x, counts = random.poisson([0.3, 1, 9, 0, 1], (90, 5)) * 1.0, random.integers(3, size=90)
    x[:, 3], x[:, 4], origin = np.nan, -(x[:, 4] > 0).astype(float), np.array([0, 1e9, -2, 0, 1])
    problem, kept = Problem(storage(x), np.arange(90) % 2, origin), counts > 0
    ranked, _ = transformed("rank", problem, counts * 1.0, ThreadPool())
    repeated = np.repeat(x, counts, axis=0)
    expected = stats.norm.ppf((stats.rankdata(repeated, axis=0) - 0.5) / len(repeated))
    expected[:, 4] = repeated[:, 4] + 1
    cells = (sparse.csr_array(ranked.matrix).toarray() + ranked.origin)[kept]
    np.testing.assert_allclose(np.repeat(cells, counts[kept], axis=0), expected, atol=1e-5)


@every_storage
@pytest.mark.parametrize(("kind", "plain"), [("log", "none"), ("rank", "rank")])
def test_a_stored_model_transforms_new_rows_as_it_did_the_old(kind, plain, storage):
    random = np.random.default_rng(0)
    x = random.poisson(random.lognormal(1, 2, (400, 8))) * 1.0
    y = (random.random(400) < expit(np.log1p(x[:, 0]) - 1.5)) * 1.0
    result = Posterior.from_record(*fitted(storage(x), y, transform=kind).to_record())
    by_hand = fitted(np.log1p(x), y, transform=plain)
    np.testing.assert_allclose(result.mean, by_hand.mean, atol=0.03)
    np.testing.assert_allclose(
        Predictor(result).predict(storage(x)).probabilities,
        Predictor(by_hand).predict(np.log1p(x)).probabilities,
        atol=0.02,
    )


def test_the_log_of_a_negative_value_is_refused_by_name():
    with pytest.raises(InvalidInputError, match=r"'x\d+' holds -\d.*transform=rank"):
        fitted(*simulate(), transform="log")


def warnings_of(x, y, **settings):
    return fitted(x, y, **settings).summary["warnings"]


@pytest.mark.parametrize("seed", range(3))
def test_a_clean_table_gets_no_warning(seed):
    random = np.random.default_rng(seed)
    x = np.c_[
        random.normal(size=(400, 300)),
        random.lognormal(size=(400, 100)),
        random.poisson(0.3, (400, 50)),
        random.random((400, 50)) < 0.05,
        random.exponential(size=(400, 50)) * (random.random((400, 50)) < 0.2),
    ]
    alleles = random.binomial(2, 0.01, (400, 20))
    x = np.c_[x, np.where(random.random((400, 20)) < 0.03, alleles.mean(axis=0), alleles)]
    y = (random.random(400) < expit(3 * x[:, 0] + x[:, 300] - 2)) * 1.0
    assert warnings_of(x, y) == []


@pytest.mark.parametrize("share", [0.002, 0.05, 0.3])
def test_missing_codes_get_one_warning_however_many_columns_hold_them(share):
    x, y = simulate(500, 40)
    x = 50 + 10 * x
    x[: int(500 * share), 10:] = -999
    (warning,) = warnings_of(x, y)
    assert warning.startswith("30 columns ('x10', 'x11',")
    assert "-999" in warning
    assert "`na_values`" in warning


@pytest.mark.parametrize("kind", ["flag", "amount", "copy"])
def test_a_column_that_gives_the_label_away_is_named(kind):
    x, y = simulate(500, 5)
    some = y * (np.random.default_rng(1).random(500) < 0.5)
    x[:, 4] = {"flag": some, "amount": some * np.exp(x[:, 4]), "copy": y + 0.05 * x[:, 4]}[kind]
    assert "'x4' gives part of the label away" in warnings_of(x, y)[-1]


def test_a_column_that_equals_the_label_is_named_even_among_few_rows():
    x, y = simulate(24, 30)
    x[:, 4] = 2 - y
    assert any("'x4' gives part of the label away" in it for it in warnings_of(x, y))
    x[:, 4] = y + 0.05 * x[:, 5]  # as a strong marker may
    assert not any("gives part" in it for it in warnings_of(x, y))


@pytest.mark.parametrize("kind", ["fractions", "classes", "survey"])
def test_weights_that_are_no_counts_are_warned_of_unless_declared(kind):
    x, y = simulate(200, 5)
    spread = np.random.default_rng(0).lognormal(0, 0.5, 200)
    weights = {"fractions": spread, "classes": 1 + 4 * y, "survey": (900 * spread).round()}[kind]
    warning = warnings_of(x, y, weights=weights, weights_name="w")[0]
    assert "in 'w'" in warning
    assert "weights_are=sampling" in warning
    assert warnings_of(x, y, weights=weights, weights_are="sampling") == []


def test_many_effects_are_no_cause_for_warning_when_the_rows_are_ample():
    assert warnings_of(*simulate(4000, 30, (0.4,) * 28)) == []


def test_predict_names_the_features_that_matter_and_lie_far_outside_their_range():
    x, y = simulate(300)
    predictor, rows = Predictor(fitted(x, y)), 1.5 * x[:3]
    assert predictor.predict(rows).warnings == []
    rows[0, 1] = rows[1, 9] = -999
    rows[2, 0] = np.nan
    (warning,) = predictor.predict(rows).warnings
    assert warning.startswith("Values of 'x1' lie far outside")


def test_so_it_does_for_one_that_only_the_ridge_relies_on():
    x, y = simulate(300, 40, (0.25,) * 40)
    result = fitted(x, y)
    unlikely = np.flatnonzero(result.inclusion < 0.2)
    feature = unlikely[result.ridge.coefficients[unlikely].argmax()]
    x[0, feature] = -999
    assert f"'x{feature}' lie far outside" in Predictor(result).predict(x[:1]).warnings[0]


def test_predict_names_a_negative_code_in_a_column_that_had_no_negative_value():
    x, y = simulate(300)
    x[:, 0] = np.clip(5 + 2 * x[:, 0], 1, 10).round()
    predictor, x[:2, 0] = Predictor(fitted(x, y)), [0, -9]
    assert not predictor.predict(x[:1]).warnings
    assert "'x0' lie far outside" in predictor.predict(x[:2]).warnings[0]


def test_predict_names_a_flag_that_now_holds_twos():
    x, y = simulate(300)
    x[:, 1] = x[:, 1] > 0
    predictor = Predictor(fitted(x, y))
    assert predictor.predict(x[:9]).warnings == []
    x[:, 1] += 1
    assert "'x1' lie far outside" in predictor.predict(x[:9]).warnings[0]


@every_storage
def test_a_far_cell_moves_neither_what_fills_a_gap_nor_the_training_range(storage):
    x, y = simulate(400, 3, (1.5,))
    x[y.argmax(), 0] = 99_999
    predictor = Predictor(fitted(storage(x), y, impute=True))
    typical, gap = predictor.predict(np.array([[0, 0, 0], [np.nan, 0, 0]])).probabilities
    assert gap == pytest.approx(typical, abs=0.05)
    assert "'x0' lie far outside" in predictor.predict(np.array([[-999.0, 0, 0]])).warnings[0]


@every_storage
@pytest.mark.parametrize("kind", ["mean", "standardised", "dosage", "noisy dosage", "major"])
def test_a_rare_allele_keeps_its_unit_however_its_unknown_calls_are_written(kind, storage):
    random = np.random.default_rng(0)
    calls = np.zeros(1000)
    calls[:6], unsure = 1, np.arange(1000) >= 950
    filled = np.where(unsure, calls[~unsure].mean(), calls)
    column = {
        "mean": filled,
        "standardised": (filled - filled.mean()) / filled.std(),
        "dosage": np.abs(calls - unsure * random.exponential(0.01, 1000)),
        "noisy dosage": np.abs(calls - random.exponential(0.003, 1000)),
        "major": 2 - filled.round(3),
    }[kind]
    problem = Problem(storage(column[:, None]), np.arange(1000) % 2)
    design = prepare(problem, FitOptions(scale="robust"), np.ones(1000), ThreadPool())
    assert design.scale[0] == pytest.approx(abs(column[0] - column[6]) / 4, rel=0.02)
    assert not design.far_cells


@pytest.mark.parametrize("far", [1.0, 999.0])
def test_one_far_cell_is_not_taken_for_a_carrier(far):
    column = np.append(far, np.random.default_rng(0).uniform(0, 1e-3, 999))
    problem = Problem(column[:, None], np.arange(1000) % 2)
    design = prepare(problem, FitOptions(scale="robust"), np.ones(1000), ThreadPool())
    assert design.scale[0] < 1e-3
    assert design.far_cells == {0: pytest.approx(far)}


def test_values_in_a_larger_unit_are_far_outside_though_within_twice_the_range():
    z, y = simulate(300, 3)
    x = np.c_[120 * np.exp(z[:, 0] / 4), np.exp(z[:, 1]), z[:, 2]]
    predictor = Predictor(fitted(x, y))
    assert not predictor.predict(np.array([[35, 0, 0], [400, 1e-3, 0]])).warnings
    (warning,) = predictor.predict(x[:1] / [18, 1, 1]).warnings
    assert warning.startswith("Values of 'x0' lie far outside")


@pytest.mark.parametrize("method", ["refined", "em"])
def test_a_huge_cell_without_an_intercept_acts_like_a_merely_far_one(method):
    x, y = simulate(200, 5)
    means = []
    for size in (1e6, 1e25):
        x[np.argmax(y), 0] = size
        means.append(fitted(x, y, method=method, intercept=False).mean)
    np.testing.assert_allclose(*means, atol=0.1)


def test_the_log_is_neither_advised_nor_silently_useless_for_shares():
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.full(60, 0.2), 200)
    labels = (random.random(200) < 0.5) * 1.0
    plain, logged, scaled = (
        " ".join(fitted(x, labels, method="cavi", transform=kind).summary["warnings"])
        for x, kind in ((shares, "none"), (shares, "log"), (1e4 * shares, "log"))
    )
    assert "transform=log" not in plain
    assert "hardly changes them" in logged
    assert "hardly changes them" not in scaled


def test_zeros_far_below_the_intensities_get_a_warning_under_logs_and_counts_do_not():
    x, labels = simulate(150, 60)
    intensities = np.exp(16 + x) * (x > -1)
    counts = np.random.default_rng(0).poisson(np.exp(2 + 2 * x)) * 1.0

    def warns(matrix, kind="log"):
        found = fitted(matrix, labels, method="cavi", transform=kind).summary["warnings"]
        return any("zeros lie far below" in it for it in found)

    assert warns(intensities)
    assert warns(sparse.csr_array(intensities))
    assert not warns(intensities, "rank")
    assert not warns(np.exp(16 + np.maximum(x, -1)))
    assert not warns(counts)
    assert not warns((x > 0) * 1.0)

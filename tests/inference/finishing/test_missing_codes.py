"""A code for a missing cell that was read as a value is named."""

import numpy as np
import pytest

from core.inference.finishing.checks.missing_codes import codes_in
from core.inference.problem import Problem
from tests.inference.cases import fitted, simulate

NONE = np.empty(0, np.int64)


def codes(*columns, origin=None):
    x = np.column_stack(columns).astype(np.float32)
    return codes_in(Problem(x, np.zeros(len(x)), origin), NONE)


def coded(values, *marks, step=20):
    column = np.resize(values, 600) * 1.0
    column[::step] = np.resize(marks, len(column[::step]))
    return column


@pytest.mark.parametrize(
    ("values", "marks"),
    [
        (range(11, 23), [99]),
        (range(11, 23), [-9]),
        (range(18, 91), [99]),
        (range(18, 91), [-9, -9, -8, -7]),
        (range(87, 230), [999, 999, 998, 888]),
        ([0, 1, 2], [9]),
        ([0, 1], [-9]),
        ([0, 0, 0, 1, 1, 2, 2], [-1]),
        ([1, 2, 3, 4, np.nan], [9, 9, 8, 7]),
        (np.linspace(15.2, 48.7, 500), [99.9]),
        (np.linspace(-3, 3, 500), [9999]),
    ],
)
@pytest.mark.parametrize("step", [3, 20])
def test_a_code_is_found_at_either_end(values, marks, step):
    column = coded(list(values), *marks, step=step)
    assert codes(np.arange(600), column) == {1: marks[0]}
    assert codes(column - 16, origin=np.array([16.0])) == {0: marks[0]}


@pytest.mark.parametrize(
    "column",
    [
        np.arange(600) % 100,  # percentiles
        np.arange(600) % 10,
        np.arange(600) % 3 - 1,
        np.arange(600) % 19 - 9,
        coded([0], 9),
        np.append(np.arange(597) % 90, [97, 98, 99]),
        coded(range(11, 23), 100),
        coded(range(11, 23), 99, step=300),
        coded(np.linspace(-2, 30, 500), -9),
    ],
)
def test_values_that_only_look_like_one_are_spared(column):
    assert codes(column) == {}


def test_thousands_of_counts_raise_no_alarm_and_hide_no_code():
    random = np.random.default_rng(0)
    x = random.negative_binomial(1, random.uniform(0.05, 0.9, 6000), (600, 6000)) * 1.0
    assert codes(*x.T) == {}
    x[:, 5000] = coded(range(5), 99)
    assert codes(*x.T) == {5000: 99}


@pytest.mark.parametrize("rarest", [0.02, 0.05])
@pytest.mark.parametrize("share", [0.005, 0.02, 0.03, 0.1, 0.2])
def test_a_3_among_genotypes_is_a_code_and_the_top_of_a_scale_is_none(share, rarest):
    random = np.random.default_rng(0)
    x = random.binomial(2, random.uniform(rarest, 0.5, 300), (600, 300))
    assert codes(*x.T) == {}
    assert set(codes(*np.where(random.random(x.shape) < share, 3, x).T).values()) == {3}
    counts = random.negative_binomial(0.3, random.uniform(0.05, 0.7, 300), x.shape)
    assert codes(*np.minimum(counts, 3).T) == codes(*random.integers(4, size=x.shape).T) == {}
    assert codes(*random.choice(4, x.shape, p=[0.5, 0.1, 0.1, 0.3]).T) == {}


def test_the_fit_names_a_code_that_hides_an_effect():
    x, y = simulate(600, 5, (0.6,))
    x[:, 0] = np.clip(16 + 3 * x[:, 0], 11, 22).round()
    assert fitted(x, y).inclusion[0] > 0.99
    x[::12, 0] = -9
    (warning,) = (it for it in fitted(x, y).summary["warnings"] if "often holds" in it)
    assert "'x0' often holds -9" in warning
    assert "`na_values`" in warning

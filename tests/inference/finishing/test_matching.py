"""Matched sets that are fitted as if their rows could be compared across them."""

import numpy as np
import pytest
from scipy.special import softmax

from tests.inference.cases import fitted


def matched(size, count=300):
    """The first column is the cause; the second was matched on, and goes with it."""
    random, sets = np.random.default_rng(0), np.repeat(np.arange(count), size)
    x = random.normal(size=(len(sets), 6))
    x[:, 1] = random.normal(size=count)[sets]
    x[:, 0] += 1.5 * x[:, 1]
    y = random.multinomial(1, softmax(x[:, 0].reshape(count, size), axis=1)).ravel() * 1.0
    return x, y, sets


def said(model):
    return " ".join(it for it in model.summary["warnings"] if "matched sets and" in it)


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("is_turned", [False, True])
def test_the_column_that_was_matched_on_is_named(size, is_turned):
    x, y, sets = matched(size)
    model = fitted(x, 1 - y if is_turned else y, subjects=sets)
    assert model.inclusion[1] > 0.9
    assert said(model).endswith("without cause, as 'x1' may be.")


def test_the_advice_ends_the_finding_and_the_warning():
    x, y, sets = matched(3)
    model = fitted(x, y, subjects=sets, within_subjects="only")
    assert np.flatnonzero(model.inclusion > 0.5).tolist() == [0]
    assert not said(model)


@pytest.mark.parametrize("size", [1, 2, 6])
def test_repeated_visits_are_no_matched_sets(size):
    x, y, sets = matched(max(size, 2))
    sets = sets if size > 1 else np.arange(len(y))
    assert not said(fitted(x, np.random.default_rng(1).permutation(y), subjects=sets))

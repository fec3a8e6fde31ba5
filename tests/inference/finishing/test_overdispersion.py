"""Counts of cases by place, in a table without an id."""

import numpy as np
import pytest
from scipy.special import expit

from tests.inference.cases import fitted

PLACES, PEOPLE = 120, 2000


def counts(flags, spread, layout="paired"):
    """The first flag is a cause. Each place has a row of cases and one of controls."""
    random = np.random.default_rng(0)
    x = random.integers(2, size=(PLACES, flags)) * 1.0
    log_odds = 2 * x[:, 0] - 1 + spread * random.normal(size=PLACES)
    cases = random.binomial(PEOPLE, expit(log_odds))
    places, y = np.tile(np.arange(PLACES), 2), np.repeat([1.0, 0.0], PLACES)
    order = np.lexsort((-y, cases[places])) if layout == "sorted" else np.arange(2 * PLACES)
    order = np.argsort(places, kind="stable") if layout == "paired" else order
    return x[places][order], y[order], np.r_[cases, PEOPLE - cases][order] * 1.0, places[order]


def said(model):
    return " ".join(model.summary["warnings"])


@pytest.mark.parametrize("layout", ["paired", "stacked", "sorted"])
@pytest.mark.parametrize("flags", [4, 20])
def test_chance_findings_are_named_and_the_cause_is_not(flags, layout):
    x, y, weights, _ = counts(flags, 0.7, layout)
    model = fitted(x, y, weights=weights)
    (warning,) = (it for it in model.summary["warnings"] if "equal in every column" in it)
    false = np.flatnonzero(model.inclusion > 0.9)[1:]
    assert sum(f"'x{j}'" in warning for j in false) >= 0.8 * len(false) > 0
    assert "'x0'" not in warning


def test_the_advice_ends_them_and_is_not_taken_for_matching():
    x, y, weights, places = counts(20, 0.7)
    model = fitted(x, y, weights=weights, subjects=places)
    assert np.flatnonzero(model.inclusion > 0.5).tolist() == [0]
    assert not said(model)


def test_counts_of_a_rare_outcome_are_not_taken_for_survey_weights():
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 4))
    cases = random.binomial(200, expit(0.5 * x[:, 0] - 6.5))
    weights = np.r_[cases, 200 - cases] * 1.0
    assert not said(fitted(np.r_[x, x], np.repeat([1.0, 0.0], 300), weights=weights))


def test_binomial_counts_get_no_warning_even_beside_a_continuous_column():
    x, y, weights, places = counts(6, 0.0)
    x = np.c_[x, np.random.default_rng(1).normal(size=PLACES)[places]]
    model = fitted(x, y, weights=weights)
    assert model.inclusion[0] > 0.99
    assert not said(model)

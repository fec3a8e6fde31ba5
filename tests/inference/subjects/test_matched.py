"""`within_subjects=only` is a conditional logistic regression."""

import numpy as np
import pytest
from scipy import optimize, sparse, special
from sklearn.metrics import log_loss

from benchmarks.misfits import named_in
from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import as_calls, fitted


def matched(sets=200, size=2, width=10, effect=3.0, seed=0):
    """One case in each set. The first column is its cause, and the last is matched exactly."""
    random, subjects = np.random.default_rng(seed), np.arange(sets).repeat(size)
    own = random.normal(size=(sets * size, width)) * 0.3 * (np.arange(width) < width - 1)
    pulls = (effect * own[:, 0] + random.gumbel(size=len(own))).reshape(sets, size)
    y = (pulls == pulls.max(axis=1, keepdims=True)).ravel() * 1.0
    return own + 2 * random.normal(size=(sets, width))[subjects], y, subjects


def slow(column, y, size):
    """The conditional likelihood's mode, and its standard error."""
    sets = column.reshape(-1, size)

    def loss(theta):
        return special.logsumexp(theta * sets, axis=1).sum() - theta * column @ y

    mode = optimize.minimize_scalar(loss).x
    return mode, (1e4 * (loss(mode + 0.01) + loss(mode - 0.01) - 2 * loss(mode))) ** -0.5


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_the_effect_and_its_error_are_the_conditional_likelihoods(size, storage):
    x, y, subjects = matched(600, size, effect=2.0)
    result = fitted(storage(x), y, subjects=subjects, within_subjects="only", rate=0.2)
    mode, error = slow(x[:, 0], y, size)
    assert result.mean[0] == pytest.approx(mode, abs=0.6 * error)
    assert result.slab_sd[0] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("method", ["refined", "cavi", "gibbs", "em"])
def test_a_cause_that_the_default_only_names_is_found(method):
    x, y, subjects = matched()
    default = fitted(x, y, subjects=subjects, method=method)
    assert named_in(default, "within_subjects=only").tolist() == [0]
    result = fitted(x, y, subjects=subjects, method=method, within_subjects="only")
    assert np.flatnonzero(result.inclusion > 0.5).tolist() == [0]
    assert len(result.summary["warnings"]) == 1
    assert named_in(result, "cannot be estimated").tolist() == [9]


@pytest.mark.parametrize("method", ["refined", "cavi", "horseshoe"])
@pytest.mark.parametrize("effect", [0.0, 3.0])
def test_new_subjects_are_not_predicted_by_effects_within_one(method, effect):
    (x, y, subjects), (new, labels, _) = (matched(size=4, effect=effect, seed=it) for it in (0, 1))
    more = {"sweeps": 40} if method == "horseshoe" else {}
    result = fitted(x, y, subjects=subjects, within_subjects="only", method=method, **more)
    chances = Predictor(Posterior.from_record(*result.to_record())).predict(new).probabilities
    assert log_loss(labels, chances) < log_loss(labels, np.full(800, 0.25)) + 0.015
    assert result.summary["curve_share"] == 0


def test_idle_columns_get_no_warning():
    for seed in range(10):
        x, y, subjects = matched(40, 2, 300, 0.0, seed)
        assert not len(named_in(fitted(x, y, subjects=subjects), "within subjects:"))


@pytest.mark.parametrize("kind", ["no subject", "one label each", "packed"])
def test_without_pairs_it_is_refused(kind):
    x, y, subjects = matched()
    subjects = {"no subject": None, "one label each": y.astype(int)}.get(kind, subjects)
    x = as_calls((x > 0) * 1.0) if kind == "packed" else x
    with pytest.raises(InvalidInputError, match="at least 10 such pairs"):
        fitted(x, y, subjects=subjects, within_subjects="only")


def test_a_table_in_which_no_pair_differs_is_refused():
    x, y, subjects = matched()
    with pytest.raises(InvalidInputError, match="No feature differs"):
        fitted(x[:, -1:], y, subjects=subjects, within_subjects="only")


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_the_sets_own_levels_change_nothing(storage):
    x, y, subjects = matched()
    far = x + 30 * np.random.default_rng(1).normal(size=(200, 10))[subjects]
    one, other = (
        fitted(storage(it), y, subjects=subjects, within_subjects="only") for it in (x, far)
    )
    np.testing.assert_allclose(other.inclusion, one.inclusion, atol=0.05)
    assert other.mean[0] == pytest.approx(one.mean[0], rel=0.05)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("impute", [True, False])
def test_gaps_do_not_bring_the_sets_levels_into_the_pairs(storage, impute):
    x, y, subjects = matched(600, effect=2.0)
    x[np.random.default_rng(1).random(x.shape) < 0.15] = np.nan
    result = fitted(storage(x), y, subjects=subjects, within_subjects="only", impute=impute)
    is_whole = ~np.isnan(x[:, 0].reshape(-1, 2)).any(axis=1).repeat(2)
    mode, error = slow(x[is_whole, 0], y[is_whole], 2)
    assert result.mean[0] == pytest.approx(mode, abs=0.6 * error)
    assert named_in(result, "cannot be estimated").tolist() == [9]

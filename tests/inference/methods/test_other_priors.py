"""What a fit promises under the other priors too."""

import json

import numpy as np
import pytest
from scipy import sparse

from core.inference import threads
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.selection import select
from core.inference.problem import Problem
from tests.inference.cases import fitted, simulate
from tests.inference.model.test_packed import cohort
from tests.inference.test_fit import awkward, predictions

SHORT = {
    "laplace": {"method": "em"},
    "gaussian": {"method": "em", "slab": "gaussian"},
    "horseshoe": {"method": "horseshoe", "chains": 2, "sweeps": 50},
}
each = pytest.mark.parametrize("options", SHORT.values(), ids=SHORT)


def selected(posterior):
    return sorted(select(posterior).indices.tolist())


@each
def test_packed_sparse_and_rescaled_columns_give_the_answer_of_the_array(options):
    calls, x, y = cohort(403, 30, missing=0, covariates=0)
    plain = predictions(fitted(x, y, **options), x)
    assert plain.std() > 0.1
    for matrix in (calls, sparse.csc_array(x), (x + 50.0) * np.geomspace(1e-4, 1e4, 30)):
        gaps = np.abs(predictions(fitted(matrix, y, **options), matrix) - plain)
        assert gaps.mean() < (0.03 if "sweeps" in options else 1e-3)


@each
@pytest.mark.parametrize(
    "name", ["separated", "one feature", "three positives", "two rows", "all zero", "an outlier"]
)
def test_awkward_data_gives_finite_sensible_answers(options, name):
    x, y = awkward(name)
    meta, arrays = fitted(x, y, **options).to_record()
    result = Posterior.from_record(json.loads(json.dumps(meta, allow_nan=False)), arrays)
    assert predictions(result, x).mean() == pytest.approx(y.mean(), abs=0.15 / len(y) ** 0.25)
    wanted = {"separated": [0], "one feature": [0], "an outlier": [0, 1]}.get(name, [])
    assert selected(result) == wanted


@each
def test_an_effect_is_found_among_unlogged_counts(options):
    random = np.random.default_rng(0)
    x = np.round(np.exp(4 * random.normal(size=(400, 40)) + 3))
    result = fitted(x, (random.logistic(size=400) < x[:, 0] / 40 - 1) * 1.0, **options)
    assert selected(result) == [0]
    assert result.mean[0] == pytest.approx(1 / 40, rel=0.4)


@each
def test_forced_excluded_and_constant_columns_are_respected(options):
    x, y = simulate(300, 8, (1.5, -1.5, 0.25))
    x[:, 5], odds = 3, np.array([1, 0, 1, 1, 1, 1, 1, 1.0])
    result = fitted(x, y, always=np.array([2]), prior_odds=odds, intercept=False, **options)
    assert result.mean[[1, 5]].tolist() == [0, 0]
    assert result.intercept == 0
    assert set(selected(result)) - {2} == {0}
    forced = fitted(x, y, method="cavi", always=np.array([2]), prior_odds=odds, intercept=False)
    assert result.mean[2] == pytest.approx(forced.mean[2], abs=0.05)


@each
def test_threads_change_nothing_and_progress_can_end_the_fit(monkeypatch, options):
    monkeypatch.setattr(threads, "WORTH_A_THREAD", 0)
    problem, options = Problem(*simulate()), FitOptions(**options)
    one, two = (fit(problem, options, threads=count).mean for count in (1, 2))
    np.testing.assert_array_equal(one, two)
    with pytest.raises(ZeroDivisionError):
        fit(problem, options, progress=lambda _: 1 / 0)


@pytest.mark.parametrize("seed", range(12))
def test_extreme_options_give_a_valid_model(seed):
    random = np.random.default_rng(seed)
    x, y = simulate(30, 8, seed=seed)
    own = {"rate": random.choice([1e-6, 1.0, 1e6]), "max_iter": 5} if seed % 3 < 2 else {}
    result = fitted(
        x * 10 ** random.uniform(-8, 8, 8),
        y,
        a0=random.choice([1e-6, 1.0, 1e12]),
        b0=random.choice([1e-6, 1.0, 1e12]),
        standardize=bool(random.integers(2)),
        intercept=bool(random.integers(2)),
        weights=np.full(30, random.choice([1e-6, 1.0, 1e8])),
        **list(SHORT.values())[seed % 3] | own,
    )
    chances = predictions(Posterior.from_record(*result.to_record()), x)
    assert ((chances > 0) & (chances < 1)).all()

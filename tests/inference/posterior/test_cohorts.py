"""A new cohort on another scale gets a warning, and one like the training rows gets none."""

import numpy as np
import pytest
from scipy import sparse

from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from tests.inference.cases import fitted

N = 80


@pytest.fixture(scope="module")
def counts():
    random, y = np.random.default_rng(0), np.arange(2 * N) % 2.0
    means = np.exp(random.normal(4, 2, 500) + random.normal(0, 0.15, (2 * N, 1)))
    means[:, :3] = 300 * np.exp(y[:, None])
    x = random.poisson(means * random.gamma(8, 1 / 8, means.shape)) * 1.0
    x[random.random(x.shape) < 0.05] = np.nan
    return x, y


@pytest.fixture(scope="module", params=["none", "log", "rank"])
def warned(request, counts):
    x, y = counts
    model = fitted(x[:N] - 7, y[:N], origin=np.full(500, 7.0), transform=request.param, effort=0.1)
    predictor = Predictor(Posterior.from_record(*model.to_record()))
    return lambda rows: " ".join(predictor.predict(rows).warnings)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("change", "side"),
    [
        (np.log1p, "lower"),
        (lambda x: x // 3, "lower"),
        (np.zeros_like, "lower"),
        (lambda x: 2.5 * x, "higher"),
    ],
)
def test_another_scale_is_named(counts, warned, storage, change, side):
    assert f"{side} values overall" in warned(storage(change(counts[0][N:])))


def test_new_rows_of_either_class_are_not(counts, warned):
    new = counts[0][N:]
    for rows in (new, new[::2], new[1::2], *np.split(new, N // 4), np.full((9, 500), np.nan)):
        assert "overall" not in warned(rows)

"""What fuzzing has found."""

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from tests.tables import fuzz
from tests.tables.writers import saved

MTX = "%%MatrixMarket matrix coordinate {} general\n2 1 2\n1 1 7\n2 1 {}"


@pytest.mark.parametrize("last", ["7.5\0\0E-1\n", "2-", "2,5\n", "2 7\n", "1\n1 1 1\n"])
def test_a_damaged_matrix_market_entry_is_refused(files, last):
    assert files.refusal(MTX.format("real", last), labels="0\n1\n").code == "unreadable_file"


@pytest.mark.parametrize(("last", "value"), [("2 ", 2), ("2.5\n", 2.5), ("1e+05\n", 1e5)])
def test_a_matrix_market_entry_has_the_value_that_is_written(files, last, value):
    assert files.fit(MTX.format("integer", last), labels="0\n1\n").matrix[1, 0] == value


@pytest.mark.parametrize("layout", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_mirrored_matrix_is_completed(files, layout, sign):
    half = np.tril(np.arange(9.0).reshape(3, 3) + 1)
    matrix = half + sign * half.T
    content = saved(mmwrite, layout(matrix))
    assert b"symmetric" in content
    table = files.fit(content, labels=np.array([0, 1, 1]))
    np.testing.assert_array_equal(sparse.csr_array(table.matrix).toarray(), matrix)


@pytest.mark.parametrize("target", ["files", "instances", "model"])
def test_the_fuzzers_seeds_are_sound(target):
    seeds = fuzz.seeds(target)
    assert [getattr(fuzz, target)(seed) for seed in seeds] == [None] * len(seeds) != []

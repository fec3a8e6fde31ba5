"""A list of only what was seen: what it lacks is 0, and not an average."""

import numpy as np
import pytest
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.problem import UNKNOWN
from core.tables.predicting.instances import read_instances
from tests.tables.other_programs import h5ad
from tests.tables.writers import NAMES, X, said, text

TRAINING = text(
    "oak,ash,site,elm,y", *(f"{i},{i % 3},{'ab'[i % 2]},{i % 4},{i // 4}" for i in range(8))
)


def both_ways(files, schema, **cells):
    table = text(",".join(cells), ",".join(map(str, cells.values())))
    return files.predict(table, schema, absent="zero"), read_instances(
        [cells], schema, absent="zero"
    )


def test_absent_numbers_become_zero_in_files_and_instances(files):
    schema = files.fit(TRAINING, label="y").schema
    for inputs in both_ways(files, schema, elm=5, site="b"):
        assert inputs.matrix.tolist() == [[0, 0, 1, 5]]
        assert inputs.warnings == ["Used 0 for 2 absent columns: 'oak', 'ash'."]


def test_an_absent_category_has_no_zero(files):
    schema = files.fit(TRAINING, label="y").schema
    for inputs in both_ways(files, schema, elm=5, ash=2):
        assert inputs.matrix.tobytes() == np.array([0, 2, UNKNOWN, 5]).tobytes()
        assert "the training mean for 1 absent column: 'site'" in said(inputs)


def test_a_zero_is_no_gap_unless_the_fit_was_told_so(files):
    gappy = TRAINING.replace("\n3,", "\n,")
    marked = files.fit(gappy, label="y", missing="indicator").schema
    for inputs in both_ways(files, marked, elm=5, ash=2, site="a"):
        assert inputs.matrix.tolist() == [[0, 0, 2, 0, 5]]
    coded = files.fit(TRAINING, "1\n2\n" * 4, na_values=("0",), ignore=("y",))
    for inputs in both_ways(files, coded.schema, elm=5, ash=2, site="a"):
        assert np.isnan(inputs.matrix[0, 0])


def test_an_absent_covariate_keeps_its_mean(files):
    ages = text("age", *map(str, [31, 45, 52, 38, 60, 47, 29, 55]))
    schema = files.fit(TRAINING, label="y", covariates=ages).schema
    for inputs in both_ways(files, schema, elm=5, site="b"):
        assert inputs.matrix[0, :4].tolist() == [0, 0, 1, 5]
        assert np.isnan(inputs.matrix[0, 4])


def test_a_sparse_file_may_lack_columns_and_stays_sparse(files):
    rows = (",".join(map(str, [1.5 + i, *row])) for i, row in enumerate(X))
    wider = text(",".join(["more", *NAMES]), *rows)
    schema = files.fit(wider, "\n".join(str(i % 2) for i in range(len(X)))).schema
    inputs = files.predict(h5ad(sparse.csr_matrix(X)), schema, absent="zero")
    assert np.allclose(inputs.matrix.toarray(), np.c_[np.zeros(len(X)), X])


def test_the_refusal_offers_zero_only_for_numbers(files):
    schema = files.fit(TRAINING, label="y").schema
    with pytest.raises(InvalidInputError, match="absent=zero"):
        files.predict("ash,site,elm\n1,a,2\n", schema)
    with pytest.raises(InvalidInputError) as caught:
        read_instances([{"oak": 1, "ash": 1, "elm": 1}], schema)
    assert "absent=zero" not in caught.value.detail

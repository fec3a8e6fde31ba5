"""Columns that come from a sample sheet, at the fit and at predict."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from core.errors import InvalidInputError
from core.tables.predicting.instances import read_instances
from tests.tables.writers import FRAME, NAMES, X, Y, said, saved

IDS = list("abcdef")
DATA = FRAME[NAMES].set_axis(IDS).to_csv(index_label="id")
EXTRA = pd.DataFrame({"id": IDS, "pc": 1e9 + np.arange(6) / 4, "sex": [*"fmmffm"]})
CODED = np.c_[X, EXTRA.pc, EXTRA.sex == "m"]
SHEET = EXTRA.assign(y=Y, w=range(1, 7), base=np.arange(6) / 8, who=[*"ppqqrr"])


def shuffled(frame):
    return frame.iloc[[3, 0, 5, 1, 4, 2]].to_csv(index=False)


def test_covariates_are_joined_and_always_in_the_model(files):
    table = files.fit(DATA, labels=Y, covariates=shuffled(EXTRA))
    assert table.schema.feature_names == [*NAMES, "pc", "sex=m"]
    assert table.always.tolist() == [3, 4]
    np.testing.assert_array_equal(table.matrix + table.origin, CODED)


def test_the_labels_file_supplies_every_role(files):
    roles = {"always": ["sex", "pc"], "weights": "w", "offset": "base", "subject": "who"}
    table = files.fit(DATA, labels=shuffled(SHEET), **roles)
    np.testing.assert_array_equal(table.matrix + table.origin, CODED)
    assert (table.labels.tolist(), table.always.tolist()) == (Y.tolist(), [3, 4])
    assert (table.weights.tolist(), table.subjects.tolist()) == (
        SHEET.w.tolist(),
        [0, 0, 1, 1, 2, 2],
    )
    whole = pd.concat([SHEET, FRAME[NAMES]], axis=1)
    for inputs in (
        files.predict(DATA, table.schema, covariates=shuffled(SHEET)),
        files.predict(whole.to_csv(), table.schema),
        files.predict(
            whole.drop(columns="sex").to_csv(),
            table.schema,
            covariates=shuffled(EXTRA[["id", "sex"]]),
        ),
        read_instances(whole.to_dict("records"), table.schema),
    ):
        np.testing.assert_array_equal(inputs.matrix, CODED)
        assert inputs.offset.tolist() == table.offset.tolist() == SHEET.base.tolist()


def test_one_sheet_as_both_files_does_not_make_the_label_a_covariate(files):
    sheet = shuffled(SHEET[["id", "y", "pc", "w"]])
    table = files.fit(DATA, labels=sheet, covariates=sheet, weights="w")
    assert table.schema.feature_names == [*NAMES, "pc"]


@pytest.mark.parametrize(
    "content", [X, np.asfortranarray(X, "f4"), saved(sparse.save_npz, sparse.csr_array(X))]
)
def test_arrays_meet_by_position_and_keep_their_layout(files, content):
    extra = np.c_[np.arange(6) / 4]
    table = files.fit(content, labels=Y, covariates=extra)
    assert table.schema.feature_names == ["x0", "x1", "x2", "covariate0"]
    for matrix in (table.matrix, files.predict(content, table.schema, covariates=extra).matrix):
        assert sparse.issparse(matrix) == isinstance(content, bytes)
        np.testing.assert_array_equal(sparse.csr_array(matrix).toarray(), np.c_[X, extra])
    np.testing.assert_array_equal(
        files.predict(np.c_[X, extra], table.schema).matrix, np.c_[X, extra]
    )


def test_a_label_column_is_not_taken_for_a_covariate_that_was_not_sent(files):
    schema = files.fit(np.c_[X, Y], label="x3", covariates=np.c_[np.arange(6) / 4]).schema
    with pytest.raises(InvalidInputError, match="`covariates`"):
        files.predict(np.c_[X, Y], schema)
    assert np.isnan(files.predict(np.c_[X, Y], schema, absent="mean").matrix[:, 3]).all()


def test_only_the_covariates_that_a_file_lacks_are_absent(files):
    schema = files.fit(DATA, labels=Y, covariates=EXTRA.to_csv(index=False)).schema
    content = pd.read_csv(io.StringIO(DATA)).assign(pc=EXTRA["pc"]).to_csv(index=False)
    with pytest.raises(InvalidInputError, match="1 column that the model needs: 'sex'"):
        files.predict(content, schema)
    inputs = files.predict(content, schema, absent="mean")
    np.testing.assert_array_equal(inputs.matrix, np.c_[CODED[:, :4], np.full(6, np.nan)])


def test_a_sample_without_covariates_is_left_out_of_a_fit_but_still_predicted(files):
    fewer = EXTRA[1:].to_csv(index=False)
    table = files.fit(DATA, labels=Y, covariates=fewer)
    assert (table.labels.tolist(), "('a')" in said(table)) == (Y[1:].tolist(), True)
    inputs = files.predict(DATA, table.schema, covariates=fewer)
    np.testing.assert_array_equal(inputs.matrix, np.r_[[[*X[0], np.nan, np.nan]], CODED[1:]])
    assert "('a')" in said(inputs)


def test_gaps_among_covariates_are_treated_as_any_others(files):
    gappy = shuffled(EXTRA.assign(pc=[1, None, 3, 4, 5, 6]))
    table = files.fit(DATA, labels=Y, covariates=gappy, missing="indicator")
    assert table.schema.feature_names[3:] == ["pc", "pc:missing", "sex=m"]
    np.testing.assert_array_equal(
        files.predict(DATA, table.schema, covariates=gappy).matrix, table.matrix
    )


@pytest.mark.parametrize(
    ("covariates", "code"),
    [
        (shuffled(EXTRA.assign(age=1.5)), "duplicate_columns"),
        (np.ones((5, 2)), "length_mismatch"),
        (shuffled(EXTRA.assign(pc=[1, 2, 3, 4, 5, "oops"])), "not_a_number"),
    ],
)
def test_unusable_covariates_are_refused(files, covariates, code):
    assert files.refusal(DATA, labels=Y, covariates=covariates).code == code

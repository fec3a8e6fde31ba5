"""`na_values=0`, which must erase undetected amounts and nothing else in silence."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from core.errors import InvalidInputError
from core.tables.predicting.instances import read_instances
from core.tables.schema import Schema
from tests.tables.writers import said, saved

ZERO = {"na_values": ("0",)}
AMOUNTS = np.resize([0, 1.5, 2.5, 7.5], 12)
SMOKES = np.resize([True, False, False], 12)
FRAME = pd.DataFrame({"amount": AMOUNTS, "smokes": SMOKES})
EXPECTED = np.c_[np.where(AMOUNTS == 0, np.nan, AMOUNTS), SMOKES]
LABELS = "y\n" + "case\ncontrol\n" * 6


def csv(frame):
    return frame.to_csv(index=False)


def parquet(frame):
    return frame.to_parquet(index=False)


def records(frame):
    return saved(np.save, frame.to_records(index=False))


def sparse_file():
    return saved(sparse.save_npz, sparse.csr_array(FRAME.to_numpy(float)))


@pytest.mark.parametrize("form", [csv, parquet, records])
def test_false_is_no_missing_code_by_any_route(files, form):
    table = files.fit(form(FRAME.assign(y=np.arange(12) % 2 == 1)), label="y", **ZERO)
    np.testing.assert_array_equal(table.matrix, EXPECTED)
    schema, as_digits = Schema.from_json(table.schema.to_json()), FRAME.astype(float)
    for content in (it(frame) for it in (csv, parquet, records) for frame in (FRAME, as_digits)):
        np.testing.assert_array_equal(files.predict(content, schema).matrix, EXPECTED)
    for instances in (FRAME.to_dict("records"), as_digits.to_numpy()):
        np.testing.assert_array_equal(read_instances(instances, schema).matrix, EXPECTED)


@pytest.mark.parametrize("options", [{}, {"categorical": "smokes"}])
def test_a_flag_keeps_its_zeros_where_columns_go_by_position_or_another_spelling(files, options):
    schema, digits = files.fit(csv(FRAME), LABELS, **options, **ZERO).schema, FRAME.astype(float)
    unnamed = digits.to_csv(index=False, header=False), digits.to_numpy()
    for content in (*unnamed, csv(digits.rename(columns=str.upper))):
        np.testing.assert_array_equal(files.predict(content, schema).matrix, EXPECTED)
    np.testing.assert_array_equal(read_instances(digits.values.tolist(), schema).matrix, EXPECTED)


def test_nor_is_true_a_code_of_1_even_in_a_sparse_file(files):
    schema = files.fit(parquet(FRAME), LABELS, na_values=("1", "1.5")).schema
    content = saved(sparse.save_npz, sparse.csr_array([[1.0, 1.0], [1.5, 0.0], [2.0, 1.0]]))
    found = files.predict(content, schema).matrix.toarray()
    np.testing.assert_array_equal(found, [[np.nan, 1], [np.nan, 0], [2, 1]])


def test_json_tells_false_from_0_as_files_do(files):
    schema = files.fit(csv(FRAME), LABELS, **ZERO).schema
    found = read_instances([[False, "0"], ["0", "false"], ["FALSE", 0]], schema).matrix
    np.testing.assert_array_equal(found, [[0, 0], [np.nan, 0], [0, 0]])


def test_false_is_the_level_no(files):
    words = FRAME.assign(smokes=np.where(SMOKES, "yes", "no"))
    schema = files.fit(csv(words), LABELS, **ZERO).schema
    np.testing.assert_array_equal(files.predict(parquet(FRAME), schema).matrix, EXPECTED)
    np.testing.assert_array_equal(read_instances(FRAME.to_dict("records"), schema).matrix, EXPECTED)


@pytest.mark.parametrize("options", [{}, {"categorical": "smokes"}])
def test_a_model_that_took_false_for_a_gap_goes_on_doing_so(files, options):
    record = files.fit(csv(FRAME), LABELS, **options, **ZERO).schema.to_json()
    del record["flags"]
    schema = Schema.from_json(record | {"format_version": 4})
    for inputs in (
        files.predict(parquet(FRAME), schema),
        read_instances(FRAME.to_dict("records"), schema),
    ):
        np.testing.assert_array_equal(np.isnan(inputs.matrix[:, 1]), ~SMOKES)


def test_a_sparse_file_is_refused_since_its_zeros_would_stay(files):
    assert "sparse file" in files.refusal(sparse_file(), LABELS, **ZERO).detail
    schema = files.fit(FRAME.to_numpy(float), LABELS, **ZERO).schema
    with pytest.raises(InvalidInputError, match="sparse file"):
        files.predict(sparse_file(), schema)
    older = files.predict(sparse_file(), replace(schema, flags=None))
    np.testing.assert_array_equal(older.matrix.toarray(), FRAME.to_numpy(float))


@pytest.mark.parametrize("options", [{}, {"categorical": ("smokes",)}])
def test_a_column_of_0_and_1_is_not_erased_in_silence(files, options):
    content = csv(FRAME.astype({"smokes": int}))
    assert "only ones in 'smokes'" in said(files.fit(content, LABELS, **options, **ZERO))
    fault = files.refusal(content, LABELS, always=("smokes",), **options, **ZERO)
    assert "only ones in 'smokes'" in fault.detail


def test_an_error_about_labels_weights_or_an_offset_names_the_cause(files):
    faults = [
        files.refusal(csv(FRAME), "y\n" + "0\n1\n" * 6, **ZERO),
        *(
            files.refusal(csv(FRAME), LABELS, **{it: "amount"}, **ZERO)
            for it in ("weights", "offset")
        ),
    ]
    assert [it.code for it in faults] == ["one_class", "invalid_weights", "invalid_offset"]
    assert all("makes every 0 missing" in it.detail for it in faults)


def test_only_gaps_that_were_zeros_are_blamed_on_it(files):
    def warned(kids, labels=LABELS):
        sheet = "kids,age\n" + "".join(
            f"{it},{30 + i}\n" for i, it in enumerate(np.resize(kids, 12))
        )
        return said(files.fit(csv(FRAME), labels, covariates=sheet, **ZERO))

    with pytest.raises(InvalidInputError, match="only ones in 'kids'"):
        warned([0, 1, 1])
    assert "cells of 'kids' are missing" in warned([0, 1, 2])
    assert "some labels are missing" in warned([1, 2], "y\n" + "0\n1\n2\n" * 4)
    assert "every 0" not in warned(["NA", 1, 2], "y\n" + "NA\ncase\ncontrol\ncase\n" * 3)

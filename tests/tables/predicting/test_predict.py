import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from core.errors import InvalidInputError, TooLargeError
from core.tables.names import DefaultNames
from core.tables.predicting.instances import read_instances
from core.tables.schema import Schema
from tests.tables.writers import CSV, FRAME, HEADER, LINES, NAMES, X, Y, said, saved, text

NAN = np.nan
MIXED = pd.DataFrame(
    {
        "id": list("abcdef"),
        "site": ["north", "south", "east", "north", "east", "south"],
        "dose": X[:, 1] + 0.1,
        "base": np.linspace(-1, 2, 6),
        "sex": list("mfmffm"),
        "smokes": Y == 0,
        "y": Y,
    }
)
CODED = np.c_[pd.get_dummies(MIXED.site), MIXED.dose, MIXED.sex == "m", MIXED.smokes].astype(float)


@pytest.fixture(scope="module")
def plain(files):
    return files.fit(CSV, label="y").schema


@pytest.fixture(scope="module")
def mixed(files):
    schema = files.fit(MIXED.to_csv(index=False), label="y", offset="base").schema
    return Schema.from_json(json.loads(json.dumps(schema.to_json())))


def test_json_and_every_kind_of_file_give_the_same_numbers(files, mixed):
    shuffled, ordered = MIXED[MIXED.columns[::-1]], MIXED[mixed.input_names]
    for inputs in (
        files.predict(MIXED.to_csv(index=False), mixed),
        files.predict(MIXED.to_csv(index=False, header=False), mixed),
        files.predict(ordered.to_csv(index=False, header=False), mixed),
        files.predict(shuffled.to_csv(sep=";", decimal=","), mixed),
        files.predict(shuffled.to_parquet(), mixed),
        files.predict(shuffled.T.to_csv(), mixed, transpose=True),
        read_instances(shuffled.to_dict("records"), mixed),
        read_instances(shuffled.astype(str).to_dict("records"), mixed),
        read_instances(ordered.to_numpy().tolist(), mixed),
    ):
        np.testing.assert_array_equal(inputs.matrix, CODED)
        np.testing.assert_array_equal(inputs.offset, MIXED.base)
        assert inputs.warnings == []


def test_rows_as_wide_as_the_features_are_taken_as_coded_and_get_the_mean_offset(files, mixed):
    for inputs in (
        read_instances(CODED, mixed),
        read_instances(CODED.tolist(), mixed),
        files.predict(CODED, mixed),
    ):
        np.testing.assert_array_equal(inputs.matrix, CODED)
        np.testing.assert_allclose(inputs.offset, 0.5)
        assert "offset 'base' is not given" in said(inputs)


def test_a_two_level_column_takes_its_word_or_its_indicator(files):
    schema = files.fit(MIXED[["sex", "dose", "y"]].to_csv(index=False), label="y").schema
    for rows in ([["m", 2], ["f", 3]], [[1, 2], [0, 3]]):
        assert read_instances(rows, schema).matrix.tolist() == [[1, 2], [0, 3]]
        assert files.predict(np.array(rows), schema).matrix.tolist() == [[1, 2], [0, 3]]


@pytest.mark.parametrize(
    "content",
    [
        text(HEADER, LINES[0]),
        LINES[0],
        "61,0.5,-1.25",
        "61,0.5,-1.25,",
        "first,61,0.5,-1.25",
        "61;0,5;-1,25",
        "level,note,age,note,dose\n-1.25,a,61,b,0.5",
        ",0,1,2\n0,61,0.5,-1.25",
        X[0],
        X[:1].astype("f4"),
        saved(FRAME[:1].to_excel),
        pd.DataFrame(X[:1]).rename(columns=str).to_parquet(),
    ],
)
def test_one_row_is_one_row(files, plain, content):
    np.testing.assert_array_equal(files.predict(content, plain).matrix, X[:1])


def test_rows_that_count_upwards_are_not_a_header(files):
    rows = np.arange(12).reshape(2, 6)
    schema = Schema(DefaultNames(6), (0, 1), named=False)
    content = saved(np.savetxt, rows, fmt="%d", delimiter=",")
    np.testing.assert_array_equal(files.predict(content, schema).matrix, rows)


def test_a_model_without_names_reads_named_files_by_position(files):
    schema = files.fit(X, labels=Y).schema
    for content in (
        FRAME.to_csv(),
        FRAME[NAMES].to_csv(index=False),
        pd.DataFrame(X).add_prefix("x").to_csv(),
    ):
        np.testing.assert_array_equal(files.predict(content, schema).matrix, X)


def test_a_sparse_file_stays_sparse(files, plain):
    matrix = files.predict(saved(sparse.save_npz, sparse.csc_array(X)), plain).matrix
    np.testing.assert_array_equal(matrix.toarray(), X)


def test_a_row_with_missing_cells_or_no_label_is_kept(files, plain):
    expected = [[NAN, NAN, NAN], [1, NAN, 3], [NAN, NAN, NAN], [4, 5, 6]]
    for inputs in (
        files.predict(text(HEADER, ",,,", "1,,3,", "", "NA,NA,NA,1", "4,5,6,", ",,,"), plain),
        read_instances([[None] * 3, [1, None, 3], ["NA"] * 3, [4, 5, 6]], plain),
    ):
        np.testing.assert_array_equal(inputs.matrix, expected)
        assert "7 missing cells" in said(inputs)


def test_an_unseen_level_is_missing_with_a_warning(files, mixed):
    frame = MIXED[:2].assign(site=["west", " SOUTH"])
    for inputs in (
        files.predict(frame.to_csv(), mixed),
        read_instances(frame.to_dict("records"), mixed),
    ):
        np.testing.assert_array_equal(inputs.matrix[:, :3], [[NAN] * 3, [0, 0, 1]])
        assert "not seen in training: 'west'" in said(inputs)


def test_an_absent_column_is_named_or_filled_on_request(files, mixed):
    frame = MIXED.drop(columns="site")
    for read in (
        lambda absent: files.predict(frame.to_csv(), mixed, absent),
        lambda absent: files.predict(frame.to_parquet(), mixed, absent),
        lambda absent: read_instances(frame.to_dict("records"), mixed, absent=absent),
    ):
        with pytest.raises(InvalidInputError, match=r"'site'.*`absent=mean`"):
            read("error")
        inputs = read("mean")
        np.testing.assert_array_equal(inputs.matrix, np.c_[np.full((6, 3), NAN), CODED[:, 3:]])
        assert "'site'" in said(inputs)


def test_names_in_another_spelling_are_matched_with_a_warning(files):
    schema = Schema(["ChestPain", "gene1_1"], (0, 1))
    for inputs in (
        files.predict("GENE1_1,chest pain\n2,1", schema),
        read_instances([{"GENE1_1": 2, "chest_pain": 1}], schema),
    ):
        assert inputs.matrix.tolist() == [[1, 2]]
        assert "another spelling" in said(inputs)
    with pytest.raises(InvalidInputError, match="'gene1_1'"):
        files.predict("gene11,ChestPain\n2,1", schema)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("a,b,c\n1,2,3", "absent_columns"),
        ("age,age,dose,level\n1,2,3,4", "duplicate_columns"),
        ("age,dose,level\n1,oops,3", "not_a_number"),
        ("age,dose,level\n1,inf,3", "infinite_value"),
        (X[:, :2], "wrong_width"),
        (np.c_[X, X[:, 0]], "wrong_width"),
        (X.T, "wrong_width"),
        (np.array([[1, np.inf, 3]]), "infinite_value"),
        (HEADER, "empty_table"),
        ("0,1,2\n61,0.5,-1.25", "ambiguous_header"),
    ],
)
def test_an_unusable_file_is_refused_even_when_absent_columns_may_be_filled(
    files, plain, content, code
):
    with pytest.raises(InvalidInputError) as caught:
        files.predict(content, plain, "mean")
    assert caught.value.code == code


@pytest.mark.parametrize(
    ("instances", "cause"),
    [
        ([], "one or more rows"),
        ({"age": 1}, "one or more rows"),
        ([1, 2, 3], "neither a list"),
        (["abc"], "neither a list"),
        ([[1, 2]], "has 2 values, but the model needs 3"),
        ([[1, 2, 3], [1, 2, 3, 4]], "Instance 2 has 4 values"),
        ([[1, "oops", 3]], "instance 1, column 'dose', 'oops' is not a number"),
        ([[1, "309_1", 3]], "not a number"),
        ([[1, "1,250", 3]], "not a number"),
        ([[1, [2], 3]], "nested"),
        ([{"age": 1, "dose": {}, "level": 3}], "nested"),
        ([[1, 2, 3], [1, 2, float("inf")]], "instance 2, column 'level' is infinite"),
        ([[1, 10**400, 3]], "infinite"),
        ([[1, "-inf", 3]], "infinite"),
        (np.zeros(3), "shape"),
        (np.zeros((1, 4)), "has 4 values"),
    ],
)
def test_unusable_instances_are_refused_with_the_cause(plain, instances, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read_instances(instances, plain)


def test_a_small_body_cannot_ask_for_a_huge_matrix():
    with pytest.raises(TooLargeError):
        read_instances([{}] * 1000, Schema(DefaultNames(10**6), (0, 1)), absent="mean")


def test_the_example_is_a_valid_instance(mixed):
    inputs = read_instances([mixed.example()], mixed)
    assert (inputs.matrix.shape, inputs.warnings) == ((1, 6), [])

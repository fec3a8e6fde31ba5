"""What R's data frames hold besides numbers and factors."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.other_programs import IDS
from tests.tables.r_objects import r_frame, r_vector, r_words, r_workspace
from tests.tables.writers import Y, said

AGE = [31.5, 40, 52, 47, 66, 58]
TIMES = [9.5, 3, 7, 1, 4, 8, 1, 0, 0, 1, 1, 0]


def labelled(cells, labels, **missing):
    named = r_vector(list(labels.values()), names=list(labels))
    return r_vector(cells, labels=named, class_=["haven_labelled", "vctrs_vctr"], **missing)


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("missing", [{"na_values": [98.0, 99]}, {"na_range": [90, np.inf]}])
def test_havens_missing_codes_are_gaps_and_its_labels_are_pointed_out(files, kind, missing):
    sites = {"north": 1, "east": 2, "south": 3, "refused": 99}
    content = r_frame(
        site=labelled(list(map(kind, [1, 2, 3, 1, 99, 3])), sites, **missing),
        pain=labelled(list(map(kind, [1, 2, 3, 4, 98, 5])), {"worst": 5}, **missing),
        sex=labelled(list(map(kind, [1, 2, 2, 1, 1, 2])), {"male": 1, "female": 2}),
        y=labelled(list(map(kind, Y + 1)), {"survived": 1.0, "died": 2, "tagged": np.nan}),
    )
    table = files.fit(content, label="y")
    assert (table.schema.classes, table.labels.tolist()) == ((1, 2), Y.tolist())
    np.testing.assert_array_equal(table.matrix[3:5, :2], [[1, 4], [np.nan] * 2])
    assert "Values of 'site', 'pain' have labels, such as 3 for 'south'," in said(table)
    inputs = files.predict(content, table.schema)
    np.testing.assert_array_equal(inputs.matrix, table.matrix)
    assert "have labels" not in " ".join(inputs.warnings)
    table = files.fit(content, label="y", categorical="site")
    assert table.schema.feature_names[:3] == ["site=1", "site=2", "site=3"]
    assert "Values of 'pain' have labels" in said(table)


def test_a_missing_code_among_words_is_a_gap(files):
    sex = labelled(list("FMXFMM"), {"female": "F", "male": "M"}, na_values=["X"])
    table = files.fit(r_frame(sex=sex), Y)
    np.testing.assert_array_equal(table.matrix.ravel(), [0, 1, np.nan, 0, 1, 1])


def test_a_note_names_the_parts_of_a_matrix_column(files):
    sides = r_vector([None, r_vector(["time", "status"])])
    table = files.fit(r_frame(age=r_vector(AGE), os=r_vector(TIMES, dim=[6, 2], dimnames=sides)), Y)
    assert table.schema.feature_names == ["age", "x0", "x1"]
    assert "'os' became numbered columns, in the order 'time', 'status'." in " ".join(table.notes)


def test_durations_are_left_out_as_what_they_are(files):
    in_r = r_frame(age=r_vector(AGE), stay=r_vector(AGE, class_=["difftime"], units=["days"]))
    in_arrow = pd.DataFrame({"age": AGE, "stay": pd.to_timedelta(AGE, "D")}).to_parquet()
    for content in (in_r, in_arrow):
        assert "'stay' was left out: it holds durations" in said(files.fit(content, Y))


def test_messages_call_row_names_so(files):
    for content in (r_frame(IDS, age=r_vector(AGE)), pd.DataFrame({"age": AGE}, IDS).to_parquet()):
        assert said(files.fit(content, Y)) == "The column of row names was left out: it is an id."
        assert "'age', the row names." in files.refusal(content, label="y").detail


def test_what_a_fitted_model_leaves_in_a_workspace_is_passed_over(files):
    others = [
        r_words(252),  # an unbound value
        r_words(250),  # the base namespace
        r_words(24, 3) + b"raw",
        r_words(248, 0) + r_vector(["package:stats"])[4:],
        r_words(0x2FF),  # a reference to that, which must have been counted
    ]
    content = r_workspace(m=r_vector(others), b=r_frame(age=r_vector(AGE))[14:])
    np.testing.assert_array_equal(files.fit(content, Y).matrix.ravel(), AGE)
    assert files.refusal(content.replace(r_words(252), r_words(99)), Y).code == "unreadable_file"

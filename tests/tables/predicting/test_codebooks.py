"""What a statistics package's codes meant in training, they mean in any form at predict."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from core.tables.formats.frames.arrow import frame_table
from core.tables.options import FormatOptions, Limits
from core.tables.predicting.instances import read_instances
from core.tables.schema import Schema
from core.tables.table import ReadRequest
from tests.tables.formats.test_r_columns import labelled
from tests.tables.other_programs import stat_file
from tests.tables.r_objects import r_frame, r_vector
from tests.tables.writers import FRAME, NAMES, Y, said, saved

CODED = pd.DataFrame({"score": [1, 2, 9, 4, 98, 3.0], "sex": [1, 2, 2, 9, 1, 2.0]})
SPSS = stat_file(
    "sav",
    CODED,
    missing_ranges={"score": [9, {"lo": 90, "hi": 99}], "sex": [9]},
    variable_value_labels={"sex": {1: "male", 2: "female", 9: "refused"}},
)


@pytest.mark.parametrize("missing", ["regression", "indicator"])
def test_raw_codes_are_read_as_the_training_file_declared_them(files, missing):
    table = files.fit(SPSS, Y, missing=missing)
    assert np.isnan(table.matrix).sum() == 3
    for inputs in (
        files.predict(SPSS, table.schema),
        files.predict(CODED.to_csv(index=False), table.schema),
        files.predict(CODED.to_parquet(), table.schema),
        read_instances(CODED.to_dict("records"), table.schema),
    ):
        np.testing.assert_array_equal(inputs.matrix, table.matrix)
        assert [it[:25] for it in inputs.warnings] == ["Filled in 3 missing cells"]


def test_havens_missing_codes_are_remembered_too(files):
    score = labelled(CODED.score.tolist(), {"none": 1.0}, na_values=[9.0], na_range=[90, np.inf])
    table = files.fit(r_frame(score=score), Y)
    inputs = files.predict(CODED.to_csv(index=False), table.schema)
    np.testing.assert_array_equal(inputs.matrix.ravel(), [1, 2, np.nan, 4, np.nan, 3])


def test_a_value_label_may_be_named_as_missing(files):
    labels = {"sex": {1: "male", 2: "female", 9: "DK"}}
    table = files.fit(stat_file("sav", CODED, variable_value_labels=labels), Y, na_values=("DK",))
    assert table.schema.feature_names == ["score", "sex=male"]
    np.testing.assert_array_equal(table.matrix[:, 1], [1, 0, 0, np.nan, 1, 0])


@pytest.mark.parametrize("categorical", [(), ("dose",)])
@pytest.mark.parametrize("doses", [[1, 2, 3, 1, 2, 3], ["01", "02", "10", "01", "02", "10"]])
def test_value_labels_that_are_numbers_are_the_values(files, doses, categorical):
    frame = FRAME.assign(dose=doses)
    table = files.fit(content := frame.to_csv(index=False), label="y", categorical=categorical)
    stata = saved(
        frame.astype({"dose": str}).astype({"dose": "category"}).to_stata, write_index=False
    )
    np.testing.assert_array_equal(
        *(files.predict(it, table.schema).matrix for it in (stata, content))
    )
    table = files.fit(stata, label="y")  # and then the codes 0 to 2 are no second spelling
    assert not table.schema.codebooks


@pytest.mark.parametrize(
    "content",
    [
        FRAME.assign(seen=pd.period_range("2020-01", periods=6, freq="M")[::-1]),
        stat_file(
            "xport",
            FRAME.assign(seen=[20, 25, 22, 29, 21, 20.0]),
            variable_format={"seen": "NLDATE20."},
        ),
        r_frame(
            seen=r_vector([7, 5, 9, 1, 5, 2], class_=["ITime"]),
            **{it: r_vector(FRAME[it].tolist()) for it in FRAME},
        ),
    ],
    ids=["pandas", "SAS", "R"],
)
def test_rarer_kinds_of_date_are_left_out_unless_they_are_kept(files, content):
    if isinstance(content, pd.DataFrame):  # as the service sees it, where pandas' type is unknown
        notes = pa.Table.from_pandas(content).schema.metadata
        plain = pa.Table.from_pandas(content.astype({"seen": int})).replace_schema_metadata(notes)
        content = saved(lambda stream: pa.parquet.write_table(plain, stream))
    table = files.fit(content, label="y")
    assert (table.schema.feature_names, "holds dates or times" in said(table)) == (NAMES, True)
    adjusted = files.fit(np.arange(6.0)[:, None] ** 2, Y, covariates=content, ignore=("y",))
    assert "seen" in adjusted.schema.feature_names
    kept = files.fit(content, label="y", keep=("seen",))
    assert np.isfinite(files.predict(content, kept.schema).matrix).sum() == 24


@pytest.mark.parametrize(("closed", "level"), [("right", "(0, 2]"), ("left", "[0, 2)")])
def test_intervals_from_feather_are_spelled_as_in_a_csv(closed, level):
    cells = pa.DictionaryArray.from_arrays([0, 0], [{"left": 0, "right": 2}])
    kind = {
        "ARROW:extension:name": "pandas.interval",
        "ARROW:extension:metadata": f'{{"closed": "{closed}"}}',
    }
    frame = pa.table([cells], pa.schema([pa.field("band", cells.type, metadata=kind)]))
    table = frame_table(frame, ReadRequest(FormatOptions(), Limits()))
    assert table.column(0).distinct()[0] == [level]
    stored = Schema(["band"], (0, 1), {0: ("{'left': -1, 'right': 0}", "{'left': 0, 'right': 2}")})
    assert read_instances([{"band": level}], stored).matrix.tolist() == [[1]]


def test_a_first_row_of_dashes_is_pointed_out(files):
    schema = files.fit(FRAME[NAMES].to_csv(index=False), Y).schema
    for first, is_told in (("-,-,-", True), ("1,-,-", False)):
        inputs = files.predict(f"age,dose,level\n{first}\n1,2,3\n", schema)
        assert ("The first row has no value" in " ".join(inputs.warnings)) == is_told


def test_a_top_coded_count_and_a_code_in_float32_are_known_too(files):
    frame = pd.DataFrame({"size": [1.5, 99.9, 2, 4, 3, 1], "kids": [0, 1, 2, 3, 3, 0.0]})
    labels = {"kids": {0: "0", 1: "1", 2: "2", 3: "3+"}}
    content = stat_file("sav", frame, missing_ranges={"size": [99.9]}, variable_value_labels=labels)
    table = files.fit(content, Y)
    inputs = files.predict(frame.astype("float32").to_parquet(), table.schema)
    np.testing.assert_array_equal(inputs.matrix, table.matrix)


def test_a_model_from_before_labels_could_be_missing_reads_their_codes_as_it_did(files):
    content = stat_file("sav", CODED, variable_value_labels={"score": {9: "DK"}})
    schema = files.fit(content, Y, na_values=("DK",)).schema
    new = schema.to_json() | {"codebooks": []}
    old = {name: it for name, it in new.items() if name != "by_labels"} | {"format_version": 3}
    cells = [files.predict(content, Schema.from_json(it)).matrix[2, 0] for it in (old, new)]
    np.testing.assert_array_equal(cells, [9, np.nan])


def test_a_round_value_beside_a_long_missing_code_stays_a_value(files):
    frame = pd.DataFrame({"sales": [5, 99_999_999, 1e8, 7, 2e7, 3]})
    table = files.fit(stat_file("sav", frame, missing_ranges={"sales": [99_999_999]}), Y)
    for it in (table, files.predict(frame.to_csv(index=False), table.schema)):
        np.testing.assert_array_equal(it.matrix[:3, 0], [5, np.nan, 1e8])

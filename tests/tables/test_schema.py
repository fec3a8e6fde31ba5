import dataclasses

import pytest

from core.errors import InvalidInputError
from core.tables.names import DefaultNames
from core.tables.options import Limits, ReadOptions
from core.tables.schema import Schema

VERSION_1 = {
    "format_version": 1,
    "columns": ["site", "dose"],
    "classes": ["no", "yes"],
    "levels": [[0, ["a", "b", "c"]]],
    "named": True,
    "offset": "base",
    "offset_mean": 0.5,
    "unused": [0, 3],
    "label_position": 3,
    "offset_position": 0,
    "index_base": None,
}


VERSION_2 = VERSION_1 | {
    "format_version": 2,
    "gapped": [0],
    "impute": True,
    "verbatim": [0],
    "more_classes": True,
    "joined": 0,
    "id_column": "sample",
    "variants": [[1, "rs1", "X", 1500, "A", "G"]],
    "na_values": ["-999"],
    "ignored": ["notes"],
    "dialect": {"encoding": "gbk", "delimiter": ";", "quote": "'", "decimal": ","},
}

VERSION_3 = VERSION_2 | {
    "format_version": 3,
    "trends": [[0, [4, 1, 2]]],
    "dialect": VERSION_2["dialect"] | {"escape": None},
}

VERSION_4 = VERSION_3 | {
    "format_version": 4,
    "by_labels": True,
    "codebooks": [["site", [[9.0, 9.0]], [[1.0, "a"]]], ["dose", [[98.0, 99.0]], []]],
}


def test_a_stored_schema_of_version_1_opens_with_its_meaning():
    schema = Schema.from_json(VERSION_1)
    assert schema.feature_names == ["site=a", "site=b", "site=c", "dose"]
    assert schema.input_names == ["site", "dose", "base"]
    assert not schema.impute
    assert schema.to_json().items() >= (VERSION_1 | {"format_version": 4}).items()


def test_a_stored_schema_of_version_2_opens_with_its_meaning():
    schema = Schema.from_json(VERSION_2)
    assert schema.feature_names == ["site=a", "site=b", "site=c", "site:missing", "dose"]
    assert schema.to_json() == VERSION_4 | {"trends": [], "codebooks": [], "by_labels": False}


def test_a_stored_schema_of_version_3_opens_with_its_meaning():
    schema = Schema.from_json(VERSION_3)
    assert schema.feature_names[2:] == ["site=c", "site:trend", "site:missing", "dose"]
    assert schema.to_json() == VERSION_4 | {"codebooks": [], "by_labels": False}


def test_a_stored_schema_of_version_4_opens_and_is_written_back_unchanged():
    schema = Schema.from_json(VERSION_4)
    assert schema.missing_codes == {1: ((98.0, 99.0),)}
    assert schema.to_json() == VERSION_4


@pytest.mark.parametrize(
    "book", [["dose", [[1.0]], []], ["dose", [], [["a", 1.0]]], ["dose", [], [[1.0, "\ud800"]]], 3]
)
def test_a_damaged_codebook_is_refused(book):
    with pytest.raises(InvalidInputError):
        Schema.from_json(VERSION_4 | {"codebooks": [book]})


@pytest.mark.parametrize("trend", [[1, [1, 2, 3]], [0, [1, 2]], [0, [1, 2, "3"]], [[], []]])
def test_a_trend_must_place_each_level_of_a_category(trend):
    with pytest.raises(InvalidInputError):
        Schema.from_json(VERSION_3 | {"trends": [trend]})


def test_default_names_are_stored_as_a_count():
    record = Schema(DefaultNames(10**6), (0, 1)).to_json()
    names = Schema.from_json(record).feature_names
    assert record["columns"] == len(names) == 10**6
    assert (names[-1], names[1:3], "x7" in names, "x07" in names) == (
        "x999999",
        ["x1", "x2"],
        True,
        False,
    )


@pytest.mark.parametrize("key", VERSION_3)
@pytest.mark.parametrize("value", [-(10**400), [[]], {"a": 1}, float("nan"), ["a", "a"], "\ud800"])
def test_a_damaged_schema_is_refused(key, value):
    with pytest.raises(InvalidInputError):
        Schema.from_json(VERSION_3 | {key: value})


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "ab"},
        {"delimiter": '"'},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"encoding": "zlib"},
        {"skip_rows": -1},
        {"index_base": 2},
        {"missing": "zero"},
        {"ordered": "yes"},
        {"label": "y", "ignore": ["y"]},
        {"weights": "w", "always": ["w"]},
    ],
)
def test_a_bad_option_is_refused_before_any_file_is_read(options):
    with pytest.raises(InvalidInputError):
        ReadOptions(**options)


def test_every_option_and_limit_is_described():
    fields = dataclasses.fields(ReadOptions) + dataclasses.fields(Limits)
    assert all(field.metadata["description"].endswith(".") for field in fields)


def test_a_stored_schema_of_version_5_opens_and_is_written_back_unchanged():
    record = VERSION_4 | {"format_version": 5, "flags": ["dose"]}
    schema = Schema.from_json(record)
    assert schema.is_flag.tolist()[:2] == [False, True]
    assert schema.to_json() == record

import numpy as np
import pandas as pd
import pytest

from tests.tables.writers import said, text

VISITS = pd.DataFrame({"x": np.arange(60) / 7, "y": np.arange(60) // 3 % 2})
WHO = np.arange(60) // 3
IDS = [1001 + WHO, 10**15 + WHO, [f"P{it}" for it in WHO]]


def with_id(name, cells):
    return VISITS.assign(**{name: cells}).to_csv(index=False)


@pytest.mark.parametrize("cells", IDS)
@pytest.mark.parametrize("name", ["patient_id", "Subject", "donor no", "ID"])
def test_an_id_that_repeats_is_no_feature_and_asks_for_subject(files, name, cells):
    table = files.fit(with_id(name, cells), label="y")
    assert table.schema.feature_names == ["x"]
    assert f"The id {name!r} repeats: 60 rows have 20 values" in said(table)
    assert "`subject`" in said(table)


@pytest.mark.parametrize(
    ("name", "cells"),
    [("patient_id", 10**15 + np.arange(60) * 10**6), ("patient", WHO % 2), ("visits", WHO)],
)
def test_distinct_ids_and_measurements_do_not(files, name, cells):
    assert "`subject`" not in said(files.fit(with_id(name, cells), label="y"))


@pytest.mark.parametrize("cells", [*IDS, ["0" * (it % 2) + str(it // 2) for it in WHO]])
def test_a_subject_groups_rows_and_is_neither_a_feature_nor_an_input(files, cells):
    table = files.fit(with_id("who", cells), label="y", subject="who")
    subjects = table.problem().subjects
    np.testing.assert_array_equal(subjects[:, None] == subjects, WHO[:, None] == WHO)
    assert (table.schema.input_names, table.warnings) == (["x"], [])


def test_every_row_needs_a_subject(files):
    error = files.refusal(with_id("who", [None, *WHO[1:]]), label="y", subject="who")
    assert (error.code, "row 1" in error.detail) == ("invalid_subject", True)


@pytest.mark.parametrize("options", [{}, {"missing": "drop"}])
def test_columns_that_make_no_feature_are_kept_as_possible_ids(files, options):
    who = np.arange(600) // 3
    frame = pd.DataFrame({"x": np.arange(600) / 7, "y": who % 2})
    frame = frame.assign(who=[f"a{it}b" for it in who], site=who % 30, serial=np.arange(600) * 2)
    frame = frame.join(
        pd.DataFrame(np.random.default_rng(0).normal(size=(600, 30))).add_prefix("g")
    )
    frame.loc[0, "x"] = np.nan
    table = files.fit(frame.to_csv(index=False), label="y", ignore=["site", "serial"], **options)
    found = dict(table.problem().groupings)
    assert set(found) == {"who", "site"}
    np.testing.assert_array_equal(found["site"], (who % 30)[len(options) :])
    np.testing.assert_array_equal(np.diff(found["who"]) != 0, np.diff(who[len(options) :]) != 0)


@pytest.mark.parametrize("options", [{}, {"subject": "SampleID"}])
def test_a_table_with_a_row_for_each_sample_and_measure_is_said_to_be_in_long_form(files, options):
    def warnings(assay, label):
        cells = ((i, j) for i in range(20) for j in range(12))
        rows = (f"P{i},IL-{assay(i, j)},{i * j % 7},{label(i, j) % 2}" for i, j in cells)
        return said(files.fit(text("SampleID,Assay,NPX,y", *rows), label="y", **options))

    assert "a row for each of 12 values of 'Assay'" in warnings(lambda i, j: j, lambda i, j: i)
    assert "long form" not in warnings(lambda i, j: j, lambda i, j: i + j)
    assert "long form" not in warnings(lambda i, j: j // 2, lambda i, j: i)

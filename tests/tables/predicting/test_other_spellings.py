"""A new file may write what the training file held in another way."""

import numpy as np
import pandas as pd
import pytest

from core.errors import InvalidInputError
from core.inference.problem import are_unknown
from core.tables.predicting.instances import read_instances
from core.tables.schema import Schema
from tests.tables.other_programs import stat_file
from tests.tables.writers import CSV, FRAME, NAMES, X, Y, said, saved, with_column


def coded(labels, codes=(1, 2), kind="sav"):
    frame = pd.DataFrame({"sex": np.array(codes, float), "age": 50.0 + np.arange(len(codes))})
    return stat_file(kind, frame, variable_value_labels={"sex": labels})


@pytest.fixture(scope="module")
def by_sex(files):
    return files.fit(coded({1: "Male", 2: "Female"}, [1, 2, 2, 1, 1, 2]), Y).schema


@pytest.mark.parametrize("labels", [("female", "male"), ("FEMALE ", "MALE"), ("Female", "Male")])
def test_value_labels_count_before_codes(files, by_sex, labels):
    inputs = files.predict(coded(dict(enumerate(labels, 1))), by_sex)
    assert by_sex.feature_names[0] == "sex=Male"
    assert (inputs.matrix[:, 0].tolist(), inputs.warnings) == ([0, 1], [])


def test_codes_under_other_labels_get_a_warning(files, by_sex):
    inputs = files.predict(coded({1: "Woman", 2: "Man"}), by_sex)
    assert "1 is 'Woman' here, and counted as 'Male'" in said(inputs)


@pytest.mark.parametrize(
    ("labels", "warns"),
    [({1: "FALSE", 2: "TRUE"}, True), ({1: "Yes", 2: "No"}, True), ({0: "no", 1: "yes"}, False)],
)
def test_a_flag_with_other_codes_gets_a_warning(files, labels, warns):
    schema = files.fit(pd.DataFrame({"sex": Y == 1, "age": X[:, 0]}).to_csv(index=False), Y).schema
    inputs = files.predict(coded(labels, list(labels), "dta"), schema)
    assert ("was read by its codes" in said(inputs)) == warns


def test_a_missing_code_holds_among_labels_that_are_numbers(files):
    schema = files.fit(FRAME[["age"]].to_csv(index=False), Y, na_values="-999").schema
    frame = pd.DataFrame({"age": pd.Categorical(["50.0", "-999.0", "61.0"])})
    inputs = files.predict(saved(frame.to_stata, write_index=False), schema)
    np.testing.assert_array_equal(inputs.matrix[:, 0], [50, np.nan, 61])


@pytest.mark.parametrize(("sign", "warns"), [("", True), ("%", False)])
def test_percent_signs_that_training_lacked_get_a_warning(files, sign, warns):
    table = files.fit(with_column("share", [f"{it}{sign}" for it in range(10, 70, 10)]), label="y")
    schema, row = Schema.from_json(table.schema.to_json()), dict.fromkeys(NAMES, 1)
    for inputs in (
        files.predict("age,dose,level,share\n1,1,1,80%\n", schema),
        read_instances([row | {"share": "80%"}], schema),
    ):
        assert ("'share' has percent signs" in said(inputs)) == warns
    assert not read_instances([row | {"share": 0.3}], schema).warnings


def test_a_worksheet_keeps_only_the_values_of_numeric_names(files):
    frame = pd.DataFrame(X, columns=[400.0, 500.0, 600.0])
    schema = files.fit(frame.to_csv(index=False), Y, header=True).schema
    inputs = files.predict(saved(frame[[600.0, 400.0, 500.0]].to_excel, index=False), schema)
    assert inputs.matrix.tolist() == X.tolist()


def test_numeric_names_in_rows_get_the_hint_to_transpose(files):
    frame = pd.DataFrame(X, [f"s{i}" for i in range(6)], [7157, 672, 675]).T.rename_axis("gene")
    schema = files.fit(frame.to_csv(), Y, transpose=True).schema
    with pytest.raises(InvalidInputError, match="transpose=true"):
        files.predict(frame.to_csv(), schema)


def test_a_level_is_known_in_float32(files):
    frame = pd.DataFrame({"dose": [0.1, 0.25, 1.7] * 2})
    schema = files.fit(frame.to_csv(index=False), Y, categorical="dose").schema
    inputs = files.predict(frame[:3].astype("float32").to_parquet(), schema)
    assert (inputs.matrix.tolist(), inputs.warnings) == (np.eye(3).tolist(), [])


def test_last_rows_of_a_level_called_total_are_kept(files):
    frame = pd.DataFrame({"resection": ["Total", "Partial"] * 3, "age": X[:, 0]})
    schema = files.fit(frame.to_csv(index=False), Y).schema
    inputs = files.predict("resection,age\nPartial,50\nTotal,60\nTotal,70\n", schema)
    assert inputs.matrix.tolist() == [[0, 50], [1, 60], [1, 70]]


def test_one_row_is_not_cut_at_the_spaces_in_its_cells(files):
    table = files.fit(with_column("cabin 1", ["1st class", "2nd class"] * 3), label="y")
    inputs = files.predict("a,b,c,level,dose,age,cabin 1\nx,y,z,3,2,1,2nd class\n", table.schema)
    assert sorted(inputs.matrix[0]) == [1, 1, 2, 3]
    schema = files.fit("sex,tumour size 1\n" + "m,stage II 2\nf,other\n" * 3, Y).schema
    assert files.predict("sex,tumour size 1\nm,stage II 2\n", schema).matrix.tolist() == [[1, 1]]


@pytest.mark.parametrize("plain", [0, 300])
def test_ticked_boxes_do_not_settle_the_decimal_mark(files, plain):
    rows = '"2,500",1.125,3,1\n' * (1 + plain) + '"2,750",1.250,4,"1,2"\n'
    content = "age,dose,level,boxes\n" + rows
    assert files.refusal(content, np.arange(plain + 2) % 2).code == "ambiguous_decimal"
    inputs = files.predict(content, files.fit(CSV, label="y").schema)
    assert inputs.matrix[-1].tolist() == [2750, 1.25, 4]


@pytest.mark.parametrize("plain", [0, 300])
@pytest.mark.parametrize("kind", ["\t", ";", "xlsx"])
def test_a_decimal_comma_that_rests_on_ticked_boxes_gets_a_warning(files, kind, plain):
    def fitted(last, **options):
        cells = {"pay": ["900"] * plain + ["1,250", "800"], "boxes": ["2"] * plain + ["1,3", last]}
        frame = pd.DataFrame(cells)
        is_text = kind != "xlsx"
        content = (
            frame.to_csv(sep=kind, index=False) if is_text else saved(frame.to_excel, index=False)
        )
        return files.fit(content, np.arange(plain + 2) % 2, **options)

    assert "The comma in '1,250' was read as a decimal mark" in said(fitted("2,4"))
    assert "ticked" not in said(fitted("0,75"))
    mended = fitted("2,4", decimal="point", categorical=("boxes",))
    assert mended.matrix[-2, 0] == 1250


def test_a_late_plain_decimal_comma_outweighs_ticked_boxes(files):
    rows = "1.125,3\n" * 300 + '"1,5",3\n"0,25",4\n'
    table = files.fit("dose,age\n" + rows, np.arange(302) % 2)
    assert table.matrix[[0, -2, -1], 0].tolist() == [1125, 1.5, 0.25]


def test_labels_that_agree_in_part_leave_the_codes_to_decide(files):
    schema = files.fit(coded({1: "Male", 2: "Female", 3: "Other"}, [1, 2, 3] * 2), Y).schema
    inputs = files.predict(coded({1: "m", 2: "f", 3: "other"}, [2, 1, 3]), schema)
    assert inputs.matrix[:, :3].tolist() == np.eye(3).tolist()
    assert "1 is 'm' here" in said(inputs)


def test_a_footer_is_skipped_though_another_column_has_the_level_total(files):
    frame = pd.DataFrame({"site": list("ab") * 3, "surgery": ["total"] * 3 + ["partial"] * 3})
    schema = files.fit(frame.to_csv(index=False), Y).schema
    assert len(files.predict("site,surgery\na,total\nTotal,\n", schema).matrix) == 1


@pytest.mark.parametrize("trained", [("No", "Yes"), ("N", "Y"), ("F", "T")])
@pytest.mark.parametrize("given", [("no", "YES"), ("n", "y"), (False, True)])
def test_yes_and_no_carry_over_between_spellings(files, trained, given):
    content = FRAME[NAMES].assign(smokes=list(trained) * 3).to_csv(index=False)
    schema, new = files.fit(content, Y).schema, FRAME[NAMES][:2].assign(smokes=given)
    for inputs in (
        files.predict(new.to_csv(index=False), schema),
        files.predict(new.to_parquet(), schema),
        read_instances(new.to_dict("records"), schema),
    ):
        assert (inputs.matrix[:, -1].tolist(), inputs.warnings) == ([0, 1], [])


@pytest.mark.parametrize(
    ("trained", "given"),
    [(["no", "yes"], [1, 2]), (["F", "M"], ["no", "yes"]), ("NYU", ["no", "yes"])],
)
def test_other_codes_and_levels_are_not_guessed(files, trained, given):
    content = FRAME[NAMES].assign(answer=np.resize(list(trained), 6)).to_csv(index=False)
    new = FRAME[NAMES][:2].assign(answer=given).to_csv(index=False)
    inputs = files.predict(new, files.fit(content, Y).schema)
    assert np.isnan(inputs.matrix[:, -1]).all()


@pytest.mark.parametrize("missing", ["regression", "indicator"])
def test_an_unseen_level_and_an_absent_column_are_told_from_a_gap(files, missing):
    content = FRAME[NAMES].assign(site=["n", "s", "e", "n", "s", None]).to_csv(index=False)
    schema = files.fit(content, Y, missing=missing).schema
    new = FRAME[NAMES][:3].assign(site=["n", None, "west"])
    for rows, expected in ((new, [False, False, True]), (new[NAMES], [True] * 3)):
        records = rows.astype(object).where(rows.notna(), None).to_dict("records")
        for inputs in (
            files.predict(rows.to_csv(index=False), schema, "mean"),
            read_instances(records, schema, absent="mean"),
        ):
            assert are_unknown(inputs.matrix[:, len(NAMES)]).tolist() == expected


def test_a_number_falls_into_the_level_that_holds_it(files):
    content = "kids\n" + "0\n1\n2\n3+\n" * 6
    schema = files.fit(content, np.arange(24) // 12).schema
    inputs = read_instances([[3], [7], ["3+"], [2], [2.5], [-9]], schema)
    np.testing.assert_array_equal(inputs.matrix[:, -1], [4, 4, 4, 3, np.nan, np.nan])


def test_a_sample_that_the_sheet_lacks_is_told_from_a_gap(files):
    data = FRAME[NAMES].assign(id=list("pqrstu"))
    sheet = pd.DataFrame({"id": data["id"], "visits": [1, 2, 3, 4, np.nan, 6]})
    content, whole, short = (it.to_csv(index=False) for it in (data, sheet, sheet[:5]))
    inputs = files.predict(
        content, files.fit(content, Y, covariates=whole).schema, covariates=short
    )
    assert are_unknown(inputs.matrix[:, -1]).tolist() == [False] * 5 + [True]


@pytest.mark.parametrize(
    ("levels", "sent"),
    [(np.array([2**53, 2**53 + 1]), 2**53 + 1), (np.array([0.05, 0.1], "f4"), 0.1)],
    ids=["past a double's digits", "trained as float32"],
)
def test_a_number_in_json_finds_its_own_level(files, levels, sent):
    frame = pd.DataFrame({"code": np.resize(levels, len(Y))})
    schema = files.fit(frame.to_parquet(), Y, categorical="code").schema
    inputs = read_instances([{"code": sent}], schema)
    assert (inputs.matrix.tolist(), inputs.warnings) == ([[1]], [])


@pytest.mark.parametrize(
    ("one", "zero", "is_doubted"),
    [("Unchecked", "Checked", True), ("Not detected", "Detected", True), ("yes", "no", False)],
)
def test_numbers_for_a_level_that_sorts_backwards_get_a_warning(files, one, zero, is_doubted):
    frame = pd.DataFrame({"box": [one, zero] * 3, "age": X[:, 0]})
    schema, rows = files.fit(frame.to_csv(index=False), Y).schema, np.array([[1, 50.0]])
    for inputs in (files.predict(rows, schema), read_instances(rows.tolist(), schema)):
        assert (f"1 was taken for '{one}'" in said(inputs)) == is_doubted
    assert not read_instances([[one, 50]], schema).warnings


def test_a_ticked_box_is_a_yes_and_a_day_may_have_its_midnight(files):
    frame = pd.DataFrame({"box": ["Unchecked", "Checked"] * 3, "day": ["2024-01-05"] * 6})
    frame.loc[3:, "day"] = "2024-02-01"
    schema = files.fit(frame.to_csv(index=False), Y, categorical="day").schema
    inputs = read_instances([[True, "2024-02-01T00:00:00"], ["No", "2024-01-05"]], schema)
    assert (inputs.matrix.tolist(), inputs.warnings) == ([[0, 1], [1, 0]], [])

"""Tables that were laid out for people: by hand, by a database's console, or by a dashboard."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.tables.writers import said, saved, text, workbook

N = 12
RANDOM = np.random.default_rng(0)
CELLS, LABELS = RANDOM.integers(10, 900, (N, 4)), np.arange(N) % 2
IDS = [f"S{i + 1}" for i in range(N)]
NAMES = ["a", "b", "c", "d"]
HEADER = ["Sample", *NAMES, "y"]
ROWS = [[IDS[i], *CELLS[i].tolist(), int(LABELS[i])] for i in range(N)]
PAY = [980, 1234, 12500, 450, 2750, 3125, 8004, 1999, 720, 5600, 4321, 1001]


def csv(*rows, delimiter=","):
    return pd.DataFrame(rows, dtype=object).to_csv(index=False, header=False, sep=delimiter)


def sheet_of(rows, change):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("R&D")
    for row in rows:
        sheet.append(row)
    change(sheet)
    return saved(book.save)


def priced(pay, delimiter=",", **others):
    frame = pd.DataFrame({"pay": [f"{it:,}" for it in pay], "seats": CELLS[:, 0], **others})
    return frame.to_csv(index=False, sep=delimiter)


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("lists", [["12,15"] + ["12"] * 11, ["12,15", "3,40", "7,25", "1,2,3"] * 3])
def test_a_list_in_one_column_does_not_divide_another_by_a_thousand(files, delimiter, lists):
    content = priced(PAY, delimiter, products=lists)
    assert files.fit(content, LABELS, categorical="products").matrix[:, 0].tolist() == PAY
    schema = files.fit(pd.DataFrame({"pay": PAY}).to_csv(index=False), LABELS).schema
    assert files.predict(content, schema).matrix[:, 0].tolist() == PAY


def test_a_column_that_the_model_does_not_use_cannot_change_its_decimal_mark(files):
    pay = [it + 1000 for it in PAY]
    schema = files.fit(priced(pay), LABELS).schema
    later = priced(pay, products=["12,15", "3,40", "7,25"] * 4)
    assert files.predict(later, schema).matrix[:, 0].tolist() == pay
    assert files.predict("\n".join(later.splitlines()[:2]), schema).matrix[0, 0] == pay[0]


@pytest.mark.parametrize("column", ["unused", "dose"])
def test_what_can_be_no_list_shows_a_decimal_comma_in_any_column(files, column):
    training = pd.DataFrame({"size": CELLS[:, 0] / 8, "dose": [0.5, 1.5] * 6})
    schema = files.fit(training.to_csv(index=False, sep="\t"), LABELS, categorical="dose").schema

    def read(cells):
        later = pd.DataFrame({"size": ["1,250", "2,125"], "dose": None, column: cells})
        return files.predict(later.to_csv(index=False, sep="\t"), schema)

    for cells in (["0,5", "1,5"], ["36,6", "37"]):
        assert read(cells).matrix[:, 0].tolist() == [1.25, 2.125]
    assert "`decimal=comma`" in said(read(["1,5", "2,5"]))


@pytest.mark.parametrize(("delimiter", "dose"), [("\t", "0,5"), (";", "1,5")])
def test_a_few_hundreds_do_not_outweigh_a_plain_decimal_comma(files, delimiter, dose):
    table = files.fit(priced(PAY, delimiter, dose=[dose, "2,5"] * 6), LABELS)
    assert table.matrix[1, [0, 2]].tolist() == pytest.approx([1.234, 2.5])


def test_decimal_commas_that_rest_on_one_cell_get_a_warning(files):
    pay = [it + 1000 for it in PAY]
    assert "`decimal=point`" in said(files.fit(priced(pay, dose=["12,15"] + ["2"] * 11), LABELS))
    table = files.fit(priced(pay, dose=["12,15", "0,5", "7,25"] * 4), LABELS)
    assert table.matrix[0, [0, 2]].tolist() == pytest.approx([1.98, 12.15])
    assert "decimal" not in said(table)


def test_accountants_notation_is_read_and_two_currencies_are_pointed_out(files):
    cells = ["$(360.00)", " $-   ", "$ 1,200.50"] * 4
    table = files.fit(csv(["pay", "y"], *zip(cells, LABELS, strict=True)), label="y")
    assert (table.matrix[:3, 0].tolist(), table.warnings) == ([-360, 0, 1200.5], [])
    rows = [[f"${2 * i}", f"€{i}", i % 2] for i in range(300)]
    assert not files.fit(csv(["pay", "fee", "y"], *rows), label="y").warnings
    table = files.fit(csv(["pay", "fee", "y"], *rows, ["¥5", "€1", 0]), label="y")
    assert "'pay' has amounts in '$', '¥'" in said(table)


@pytest.mark.parametrize("names", [["Mean", "SD"], ["Total"], ["Average (n=6)", "Min", "Max"]])
@pytest.mark.parametrize("write", [lambda rows: csv(*rows), lambda rows: workbook(data=rows)])
def test_summaries_of_groups_are_no_samples(files, names, write):
    summaries = [[name, 1, 2, 3, 4, 1] for name in names]
    content = write([HEADER, *ROWS[:6], *summaries, *ROWS[6:], *summaries])
    table = files.fit(content, label="y", id_column="Sample")
    assert (table.matrix.tolist(), table.labels.tolist()) == (CELLS.tolist(), LABELS.tolist())
    assert f"Left out {2 * len(names)} rows of totals or averages, from line 8" in said(table)
    inputs = files.predict(content, table.schema)
    assert list(inputs.ids) == [*IDS[:6], *names, *IDS[6:], *names]
    assert inputs.matrix[6 + len(names) :][:6].tolist() == CELLS[6:].tolist()


def test_scenarios_named_like_summaries_are_predicted(files):
    schema = files.fit(csv(HEADER, *ROWS), label="y").schema
    names = ["Low", "Young", "Old", "High", "Average", "Max"]
    rows = [[name, *cells] for name, cells in zip(names, CELLS.tolist(), strict=False)]
    inputs = files.predict(csv(HEADER[:-1], *rows), schema)
    assert inputs.matrix.tolist() == CELLS[:6].tolist()
    assert "named like 'Average'" in said(inputs)


@pytest.mark.parametrize("below", [[], [["Grand Total", 16]]])
def test_features_named_like_summaries_keep_their_prior_weights(files, below):
    names = ["age", "bmi", "hr", "bp", "mean", "max", "total"]
    weights = csv(["feature", "weight"], *zip(names, range(1, 8), strict=True), *below)
    data = csv(names, *np.c_[CELLS, CELLS[:, :3] / 2].tolist())
    assert files.fit(data, LABELS, prior_weights=weights).prior_odds.tolist() == [*range(1, 8)]


@pytest.mark.parametrize(
    "first", [["Good", "Poor"] * 5 + ["Good", "Average"], [*IDS[:9], "SD", "Max", "N"]]
)
def test_a_level_or_a_name_that_could_be_a_summary_is_kept(files, first):
    rows = [[name, *row[1:]] for name, row in zip(first, ROWS, strict=True)]
    assert len(files.fit(csv(["kind", *HEADER[1:]], *rows), label="y").matrix) == N


def test_summaries_that_stay_samples_are_pointed_out(files):
    frame = pd.DataFrame([*ROWS, ["Mean", 1, 2, 3, 4, 1]], columns=HEADER)
    warning = "Used 1 sample named like 'Mean'"
    assert warning in said(files.fit(saved(frame.to_parquet), label="y"))
    assert warning in said(files.fit(frame.T.to_csv(header=False), label="y", transpose=True))


@pytest.mark.parametrize(
    "upper", [["Sample", "IL6", "IL6", "TNF", "TNF", "y"], [None, "IL6", None, "TNF", None, None]]
)
def test_two_rows_of_headings_tell_columns_apart(files, upper):
    lower = ["Sample", "Pre", "Post", "Pre", "Post", "y"]
    table = files.fit(csv(upper, lower, *ROWS), label="y")
    assert list(table.schema.feature_names) == ["IL6 Pre", "IL6 Post", "TNF Pre", "TNF Post"]
    swapped = [[row[j] for j in (0, 3, 4, 1, 2)] for row in (upper, lower, *ROWS)]
    assert files.predict(csv(*swapped), table.schema).matrix.tolist() == CELLS.tolist()


def test_a_column_without_a_name_follows_its_merged_heading(files):
    rows = [["Sample", "IL6", None, "TNF", None, "y"], [None, *["Pre", "Post"] * 2, None]]
    rows += [[row[0], *(it / 4 for it in row[1:-1]), row[-1]] for row in ROWS]
    schema = files.fit(workbook(data=rows), label="y").schema
    assert "moved" not in said(files.predict(workbook(data=rows), schema))
    for order in [(0, 3, 4, 1, 2), (0, 5, 1, 2, 3, 4)]:
        inputs = files.predict(workbook(data=[[row[j] for j in order] for row in rows]), schema)
        assert inputs.matrix.tolist() == (CELLS / 4).tolist()
        assert "by their left neighbours: 'x2', 'x4'" in said(inputs)


def test_a_spacer_above_a_row_of_units_takes_no_name(files):
    rows = [["Sample", "a", None, "b", "y"], [None, "mg/dL", None, "years", None]]
    content = csv(*rows, *([row[0], row[1], None, row[2], row[-1]] for row in ROWS))
    schema = files.fit(content, label="y", always="a").schema
    assert files.predict(content, schema).matrix.tolist() == CELLS[:, :2].tolist()


def test_a_repeated_name_that_is_ignored_is_not_completed(files):
    rows = [["Sample", "Notes", "b", "Notes", "d", "y"], [None, "first", "mg", "last", "kg", None]]
    table = files.fit(csv(*rows, *ROWS), label="y", ignore="notes")
    assert list(table.schema.feature_names) == ["b", "d"]


def test_hidden_rows_and_columns_are_counted(files):
    def hide(sheet):
        for row in (3, 4, 5, 500):
            sheet.row_dimensions[row].hidden = True
        sheet.column_dimensions.group("C", "D", hidden=True)

    table = files.fit(sheet_of([HEADER, *ROWS], hide), label="y")
    assert table.matrix.tolist() == CELLS.tolist()
    assert "hides 3 rows and 2 columns" in said(table)
    elsewhere = sheet_of([HEADER, *ROWS], lambda it: hide(it.parent["Notes"]))
    assert "hides" not in said(files.fit(elsewhere, label="y"))


def test_a_first_sample_that_failed_is_no_row_of_units(files):
    rows = [HEADER[:-1], ["S1", *["Undetermined"] * 4], *(row[:-1] for row in ROWS[1:])]
    assert "'Undetermined'" in files.refusal(csv(*rows), LABELS).detail
    assert len(files.fit(csv(*rows), LABELS, na_values="Undetermined").matrix) == N


def drawn(row):
    return " | ".join(f"{cell:>6}" for cell in row)


RULE = "-+-".join(["------"] * 6)
CONSOLES = {
    "sqlcmd": csv(HEADER, ["-" * len(it) for it in HEADER], *ROWS) + "\n(12 rows affected)\n",
    "psql": text(drawn(HEADER), RULE, *map(drawn, ROWS), "(12 rows)"),
    "mysql": text(
        *(f"+-{RULE}-+", f"| {drawn(HEADER)} |", f"+-{RULE}-+"),
        *(f"| {drawn(row)} |" for row in ROWS),
        *(f"+-{RULE}-+", "12 rows in set (0.00 sec)"),
    ),
    "markdown": text(*(f"| {drawn(row)} |" for row in (HEADER, [":---", *["---:"] * 5], *ROWS))),
    "plain markdown": text(*(f"|{'|'.join(map(str, it))}|" for it in (HEADER, ["---"] * 6, *ROWS))),
}


@pytest.mark.parametrize("program", CONSOLES)
def test_a_rule_under_the_header_is_no_sample(files, program):
    table = files.fit(CONSOLES[program], label="y")
    assert (list(table.schema.feature_names), table.matrix.tolist()) == (NAMES, CELLS.tolist())
    assert files.predict(CONSOLES[program], table.schema).matrix.tolist() == CELLS.tolist()


@pytest.mark.parametrize("first", [["-", "-", "++"], ["--", "-", "--"], ["--", "+++", "-"]])
def test_a_first_row_of_grades_is_no_rule(files, first):
    content = csv(["ER", "PR", "HER2"], first, *RANDOM.choice(["-", "+", *first], (N - 1, 3)))
    assert len(files.predict(content, files.fit(content, LABELS).schema).matrix) == N


def test_a_first_name_that_starts_with_a_hash_is_found_in_every_form(files):
    frame = pd.DataFrame(CELLS, columns=["# Orders", *NAMES[1:]])
    assert files.fit(frame.to_csv(index=False), LABELS, always="# Orders").always.tolist() == [0]
    schema = files.fit(frame.to_csv(index=False), LABELS).schema
    for later in (saved(frame.to_parquet), frame.iloc[:, ::-1].to_csv(index=False)):
        assert files.predict(later, schema).matrix.tolist() == CELLS.tolist()
    data = csv(*(row[:-1] for row in (HEADER, *ROWS)))
    sheet = csv(["#SampleID", "y"], *([row[0], row[-1]] for row in ROWS[::-1]))
    assert files.fit(data, sheet, labels_id_column="#SampleID").labels.tolist() == LABELS.tolist()


def test_a_sample_sheets_worksheet_can_be_chosen(files):
    def book(values):
        final = [["Sample", "v"], *map(list, zip(IDS, values.tolist(), strict=True))]
        return workbook(Draft=[final[0], *([it, 1 - v] for it, v in final[1:])], Final=final)

    data = csv(*(row[:-1] for row in (HEADER, *ROWS)))
    assert "Choose another with `labels_sheet`" in said(files.fit(data, book(LABELS)))
    assert files.fit(data, book(LABELS), labels_sheet="Final").labels.tolist() == LABELS.tolist()
    given = {"covariates": book(np.arange(N) ** 2), "covariates_sheet": "Final"}
    table = files.fit(data, LABELS, **given)
    for matrix in (table.matrix, files.predict(data, table.schema, **given).matrix):
        assert matrix[:, -1].tolist() == (np.arange(N) ** 2).tolist()
    given["covariates_sheet"] = "Other"
    assert "Set `covariates_sheet` to" in files.refusal(data, LABELS, **given).detail


def test_a_frame_with_features_in_rows_may_hold_its_labels_or_a_stray_word(files):
    frame = pd.DataFrame(CELLS.T / 4, index=NAMES, columns=IDS)
    worded = frame.astype(str)
    worded.loc["Label"] = np.where(LABELS, "case", "control")
    table = files.fit(saved(worded.to_parquet), label="Label", transpose=True)
    assert (table.matrix.tolist(), table.labels.tolist()) == ((CELLS / 4).tolist(), [*LABELS])
    frame["S1"] = ["1.5", "OOR <", "2.25", "3"]
    inputs = files.predict(saved(frame.to_parquet), table.schema, transpose=True, na_values="OOR <")
    np.testing.assert_array_equal(inputs.matrix, [[1.5, np.nan, 2.25, 3], *CELLS[1:] / 4])


def test_a_frames_text_column_that_describes_the_features_is_no_sample(files):
    frame = pd.DataFrame(CELLS.T, columns=IDS)
    frame.insert(0, "Retention", ["1.2", "3.4", "5.5", "6.1"])
    frame.insert(0, "gene", NAMES)
    table = files.fit(saved(frame.to_parquet), LABELS, transpose=True)
    assert table.matrix.tolist() == CELLS.tolist()

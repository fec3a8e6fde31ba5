import bz2
import csv
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest

from tests.tables.writers import (
    CSV,
    FRAME,
    HEADER,
    LABELS,
    LINES,
    NAMES,
    X,
    Y,
    archive,
    assert_clean,
    said,
    saved,
    text,
    with_column,
)

GERMAN = CSV.replace(",", ";").replace(".", ",")
R_ROWS = [f'"{i + 1}",{line}' for i, line in enumerate(LINES)]
R_TABLE = text('"age","dose","level","y"', *R_ROWS)
FORMS = {
    "clean": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "cr cr lf": CSV.replace("\n", "\r\r\n"),
    "no last line end": CSV.rstrip(),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": archive({"data.csv": CSV, "__MACOSX/._data.csv": "x"}),
    "tabs": CSV.replace(",", "\t"),
    "semicolons": CSV.replace(",", ";"),
    "pipes": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", " "),
    "aligned": FRAME.to_string(index=False),
    "aligned with an index": FRAME.to_string(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": FRAME.to_csv(index=False, decimal=","),
    "thousands with points": GERMAN.replace("1500", "1.500"),
    "thousands with commas": CSV.replace("1500.25", '"1,500.25"'),
    "all quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "single quotes": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL, quotechar="'"),
    "padded": CSV.replace(",", " ,  "),
    "padded quotes": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Trial 7\n\n" + CSV,
    "title with commas": "Trial 7, spring, with all arms, final\n" + CSV,
    "title padded by Excel": "Trial 7,,,\n,,,\n" + CSV + ",,,\n,,,\n",
    "title above spaces": "Results of the trial\n" + CSV.replace(",", " "),
    "settings above": "Exported by:,lab 4\nRows:,6\n" + CSV,
    "comments": "# made by a script, twice\n# a,b,c,d\n" + CSV,
    "many comments": "## note\n" * 500 + CSV,
    "comment among rows": text(HEADER, *LINES[:2], "# second day", *LINES[2:]),
    "blank rows": text("", HEADER, "", *LINES[:3], "  ", ",,,", *LINES[3:], "", ""),
    "units": text(HEADER, "years,mg,mmol/l,", *LINES),
    "footnote": CSV + "\nSource: the registry\n",
    "totals": CSV + "Total,1523.25,-0.875,3\n",
    "delimiter ends each line": CSV.replace("\n", ",\n"),
    "delimiter ends each row": text(HEADER, *(line + "," for line in LINES)),
    "pandas": FRAME.to_csv(),
    "pandas, two levels of index": FRAME.set_index([[1, 1, 2, 2, 3, 3], [1, 2] * 3]).to_csv(),
    "row numbers moved to the end": FRAME.assign(**{"": range(6)}).to_csv(index=False),
    "pandas twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "pandas, shuffled index": FRAME.set_axis([9, 4, 7, 1, 0, 3]).reset_index().to_csv(),
    "write.csv": text('"","age","dose","level","y"', *R_ROWS),
    "write.csv2": text('"","age","dose","level","y"', *R_ROWS).replace(",", ";").replace(".", ","),
    "write.table": R_TABLE.replace(",", " "),
    "write.table with tabs": R_TABLE.replace(",", "\t"),
    "savetxt": saved(np.savetxt, FRAME, header="age dose level y"),
    "savetxt with commas": saved(np.savetxt, FRAME, delimiter=",", header=HEADER),
    "ids that start with #": with_column("id", [f"#{i}" for i in range(6)]),
    "a column called #": with_column("#", range(1, 7)),
    "line break in a cell": with_column("note", [f'"seen\n{i}, ""twice"""' for i in range(6)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(files, form):
    table = files.fit(FORMS[form], label="y")
    assert_clean(table)
    np.testing.assert_array_equal(files.predict(FORMS[form], table.schema).matrix[-3:], X[-3:])


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"title with commas", "title above spaces"}))
def test_each_form_is_understood_without_a_name_to_look_for(files, form):
    table = files.fit(FORMS[form], labels=LABELS)
    assert list(table.schema.feature_names) == [*NAMES, "y"]
    np.testing.assert_array_equal(table.matrix[:, :3], X)


BARE = pd.DataFrame(X).to_csv(index=False, header=False)


@pytest.mark.parametrize(
    "content",
    [
        BARE,
        BARE.replace(",", ";").replace(".", ","),
        BARE.replace("\n", ",\n"),
        "My measurements\n" + BARE,
        "# made by a script\n" + BARE,
        saved(np.savetxt, X),
        pd.DataFrame(X).to_csv(header=False),
        pd.DataFrame(X, index=list("abcdef")).to_csv(header=False),
    ],
)
def test_a_file_without_a_header_keeps_its_first_row(files, content):
    assert_clean(files.fit(content, labels=LABELS), ["x0", "x1", "x2"])


@pytest.mark.parametrize("index", [True, False])
def test_the_numbers_that_pandas_uses_as_names_are_a_header(files, index):
    assert_clean(files.fit(pd.DataFrame(X).to_csv(index=index), labels=LABELS), "012")


def test_numeric_names_beside_the_label_are_a_header(files):
    assert_clean(files.fit(text("400,410,420,y", *LINES), label="y"), ["400", "410", "420"])


def test_a_word_in_a_first_row_of_numbers_is_not_taken_for_a_header(files):
    content = BARE.replace("0.5", "oops", 1)
    assert "`header=true`" in files.refusal(content, labels=LABELS).detail
    assert np.isnan(files.fit(content, labels=LABELS, na_values=["oops"]).matrix[0, 1])


def test_a_first_row_that_is_mostly_missing_is_not_a_title(files):
    table = files.fit(BARE.replace("0.5,-1.25", ","), labels=LABELS)
    np.testing.assert_array_equal(table.matrix[0], [61, np.nan, np.nan])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Größe in €"), ("cp1251", "возраст пациента"), ("cp932", "患者の年齢について")],
)
def test_windows_code_pages_are_read_with_a_warning(files, encoding, name):
    table = files.fit(CSV.replace("age", name).encode(encoding), label="y")
    assert_clean(table, [name, *NAMES[1:]])
    assert "`encoding`" in said(table)


def test_the_code_page_is_the_one_that_spells_the_label(files):
    assert_clean(
        files.fit(CSV.replace("y", "wynik końcowy").encode("cp1250"), label="wynik końcowy")
    )


def test_a_stray_byte_does_not_garble_the_rest_of_a_utf8_file(files):
    content = with_column("id", "abcdef").replace("age", "âgé très âgé").encode()
    table = files.fit(content.replace(b"\na,", b"\n\xff,"), label="y")
    assert table.schema.feature_names[0] == "âgé très âgé"
    assert "stray bytes" in said(table)


@pytest.mark.parametrize(
    ("content", "options", "names"),
    [
        (CSV.replace(",", ":"), {"delimiter": ":"}, NAMES),
        ("a,b,c,d\n1,2,3,4\n" + CSV, {"skip_rows": 2}, NAMES),
        (CSV.replace("age", "věk").encode("cp1250"), {"encoding": "cp1250"}, ["věk", *NAMES[1:]]),
        (CSV.replace("age", '"age'), {"quote": "none"}, ['"age', *NAMES[1:]]),
        (with_column("batch", [5, 3, 8, 1, 9, 2]), {"row_names": True}, NAMES),
        (GERMAN, {"decimal": "comma", "delimiter": "semicolon", "header": True}, NAMES),
    ],
)
def test_each_guess_can_be_overridden(files, content, options, names):
    assert_clean(files.fit(content, label="y", **options), names)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("+1.5", 1.5), (".5", 0.5), ("5.", 5), ("1E+03", 1000), ("1.5D+02", 150), ("007", 7),
        ("\u22122.5", -2.5), ("(2.5)", -2.5), ("2.5-", -2.5), ("1 234.5", 1234.5),
        ("1\u00a0234.5", 1234.5), ("1'234.5", 1234.5), ("$12.50", 12.5), ("\uff11\uff12", 12),
    ],
)  # fmt: skip
def test_other_spellings_of_a_number_have_its_value(files, cell, value):
    assert files.fit(CSV.replace("2.75", cell), label="y").matrix[2, 1] == value


@pytest.mark.parametrize(
    "cell", ["", " ", "NA", "n/a", "NaN", "null", "None", ".", "?", "-", "#N/A", "#DIV/0!", '""']
)
def test_other_spellings_of_missing_are_missing(files, cell):
    table = files.fit(CSV.replace("2.75", cell), label="y")
    assert np.argwhere(np.isnan(table.matrix)).tolist() == [[2, 1]]
    assert "1 missing cell " in said(table)


def test_a_missing_cell_between_single_spaces_keeps_its_place(files):
    table = files.fit(CSV.replace("2.75", "").replace(",", " "), label="y")
    np.testing.assert_array_equal(table.matrix[2], [55, np.nan, 3.5])


def test_percentages_are_shares_unless_mixed_with_plain_numbers(files):
    shares = files.fit(with_column("p", ["50%", "25 %", "0", "", "100%", "12.5%"]), label="y")
    np.testing.assert_array_equal(shares.matrix[:, 0], [0.5, 0.25, 0, np.nan, 1, 0.125])
    mixed = files.refusal(with_column("p", ["50%", 25, 0, 1, 2, 3]), label="y")
    assert "percentages" in mixed.detail


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,250", 1250, 1.25), ("1.250", 1.25, 1250)])
def test_a_mark_that_could_group_thousands_is_not_guessed(files, cell, point, comma):
    content = text("a;y", f"{cell};0", "3;1")
    assert files.refusal(content, label="y").code == "ambiguous_decimal"
    assert files.fit(content, label="y", decimal="point").matrix[0, 0] == point
    assert files.fit(content, label="y", decimal="comma").matrix[0, 0] == comma


def test_a_decimal_comma_is_found_after_many_whole_numbers(files):
    table = files.fit(text("a;y", *(f"{i};{i % 2}" for i in range(900)), "0,5;1"), label="y")
    assert table.matrix[-2:, 0].tolist() == [899, 0.5]


def test_a_column_with_the_other_decimal_mark_is_refused(files):
    content = with_column("p", ['"0,5"', '"0,5"', '"1,5"', '"1,5"', '"0,5"', '"1,5"'])
    assert "`decimal`" in files.refusal(content, label="y").detail


def test_one_column_of_decimal_commas_is_one_column(files):
    table = files.fit(text("dose", "1,5", "2,25", "3,5", "4,75", "5,5", "6,5"), labels=LABELS)
    assert table.matrix.ravel().tolist() == [1.5, 2.25, 3.5, 4.75, 5.5, 6.5]


@pytest.mark.parametrize("at", [0, 3, 5])
@pytest.mark.parametrize("row", ["1,2,3", "1,2,3,1,5", "7"])
def test_a_ragged_row_is_refused_with_its_line(files, at, row):
    error = files.refusal(text(HEADER, *LINES[:at], row, *LINES[at + 1 :]), label="y")
    assert error.code == "ragged_rows"
    assert f"line {at + 2} " in error.detail


@pytest.mark.parametrize("first", ["age,dose", "age,dose,level,more,most", "1,2", "s1,2"])
def test_a_first_row_of_the_wrong_length_is_not_skipped_as_a_title(files, first):
    error = files.refusal(first + "\n" + BARE.replace("\n", ",1\n"), labels=LABELS)
    assert "line 1 " in error.detail.lower()


@pytest.mark.parametrize("ids", [["a", '"b', "c", "d", "e", "f"], ["a", '"b', "c", '"d', "e", "f"]])
def test_stray_quotes_do_not_swallow_rows(files, ids):
    error = files.refusal(with_column("id", ids), label="y")
    assert (error.code, "line 3" in error.detail) == ("unclosed_quote", True)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("", "empty_table"),
        (" \n\n", "empty_table"),
        (HEADER, "empty_table"),
        (bytes(range(256)) * 4, "unreadable_file"),
        (b"%PDF-1.7 and so on", "unreadable_file"),
        ('{"instances": [[1, 2]]}', "unreadable_file"),
        (gzip.compress(CSV.encode())[:-12], "unreadable_file"),
        (archive({"a.csv": CSV, "b.csv": CSV}), "unreadable_file"),
    ],
)
def test_what_is_no_table_is_refused(files, content, code):
    assert files.refusal(content, label="y").code == code


def test_features_in_rows_read_as_the_clean_file(files):
    by_gene = FRAME.set_axis([f"s{i}" for i in range(6)]).T
    assert_clean(files.fit(by_gene.to_csv(), label="y", transpose=True))
    assert_clean(files.fit(by_gene.to_csv(header=False), label="y", transpose=True))
    assert_clean(files.fit(by_gene[:3].to_csv(sep="\t"), labels=LABELS, transpose=True))
    assert_clean(files.fit(by_gene.to_parquet(), label="y", transpose=True))
    assert_clean(
        files.fit(saved(np.savetxt, X.T), labels=LABELS, transpose=True), ["x0", "x1", "x2"]
    )
    described = by_gene.assign(about=list("pqrs"))[["about", *by_gene]]
    assert_clean(files.fit(described.to_csv(), label="y", transpose=True))


def test_features_in_rows_may_be_named_by_numbers(files):
    matrix = np.linspace(0.1, 9.1, 24).reshape(4, 6)
    table = files.fit(
        pd.DataFrame(matrix, [7157, 672, 25, 3845]).to_csv(header=False), labels=Y, transpose=True
    )
    assert table.schema.feature_names == ["7157", "672", "25", "3845"]
    np.testing.assert_array_equal(table.matrix, np.float32(matrix.T))


def test_a_title_as_wide_as_the_table_is_skipped(files):
    content = "My study, 2024\n" + FRAME[["age", "y"]].to_csv(index=False)
    assert files.fit(content, label="y").matrix.ravel().tolist() == X[:, 0].tolist()


def test_a_first_row_of_labels_is_not_the_header_of_a_transposed_file(files):
    words = np.where(Y == 1, "case", "control")
    assert_clean(
        files.fit(
            FRAME.assign(y=words)[["y", *NAMES]].T.to_csv(header=False), label="y", transpose=True
        )
    )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (X.T, {"labels": Y}),
        (FRAME[NAMES].T.to_csv(), {"labels": Y}),
        (FRAME.T.to_csv(), {"label": "y"}),
    ],
)
def test_labels_that_fit_only_the_other_way_round_say_so(files, content, options):
    assert "`transpose=true`" in files.refusal(content, **options).detail


def test_a_needless_transpose_is_pointed_out(files):
    assert "leave out `transpose`" in files.refusal(X, labels=Y, transpose=True).detail

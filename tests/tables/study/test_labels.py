import numpy as np
import pandas as pd
import pytest

from tests.tables.writers import CSV, FRAME, LABELS, NAMES, X, Y, assert_clean, said, saved, text

DATA = FRAME[NAMES].to_csv(index=False)
WORDS = np.where(Y == 1, "case", "control")


def labelled(*cells):
    return FRAME.assign(y=cells).to_csv(index=False)


@pytest.mark.parametrize(
    ("negative", "positive", "classes", "warned"),
    [
        ("0", "1", (0, 1), False),
        ("0.0", "1.0", (0, 1), False),
        ("-1", "+1", (-1, 1), False),
        ("1", "2", (1, 2), True),
        ("9", "10", (9, 10), True),
        ("0.1", "0.7", (0.1, 0.7), True),
        ("FALSE", "TRUE", (False, True), False),
        ("No", "Yes", ("No", "Yes"), False),
        ("F", "T", ("F", "T"), False),
        ("control", "case", ("control", "case"), False),
        ("-", "+", ("-", "+"), False),
        ("healthy", "case", ("healthy", "case"), True),
        ("benign", "Malignant", ("benign", "Malignant"), True),
        ("None", "Some", ("None", "Some"), True),
        ("not sick", "very sick", ("not sick", "very sick"), True),
    ],
)
def test_the_classes_are_the_users_own_values(files, negative, positive, classes, warned):
    cells = np.where(Y == 1, positive, negative)
    for table in (
        files.fit(labelled(*cells), label="y"),
        files.fit(DATA, labels=text(*cells)),
        files.fit(DATA, labels=text("outcome", *cells)),
    ):
        assert_clean(table)
        assert repr(table.schema.classes) == repr(classes)
        assert ("`positive`" in said(table)) == warned


def test_case_and_padding_do_not_make_more_classes(files):
    table = files.fit(labelled("No", " yes", "YES ", "no", "yes", "No"), label=" Y ")
    assert_clean(table)
    assert table.schema.classes == ("No", "yes")


@pytest.mark.parametrize(("cells", "positive"), [(WORDS, "CONTROL"), (Y, "0.0"), (Y == 1, "False")])
def test_the_positive_class_can_be_chosen(files, cells, positive):
    table = files.fit(labelled(*cells), label="y", positive=positive)
    np.testing.assert_array_equal(table.labels, 1 - Y)
    assert files.refusal(labelled(*cells), label="y", positive="other").code == "positive_not_found"


def test_rows_without_a_label_are_dropped_and_counted(files):
    for table in (
        files.fit(labelled(0, "", 1, "NA", 1, 0), label="y"),
        files.fit(DATA, labels=text(0, "", 1, "NA", 1, 0)),
        files.fit(DATA, labels=pd.Series([0, None, 1, None, 1, 0], name="y").to_csv(index=False)),
        files.fit(X.astype("f4", "F"), labels=np.array([0, np.nan, 1, np.nan, 1, 0])),
    ):
        np.testing.assert_array_equal(table.matrix, X[[0, 2, 4, 5]])
        assert table.labels.tolist() == [0, 1, 1, 0]
        assert "Dropped 2 rows" in said(table)


def test_a_first_or_last_label_may_be_missing(files):
    labels = pd.Series([None, 1, 1, 0, 1, None], name="y").to_csv(index=False)
    np.testing.assert_array_equal(files.fit(DATA, labels=labels).matrix, X[1:5])


def test_a_row_of_empty_cells_keeps_its_label(files):
    table = files.fit(DATA.replace("55.0,2.75,3.5", ",,"), labels=LABELS)
    np.testing.assert_array_equal(table.labels, Y)
    assert np.isnan(table.matrix[2]).all()


@pytest.mark.parametrize(
    "labels",
    [
        LABELS + "\n\n",
        LABELS.replace("\n", "\n\n"),
        ("has the disease\n" + LABELS).encode("utf-16"),
        "Outcomes of the trial\n\ny\n" + LABELS,
        ",".join(map(str, Y)),
        " ".join(WORDS),
        pd.Series(Y).to_csv(),
        pd.Series(Y, name="y").to_csv(header=False),
        pd.Series(WORDS).to_csv(index=False),
        pd.Series(2 * Y - 1).to_csv(index=False),
        text('"x"', *(f'"{i + 1}" "{word}"' for i, word in enumerate(WORDS))),
        pd.DataFrame({"sample": list("abcdef"), "y": Y, "age": X[:, 0]}).to_csv(index=False),
        saved(np.savetxt, Y),
        saved(FRAME[["y"]].to_excel),
        FRAME[["y"]].to_parquet(),
        saved(np.savez, X=X, y=Y),
        Y[:, None],
        Y[None, :],
        Y == 1,
        WORDS,
        WORDS.astype("S"),
    ],
)
def test_each_form_of_labels_file_reads_alike(files, labels):
    assert_clean(files.fit(DATA, labels=labels))


def test_a_class_with_one_member_that_comes_first_is_not_a_header(files):
    assert files.fit(DATA, labels=text("yes", *["no"] * 5)).labels.tolist() == [1, 0, 0, 0, 0, 0]


def test_a_zero_that_may_be_a_header_or_a_label_is_not_guessed(files):
    labels = pd.Series(Y).to_csv(index=False)
    assert "`labels_header=true`" in files.refusal(DATA, labels=labels).detail
    assert_clean(files.fit(DATA, labels=labels, labels_header=True))
    assert_clean(files.fit(pd.DataFrame(X).to_csv(index=False), labels=labels), "012")


def test_a_labels_file_with_two_candidates_needs_its_column_named(files):
    labels = pd.DataFrame({"a": 1 - Y, "b": Y}).to_csv(index=False)
    assert "`labels_column`" in files.refusal(DATA, labels=labels).detail
    assert_clean(files.fit(DATA, labels=labels, labels_column="b"))


@pytest.mark.parametrize(
    ("data", "options", "code", "cause"),
    [
        (DATA, {"labels": Y[:5]}, "length_mismatch", "6 rows, but there are 5 labels"),
        (DATA, {"labels": text("y", *Y[:5], "")}, "length_mismatch", "there are 5 labels"),
        (DATA, {"labels": LABELS + "1\n"}, "length_mismatch", "there are 7 labels"),
        (DATA, {"labels": b"\x00\x01\x02" * 9}, "unreadable_file", "In the labels file"),
        (DATA, {}, "no_labels", "`label`"),
        (CSV, {"label": "y", "labels": Y}, "invalid_option", "not both"),
        (labelled(*[1] * 6), {"label": "y"}, "one_class", "'1'"),
        (labelled(*[""] * 6), {"label": "y"}, "no_labels", "missing"),
        (
            labelled(0, 1, 2, 0, 1, 0),
            {"label": "y"},
            "too_many_classes",
            "'0' (3), '1' (2), '2' (1)",
        ),
    ],
)
def test_unusable_labels_are_refused_with_the_cause(files, data, options, code, cause):
    error = files.refusal(data, **options)
    assert error.code == code
    assert cause in error.detail

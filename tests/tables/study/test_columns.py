import numpy as np
import pandas as pd
import pytest

from core.tables.options import Limits
from tests.tables.writers import CSV, FRAME, NAMES, X, Y, assert_clean, said, text, with_column

SITES = ["north", "south", "east", "north", "east", "south"]
IDS = [1007, 1003, 1250, 1044, 1871, 1002]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("mouse", [f"309_{i}" for i in range(6)]),
        ("barcode", ["12e3", "a77", "b12", "c90", "d41", "e55"]),
        ("id", IDS),
        ("PatientID", IDS),
        ("subject_id", [1, 1, 2, 2, 3, 3]),
        ("Sample", IDS),
        ("X", range(1, 7)),
        ("seen", ["2024-01-05", "2024-01-05", "2024-02-01", "2024-02-01", "", "2024-01-05"]),
        ("seen", ["01/02/2024", "01/02/2024", "01/02/2024", "3.4.24", "3.4.24", "5-Jan-24"]),
        ("visit_date", [20240105, 20240105, 20240201, 20231231, 20240105, 20240302]),
        ("notes", ["felt ill", "", "came late", "no remarks", "", "moved away"]),
        ("study", ["A"] * 6),
        ("spare", [""] * 6),
    ],
)
def test_ids_dates_and_free_text_are_left_out_with_a_warning(files, name, cells):
    table = files.fit(with_column(name, cells), label="y")
    assert_clean(table)
    assert f"'{name}' was left out" in said(table)


@pytest.mark.parametrize(
    ("name", "cells"),
    [("BID", IDS), ("lipid", IDS), ("ID2", IDS), ("index", X[:, 1]), ("n", IDS), ("case", Y)],
)
def test_measurements_with_id_like_names_are_kept(files, name, cells):
    assert files.fit(with_column(name, cells), label="y").schema.feature_names == [name, *NAMES]


@pytest.mark.parametrize(("name", "features"), [("tumour", ["a"]), ("day", ["day", "a"])])
def test_a_first_column_that_counts_the_rows_is_never_used_silently(files, name, features):
    frame = pd.DataFrame({"a": np.linspace(0, 1, 30), "y": [0, 1] * 15}).rename_axis(name)
    table = files.fit(frame.to_csv(), label="y")
    assert table.schema.feature_names == features
    assert f"'{name}'" in said(table)


def test_an_id_can_be_kept(files):
    assert files.fit(with_column("id", IDS), label="y", keep=["id"]).matrix[:, 0].tolist() == IDS


def test_each_of_several_levels_becomes_an_indicator(files):
    table = files.fit(with_column("site", SITES), label="y")
    assert table.schema.feature_names == ["site=east", "site=north", "site=south", *NAMES]
    expected = np.array(SITES)[:, None] == ["east", "north", "south"]
    np.testing.assert_array_equal(table.matrix, np.c_[expected, X])


def test_two_levels_make_one_indicator_whatever_their_case(files):
    table = files.fit(
        with_column("sex", ["male", "female", " Male ", "NA", "male", "female"]), label="y"
    )
    assert table.schema.feature_names[0] == "sex=male"
    np.testing.assert_array_equal(table.matrix[:, 0], [1, 0, 1, np.nan, 1, 0])
    assert "'Male' and 'male'" in said(table)


@pytest.mark.parametrize("levels", [("AA", "Aa", "aa"), ("high", "low", "None"), ("Ⅰ", "Ⅱ", "Ⅳ")])  # noqa: RUF001
def test_levels_that_only_look_alike_missing_or_numeric_stay_levels(files, levels):
    assert files.fit(with_column("g", levels * 2), label="y").schema.levels == {0: levels}


def test_true_and_false_are_one_and_zero(files):
    table = files.fit(
        with_column("smokes", ["TRUE", "false", "True", "", "FALSE", "TRUE"]), label="y"
    )
    assert table.schema.feature_names[0] == "smokes"
    np.testing.assert_array_equal(table.matrix[:, 0], [1, 0, 1, np.nan, 0, 1])


def test_numbers_are_categories_on_request(files):
    content = with_column("stage", [10, 2, "3b", 2, 10, 2.0])
    assert "`categorical`" in files.refusal(content, label="y").detail
    assert files.fit(content, label="y", categorical=["stage"]).schema.levels == {
        0: ("2", "2.0", "10", "3b")
    }


@pytest.mark.parametrize("word", ["oops", "309_1", "<0.01", "TRUE", "0x1F", "12 mg", "2024-01-05"])
def test_a_stray_word_is_an_error_with_its_row_and_column(files, word):
    error = files.refusal(CSV.replace("2.75", word), label="y")
    assert f"row 3 (line 4 of the file), column 'dose', '{word}'" in error.detail


def test_a_stray_word_among_zeros_and_ones_is_no_category(files):
    assert files.refusal(with_column("a", [0, 1, 0, "l", 1, 0]), label="y").code == "not_a_number"


def test_faults_in_ignored_columns_and_unlabelled_rows_do_not_matter(files):
    content = with_column("junk", ["inf", "oops", 1e300, 1, 2, 3]) + "1,oops,inf,1,\n"
    assert_clean(files.fit(content, label="y", ignore=["junk"]))


def test_further_marks_of_missing_cover_words_and_numbers(files):
    content = CSV.replace("2.75", "-999.0").replace("3.5", "n.d.")
    table = files.fit(content, label="y", na_values=["-999", "n.d."])
    np.testing.assert_array_equal(table.matrix[2], [55, np.nan, np.nan])
    array = np.float32(np.where(X == 0, -999, X))
    assert np.isnan(files.fit(array, labels=Y, na_values=["-999"]).matrix[3, 1])


def test_missing_cells_can_be_refused(files):
    error = files.refusal(CSV.replace("2.75", ""), label="y", missing="error")
    assert "row 3 (line 4 of the file), column 'dose'" in error.detail


@pytest.mark.parametrize("cell", ["inf", "-Inf", "Infinity", "1e999", "1e39"])
def test_an_infinite_or_overflowing_value_is_named(files, cell):
    error = files.refusal(CSV.replace("2.75", cell), label="y")
    assert (error.code, "row 3 (line 4 of the file), column 'dose'" in error.detail) == (
        "infinite_value",
        True,
    )


@pytest.mark.parametrize("order", "CF")
def test_an_infinity_in_a_mapped_array_is_named(files, order):
    array = np.where(X == 2.75, np.inf, X).astype("f4", order)
    assert "row 3, column 'x1'" in files.refusal(array, labels=Y).detail


def test_a_column_too_small_for_float32_is_refused(files):
    assert "'x1'" in files.refusal(X * [1, 1e-50, 1], labels=Y).detail


def test_a_tiny_value_among_ordinary_ones_is_rounded_with_a_warning(files):
    assert "'dose' were rounded" in said(files.fit(CSV.replace("2.75", "1e-300"), label="y"))


def test_duplicate_names_are_named_unless_ignored(files):
    content = with_column("dose", IDS)
    assert "'dose' is a duplicate: columns 1 and 3" in files.refusal(content, label="y").detail
    assert files.fit(content, label="y", ignore=["dose"]).schema.feature_names == ["age", "level"]
    assert files.refusal(with_column("y", Y), label="y").code == "duplicate_columns"
    clash = with_column("site", SITES).replace("age", "site=east")
    assert files.refusal(clash, label="y").code == "duplicate_columns"


def test_a_table_without_a_feature_is_refused(files):
    assert files.refusal(text("id,y", "a,0", "b,1", "c,1"), label="y").code == "no_features"


def test_many_levels_are_reported_and_used_only_on_request_within_the_limit(files):
    frame = pd.DataFrame({"town": [f"t{i % 120}" for i in range(600)], "a": 0.5, "y": [0, 1] * 300})
    content = frame.to_csv(index=False)
    assert "120 different values" in said(files.fit(content, label="y"))
    assert files.fit(content, label="y", categorical=["town"]).schema.n_features == 121
    error = files.refusal(content, label="y", categorical=["town"], limits=Limits(levels=50))
    assert error.code == "table_too_large"


def test_the_same_float32_numbers_give_the_same_matrix_in_every_format(files):
    matrix = np.random.default_rng(3).normal(5, 2, (60, 40)).astype(np.float32)
    frame, labels = pd.DataFrame(matrix).add_prefix("g"), np.arange(60) % 2
    for content in (matrix, matrix.astype(float), frame.to_csv(), frame.to_parquet()):
        table = files.fit(content, labels=labels)
        assert table.origin is None
        np.testing.assert_array_equal(table.matrix, matrix)


def test_a_large_offset_costs_no_precision_in_any_format(files):
    exact = X + np.array([1e9, 0, -1e12]) + [0.001, 0, 0]
    exact[0, 0] = np.nan
    frame = pd.DataFrame(exact, columns=NAMES)
    for content, turned in [
        (exact, False),
        (frame.to_csv(), False),
        (frame.to_parquet(), False),
        (frame.T.to_csv(), True),
    ]:
        table = files.fit(content, labels=Y, transpose=turned)
        assert table.origin[1] == 0
        np.testing.assert_allclose(table.matrix + table.origin, exact, rtol=0, atol=1e-5)


def test_weights_and_offset_are_exact_and_no_features(files):
    frame = FRAME.assign(w=[1, 2, 0, 0.1, 1, 3], o=np.linspace(-0.3, 1 / 3, 6))
    table = files.fit(frame.to_csv(index=False), label="y", weights="w", offset="o")
    assert_clean(table)
    np.testing.assert_array_equal([table.weights, table.offset], frame[["w", "o"]].T)
    assert table.schema.input_names == [*NAMES, "o"]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([1, 1, -1, 1, 1, 1], "negative"),
        ([1, 1, "", 1, 1, 1], "missing"),
        ([1, 1, "a", 1, 1, 1], "not a number"),
        ([1, 1, "inf", 1, 1, 1], "infinite"),
        (Y, "one class"),
    ],
)
def test_unusable_weights_are_refused(files, cells, cause):
    assert cause in files.refusal(with_column("w", cells), label="y", weights="w").detail


@pytest.mark.parametrize(
    ("names", "features"), [(["site"], [0, 1, 2]), (["dose", "site=north"], [1, 4])]
)
def test_always_names_a_feature_or_all_of_a_columns_indicators(files, names, features):
    assert (
        files.fit(with_column("site", SITES), label="y", always=names).always.tolist() == features
    )


@pytest.mark.parametrize(
    "field", ["label", "weights", "offset", "ignore", "always", "keep", "categorical"]
)
def test_a_name_that_is_not_there_is_refused_with_a_suggestion(files, field):
    error = files.refusal(CSV, **{"label": "y", field: "dosse"})
    assert f"`{field}` is 'dosse'" in error.detail
    assert "Did you mean 'dose'?" in error.detail


@pytest.mark.parametrize(
    "priors",
    [
        "site,0.5\ndose,4\n",
        "feature,weight\nDose,4\nsite,0.5\nid,9\n",
        "dose;4\nsite;0,5\n",
        "site,dose\n0.5,4\n",
        pd.Series({"dose": 4, "site": 0.5}).to_csv(),
        pd.DataFrame({"name": ["dose", "site"], "odds": [4, 0.5]}).to_csv(),
        pd.Series({"dose": 4, "site": 0.5}).to_frame("odds").to_parquet(),
    ],
)
def test_prior_weights_are_matched_by_name_and_default_to_one(files, priors):
    frame = FRAME.assign(site=SITES, id=IDS)
    odds = files.fit(frame.to_csv(index=False), label="y", prior_weights=priors).prior_odds
    assert odds.tolist() == [1, 4, 1, 0.5, 0.5, 0.5]


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ("dosse,2\n", "no feature 'dosse'"),
        ("dose,-1\n", "0 or more"),
        ("age,1\ndose,\n", "0 or more"),
        ("dose,1\ndose,2\n", "two different"),
        ("age,0\ndose,0\nlevel,0\n", "Every feature"),
        ("1\n2\n3\n", "two columns"),
    ],
)
def test_unusable_prior_weights_are_refused(files, priors, cause):
    error = files.refusal(CSV, label="y", prior_weights=priors)
    assert (error.code, cause in error.detail) == ("invalid_prior_weights", True)


@pytest.mark.parametrize(
    ("form", "count", "options", "warned"),
    [
        ("{} kg", 6, {}, True),
        ("{}.5°C", 6, {}, True),
        ("{} mg", 3, {}, False),
        ("site {}", 6, {}, False),
        ("{} kg", 6, {"categorical": ("m",)}, False),
    ],
)
def test_numbers_with_a_unit_become_categories_only_with_a_warning(
    files, form, count, options, warned
):
    rows = (f"{form.format(50 + i % count)},{i % 2}" for i in range(24))
    table = files.fit(text("m,y", *rows), label="y", **options)
    assert table.matrix.shape == (24, count)
    assert ("'m' holds numbers with a unit" in said(table)) == warned


def repeating(*cells):
    return "age,kids\n" + "".join(f"{i + 0.5},{cells[i % len(cells)]}\n" for i in range(60))


@pytest.mark.parametrize("word", ["3+", ">2", "≥ 3", "3p", "3 or more", "3-5", "Over 2"])
def test_a_few_counts_beside_a_bound_are_ordered_categories(files, word):
    table = files.fit(repeating(0, 1, 2, word), np.arange(60) % 2)
    assert table.schema.levels == {1: ("0", "1", "2", word)}
    assert table.matrix[:4, 1:].tolist() == np.c_[np.eye(4), [1, 2, 3, 4]].tolist()


def test_their_trend_follows_their_values(files):
    table = files.fit(repeating("<5", 5, "6-9", 10, 11, 12, "13+"), np.arange(60) % 2)
    assert table.matrix[:7, -1].tolist() == [1, 2, 3, 4, 5, 6, 7]
    plain = files.fit(repeating(0, 1, "2+"), np.arange(60) % 2, ordered="levels")
    assert plain.schema.feature_names == ["age", "kids=0", "kids=1", "kids=2+"]


@pytest.mark.parametrize(
    ("cells", "remedy"),
    [
        ((*range(5, 25), "<5"), "Mend the cell"),
        ((5.5, 6.1, 7.3, "<5"), "If it is one of a few levels"),
        ((1, 2, 3, 4, "2-3"), "If it is one of a few levels"),
        ((*[0, 1, 2] * 19, "3+"), "Mend the cell"),
        ((1, 2, 3, "K"), "If it is one of a few levels"),
    ],
)
def test_measurements_beside_a_bound_and_other_words_are_not(files, cells, remedy):
    assert remedy in files.refusal(repeating(*cells), np.arange(60) % 2).detail


def test_one_refusal_names_every_column_with_a_stray_word(files):
    rows = [f"{i}.5,{i * 7 % 11},{i % 9}.25" for i in range(30)]
    rows[3], rows[20] = "low,1,2.5", "1.5,2,ND"
    detail = files.refusal("\n".join(["a,b,c", *rows]), np.arange(30) % 2).detail
    assert "column 'a', 'low' is not a number" in detail
    assert detail.endswith("1 other column: 'ND' in the column 'c'.")


def test_a_few_genes_near_zero_among_thousands_do_not_fail_a_table(files):
    matrix, labels = np.random.default_rng(0).random((6, 2000)), np.arange(6) % 2
    matrix[:, :2] *= 1e-60
    assert "rounded towards zero" in " ".join(files.fit(matrix, labels).warnings)
    matrix[:, 2] *= 1e-60
    assert files.refusal(matrix, labels).code == "value_out_of_range"


def test_numbers_with_leading_zeros_get_a_warning_unless_they_are_declared_codes(files):
    content = with_column("dx", ["0389", "4019", "0389", "25000", "4019", "0845"])
    assert "leading zeros, such as '0389'" in said(files.fit(content, label="y"))
    for option in ("categorical", "ignore", "keep"):
        assert "leading zeros" not in said(files.fit(content, label="y", **{option: ("dx",)}))
    plain = with_column("share", ["0", "0.5", "0.05", "10", "0", "-0.1"])
    assert "leading zeros" not in said(files.fit(plain, label="y"))


def test_a_column_with_too_many_levels_is_named(files):
    content = with_column("dx", "abcdab")
    refusal = files.refusal(content, label="y", categorical=("dx",), limits=Limits(levels=3))
    assert refusal.code == "table_too_large"
    assert "'dx' has at least 4 levels" in refusal.detail

"""A key under another name, or in another place, never leaves labels on wrong rows in silence."""

import numpy as np
import pandas as pd
import pytest

from core.errors import InvalidInputError
from tests.tables.other_programs import stat_file
from tests.tables.writers import said

N = 60
RANDOM = np.random.default_rng(0)
LABELS, ORDER = RANDOM.integers(0, 2, N), RANDOM.permutation(N)
DATA = pd.DataFrame(RANDOM.normal(size=(N, 8)).round(3), columns=list("abcdefgh"))
DAYS = pd.date_range("2020-01-30", periods=N)
WARNED = "in a different order"


def with_key(place, name, values):
    data = DATA.copy()
    data.insert(place, name, values)
    return data


def sheet(order=ORDER, **keys):
    return pd.DataFrame({**keys, "y": LABELS}).iloc[order]


def plain(frame):
    return frame.to_csv(index=False)


def from_r(frame):
    return frame.set_axis(range(1, len(frame) + 1)).to_csv(index_label="")


@pytest.mark.parametrize("write", [plain, from_r])
def test_scattered_numbers_in_any_place_are_the_ids_that_a_sheet_names(files, write):
    codes = np.sort(RANDOM.choice(np.arange(10, 99), 25, replace=False))[RANDOM.permutation(25)]
    data = DATA[:25].assign(code=codes)[["a", "b", "code", "c"]]
    labels = pd.DataFrame({"school_id": codes, "y": LABELS[:25]}).sort_values("school_id")
    table = files.fit(write(data), write(labels), labels_column="y")
    assert table.labels.tolist() == LABELS[:25].tolist()
    assert table.schema.feature_names == ["a", "b", "c"]


@pytest.mark.parametrize("ids", [np.delete(np.arange(1, N + 4), [7, 20, 41]), np.arange(N) / 8 + 1])
def test_row_names_do_not_hide_a_key_next_to_them(files, ids):
    table = files.fit(from_r(with_key(0, "obs", ids)), from_r(sheet(unit=ids)), labels_column="y")
    assert WARNED in said(table)


def test_a_rank_next_to_row_names_stays_a_feature(files):
    data, labels = with_key(0, "ranking", ORDER + 1), sheet(range(N), id=np.arange(1, N + 1))
    table = files.fit(from_r(data), from_r(labels))
    assert table.labels.tolist() == LABELS.tolist()
    assert table.schema.feature_names[0] == "ranking"


def test_row_names_from_before_a_sort_are_not_matched_to_a_later_count(files):
    labels = sheet(range(N), id=np.arange(1, N + 1))
    table = files.fit(*(it.set_axis(ORDER + 1).to_csv(index_label="") for it in (DATA, labels)))
    assert table.labels.tolist() == LABELS.tolist()


def test_the_next_days_labels_are_called_shifted(files):
    labels = sheet(range(N), when=DAYS + pd.Timedelta(days=1))
    assert "shifted to other rows" in said(
        files.fit(plain(with_key(2, "day", DAYS)), plain(labels))
    )


@pytest.mark.parametrize("write", [plain, from_r, pd.DataFrame.to_parquet])
@pytest.mark.parametrize("values", [DAYS, DAYS.strftime("%d/%m/%Y"), np.arange(N)[::-1] + 11])
def test_a_key_under_two_names_is_warned_of_if_its_rows_differ(files, write, values):
    data = write(with_key(4, "taken", values))
    moved, kept = (
        files.fit(data, write(sheet(order, when=values).reset_index(drop=True)), labels_column="y")
        for order in (ORDER, range(N))
    )
    assert WARNED in said(moved)
    assert "'taken'" in said(moved)
    assert WARNED not in said(kept)
    assert kept.labels.tolist() == LABELS.tolist()


def test_so_are_numbers_of_which_each_file_lacks_one(files):
    data, labels = with_key(0, "no", np.arange(1, N + 1)), sheet(Nr=np.arange(2, N + 2))
    assert WARNED in said(files.fit(plain(data), plain(labels), labels_column="y"))


def test_a_rank_is_no_key_to_bare_row_numbers_nor_a_second_date_beside_one_in_order(files):
    ranked = files.fit(plain(with_key(4, "place", ORDER + 1)), from_r(sheet(range(N))))
    assert WARNED not in said(ranked)
    data = with_key(2, "came", DAYS).assign(left=DAYS[ORDER])
    assert WARNED not in said(files.fit(plain(data), plain(sheet(range(N), when=DAYS))))


def test_an_index_from_0_is_not_matched_to_ids_from_1(files):
    data, labels = DATA.iloc[ORDER].to_csv(), plain(sheet(range(N), id=np.arange(1, N + 1)))
    with pytest.raises(InvalidInputError, match="one from 0 and one from 1"):
        files.fit(data, labels)
    assert len(files.fit(data, labels, match="id").labels) == N - 1


def test_a_noted_index_that_is_named_as_ids_may_be_shifted(files):
    ids = pd.RangeIndex(1, N + 1, name="id")
    labels = pd.DataFrame({"y": LABELS}, ids)
    table = files.fit(DATA.set_axis(ids)[:-5].to_parquet(), labels[5:].to_parquet())
    assert table.labels.tolist() == LABELS[5:-5].tolist()


@pytest.mark.parametrize("write", [plain, from_r])
@pytest.mark.parametrize("is_turned", [False, True])
def test_visits_on_days_of_their_own_show_another_order_from_any_column(files, write, is_turned):
    days, ids = np.arange(N) * 7 % 40, np.arange(N) // 3 + 100
    data = pd.concat([with_key(7, "day", days), DATA.add_suffix("2")], axis=1)
    data.insert(0, "id", ids)
    order = np.arange(N).reshape(-1, 3)[:, :: -1 if is_turned else 1].ravel()
    table = files.fit(write(data), write(sheet(order, id=ids, visit_day=days)), labels_column="y")
    assert ("has the values of the data's column 'day'" in said(table)) == is_turned


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y-%m-%d 00:00:00"])
def test_dates_in_two_spellings_show_another_order_too(files, spelling):
    data, when = plain(with_key(4, "taken", DAYS)), DAYS.strftime(spelling)
    assert WARNED in said(files.fit(data, plain(sheet(when=when))))
    assert "Samples" not in said(files.fit(data, plain(sheet(range(N), when=when))))


@pytest.mark.parametrize(
    ("epoch", "unit"), [("1970", "D"), ("1960", "D"), ("1899-12-30", "D"), ("1970", "s")]
)
@pytest.mark.parametrize("dates", [DAYS, DAYS.strftime("%d/%m/%Y")])
@pytest.mark.parametrize("sheet_counts", [False, True])
def test_so_do_dates_that_have_become_numbers(files, epoch, unit, dates, sheet_counts):
    counts = (DAYS - pd.Timestamp(epoch)) // pd.Timedelta(1, unit)
    own, theirs = (dates, counts) if sheet_counts else (counts, dates)
    moved, kept = (
        files.fit(
            plain(with_key(4, "taken", own)), plain(sheet(it, when=theirs)), labels_column="y"
        )
        for it in (ORDER, range(N))
    )
    assert WARNED in said(moved)
    assert "Samples" not in said(kept)


def test_even_with_a_decimal_comma(files):
    data = with_key(4, "taken", (DAYS - pd.Timestamp("1970")).days.astype(float))
    content = data.to_csv(index=False, sep=";", decimal=",")
    assert WARNED in said(files.fit(content, plain(sheet(when=DAYS))))


def test_other_numbers_of_that_size_are_no_dates(files):
    data = with_key(4, "income", RANDOM.choice(np.arange(18_000, 18_600), N, replace=False))
    assert "Samples" not in said(files.fit(plain(data), plain(sheet(when=DAYS))))


@pytest.mark.parametrize("write", [plain, lambda frame: stat_file("dta", frame)])
@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d%b%Y", "%Y-%m-%d"])
def test_dates_of_one_name_that_repeat_show_another_order_however_spelled(files, write, spelling):
    days = DAYS[np.arange(N) % 50]
    data, spelled = write(with_key(4, "day", days.date)), [*days.strftime(spelling)[:-1], ""]
    assert "by position, although" in said(files.fit(data, plain(sheet(day=spelled))))
    kept = files.fit(data, plain(sheet(range(N), day=spelled)))
    assert ("Samples" in said(kept)) == ("%b" in spelling)


def test_the_next_days_labels_stay_with_unsorted_rows(files):
    days = DAYS[ORDER]
    labels = sheet(range(N), day=days + pd.Timedelta(days=2))
    table = files.fit(plain(with_key(2, "day", days)), plain(labels))
    assert table.labels.tolist() == LABELS.tolist()
    assert "shifted against each other" in said(table)

"""Samples that are named by what does not look like an id: an even index, dates, codes."""

import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.tables.other_programs import stat_file
from tests.tables.r_objects import r_frame, r_vector
from tests.tables.writers import FRAME, NAMES, X, Y, parquet, said, saved

ORDER = [3, 0, 5, 1, 4, 2]
DAYS = pd.date_range("2020-01-30", periods=6)
WRITERS = {
    "CSV": lambda frame: frame.to_csv(index=False),
    "Parquet": lambda frame: frame.to_parquet(),
    "Feather": lambda frame: saved(frame.to_feather),
    "xlsx": lambda frame: saved(frame.to_excel, index=False),
}


def sheet(order=ORDER, **keys):
    return pd.DataFrame({**keys, "y": Y}).iloc[order].to_csv(index=False)


def assert_joined(table):
    assert table.schema.feature_names == NAMES
    assert table.labels.tolist() == Y.tolist()
    assert any("6 by id" in it for it in table.notes)


@pytest.mark.parametrize("form", ["Parquet", "Feather"])
@pytest.mark.parametrize("ids", [range(1001, 1007), range(1, 7), range(60, 0, -10)])
def test_an_index_that_pandas_only_notes_gives_the_ids(files, form, ids):
    content = WRITERS[form](FRAME[NAMES].set_axis(pd.RangeIndex(ids, name="sample_id")))
    assert_joined(files.fit(content, sheet(sample_id=ids), id_column="sample_id"))
    assert_joined(table := files.fit(content, sheet(sample_id=ids)))
    assert list(files.predict(content, table.schema).ids) == list(map(str, ids))


def test_such_an_index_without_a_name_gives_them_if_too_high_for_row_numbers(files):
    ids = range(1001, 1007)
    assert_joined(files.fit(FRAME[NAMES].set_axis(ids).to_parquet(), sheet(sample_id=ids)))
    table = files.fit(content := FRAME[NAMES].set_axis(range(2, 8)).to_parquet(), Y)
    assert files.predict(content, table.schema).ids is None


def test_a_noted_index_of_another_length_is_left_over_from_another_table(files):
    whole = pa.Table.from_pandas(FRAME.set_axis(pd.RangeIndex(1001, 1007, name="id")))
    table = files.fit(parquet(whole.slice(1)), label="y")
    np.testing.assert_array_equal(
        table.matrix + (0 if table.origin is None else table.origin), X[1:]
    )
    assert table.schema.unused == (3,)


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("named", [(), ("id_column",), ("labels_id_column",)])
@pytest.mark.parametrize("keys", [DAYS, DAYS.date, DAYS + pd.Timedelta("1h30m")])
def test_dates_in_both_files_match_their_rows(files, form, named, keys):
    content = WRITERS[form](FRAME[NAMES].assign(day=keys))
    assert_joined(files.fit(content, sheet(day=keys), **dict.fromkeys(named, "day")))


def test_dates_from_r_match_too(files):
    columns = {name: r_vector(FRAME[name].tolist()) for name in NAMES}
    day = r_vector([18291.0 + it for it in range(6)], class_=["Date"])
    assert_joined(files.fit(r_frame(day=day, **columns), sheet(day=DAYS)))


def test_parquets_own_uuids_are_ids(files):
    ids = [uuid.UUID(int=7919**8 * it) for it in range(1, 7)]
    column = pa.array([it.bytes for it in ids], pa.uuid())
    content = parquet(pa.Table.from_pandas(FRAME[NAMES]).append_column("tube", column))
    assert_joined(files.fit(content, sheet(tube=ids)))
    twice = pa.Table.from_pandas(FRAME).append_column("donor", column.take([0, 0, 1, 1, 2, 2]))
    assert files.fit(parquet(twice), label="y").schema.feature_names == NAMES
    assert files.fit(parquet(twice), label="y", subject="donor").subjects.max() == 2


def test_distinct_decimals_in_another_order_are_not_matched_in_silence(files):
    plots = [1.1, 1.2, 1.3, 2.1, 2.2, 2.3]
    content = FRAME[NAMES].assign(plot=plots).to_csv(index=False)
    fault = files.refusal(content, sheet(plot=plots), labels_column="y")
    assert (fault.code, "'plot' as `id_column`" in fault.detail) == ("ambiguous_ids", True)
    assert_joined(files.fit(content, sheet(plot=plots), id_column="plot"))
    for order, match in ((list(range(6)), "auto"), (ORDER, "position")):
        table = files.fit(content, sheet(order, plot=plots), labels_column="y", match=match)
        assert (table.labels.tolist(), table.warnings) == (Y[order].tolist(), [])
        assert "plot" in table.schema.feature_names


@pytest.mark.parametrize(
    ("own", "theirs", "cause"),
    [
        (list("ffmmmf"), list("ffmmmf"), "same values in a different order"),
        (DAYS, DAYS.strftime("%d/%m/%Y"), "'30/01/2020'|'02/02/2020'"),
    ],
)
def test_other_signs_of_another_order_get_a_warning(files, own, theirs, cause):
    content = FRAME[NAMES].assign(key=own).to_csv(index=False)
    warnings = said(files.fit(content, sheet(key=theirs), labels_column="y"))
    assert "matched by position, although" in warnings
    assert any(it in warnings for it in cause.split("|"))


@pytest.mark.parametrize("kind", ["sav", "dta", "xport"])
@pytest.mark.parametrize("days", [DAYS.date, DAYS + pd.Timedelta(seconds=50_401)])
def test_the_dates_of_statistics_programs_are_ids_too(files, kind, days):
    content = stat_file(kind, FRAME[NAMES].assign(day=days))
    assert_joined(files.fit(content, sheet(day=days), labels_column="y"))
    assert_joined(files.fit(content, sheet(when=days), id_column="day", labels_id_column="when"))


@pytest.mark.parametrize(
    ("form", "first"),
    [("%tm", "2020-01"), ("%tq", "2140-01"), ("%th", "2320-01"), ("%tw", "1973-11-05")],
)
def test_stata_periods_are_their_first_days(files, form, first):
    frame = FRAME[NAMES].assign(day=np.arange(720.0, 726))
    step = {"%tm": "MS", "%tq": "QS", "%th": "6MS", "%tw": "7D"}[form]
    content = stat_file("dta", frame, variable_format={"day": form})
    starts = pd.date_range(first, periods=6, freq=step)
    assert_joined(files.fit(content, sheet(day=starts), labels_column="y"))


def test_so_are_the_instants_of_r(files):
    moments = DAYS.tz_localize("Asia/Tokyo")
    seconds = r_vector([it.timestamp() for it in moments], class_=["POSIXct", "POSIXt"])
    columns = {name: r_vector(FRAME[name].astype(float).tolist()) for name in NAMES}
    content = r_frame(day=seconds, **columns)
    assert_joined(files.fit(content, sheet(day=moments), labels_column="y"))


def test_times_of_day_that_are_not_read_say_so(files):
    hours = FRAME[NAMES].assign(day=3600.0 * np.arange(6))
    content = stat_file("sav", hours, variable_format={"day": "TIME8"})
    assert "could not be compared" in said(files.fit(content, sheet(day=DAYS), labels_column="y"))
    fault = files.refusal(content, sheet(day=DAYS), id_column="day", labels_id_column="day")
    assert (fault.code, "Save it as text" in fault.detail) == ("no_ids", True)


@pytest.mark.parametrize("ids", [list(range(1, 7)), [f"P{it}" for it in range(6)]])
def test_stata_ids_are_their_labels_and_not_the_codes_behind_them(files, ids):
    coded = pd.DataFrame({"id": pd.Categorical(list(map(str, ids))), "y": Y}).iloc[ORDER]
    content = FRAME[NAMES].assign(id=ids).to_csv(index=False)
    assert_joined(files.fit(content, saved(coded.to_stata, write_index=False)))


@pytest.mark.parametrize("lacking", [("", "P1"), ("P4", "P1")])
def test_two_stata_files_that_numbered_their_ids_apart_match_by_the_labels(files, lacking):
    frame = FRAME.assign(id=[f"P{it}" for it in range(6)])
    data, labels = (
        saved(frame[frame.id != it][names].astype({"id": "category"}).to_stata, write_index=False)
        for it, names in zip(lacking, (["id", *NAMES], ["id", "y"]), strict=True)
    )
    assert files.fit(data, labels).labels.tolist() == Y[~frame.id.isin(lacking)].tolist()


def test_an_unnamed_index_of_dates_matches_the_rows(files):
    labels = FRAME[["y"]].set_axis(DAYS).iloc[ORDER].to_parquet()
    assert_joined(files.fit(FRAME[NAMES].set_axis(DAYS).to_parquet(), labels))


@pytest.mark.parametrize("kind", ["next day", "local time", "slice"])
def test_keys_that_overlap_when_shifted_leave_the_rows_in_their_order(files, kind):
    frame, rows = pd.concat([FRAME] * 5, ignore_index=True), np.arange(30)
    hours = pd.date_range("2020-01-01", periods=30, freq="h")
    data, keys = {
        "next day": (
            frame.assign(key=pd.to_datetime(rows, unit="D")),
            pd.to_datetime(rows + 1, unit="D"),
        ),
        "local time": (frame.assign(key=hours.tz_localize("Europe/Berlin")), hours),
        "slice": (frame.set_axis(range(240, 270)), rows + 241),
    }[kind]
    labels = pd.DataFrame({"id" if kind == "slice" else "key": keys, "y": frame.y})
    table = files.fit(
        data.drop(columns="y").to_parquet(), labels.to_csv(index=False), labels_column="y"
    )
    assert table.labels.tolist() == frame.y.tolist()
    assert ("matched by position, although" in said(table)) == (kind != "slice")


def test_real_ids_outweigh_an_unnamed_index_that_both_files_were_left_with(files):
    ids, index = [f"s{it}" for it in range(6)], range(400, 406)
    labels = pd.DataFrame({"id": ["other", *ids[1:]], "y": Y}).iloc[ORDER].set_axis(index)
    table = files.fit(FRAME[NAMES].assign(id=ids).set_axis(index).to_parquet(), labels.to_parquet())
    assert table.labels.tolist() == Y[1:].tolist()


@pytest.mark.parametrize(("name", "start"), [("year", 1900), ("id", 0)])
def test_a_noted_index_that_is_one_behind_leaves_the_rows_in_order_unless_named(files, name, start):
    frame = pd.concat([FRAME] * 5).set_axis(pd.RangeIndex(start, start + 30, name=name))
    labels = pd.DataFrame({name: frame.index + 1, "y": frame.y.to_numpy()}).to_csv(index=False)
    table = files.fit(content := frame[NAMES].to_parquet(), labels, labels_column="y")
    assert table.labels.tolist() == frame.y.tolist()
    assert ["shifted" in it for it in table.warnings] == [True]
    if start:
        assert len(files.fit(content, labels, labels_column="y", id_column=name).labels) == 29


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (np.arange(30) + 0.5, [np.nan, 99.25, *np.arange(2, 30) + 0.5]),
        (pd.date_range("2020", periods=30), [None, *pd.date_range("2020", periods=30)[1:]]),
        [pd.date_range("2020", periods=30, freq="1500ms", tz="Europe/Berlin")] * 2,
        [pd.to_timedelta(np.arange(30), "D")] * 2,
    ],
)
def test_a_shared_column_in_the_same_order_changes_nothing(files, ours, theirs):
    frame = pd.concat([FRAME] * 5, ignore_index=True)
    labels = frame[["y"]].assign(key=theirs).to_csv(index=False)
    table = files.fit(frame[NAMES].assign(key=ours).to_parquet(), labels, labels_column="y")
    assert table.labels.tolist() == frame.y.tolist()
    assert "Samples" not in said(table)


VISITS = {"patient_id": ["a", "a", "b", "b", "c", "c"], "tissue": ["tumour", "normal"] * 3}


@pytest.mark.parametrize("order", [[1, 0, 3, 2, 5, 4], ORDER, [0, 1, 2, 3, 5, 4]])
def test_ids_that_repeat_are_matched_together_with_a_shared_column(files, order):
    data = FRAME[NAMES].assign(**VISITS).to_csv(index=False)
    table = files.fit(
        data, sheet(order, **VISITS), labels_column="y", subject="patient_id", match="id"
    )
    assert table.labels.tolist() == Y.tolist()
    assert table.schema.feature_names == [*NAMES, "tissue=tumour"]
    assert any("'patient_id' and column 'tissue'" in it for it in table.notes)


def test_covariates_are_matched_so_too(files):
    data = FRAME.drop(columns="age").assign(**VISITS).to_csv(index=False)
    more = pd.DataFrame(VISITS).assign(age=X[:, 0]).iloc[ORDER].to_csv(index=False)
    table = files.fit(data, covariates=more, label="y", subject="patient_id")
    assert table.matrix[:, -1].tolist() == X[:, 0].tolist()
    inputs = files.predict(data, table.schema, covariates=more)
    assert inputs.matrix[:, -1].tolist() == X[:, 0].tolist()


def test_the_next_visits_labels_stay_in_their_rows(files):
    keys = pd.DataFrame({"patient_id": np.repeat(["a", "b"], 15), "visit": np.tile(range(15), 2)})
    labels = keys.assign(visit=keys.visit + 1, y=np.arange(30) % 3 // 2)
    data = keys.assign(x=np.arange(30) / 7).to_csv(index=False)
    table = files.fit(data, labels.to_csv(index=False), labels_column="y", subject="patient_id")
    assert table.labels.tolist() == labels.y.tolist()


def test_other_ids_that_match_differently_get_a_warning(files):
    ids = np.arange(1001, 1007)
    data = FRAME[NAMES].assign(id=ids).to_csv(index=False)
    labels = sheet(range(6), id=ids, patient_id=ids[ORDER])
    assert "also match, differently" in said(files.fit(data, labels))
    assert "also match" not in said(files.fit(data, labels, labels_id_column="id"))
    assert "also match" not in said(files.fit(data, sheet(id=ids, patient_id=ids)))


def test_first_columns_of_other_names_can_show_another_order(files):
    plots = [1.1, 1.2, 1.3, 2.1, 2.2, 2.3]
    data = pd.DataFrame({"plot": plots}).join(FRAME[NAMES]).to_csv(index=False)
    assert "in a different order" in said(files.fit(data, sheet(parcel=plots)))
    assert "in a different order" not in said(files.fit(data, sheet(range(6), parcel=plots)))


@pytest.mark.parametrize(
    ("tissue", "warns"),
    [
        (["normal", "tumour"] * 3, True),
        (["T", "N", "N", "T", "T", "N"], True),
        (["T", "N"] * 3, False),
        ([1.5, 2.5, 3, 4, 5, 6], False),
    ],
)
def test_ids_in_one_order_go_by_position_but_a_shared_column_may_warn(files, tissue, warns):
    data = FRAME[NAMES].assign(**VISITS).to_csv(index=False)
    labels = sheet(range(6), **VISITS | {"tissue": tissue})
    table = files.fit(data, labels, labels_column="y", subject="patient_id")
    assert table.labels.tolist() == Y.tolist()
    assert ("their column 'tissue' in another" in said(table)) == warns


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("visits", [[1, 2], ["before", "after"]])
def test_visits_of_another_name_can_show_another_order(files, kind, visits):
    keys = {"patient_id": np.repeat(["a", "b", "c"], 2), "visit": visits * 3}
    data, turned = WRITERS[kind](FRAME[NAMES].assign(**keys)), [1, 0, 2, 3, 5, 4]
    options = {"labels_column": "y", "subject": "patient_id"}
    renamed = {"patient_id": keys["patient_id"], "time": keys["visit"]}
    told = "column 'time' has the values of the data's column 'visit' in another"
    assert told in said(files.fit(data, sheet(turned, **renamed), **options))
    assert "in another" not in said(files.fit(data, sheet(range(6), **renamed), **options))
    crossed = sheet(range(6), **keys, arm=np.array(keys["visit"])[turned])
    assert "in another" not in said(files.fit(data, crossed, **options))
    mended = files.fit(data, sheet(turned, **keys), match="id", **options)
    assert mended.labels.tolist() == Y.tolist()


@pytest.mark.parametrize("name", ["visit", "time"])
@pytest.mark.parametrize("fault", ["", "n/a", "about 1"])
def test_one_bad_visit_does_not_hide_another_order(files, name, fault):
    data = pd.DataFrame({"patient_id": np.repeat(list("abcdefgh"), 2), "visit": [1, 2] * 8})
    data["dose"] = np.arange(16) * 0.37

    def fitted(order, **options):
        labels = data[["patient_id", "visit"]].assign(y=np.arange(16) % 2).iloc[order]
        labels["visit"] = [*labels.visit[:-1], fault]
        labels = labels.rename(columns={"visit": name}).to_csv(index=False)
        options |= {"labels_column": "y", "subject": "patient_id"}
        return files.fit(data.to_csv(index=False), labels, **options)

    turned = [1, 0, *range(2, 16)]
    assert "in another" in said(fitted(turned))
    assert "in another" not in said(fitted(range(16)))
    if name == "visit":
        assert fitted(turned, match="id").labels.tolist() == [0, 1] * 7 + [0]


@pytest.mark.parametrize("is_data_sorted", [False, True])
def test_ids_from_1_up_are_no_row_numbers_where_both_files_name_them(files, is_data_sorted):
    numbers = np.arange(1, 7)
    ours, theirs = (numbers, ORDER) if is_data_sorted else (numbers[ORDER], np.argsort(ORDER))
    data = FRAME[NAMES].assign(account=ours).to_csv(index=False)
    assert_joined(files.fit(data, sheet(theirs, account=ours)))


@pytest.mark.parametrize(
    ("ours", "start", "theirs", "told"),
    [("", 0, "id", "one from 0 and one from 1"), ("id", 1, "rank", "which both number the rows")],
)
def test_row_numbers_in_another_order_are_not_passed_over(files, ours, start, theirs, told):
    data = FRAME[NAMES].set_axis(start + np.arange(6)).to_csv(index_label=ours)
    assert told in said(files.fit(data, sheet(**{theirs: np.arange(1, 7)})))
    assert told not in said(files.fit(data, sheet(range(6), **{theirs: np.arange(1, 7)})))


def visits(header, cells, extra=None, blank=None):
    """Six patients' three visits; an `extra` row without an id, or a `blank` in an id's place."""
    rows = [f"{f'P{i // 3}' * (i != blank)},{i % 3},{cell}" for i, cell in enumerate(cells)]
    if extra is not None:
        rows.insert(extra, ",9,1")
    return "\n".join([header, *rows])


@pytest.mark.parametrize(("ours", "theirs"), [(3, 13), (13, 0), (None, 0), (None, 18), (5, None)])
def test_rows_without_an_id_do_not_shift_the_labels_of_repeated_ids(files, ours, theirs):
    labels, doses = np.arange(18) % 4 // 3, np.arange(18) + 0.5
    data = visits("patient_id,visit,dose", doses, ours)
    options = {"labels_column": "y", "subject": "patient_id"}
    table = files.fit(data, sheet := visits("patient_id,time,y", labels, theirs), **options)
    assert table.matrix[:, 1].tolist() == doses.tolist()
    assert table.labels.tolist() == labels.tolist()
    assert ("rows without an id" in said(table)) == (ours is not None)
    turned = sheet.replace("P0,0,0\nP0,1,0", "P0,1,0\nP0,0,0")
    assert "in another" in said(files.fit(data, turned, **options))


def test_ids_left_blank_in_other_rows_still_go_by_position(files):
    labels = np.arange(18) % 2
    data = visits("patient_id,visit,dose", np.arange(18) + 0.5, blank=3)
    table = files.fit(data, visits("patient_id,time,y", labels, blank=5), labels_column="y")
    assert table.labels.tolist() == labels.tolist()


def test_a_duplicate_that_the_data_lacks_brings_in_no_second_key(files):
    data = pd.DataFrame({"id": [f"P{i}" for i in range(40)], "age": 30 + np.arange(40) % 7})
    labels = data.assign(age=data.age + (data.index < 3), y=np.arange(40) % 2)
    labels = pd.concat([labels[::-1], labels[:2].assign(id="P900")])
    table = files.fit(data.to_csv(index=False), labels.to_csv(index=False), labels_column="y")
    assert table.labels.tolist() == [0, 1] * 20


def test_ids_that_both_files_have_are_no_rivals(files):
    keys = {"sample_id": np.arange(1001, 1007), "patient_id": np.arange(1001, 1007)[ORDER]}
    table = files.fit(FRAME[NAMES].assign(**keys).to_csv(index=False), sheet(**keys))
    assert "also match" not in said(table)

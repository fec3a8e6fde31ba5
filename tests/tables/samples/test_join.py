"""The data and the labels, matched by their samples' ids."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.tables.options import Limits, ReadOptions
from core.tables.predicting.instances import instance_ids
from core.tables.study.outline import outline
from tests.tables.strategies import seeded
from tests.tables.writers import FRAME, NAMES, X, Y, assert_clean, said, saved, text

IDS = list("abcdef")
SPELLINGS = [
    lambda i: f"S{i}",
    lambda i: f"{i + 101}",
    lambda i: f"{i:04}",
    lambda i: f"{10**17 + i}",
    lambda i: f"{i % 5}E{i // 5}",
    lambda i: f"é {i}" if i % 2 else f"{i + 500}",
]
WRITERS = [
    lambda frame: frame.to_csv(index=False),
    lambda frame: frame.to_csv(index=False, sep=";", decimal=","),
    lambda frame: frame.to_parquet(),
    lambda frame: saved(frame.to_feather),
]


def data(ids=IDS, name="sample"):
    return FRAME[NAMES].set_axis(ids).to_csv(index_label=name)


def sheet(ids=IDS, name="sample", order=(3, 0, 5, 1, 4, 2), **more):
    return pd.DataFrame({name: ids, "y": Y, **more}).iloc[list(order)].to_csv(index=False)


@settings(seeded, max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    spell=st.sampled_from(SPELLINGS),
    names=st.tuples(*[st.sampled_from(["sample", "ID", "Run", "tube"])] * 2),
    writers=st.tuples(*[st.sampled_from(WRITERS)] * 2),
    turned=st.booleans(),
)
def test_every_sample_gets_its_own_label_whatever_the_order_and_the_gaps(
    files, seed, spell, names, writers, turned
):
    random = np.random.default_rng(seed)
    labels = random.permutation(40) % 2
    ours, theirs = (random.permutation(40)[random.integers(0, 4) :] for _ in range(2))
    left = pd.DataFrame({"who": ours + 0.5, "noise": random.normal(size=len(ours)).round(2)})
    right = pd.DataFrame({"age": random.integers(20, 70, len(theirs)), "y": labels[theirs]})
    right.insert(random.integers(3), names[1], [spell(i) for i in theirs])
    if turned:
        content = left.set_axis([spell(i) for i in ours]).T.to_csv(index_label="gene")
    else:
        left.insert(random.integers(3), names[0], [spell(i) for i in ours])
        content = writers[0](left)
    table = files.fit(content, labels=writers[1](right), transpose=turned)
    assert table.schema.feature_names == ["who", "noise"]
    who = table.matrix[:, 0].astype(int)
    assert who.tolist() == [i for i in ours if i in theirs]
    np.testing.assert_array_equal(table.labels, labels[who])
    assert ("lacks" in said(table)) == (set(ours) != set(theirs))


@settings(seeded, max_examples=60)
@given(
    st.integers(0, 2**32),
    st.integers(4, 30),
    st.sampled_from([None, 0, 1]),
    st.sampled_from([None, 0, 1]),
)
def test_row_numbers_and_counts_never_reorder_the_labels(files, seed, n, ours, theirs):
    random = np.random.default_rng(seed)
    counts, labels = random.integers(0, 2 * n, (n, 3)), random.permutation(n) % 2
    frames = [
        pd.DataFrame(counts, columns=NAMES),
        pd.DataFrame({"y": labels, "n": random.integers(0, 9, n) * 9 + 0.5}),
    ]
    content, given = (
        it.set_axis(it.index + (base or 0)).to_csv(index=base is not None)
        for it, base in zip(frames, (ours, theirs), strict=True)
    )
    table = files.fit(content, labels=given, labels_column="y")
    np.testing.assert_array_equal(table.labels, labels)
    np.testing.assert_array_equal(table.matrix, counts)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ([f"X{101 + i}" for i in range(6)], [101 + i for i in range(6)]),
        ([f"a.b.{i}" for i in range(6)], [f"a-b {i}" for i in range(6)]),
        ([f"00{i}" for i in range(6)], [f"{i}.0" for i in range(6)]),
        ([f"{i}e+05" for i in range(1, 7)], [i * 10**5 for i in range(1, 7)]),
        (["a-b", "a.b", "07", "7", "E", "e"], ["a-b", "a.b", "07", "7", "E", "e"]),
        (range(1, 7), range(1, 7)),
    ],
)
def test_ids_that_another_program_respelled_still_match(files, ours, theirs):
    assert_clean(files.fit(data(ours), labels=sheet(theirs)))


@pytest.mark.parametrize(
    "labels",
    [
        sheet().split("\n", 1)[1],
        sheet(batch=[f"b{i // 2}" for i in (9, 2, 2, 0, 0, 0)])
        .replace(",1,", ",yes,")
        .replace(",0,", ",no,")
        .split("\n", 1)[1],
        text(",".join(IDS[::-1]), ",".join(map(str, Y[::-1]))),
        text("sample," + ",".join(IDS[::-1]), "y," + ",".join(np.where(Y[::-1], "yes", "no"))),
        saved(pd.Series(Y, IDS)[::-1].to_excel),
        pd.DataFrame({"y": Y}, IDS)[::-1].to_parquet(),
        saved(np.savez, y=Y[::-1], ids=IDS[::-1]),
    ],
)
def test_each_form_of_sheet_is_joined(files, labels):
    assert_clean(files.fit(data(), labels=labels))


@pytest.mark.parametrize("header", ["FID IID y", "#FID IID y", None])
def test_fid_and_iid_match_together(files, header):
    people = [f"{family} {person}" for family in (1, 2, 3) for person in (1, 2)]
    content = text(
        "FID IID age dose level",
        *(f"{it} {a} {b} {c}" for it, (a, b, c) in zip(people, X, strict=True)),
    )
    rows = [f"{it} {y}" for it, y in zip(people, np.where(Y, "yes", "no"), strict=True)]
    assert_clean(files.fit(content, labels=text(*[header] * bool(header), *rows[::-1])))


def test_samples_without_a_partner_are_counted_and_named(files):
    table = files.fit(data(), labels=sheet([*"abcde", "z"]))
    np.testing.assert_array_equal(table.matrix, X[:5])
    assert "lacks 1 sample of the data ('f')" in said(table)
    assert "lacks 1 sample of the labels file ('z')" in said(table)
    assert any("matched 5 by id" in note for note in table.notes)


@pytest.mark.parametrize(
    ("content", "labels", "options", "code", "remedy"),
    [
        (data([*"abcdea"]), sheet(), {}, "duplicate_ids", "`subject`"),
        (data(), sheet([*"abcdea"]), {}, "duplicate_ids", "'a'"),
        (data(), sheet([*"abwxyz"]), {}, "few_matches", "`match=position`"),
        (data(), sheet([*"uvwxyz"]), {"match": "id"}, "few_matches", "`labels_id_column`"),
        (data(), Y, {"match": "id"}, "no_ids", "labels file"),
        (data(), sheet(), {"id_column": "tube"}, "column_not_found", "'tube'"),
        (
            data(),
            pd.DataFrame({"y": Y, "u": IDS, "v": IDS[::-1]}).to_csv(index=False),
            {},
            "ambiguous_ids",
            "`labels_id_column`",
        ),
        (FRAME[NAMES].set_axis(IDS).T.to_csv(), sheet(), {}, "length_mismatch", "`transpose=true`"),
    ],
)
def test_a_doubtful_join_is_refused_with_the_remedy(files, content, labels, options, code, remedy):
    error = files.refusal(content, labels=labels, **options)
    assert (error.code, remedy in error.detail) == (code, True)


@pytest.mark.parametrize("names", [("tube", "tube"), ("tube", "sample_id"), ("", "vial")])
def test_numbered_ids_that_overlap_in_part_are_never_matched_by_position(files, names):
    def fit(shift, read):
        tubes = np.arange(5001, 5041)
        content = pd.DataFrame({names[0]: tubes, "x": tubes + 0.5}).to_csv(index=False)
        labels = pd.DataFrame({names[1]: tubes + shift, "y": (tubes + shift) % 2})
        return read(content, labels=labels.to_csv(index=False))

    table = fit(11, files.fit)
    np.testing.assert_array_equal(table.labels, np.arange(5012, 5041) % 2)
    assert fit(31, files.refusal).code == "few_matches"


def test_each_guess_can_be_overridden(files):
    twice = pd.DataFrame({"y": Y, "u": IDS, "v": IDS[::-1]}).to_csv(index=False)
    assert_clean(files.fit(data(), labels=twice, labels_id_column="u"))
    assert_clean(files.fit(data(IDS[::-1]), labels=sheet(order=range(6)), match="position"))
    numbered = pd.Series(Y, name="y")[::-1].to_csv()
    assert "`match=id`" in said(files.fit(FRAME[NAMES].to_csv(), labels=numbered))
    assert_clean(files.fit(FRAME[NAMES].to_csv(), labels=numbered, match="id"))


def test_files_without_a_shared_id_match_by_position_with_a_warning(files):
    table = files.fit(data(), labels=sheet([*"uvwxyz"], order=range(6)))
    assert_clean(table)
    assert "no id is in both files" in said(table)


def test_ids_that_repeat_alike_in_both_files_match_by_position(files):
    table = files.fit(data([*"aabbcc"]), labels=sheet([*"aabbcc"], order=range(6)), ignore="sample")
    assert_clean(table)


def test_the_rows_of_one_subject_share_a_row_of_the_sheet(files):
    table = files.fit(data([*"aabbcc"]), labels=sheet(), subject="sample")
    assert (table.labels.tolist(), table.subjects.tolist()) == (
        [0, 0, 1, 1, 1, 1],
        [0, 0, 1, 1, 2, 2],
    )


def test_real_ids_outrank_a_count_that_both_files_call_id(files):
    content = FRAME[NAMES].assign(tube=IDS, id=range(1, 7)).to_csv(index=False)
    labels = pd.DataFrame({"id": range(1, 7), "tube": IDS[::-1], "y": Y[::-1]}).to_csv(index=False)
    assert_clean(files.fit(content, labels=labels))


def test_predictions_carry_ids_but_not_row_numbers(files):
    codes = [f"00{i}" for i in range(6)]
    schema = files.fit(data(codes, "tube"), labels=sheet(codes)).schema
    assert files.predict(data(codes, "tube"), schema).ids == codes
    assert files.predict(data(codes, "patient_id"), schema).ids == codes
    assert files.predict(data(IDS, ""), schema).ids == IDS
    assert files.predict(data(codes, "other"), schema, id_column="other").ids == codes
    assert files.predict(FRAME.to_csv(), schema).ids is None
    row = dict.fromkeys(NAMES, 1)
    assert instance_ids([row | {"tube": "07"}, row], schema, None) == ["07", ""]
    assert instance_ids([row | {"id": 7}], schema, None) == ["7"]
    assert instance_ids([row | {"y": 1}], schema, None) is None


def test_an_outline_shows_the_match_before_a_label_is_chosen(files):
    labels = files.save(sheet([*"abcde", "z"], grade=[1, 2, 3] * 2, sex=[*"fm"] * 3))
    found = outline(files.save(data()), ReadOptions(), Limits(), labels)
    assert found["match"].items() >= {"by": "id", "matched": 5, "only_in_data": ["f"]}.items()
    assert found["columns"][1:3] == [
        {"name": "y", "classes": ["0", "1"], "values": ["0", "1"]},
        {"name": "grade", "classes": None, "values": ["1", "2", "3"]},
    ]

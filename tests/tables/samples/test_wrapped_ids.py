"""Ids that an instrument or its software has put within longer names."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.samples.test_other_keys import assert_joined, sheet
from tests.tables.writers import FRAME, NAMES, Y, said

IDS = ["P1", "P10", "P1_b", "Q-2", "1045", "ctrl 3"]
FORMS = [
    "{0}.raw",
    "D:\\Data\\2021_03\\{0}.raw",
    "/data/2021030{1}_QE_{0}.mzML.dia",
    "LFQ intensity {0}",
    "{0} MaxLFQ Intensity",
    "[{1}] {0}.raw.PG.Quantity",
    "Area: {0}.raw (F{1})",
    "{0}ReadsPerGene.out.tab",
    "{0}Aligned.out.bam",
    "aligned.{0}.bam",
    "star/{0}/{0}_S{1}_L001_R1_001.fastq.gz",
]


def in_columns(*names):
    frames = [FRAME[NAMES].set_axis(it).T for it in names]
    return pd.concat(frames, axis=1).rename_axis("Protein.Group").to_csv(sep="\t")


def within(form, ids=IDS):
    return [form.format(it, at + 1) for at, it in enumerate(ids)]


@pytest.mark.parametrize("form", FORMS)
def test_they_are_matched_whichever_file_has_the_longer_names(files, form):
    assert_joined(files.fit(in_columns(within(form)), sheet(sample=IDS), transpose=True))
    assert_joined(files.fit(in_columns(IDS), sheet(sample=within(form)), transpose=True))


def test_letters_may_follow_an_ids_last_digit(files):
    ids = [f"TCGA-A1-A0S{it}-01" for it in "BDEFGH"]
    names = [it + vial for it, vial in zip(ids, "AABAAB", strict=True)]
    assert_joined(files.fit(in_columns(names), sheet(sample=ids), transpose=True))


def test_lettered_pairs_are_not_refused_as_several_names_of_one_id(files):
    names, ids = [f"M{i}{it}" for i in "123" for it in "ab"], [f"M{i}" for i in "123456"]
    table = files.fit(in_columns(names), sheet(range(6), sample=ids), transpose=True)
    assert table.labels.tolist() == list(Y)
    assert "matched by position" in said(table)


def test_whole_words_come_before_those(files):
    data = FRAME[NAMES].set_axis(within(FORMS[0])).T.assign(**{"P10rerun.raw": 1.0})
    table = files.fit(data.rename_axis("gene").to_csv(), sheet(sample=IDS), transpose=True)
    assert_joined(table)
    assert "lacks 1 sample of the data ('P10rerun.raw')" in said(table)


def test_a_new_order_gets_a_warning(files):
    data = in_columns(within(FORMS[0]))
    assert "taking '1045.raw' for '1045'" in said(files.fit(data, sheet(id=IDS), transpose=True))
    assert "Samples" not in said(files.fit(data, sheet(range(6), id=IDS), transpose=True))


def test_they_show_that_the_data_is_the_other_way_round(files):
    assert "transpose=true" in files.refusal(in_columns(within(FORMS[0])), sheet(sample=IDS)).detail


def test_two_measures_of_each_sample_are_refused_by_name(files):
    data = in_columns(within("Intensity {0}"), within("LFQ intensity {0}"))
    detail = files.refusal(data, sheet(sample=IDS), transpose=True).detail
    assert "'Intensity P1', 'LFQ intensity P1'" in detail


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (within("[{1}] run", range(6)), range(1, 7)),
        (within("X{0}X"), IDS),
        ([f"{a} vs {b}" for a, b in zip(IDS, IDS[3:] + IDS[:3], strict=True)], IDS),
        (["P10.raw", *within("other {1}")[1:]], IDS),
        ([f"Sample{at}_S{7 - at}_L001" for at in range(1, 7)], within("S{1}")),
        ([f"run_00{7 - at}.raw" for at in range(1, 7)], within("00{1}")),
        ([f"QE_10{7 - at}_P10{at}.raw" for at in range(1, 7)], within("10{1}")),
        ([f"Lib{at}_S{7 - at}.bam" for at in range(1, 7)], within("S{1}")),
        ([f"Specimen_00{at}_B{7 - at}.fcs" for at in range(1, 7)], within("B{1}")),
        ([f"QE_run10{at + 2}.raw" for at in range(1, 7)], within("10{1}")),
        (["C1_C1", "C2_C1", "C3_A1", "C4_A2", "C5_A3", "C6_A4"], within("C{1}")),
        (within("{0}.raw", ["a+", "a-", *IDS[2:]]), ["a+", "a-", *IDS[2:]]),
        (["other.raw", *within("{0}.raw")[1:]], IDS),
        (within("{0}_v{1}", "AABBCC"), ["A", "", "B", "", "C", ""]),
    ],
    ids=[
        "running numbers",
        "parts of words",
        "two ids in a name",
        "a stray one",
        "places in a run",
        "padded counters",
        "a run's number beside a sample's",
        "places in a run, without the lane",
        "mice that are named as wells are",
        "runs that count from 103",
        "wells",
        "ids that differ in a sign",
        "one order, with a renamed sample",
        "one order, with visits",
    ],
)
def test_what_may_be_chance_is_no_match(files, names, ids):
    table = files.fit(in_columns(names), sheet(range(6), sample=ids), transpose=True)
    assert table.labels.tolist() == Y.tolist()
    assert "6 to the labels file by position" in " ".join(table.notes)


def test_ids_that_are_spelled_alike_come_first(files):
    data = FRAME[NAMES].assign(id=[*IDS[:5], "new"], file=within("{0}.raw", IDS[::-1]))
    table = files.fit(data.to_csv(index=False), sheet(id=IDS))
    assert table.labels.tolist() == Y[:5].tolist()


@pytest.mark.parametrize("match", ["auto", "id"])
def test_so_does_a_column_that_numbers_the_rows_of_both_files(files, match):
    data = FRAME[NAMES].assign(id=range(1, 7), file=within("{0}.raw")).to_csv(index=False)
    labels = sheet(range(6), id=range(1, 7), control_id=IDS[::-1])
    assert files.fit(data, labels, match=match).labels.tolist() == Y.tolist()


def test_ids_like_wells_count_if_nothing_else_tells_the_names_apart(files):
    ids = within("B{1}")
    assert_joined(files.fit(in_columns(within("{0}.fcs", ids)), sheet(id=ids), transpose=True))


def test_counts_that_describe_the_proteins_are_no_samples(files):
    data = FRAME[NAMES].set_axis(IDS).T.rename_axis("Protein.Group")
    data.insert(0, "N.Sequences", [4, 9, 2])
    table = files.fit(data.to_csv(sep="\t"), Y, transpose=True)
    assert table.matrix.shape == (6, 3)
    assert "N.Sequences" in said(table)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("S{}", "S{:03}"),
        ("A{}", "A{:02}"),
        ("PT-{:03}", "pt{:03}"),
        ("Mouse {} L", "Mouse_{:02}L"),
        ("10{:03}", '"10,{:03}"'),
        ("{:08}-aaaa-0bbb-cccc-0123456789ab", "{:08}aaaa0bbbcccc0123456789ab"),
    ],
)
def test_ids_match_whatever_their_padding_and_separators(files, ours, theirs):
    numbers = np.arange(1, 31)
    data = "id,x\n" + "".join(f"{ours.format(i)},{i / 2}\n" for i in numbers)
    shuffled = np.random.default_rng(0).permutation(numbers)
    sheet = "id,y\n" + "".join(f"{theirs.format(i)},{i % 2}\n" for i in shuffled)
    assert files.fit(data, sheet).labels.tolist() == (numbers % 2).tolist()


@pytest.mark.parametrize(
    ("ours", "theirs"), [("S1.5", "S1.05"), ("S1-12", "S11-2"), ("A+", "A-"), ("M1_D-7", "M1_D7")]
)
def test_ids_that_differ_by_more_than_padding_stay_apart(files, ours, theirs):
    data = "id,x\n" + "".join(f"{it},{i / 2}\n" for i, it in enumerate([*"pqrstu", ours]))
    sheet = "id,y\n" + "".join(f"{it},{i % 2}\n" for i, it in enumerate([theirs, *"pqrstu"]))
    assert len(files.fit(data, sheet).labels) == 6

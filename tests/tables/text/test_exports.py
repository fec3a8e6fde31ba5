"""Tables as pipelines, instruments and survey tools write them, to fit and then to predict."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

from core.errors import InvalidInputError
from core.tables.schema import Schema
from tests.tables.writers import said, saved

N, P = 12, 10
RANDOM = np.random.default_rng(0)
COUNTS, LABELS = RANDOM.integers(10, 900, (N, P)), RANDOM.permutation(N) % 2
SAMPLES, GENES = [f"S{i:02}" for i in range(N)], [f"G{j}" for j in range(P)]
SHEET_ROWS = [[SAMPLES[i], ["control", "case"][LABELS[i]]] for i in RANDOM.permutation(N)]


def table_of(*rows, delimiter=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows(rows)
    return stream.getvalue()


SHEET = table_of(["sample", "status"], *SHEET_ROWS)


def in_rows(**margins):
    rows = zip(*margins.values(), *COUNTS, strict=True)
    return table_of([*margins, *SAMPLES], *rows)


def in_columns(*head, foot=()):
    return table_of(*head, *([it, *row] for it, row in zip(SAMPLES, COUNTS, strict=True)), *foot)


def assert_read(files, data, names, sheet=SHEET, **options):
    table = files.fit(data, sheet, **options)
    assert list(table.schema.feature_names) == names
    assert (table.matrix.tolist(), table.labels.tolist()) == (COUNTS.tolist(), LABELS.tolist())
    inputs = files.predict(data, table.schema, transpose=options.get("transpose", False))
    assert (inputs.matrix.tolist(), list(inputs.ids)) == (COUNTS.tolist(), SAMPLES)
    return table


@pytest.mark.parametrize(
    "margins",
    [
        {"mzmed": np.arange(P) + 100.5, "rtmin": np.arange(P) / 7, "npeaks": [12] * P},
        {"node": range(800, 800 + P), "level": ["S"] * P},
        {"Annotation": [""] * P, "score": np.arange(P) / 3, "Class": ["mRNA"] * P},
    ],
)
def test_columns_that_describe_features_are_no_samples(files, margins):
    assert "lacks" not in said(
        assert_read(files, in_rows(name=GENES, **margins), GENES, transpose=True)
    )


def test_samples_before_one_without_any_number_stay_samples(files):
    for samples in (SAMPLES, list("abcdefghijkl")):
        rows = ([it, *row[:2], "n.d.", *row[3:]] for it, row in zip(GENES, COUNTS.T, strict=True))
        with pytest.raises(InvalidInputError, match=f"the file's column '{samples[2]}'"):
            files.fit(table_of(["gene", *samples], *rows), LABELS, transpose=True)


def test_ignore_takes_a_column_at_the_side_out_of_the_fit_and_of_predictions(files):
    data = in_rows(gene=GENES, baseMean=COUNTS.mean(axis=0))
    assert "name them in `ignore`" in said(files.fit(data, SHEET, transpose=True))
    assert not assert_read(files, data, GENES, transpose=True, ignore=("baseMean",)).warnings
    frame = as_parquet(data)
    assert not assert_read(files, frame, GENES, transpose=True, ignore=("baseMean",)).warnings


def as_parquet(data):
    return saved(pd.read_csv(io.StringIO(data)).to_parquet)


@pytest.mark.parametrize("write", [str, as_parquet])
def test_ignoring_a_sheets_column_leaves_its_namesake_to_name_the_features(files, write):
    sheet = table_of(["sample", "status", "name"], *([*it, "n"] for it in SHEET_ROWS))
    data = write(in_rows(Name=GENES, Description=[f"gene {j}" for j in range(P)]))
    assert_read(files, data, GENES, sheet, transpose=True, ignore=("name",))


@pytest.mark.parametrize("write", [str, as_parquet])
def test_a_column_of_kinds_does_not_name_the_features(files, write):
    data = in_rows(Class=["Endogenous"] * (P - 2) + ["Housekeeping"] * 2, Name=GENES)
    schema = assert_read(files, write(data), GENES, transpose=True).schema
    finer = write(in_rows(Class=list("abcdefghii"), Name=GENES))
    assert files.predict(finer, schema, transpose=True).matrix.tolist() == COUNTS.tolist()


def test_a_second_name_that_repeats_or_is_missing_fills_no_blank(files):
    for second in ("Uncharacterized protein", "NA"):
        names = {"gene": [*GENES[:-2], "", ""], "about": [*"abcdefgh", second, second]}
        rows = zip(*names.values(), *COUNTS / 8, strict=True)
        rows = [*rows, *([f"H{j}", f"h{j}", *COUNTS[:, j] / 8] for j in range(P))]
        table = files.fit(table_of([*names, *SAMPLES], *rows), SHEET, transpose=True)
        assert table.schema.feature_names[8:10] == ["x8", "x9"]


def test_a_length_is_not_taken_for_a_models_numbered_gene(files):
    schema = files.fit(in_rows(gene=range(500, 500 + P)), SHEET, transpose=True).schema
    data = in_rows(gene=range(501, 501 + P), Length=[*range(901, 900 + P), 500])
    with pytest.raises(InvalidInputError, match="lacks 1 column"):
        files.predict(data, schema, transpose=True)


def test_controls_at_the_left_stay_samples(files):
    data = in_rows(gene=GENES, Pool=COUNTS[0], Blank=["ND"] * P)
    schema = files.fit(data, SHEET, transpose=True, na_values=("ND",)).schema
    assert list(files.predict(data, schema, transpose=True).ids) == ["Pool", "Blank", *SAMPLES]


def test_a_last_class_called_lod_is_no_footer(files):
    rows = ([["EOD", "LOD"][i >= 6], *row] for i, row in enumerate(COUNTS))
    assert files.fit(table_of(["group", *GENES], *rows), label="group").labels.sum() == 6


def test_blank_and_repeated_names_are_completed_from_a_second_column(files):
    symbols, ids = ["", *GENES[1:-1], "G3"], list(range(500, 500 + P))
    names = ["500", "G1", "G2", "G3|503", *GENES[4:-1], "G3|509"]
    data = in_rows(Hugo_Symbol=symbols, Entrez_Gene_Id=ids)
    schema = assert_read(files, data, names, transpose=True).schema
    assert_read(files, as_parquet(data), names, transpose=True)
    as_floats = in_rows(Hugo_Symbol=symbols, Entrez_Gene_Id=np.array(ids, float))
    assert_read(files, as_floats, names, transpose=True)
    single = data.replace("G3,509", "OTHER,509")
    inputs = files.predict(single, schema, "zero", transpose=True)
    assert inputs.matrix[:, :-1].tolist() == COUNTS[:, :-1].tolist()


def test_a_model_that_knows_a_nameless_row_by_its_place_still_finds_it(files):
    symbols = [*GENES[:4], "", *GENES[5:]]
    schema = Schema([it or "x4" for it in symbols], (0, 1))
    data = in_rows(gene=symbols, Entrez_Gene_Id=range(P))
    assert files.predict(data, schema, transpose=True).matrix.tolist() == COUNTS.tolist()


def test_repeated_names_alone_are_refused_as_rows(files):
    with pytest.raises(InvalidInputError, match="rows 4 and 10 both have it"):
        files.fit(in_rows(gene=[*GENES[:-1], "G3"]), SHEET, transpose=True)


def test_features_known_only_by_their_count_get_a_warning_in_a_longer_file(files):
    data = in_rows(**{"row ID": range(1, P + 1)})
    schema = files.fit(data, SHEET, transpose=True).schema
    assert not files.predict(data, schema, transpose=True).warnings
    longer = data + table_of([P + 1, *COUNTS[:, 0]])
    assert "numbered them afresh" in said(files.predict(longer, schema, transpose=True))
    catalogued = in_rows(gene=range(11, 11 + P))
    schema = files.fit(catalogued, SHEET, transpose=True).schema
    longer = catalogued + table_of([7, *COUNTS[:, 0]])
    assert not files.predict(longer, schema, transpose=True).warnings


def test_unassigned_reads_are_named(files):
    data = in_rows(gene=[*GENES[:-2], "__no_feature", "__ambiguous"])
    assert "features: '__no_feature', '__ambiguous'" in said(files.fit(data, SHEET, transpose=True))
    ignored = "__no_feature", "__ambiguous"
    assert not files.fit(data, SHEET, transpose=True, ignore=ignored).warnings


@pytest.mark.parametrize(
    ("corner", "numbers"),
    [
        ("PARENT_SAMPLE_NAME", [55, 35, 50, 62, 71, 93, 111, 112, 132, 136]),
        ("vial", [35, 50, 55, 62, 71, 93, 111, 112, 132, 100000007]),
        ("wavenumber", [4000.5 - 2 * j for j in range(P)]),
    ],
)
def test_numbers_may_name_the_features(files, corner, numbers):
    assert_read(files, in_columns([corner, *numbers]), list(map(str, numbers)))


def test_a_first_row_that_rises_like_the_others_is_data(files):
    rows = zip(["blank", *SAMPLES[1:]], COUNTS.cumsum(axis=1), strict=True)
    assert files.fit(table_of(*([it, *row] for it, row in rows)), LABELS).matrix.shape == (N, P)


@pytest.mark.parametrize("first", ["#SampleID", "sample-id"])
@pytest.mark.parametrize("second", [["#q2:types", "categorical"], ["# The first run."]])
@pytest.mark.parametrize("header", [None, True])
def test_qiimes_sheets_keep_their_header_and_every_sample(files, first, second, header):
    sheet = table_of([first, "status"], second, *SHEET_ROWS, delimiter="\t")
    table = assert_read(files, in_columns(["id", *GENES]), GENES, sheet, labels_header=header)
    assert "lacks" not in said(table)


def test_a_header_that_was_commented_out_gives_way_to_the_one_below(files):
    assert_read(files, in_columns(["#SampleID", *"abcdefghij"], ["vial", *GENES]), GENES)


def test_a_sample_without_numbers_is_no_second_row_of_units(files):
    head = ["id", *GENES], ["", *["mg/l"] * P], ["S99", *["n.d."] * P]
    with pytest.raises(InvalidInputError, match=r"'n\.d\.' is not a number"):
        files.fit(in_columns(*head), np.append(1, LABELS))


def test_olinks_rows_above_and_below_the_samples_are_skipped(files):
    head = [["Panel", *["Inflammation"] * P], ["Assay", *GENES]]
    head += [[it, *(f"{it[0]}{j:05}" for j in range(P))] for it in ("Uniprot ID", "OlinkID")]
    foot = [["LOD", *[0.5] * P], ["Missing Data freq.", *["2%"] * P]]
    assert_read(files, in_columns(*head, [""] * (P + 1), foot=foot), GENES)


def test_qualtrics_questions_and_import_ids_are_no_answers(files):
    names = ["StartDate", "Q1", "Q2"]
    head = [names, ["Start Date", "How often?", "Are you ill?"]]
    head += [[f'{{"ImportId":"{it}"}}' for it in names]]
    rows = [
        ["2020-01-01", ["Never", "Often"][i // 6], ["No", "Yes"][y]] for i, y in enumerate(LABELS)
    ]
    table = files.fit(data := table_of(*head, *rows), label="Q2", positive=("Yes",))
    assert (table.labels.tolist(), table.schema.feature_names) == (LABELS.tolist(), ["Q1=Often"])
    assert re.findall(r"Skipped line (\d)", said(table)) == ["2", "3"]
    assert files.predict(data, table.schema).matrix[:, 0].tolist() == [0] * 6 + [1] * 6

import gzip
import re
import shutil
import subprocess

import numpy as np
import pytest

from core.errors import InvalidInputError, TooLargeError
from core.inference.calls import Calls
from core.tables.formats.genomics import plink_text
from core.tables.options import Limits, ReadOptions
from core.tables.study.training import read_training
from core.tables.table import Derived
from tests.tables.genotypes import (
    CALLS,
    PEOPLE,
    SITES,
    bed_set,
    cohort,
    cohort_vcf,
    pgen_set,
    raw,
    traw,
    vcf,
)
from tests.tables.other_programs import tar
from tests.tables.writers import said, text

SHEET = text("FID IID y", *(f"F {it} {i % 2}" for i, it in reversed(list(enumerate(PEOPLE)))))
UNEVEN = {0: "0/0:12", 1: "0|12:7", 2: "1"}
PARTLY = {0: "0/0", 1: "0/0:7:0.25,0.75", 2: "0/1:7:2"}
FORMS = {
    "bed": bed_set(),
    "bed without names": dict(zip("abc", bed_set().values(), strict=True)),
    "bed in a tar": tar(bed_set() | {"x.log": "PLINK v1.90\n"}),
    "VCF": vcf(),
    "VCF in blocks": gzip.compress(vcf()[:90].encode()) + gzip.compress(vcf()[90:].encode()),
    "VCF of dosages": vcf(form="GT:DP:DS", spell=lambda it: "." if it != it else f"./.:9:{it}"),
    "VCF with more fields": vcf(form="GT:DP", spell=lambda it: UNEVEN.get(it, ".")),
    "VCF with some dosages": vcf(form="GT:DP:DS", spell=lambda it: PARTLY.get(it, "./.:3:.")),
    "traw": traw(),
}


@pytest.mark.parametrize("form", FORMS)
def test_genotypes_count_the_effect_allele_and_are_joined_by_id(files, form):
    table = files.fit(FORMS[form], labels=SHEET)
    np.testing.assert_array_equal(table.matrix[:], CALLS)
    assert table.labels.tolist() == [0, 1, 0, 1, 0]
    assert table.schema.feature_names == ["rs1", "rs2", "rs3"]
    assert table.schema.variant_of(1) == ("rs2", "7", 101, "T", "C")
    inputs = files.predict(FORMS[form], table.schema)
    np.testing.assert_array_equal(inputs.matrix[:], CALLS)
    assert inputs.ids == [f"F_{it}" if form == "traw" else it for it in PEOPLE]
    assert isinstance(files.refusal(FORMS[form], limits=Limits(rows=4)), TooLargeError)


def test_the_fam_files_phenotype_is_the_label(files):
    table = files.fit(bed_set())
    assert (table.labels.tolist(), table.schema.classes) == ([0, 1, 1, 0], ("control", "case"))
    np.testing.assert_array_equal(table.matrix[:], CALLS[[0, 1, 2, 4]])
    assert "Send a file as `labels`" in files.refusal(bed_set(phenotypes=[-9] * 5)).detail


def test_a_pgen_file_gives_the_dosages_that_it_was_made_from(files):
    table = files.fit(pgen_set())
    np.testing.assert_array_equal(table.matrix[:], cohort())
    np.testing.assert_array_equal(files.predict(cohort_vcf(), table.schema).matrix[:], cohort())


def test_variants_are_matched_by_id_and_turned_to_the_models_allele(files):
    schema = files.fit(bed_set()).schema
    swapped = np.c_[CALLS[:, 2], 2 - CALLS[:, 0], CALLS[:, 1]]
    rows = (f"F {it} 0 0 1 -9 {a} {b} {c}" for it, (a, b, c) in zip(PEOPLE, swapped, strict=True))
    for content in (
        vcf(swapped, [SITES[2], ("rs1", "A", "G"), SITES[1]]),
        text("FID IID PAT MAT SEX PHENOTYPE rs3_C rs1_A rs2_T", *rows),
    ):
        inputs = files.predict(content, schema)
        np.testing.assert_array_equal(inputs.matrix[:], CALLS)
        assert "Turned 1 variant" in said(inputs)


def test_other_alleles_and_absent_variants_are_reported(files):
    schema = files.fit(bed_set()).schema
    inputs = files.predict(bed_set(sites=[("rs1", "C", "T"), *SITES[1:]]), schema)
    assert np.isnan(inputs.matrix[:, 0]).all()
    assert "not the model's, so they were treated as missing: 'rs1'" in said(inputs)
    with pytest.raises(InvalidInputError, match="'rs3'"):
        files.predict(vcf(CALLS, SITES[:2]), schema)


def test_variants_with_other_ids_are_matched_by_position_and_alleles(files):
    schema = files.fit(vcf(sites=[(".", *it[1:]) for it in SITES]), labels=SHEET).schema
    sites = [(".", "A", "G"), SITES[1], (".", *SITES[2][1:])]
    content = vcf(np.c_[2 - CALLS[:, 0], CALLS[:, 1:]], sites).replace("\n7\t", "\nchr7\t")
    inputs = files.predict(content, schema)
    np.testing.assert_array_equal(inputs.matrix[:], CALLS)
    assert "Matched 3 variants by position" in said(inputs)
    assert "Turned 1 variant" in said(inputs)
    with pytest.raises(InvalidInputError, match="none of the columns"):
        files.predict(content.replace("chr7", "chr8"), schema)


@pytest.mark.parametrize("alleles", [("A", "AT"), ("C", "A"), (".", "A")])
def test_another_variant_at_the_same_position_is_no_match(files, alleles):
    schema = files.fit(vcf(sites=[("rs1", "AT", "A"), *SITES[1:]]), labels=SHEET).schema
    with pytest.raises(InvalidInputError, match="'rs1'"):
        files.predict(vcf(sites=[(".", *alleles), *SITES[1:]]), schema)


def test_the_placeholder_allele_of_a_gvcf_is_not_compared(files):
    schema = files.fit(bed_set()).schema
    sites = [(name, f"{alt},<NON_REF>", ref) for name, alt, ref in SITES]
    inputs = files.predict(vcf(sites=sites), schema)
    np.testing.assert_array_equal(inputs.matrix[:], CALLS)
    assert "variant" not in said(inputs)


def test_sites_without_an_id_or_with_one_id_twice_get_names_of_their_own(files):
    sites = [(".", "G", "A"), ("rs2", "T", "C"), ("rs2", "G", "C")]
    schema = files.fit(vcf(sites=sites), labels=SHEET).schema
    assert schema.feature_names == ["7:100:A:G", "rs2:C:T", "rs2:C:G"]
    reordered = vcf(CALLS[:, [0, 2, 1]], [sites[0], sites[2], sites[1]])
    np.testing.assert_array_equal(files.predict(reordered, schema).matrix[:], CALLS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bed_set()["x.bed"], "bed, bim and fam"),
        (bed_set() | {"x.bed": bed_set()["x.bed"][:-1]}, "5 people and 3 variants"),
        (pgen_set() | {"x.pgen": pgen_set()["x.pgen"][:-9]}, "cut short"),
        (vcf()[:-5], "line 6"),
        (vcf().replace("1|0", "0/1/1"), "no GT"),
    ],
)
def test_an_incomplete_set_is_refused(files, content, cause):
    assert cause in files.refusal(content, labels=SHEET).detail


BLURRED = np.where(np.eye(5, 3) * [1, 0, 1], 0.25, CALLS)


@pytest.mark.parametrize("calls", [CALLS, BLURRED], ids=["calls", "dosages"])
@pytest.mark.parametrize(
    ("export", "options"),
    [
        (raw, {}),
        (raw, {"always": "SEX", "label": "PHENOTYPE"}),
        (lambda it: raw(it, " ").replace("\n", "\r\n"), {"labels": SHEET, "ignore": "rs1_G(/A)"}),
        (traw, {"labels": SHEET}),
    ],
)
def test_a_packed_export_is_what_the_reader_of_any_text_finds(
    files, monkeypatch, calls, export, options
):
    monkeypatch.setattr(plink_text, "_BYTES_TURNED", 10)
    ours, theirs = (files.fit(export(calls), **options, quote=it) for it in (None, "double"))
    assert isinstance(ours.matrix, Calls)
    assert (ours.matrix.sources[-2:] >= 0).tolist() == [True, calls is CALLS]
    np.testing.assert_array_equal(ours.matrix[:], theirs.matrix + (theirs.origin or 0))
    np.testing.assert_array_equal(ours.labels, theirs.labels)
    assert ours.schema.to_json() | {"dialect": 0} == theirs.schema.to_json() | {"dialect": 0}
    assert ours.warnings == theirs.warnings
    inputs = [files.predict(export(calls), theirs.schema, quote=it) for it in (None, "double")]
    np.testing.assert_array_equal(inputs[0].matrix[:], inputs[1].matrix)
    assert inputs[0].ids == inputs[1].ids


def test_an_edited_export_is_read_as_any_text(files):
    np.testing.assert_array_equal(files.fit(raw(3 * CALLS), labels=SHEET).matrix, 3 * CALLS)
    masked = files.fit(traw(), labels=SHEET, na_values="2").matrix
    np.testing.assert_array_equal(masked, np.where(CALLS == 2, np.nan, CALLS))
    with_row_names = files.fit(re.sub(r"\nF\tp(.)", r"\nrow\1\tF\tp\1", raw()))
    assert with_row_names.labels.tolist() == [0, 1, 1, 0]
    np.testing.assert_array_equal(with_row_names.matrix, CALLS[[0, 1, 2, 4]])
    for ragged in (raw()[:-3], raw().replace("\n", "\ta\tb\n", 1)):
        assert files.refusal(ragged).code == "ragged_rows"


@pytest.mark.parametrize(
    "content",
    [bed_set(), tar(bed_set()), pgen_set(), vcf(), raw(BLURRED), traw()],
    ids=["bed", "archive", "pgen", "VCF", "raw", "traw"],
)
def test_another_trait_reads_nothing_again_but_a_bed_file_in_place(files, tmp_path, content):
    upload, derived = files.upload(content), Derived(tmp_path / "derived", lambda *_: None)

    def read(**options):
        labels = files.save(text("IID a b", *(f"p{i} {i % 2} {i % 3 // 2}" for i in range(300))))
        return read_training(
            upload, ReadOptions(**options), Limits(), labels=labels, derived=derived
        )

    def kept():
        return {it: it.stat() for it in derived.folder.glob("*/*")}

    first, before = read(labels_column="a"), kept()
    for name, path in upload if isinstance(content, dict) else [("", upload)]:
        if name != "x.bed":
            path.write_text("spoilt")
    second = read(labels_column="b", na_values="-9")
    np.testing.assert_array_equal(second.matrix[:], first.matrix[:])
    assert (second.schema.variants, second.notes) == (first.schema.variants, first.notes)
    assert second.labels[:5].tolist() == [0, 0, 1, 0, 0]
    assert {it: (at.st_ino, at.st_mtime_ns) for it, at in kept().items()} == {
        it: (at.st_ino, at.st_mtime_ns) for it, at in before.items()
    }


def test_a_phenotype_file_has_plinks_codes(files):
    def sheet(*columns):
        head = ["FID", "IID", *"ab"[: len(columns)]]
        return text(
            *(" ".join(map(str, it)) for it in [head, *zip("FFFFF", PEOPLE, *columns, strict=True)])
        )

    coded = [1, 2, -9, 0, 2]
    table = files.fit(bed_set(), labels=sheet(coded))
    assert (table.labels.tolist(), table.schema.classes) == ([0, 1, 1], (1, 2))
    assert "-9 and 0 counted as missing" in said(table)
    assert "was taken to be" not in said(table)
    assert files.fit(bed_set(), labels=sheet([0, 1, -9, 0, 1])).labels.tolist() == [0, 1, 0, 1]
    pooled = files.fit(bed_set(), labels=sheet(coded), positive=("1", "2"))
    assert pooled.labels.tolist() == [1, 1, 0, 1]
    assert files.refusal(bed_set(), labels=sheet(coded, [1, 2, 1, 2, 1])).code == "ambiguous_labels"


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_the_counted_allele_is_that_of_plink2s_own_exports(files, tmp_path):
    def export(ending, *flags):
        command = ["plink2", "--bfile", "x", "--memory", "640", "--out", "y", *flags]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        return {it: (tmp_path / f"y.{it}").read_bytes() for it in ending.split()}

    for name, content in bed_set().items():
        (tmp_path / name).write_bytes(files.save(content).read_bytes())
    schema = files.fit(bed_set()).schema
    for content, is_turned in (
        (export("raw", "--export", "A"), True),  # these count REF
        (export("traw", "--export", "A-transpose"), True),
        (export("vcf.gz", "--export", "vcf", "bgz"), False),
        (export("pgen pvar psam", "--make-pgen"), False),
    ):
        inputs = files.predict(content, schema)
        np.testing.assert_array_equal(inputs.matrix[:], CALLS)
        assert ("Turned 3 variants" in said(inputs)) == is_turned

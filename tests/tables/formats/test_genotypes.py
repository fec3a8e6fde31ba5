import gzip

import numpy as np
import pytest

from core.errors import InvalidInputError, TooLargeError
from core.tables.options import Limits
from tests.tables.genotypes import CALLS, PEOPLE, SITES, bed_set, cohort, cohort_vcf, pgen_set, vcf
from tests.tables.other_programs import tar
from tests.tables.writers import said, text

SHEET = text("FID IID y", *(f"F {it} {i % 2}" for i, it in reversed(list(enumerate(PEOPLE)))))
FORMS = {
    "bed": bed_set(),
    "bed without names": dict(zip("abc", bed_set().values(), strict=True)),
    "bed in a tar": tar(bed_set() | {"x.log": "PLINK v1.90\n"}),
    "VCF": vcf(),
    "VCF in blocks": gzip.compress(vcf()[:90].encode()) + gzip.compress(vcf()[90:].encode()),
    "VCF of dosages": vcf(form="GT:DP:DS", spell=lambda it: "." if it != it else f"./.:9:{it}"),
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
    assert inputs.ids == PEOPLE
    assert isinstance(files.refusal(FORMS[form], limits=Limits(rows=4)), TooLargeError)


def test_the_fam_files_phenotype_is_the_label(files):
    table = files.fit(bed_set())
    assert (table.labels.tolist(), table.schema.classes) == ([0, 1, 1, 0], ("control", "case"))
    np.testing.assert_array_equal(table.matrix[:], CALLS[[0, 1, 2, 4]])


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

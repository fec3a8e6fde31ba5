"""Small sets of genotypes, and ways to write them."""

from pathlib import Path

import numpy as np

from tests.tables.writers import text

CALLS = np.array([[0, 1, 2], [1, np.nan, 0], [2, 2, 1], [0, 0, 0], [1, 0, 2]])
PEOPLE = [f"p{i}" for i in range(5)]
SITES = [("rs1", "G", "A"), ("rs2", "T", "C"), ("rs3", "C", "A")]  # the counted allele comes first


def bed_set(calls=CALLS, sites=SITES, phenotypes=(1, 2, 2, 0, 1)):
    codes = np.select([calls == 2, calls == 1, calls == 0], [0, 2, 3], 1).T
    codes = np.pad(codes, ((0, 0), (0, -len(calls) % 4))).reshape(len(sites), -1, 4)
    return {
        "x.fam": text(*(f"F {it} 0 0 1 {y}" for it, y in zip(PEOPLE, phenotypes, strict=True))),
        "x.bed": b"\x6c\x1b\x01" + (codes << [0, 2, 4, 6]).sum(axis=2).astype("u1").tobytes(),
        "x.bim": text(*(f"7\t{it}\t0\t{100 + j}\t{a}\t{b}" for j, (it, a, b) in enumerate(sites))),
    }


def vcf(calls=CALLS, sites=SITES, form="GT", spell=None, people=PEOPLE):
    spell = spell or (lambda it: "./." if it != it else ["0/0", "1|0", "1/1"][int(it)])
    head = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *people]
    rows = [
        ["7", str(100 + j), name, ref, alt, ".", "PASS", ".", form, *map(spell, calls[:, j])]
        for j, (name, alt, ref) in enumerate(sites)
    ]
    dosage = '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">'
    return text("##fileformat=VCFv4.2", dosage, *("\t".join(row) for row in [head, *rows]))


def spelled(it):
    return "NA" if it != it else f"{it:g}"


def raw(calls=CALLS, delimiter="\t"):
    head = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
    head += [f"{it}_{a}(/{b})" for it, a, b in SITES]
    rows = [
        ["F", it, "0", "0", str(1 + i % 2), y, *map(spelled, calls[i])]
        for i, (it, y) in enumerate(zip(PEOPLE, ["1", "2", "2", "-9", "1"], strict=True))
    ]
    return text(*map(delimiter.join, [head, *rows]))


def traw(calls=CALLS):
    head = ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *(f"F_{it}" for it in PEOPLE)]
    rows = [
        ["7", it, "0", str(100 + j), a, b, *map(spelled, calls[:, j])]
        for j, (it, a, b) in enumerate(SITES)
    ]
    return text(*map("\t".join, [head, *rows]))


def cohort():
    """300 people at sites for which plink2 uses each of its ways to store calls and dosages."""
    i = np.arange(300)
    common, rare = i * i % 7 % 3, (i % 41 == 0) * 1.0
    near = np.where(i % 50 == 1, 1, common)
    sites = [
        common,
        near,
        2 - near,
        rare,
        2 - rare,
        i * i % 5 % 2 + rare,
        np.where(rare, 1, np.nan),
    ]
    shifts = [np.where(i % every == 0, 1 / 16, 0) for every in (1, 3, 60)]
    return np.column_stack(
        [*sites, *(np.abs((i // (3 + j)) % 3 - it) for j, it in enumerate(shifts))]
    )


def cohort_vcf():
    """cohort.pgen is what `plink2 --vcf FILE dosage=DS --make-pgen` makes of this."""
    calls, slashes = cohort(), iter("/||" * 1000)

    def spell(it):
        return "./.:." if it != it else f"{round(it) // 2}{next(slashes)}{int(it > 0.5)}:{it}"

    sites = [(f"rs{j}", "G", "A") for j in range(calls.shape[1])]
    return vcf(calls, sites, "GT:DS", spell, [f"p{i}" for i in range(300)])


def pgen_set():
    return {
        "x.pgen": (Path(__file__).parent / "formats" / "cohort.pgen").read_bytes(),
        "x.psam": text("#IID\tSEX\tPHENO1", *(f"p{i}\tNA\t{1 + i % 2}" for i in range(300))),
        "x.pvar": text(*("\t".join(it.split("\t")[:5]) for it in cohort_vcf().splitlines())),
    }

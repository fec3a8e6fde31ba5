"""VCF. A variant's feature counts the alleles other than REF: by its dosage DS, or else its GT."""

import re
from functools import lru_cache, partial
from itertools import starmap

import numpy as np

from core.errors import InvalidInputError
from core.tables.formats.genomics.genotypes import genotype_table, variant
from core.tables.formats.genomics.packing import Facts, Packer, packed_once
from core.tables.names import tidy
from core.tables.source import Source, unreadable
from core.tables.table import Floats, ReadRequest, Table
from core.tables.text.lines import Text
from core.tables.variants import Variant

_LEADING = 9  # CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT
_CALL = re.compile(r"[/|]?(\d+|\.)(?:[/|](\d+|\.))?")
_ALLELES = np.full(256, -9.0)  # by an allele's one character; negative if it is none
_ALLELES[[ord("0"), *b"123456789", ord(".")]] = [0, *[1] * 9, np.nan]


def read(source: Source, request: ReadRequest) -> Table:
    matrix, facts = packed_once(partial(_pack, source, request), request)
    variants = list(starmap(Variant, facts["variants"]))
    note = "Read as VCF; each feature counts the ALT alleles."
    table = genotype_table(matrix, variants, note, request)
    table.ids["header"] = facts["people"]
    table.warnings += facts["warnings"]
    return table


def _pack(source: Source, request: ReadRequest, packer: Packer) -> Facts:
    text, variants = Text(source, request.with_options(transpose=True)), []
    with text.open() as stream:
        lines = ((i, it.rstrip("\n")) for i, it in enumerate(stream, 1) if not it.isspace())
        header = next((it for _, it in lines if it[:2] != "##"), "")
        people = [tidy(it) for it in header.split("\t")[_LEADING:]]
        if not header.startswith("#CHROM") or not people:
            raise unreadable(
                "the VCF file names no samples", "Send a pvar file with its pgen and psam"
            )
        for number, line in lines:
            *site, calls = line.split("\t", _LEADING)
            if len(site) != _LEADING or calls.count("\t") != len(people) - 1:
                raise _malformed(
                    number, f"does not have a call for each of the {len(people):,} samples"
                )
            variants.append(tuple(variant(site[2], site[0], site[1], site[4], site[3])))
            try:
                dosages = _dosages(site[8].split(":"), calls, len(people))
            except ValueError:
                raise _malformed(
                    number, "has a call that is no GT of one or two alleles, nor a DS"
                ) from None
            packer.add(dosages)
    return {"people": people, "variants": variants, "warnings": text.warnings}


def _dosages(fields: list[str], calls: str, people: int) -> Floats:
    if fields == ["GT"] and len(calls) == 4 * people - 1 and calls.isascii():  # all are as 0/1
        chars = np.frombuffer(f"{calls}\t".encode(), np.uint8).reshape(people, 4)
        first, second = _ALLELES[chars[:, 0]], _ALLELES[chars[:, 2]]
        if np.isin(chars[:, 1], [*b"/|"]).all() and not ((first < 0) | (second < 0)).any():
            return np.asarray(first + second)
    dosage = fields.index("DS") if "DS" in fields else None
    if dosage is None and fields[0] != "GT":
        raise ValueError
    values = np.full(people, np.nan)
    for i, cell in enumerate(calls.split("\t")):
        parts = cell.split(":")
        if dosage is not None and dosage < len(parts) and parts[dosage].strip(".,"):
            values[i] = sum(map(float, parts[dosage].split(",")))
        elif fields[0] == "GT":
            values[i] = _count(parts[0])
    return values


@lru_cache(256)
def _count(call: str) -> float:
    """A single allele counts twice, as PLINK has it for a man's X."""
    if not (match := _CALL.fullmatch(call.strip())):
        raise ValueError
    alleles = (match[1], match[2] or match[1])
    return np.nan if "." in alleles else float(sum(it != "0" for it in alleles))


def _malformed(line: int, cause: str) -> InvalidInputError:
    return unreadable(f"line {line} of the VCF file {cause}", "Mend it, or send the file whole")

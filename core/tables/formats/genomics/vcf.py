"""VCF. A variant's feature counts the alleles other than REF: by its dosage DS, or else its GT."""

import re
from functools import lru_cache, partial

import numpy as np
from fastnumbers import try_array

from core.errors import InvalidInputError
from core.tables.formats.genomics.genotypes import by_field, genotype_table, variant
from core.tables.formats.genomics.packing import Facts, Packer, packed_once
from core.tables.names import tidy
from core.tables.source import Source, unreadable
from core.tables.table import Floats, ReadRequest, Table
from core.tables.text.lines import Text

_LEADING = 9  # CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT
_CALL = re.compile(r"[/|]?(\d+|\.)(?:[/|](\d+|\.))?")
_ALLELES = np.full(256, -9.0)  # by an allele's one character; negative if it is none
_ALLELES[[ord("0"), *b"123456789", ord(".")]] = [0, *[1] * 9, np.nan]
_TAB, _COLON = b"\t:"
_UNREAD = -1.0  # as any negative number


def read(source: Source, request: ReadRequest) -> Table:
    return genotype_table(*packed_once(partial(_pack, source, request), request), request)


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
            variants.append(variant(site[2], site[0], site[1], site[4], site[3]))
            try:
                dosages = _dosages(site[8].split(":"), calls, len(people))
            except ValueError:
                raise _malformed(
                    number, "has a call that is no GT of one or two alleles, nor a DS"
                ) from None
            packer.add(dosages)
    notes = ["Read as VCF; each feature counts the ALT alleles."]
    ids = {"header": people}
    return Facts(by_field(variants), notes, text.warnings, ids, packing=source.packing)


def _dosages(fields: list[str], calls: str, people: int) -> Floats:
    """The usual cells are read all at once, and the others one by one."""
    dosage = fields.index("DS") if "DS" in fields else None
    if dosage is None and fields[0] != "GT":
        raise ValueError
    values = np.full(people, _UNREAD)
    if calls.isascii():
        values = _plain_calls(calls, people) if dosage is None else _plain_dosages(calls, dosage)
    odd = np.flatnonzero(values < 0).tolist()
    cells = calls.split("\t") if odd else []
    for i in odd:
        parts = cells[i].split(":")
        if dosage is not None and dosage < len(parts) and parts[dosage].strip(".,"):
            values[i] = sum(map(float, parts[dosage].split(",")))
        else:
            values[i] = _count(parts[0]) if fields[0] == "GT" else np.nan
    return values


def _plain_calls(calls: str, people: int) -> Floats:
    """Those that start as 0/1 does."""
    chars = np.frombuffer(f"{calls}\t\0\0\0".encode(), np.uint8)
    if len(chars) == 4 * people + 3 and (chars[3::4] == _TAB).all():
        first, mark, second, end = chars[:-3].reshape(people, 4).T
    else:
        starts = np.append(0, np.flatnonzero(chars == _TAB)[:-1] + 1)
        first, mark, second, end = (chars[k:].take(starts) for k in range(4))
    first, second = _ALLELES.take(first), _ALLELES.take(second)
    is_plain = ((mark == ord("/")) | (mark == ord("|"))) & ((end == _TAB) | (end == _COLON))
    return np.where(is_plain & ~((first < 0) | (second < 0)), first + second, _UNREAD)


def _plain_dosages(calls: str, dosage: int) -> Floats:
    """Those with one number as this field."""
    chars = np.frombuffer(f"{calls}\t".encode(), np.uint8)
    lasts = np.flatnonzero(chars[(chars == _TAB) | (chars == _COLON)] == _TAB)
    places = np.append(0, lasts[:-1] + 1) + dosage  # among all the fields of the line
    parts, values = calls.replace("\t", ":").split(":"), np.empty(len(lasts))
    cells = [parts[k] for k in np.minimum(places, lasts).tolist()]
    try_array(cells, values, on_fail=_UNREAD, allow_underscores=False)
    return np.where(places <= lasts, values, _UNREAD)


@lru_cache(256)
def _count(call: str) -> float:
    """A single allele counts twice, as PLINK has it for a man's X."""
    if not (match := _CALL.fullmatch(call.strip())):
        raise ValueError
    alleles = (match[1], match[2] or match[1])
    return np.nan if "." in alleles else float(sum(it != "0" for it in alleles))


def _malformed(line: int, cause: str) -> InvalidInputError:
    return unreadable(f"line {line} of the VCF file {cause}", "Mend it, or send the file whole")

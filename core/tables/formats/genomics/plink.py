"""PLINK's sets: bed, bim and fam; or pgen, pvar and psam. A feature counts A1, which is ALT."""

import re

from core.errors import InvalidInputError
from core.inference.calls import MAGIC
from core.tables.cells.builder import empty_table
from core.tables.formats.genomics import pgen
from core.tables.formats.genomics.genotypes import by_field, genotype_table, variant
from core.tables.formats.genomics.packing import Facts, Packer, mapped, packed_once
from core.tables.formats.genomics.phenotypes import FAM
from core.tables.names import shown
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.lines import Text

_BIM = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]


def read(source: Source, request: ReadRequest) -> Table:
    def pack(packer: Packer) -> Facts:
        facts = _facts(source, request)
        with source.unpacked() as path:
            for row in pgen.dosages(path, len(facts.people["IID"]), len(facts.variants[0])):
                packer.add(row)
        return facts

    if not source.packing and source.head(len(MAGIC)) == MAGIC:
        calls, facts = mapped(source.path, lambda: _facts(source, request), request)
        pgen.check_bed(source.path, *calls.shape)
    else:
        calls, facts = packed_once(pack, request)
    return genotype_table(calls, facts, request)


def _facts(source: Source, request: ReadRequest) -> Facts:
    sides = {side: it for it in source.companions if (side := _side(it))}
    if len(sides) != 2 or sum(bool(_side(it)) for it in source.companions) != 2:
        kinds = {"variants": "variants (bim or pvar)", "people": "people (fam or psam)"}
        lacking = " or of ".join(it for side, it in kinds.items() if side not in sides)
        fault = f"no file of {lacking}" if lacking else "several files of variants or of people"
        raise unreadable(
            f"it holds PLINK's genotypes with {fault}",
            "Send bed, bim and fam, or pgen, pvar and psam, each as `data` or in one archive",
        )
    people = _columns(sides["people"], FAM, request.with_options(transpose=False))
    sites = _columns(sides["variants"], _BIM, request.with_options(transpose=True))
    if "IID" not in people or not {"ID", "CHROM", "POS", "ALT", "REF"} <= sites.keys():
        raise unreadable("its psam file has no IID, or its pvar file lacks a standard column")
    request.limits.check(rows=len(people["IID"]), columns=len(sites["ID"]))
    if not (people["IID"] and sites["ID"]):
        raise empty_table()
    variants = map(variant, *(sites[it] for it in ("ID", "CHROM", "POS", "ALT", "REF")))
    notes = ["Read as PLINK; each feature counts A1, or ALT."]
    return Facts(by_field(variants), notes, people=people, packing=source.packing)


def _side(file: Source) -> str | None:
    """What a file of the set lists, by its name or else by its first line."""
    if ending := re.search(r"(?i)\.(fam|psam|bim|pvar)(\.\w+)?$", file.name):
        return "people" if ending[1].lower() in ("fam", "psam") else "variants"
    cells = file.head().decode(errors="replace").partition("\n")[0].split()
    if cells and cells[0].startswith("#"):
        return "people" if cells[0] in ("#FID", "#IID") else "variants"
    if len(cells) != 6:
        return None
    return "variants" if re.fullmatch(r"[A-Z]+", cells[5]) and cells[5] != "NA" else "people"


def _columns(file: Source, default: list[str], request: ReadRequest) -> dict[str, list[str]]:
    """A table apart by white space, with a header that starts with # or else the default one."""
    if file.head().startswith(b"\x28\xb5\x2f\xfd"):
        raise unreadable(
            f"{shown(file.name)} is compressed with Zstandard", "Unpack it, or use gzip"
        )
    names, rows = default, list[list[str]]()
    with Text(file, request).open() as lines:
        for number, line in enumerate(lines, 1):
            if line.startswith("#") and not rows:
                names = names if line.startswith("##") else line[1:].split()
            elif cells := line.split("\t") if line.count("\t") == len(names) - 1 else line.split():
                if len(cells) < len(names):
                    raise InvalidInputError(
                        "ragged_rows",
                        f"Line {number} of {shown(file.name)} has too few cells. Send it whole.",
                    )
                rows.append(cells)
    return {
        name: [row[j].strip() for row in rows] for j, name in enumerate(names) if name != "INFO"
    }

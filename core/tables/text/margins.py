"""With features in rows: the columns at either side that name and describe the features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from core.tables.cells.spelling import is_number
from core.tables.names import listing
from core.tables.text.extent import Extent
from core.tables.text.header import is_feature_heading, is_word

_WIDEST = 20  # columns at either side
_ANNOTATION = re.compile(
    r"#?(?:chr|chrom|chromosome|seqnames?|start|end|stop|strand|pos|position|bp|\(c\)m|cm"
    r"|(?:gene|transcript|effective|exon)?[ _.]?length|counted|ref|alt|description|taxonomy"
    r"|consensus ?lineage|gc(?:[ _.]content)?|m/?z|rt|retention[ _.]time|(?:gene[ _.])?biotype"
    r"|(?:entrez|hugo|hgnc|ensembl|gene|probe|transcript)[ _.]?(?:gene[ _.]?)?"
    r"(?:id|symbol|name)s?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Margins:
    left: int = 0
    right: int = 0
    names: int = 0  # the column, among those at the left, that names the features


def is_annotation(heading: str) -> bool:
    """Whether a column under this heading is no sample, even if it holds numbers."""
    return bool(_ANNOTATION.fullmatch(heading))


def annotations_warning(headings: Sequence[str]) -> str:
    return f"Left out as no samples, since they describe the features: {listing(headings, 10)}."


def find_margins(extent: Extent, header: Sequence[str], row_names: bool | None) -> Margins:
    if row_names is False or extent.width == 1:
        return Margins()
    columns = list(zip(*(row.cells for row in extent.data if row.size > 1), strict=False))[
        : extent.width
    ]
    wordy = [sum(map(is_word, it)) > sum(map(is_number, it)) for it in columns]

    def describes(j: int) -> bool:
        if header and is_annotation(header[j]):
            return True
        if j >= len(columns) or all(wordy):
            return False
        return wordy[j]

    if not (columns and (describes(0) or row_names or _holds_names(columns, header, wordy[0]))):
        return Margins()
    left, most = 1, min(_WIDEST, extent.width - 1)
    while left < most and describes(left):
        left += 1
    right = 0
    while right < min(10, extent.width - left - 1) and describes(last := extent.width - 1 - right):
        if (
            last < len(columns)
            and any(map(is_number, columns[last]))
            and not (header and is_annotation(header[last]))
        ):
            break  # a sample may have more words than numbers
        right += 1
    names = [it.casefold() for it in header[:left]]
    by_place = header and names[0].lstrip("#").startswith("chr")  # the name follows the chromosome
    named = (j for j, it in enumerate(names) if by_place and is_feature_heading(it))
    return Margins(left, right, next(named, 0))


def _holds_names(columns: list[tuple[str, ...]], header: Sequence[str], wordy: bool) -> bool:
    if header and (not header[0] or is_feature_heading(header[0])):
        return True
    # Whole numbers beside measurements are ids, as genes have in some catalogues.
    others = [cell for it in columns[1:12] for cell in it]
    numbered = (
        all(map(str.isdigit, columns[0]))
        and len(columns[0]) > 3
        and (sum(map(str.isdigit, others)) < len(others) / 4)
    )
    return len(set(columns[0])) == len(columns[0]) and (wordy or numbered)

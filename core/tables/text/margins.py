"""With features in rows: the columns at either side that name and describe the features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from core.tables.cells.spelling import is_number
from core.tables.names import listing
from core.tables.text.extent import Extent
from core.tables.text.header import is_feature_heading, is_word
from core.tables.text.long_rows import LAST_CELLS

_WIDEST = 20  # columns at the left
_ANNOTATION = re.compile(
    r"#?(?:chr|chrom|chromosome|seqnames?|start|end|stop|strand|pos|position"
    r"|(?:gene|transcript|effective|exon)?[ _.]?length|description|taxonomy"
    r"|consensus ?lineage|gc(?:[ _.]content)?|m/?z|rt|retention[ _.]time|(?:gene[ _.])?biotype"
    r"|n[ _.](?:proteotypic[ _.])?sequences|row (?:id|m/z|retention time)|number of proteins"
    r"|(?:razor \+ )?(?:unique )?peptides|sequence (?:length|coverage \[%\])|mol\. weight \[kda\]"
    r"|(?:entrez|hugo|hgnc|ensembl|gene|probe|transcript)[ _.]?(?:gene[ _.]?)?"
    r"(?:id|symbol|name)s?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Margins:
    left: int = 0
    right: int = 0
    names: int | None = None  # the column that names the features: one at the left, or the last


def is_annotation(heading: str) -> bool:
    """Whether a column under this heading is no sample, even if it holds numbers."""
    return bool(_ANNOTATION.fullmatch(heading))


def annotations_warning(headings: Sequence[str]) -> str:
    return f"Left out as no samples, since they describe the features: {listing(headings, 10)}."


def find_margins(extent: Extent, header: Sequence[str], row_names: bool | None) -> Margins:
    width = extent.width
    if row_names is False or width == 1:
        return Margins()
    # Only the first cells of each row are at hand: beyond them, the header alone can tell.
    columns = list(zip(*(row.cells for row in extent.data if row.size > 1), strict=False))[:width]
    wordy = [sum(map(is_word, it)) > sum(map(is_number, it)) for it in columns]

    def describes(j: int, *, strictly: bool = False) -> bool:
        if header and (
            is_annotation(header[j]) or (j in (0, width - 1) and is_feature_heading(header[j]))
        ):
            return True
        if j >= len(columns) or all(wordy):
            return False
        return wordy[j] and not (strictly and any(map(is_number, columns[j])))

    left = int(
        bool(columns and (row_names or describes(0) or _holds_names(columns, header, wordy[0])))
    )
    while 0 < left < min(_WIDEST, width - 1) and describes(left):
        left += 1
    right = 0  # where a sample may have more words than numbers, and must still be read
    while right < min(LAST_CELLS, width - left - 1) and describes(width - 1 - right, strictly=True):
        right += 1
    if not left:
        return Margins(0, right, width - 1 if right else None)
    by_place = bool(header) and header[0].casefold().lstrip("#").startswith("chr")
    named = (j for j in range(left) if by_place and is_feature_heading(header[j]))
    return Margins(left, right, next(named, 0))


def _holds_names(columns: list[tuple[str, ...]], header: Sequence[str], wordy: bool) -> bool:
    if header and not header[0]:
        return True
    # Whole numbers beside measurements are ids, as genes have in some catalogues.
    others = [cell for it in columns[1:12] for cell in it]
    numbered = (
        all(map(str.isdigit, columns[0]))
        and len(columns[0]) > 3
        and (sum(map(str.isdigit, others)) < len(others) / 4)
    )
    return len(set(columns[0])) == len(columns[0]) and (wordy or numbered)

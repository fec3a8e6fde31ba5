"""With features in rows: the columns at either side that name and describe the features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from core.tables.cells.spelling import is_number
from core.tables.names import listing
from core.tables.table import ReadRequest
from core.tables.text.extent import Extent
from core.tables.text.header import is_feature_heading, is_word
from core.tables.text.long_rows import LAST_CELLS
from core.tables.text.second_names import tells_apart

_WIDEST = 20  # columns at the left
_MOST = 0.8  # of the samples' headings
_CONTROL = re.compile(r"blank|pool|control|ctrl|qc|ntc|water|standard|std|mock", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_ANNOTATION = re.compile(
    r"#?(?:chr|chrom|chromosome|seqnames?|start|end|stop|strand|pos|position"
    r"|(?:gene|transcript|effective|exon)?[ _.]?length|description|taxonomy"
    r"|consensus ?lineage|gc(?:[ _.]content)?|m/?z|rt|retention[ _.]time|(?:gene[ _.])?biotype"
    r"|n[ _.](?:proteotypic[ _.])?sequences|row (?:id|m/z|retention time)|number of proteins"
    r"|(?:razor \+ )?(?:unique )?peptides|sequence (?:length|coverage \[%\])|mol\. weight \[kda\]"
    r"|(?:mz|rt)(?:med|min|max)|npeaks|(?:neutral m|monoisotopic) mass|avg count"
    r"|row (?:ion mobility(?: unit)?|ccs)|auto ms2 verify"
    r"|taxonomy[ _.](?:id|lvl|level)|tax[ _.]?id"
    r"|(?:entrez|hugo|hgnc|ensembl|gene|probe|transcript)[ _.]?(?:gene[ _.]?)?"
    r"(?:id|symbol|name)s?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Margins:
    left: int = 0
    right: int = 0
    names: int | None = None  # the column that names the features: one at the left, or the last
    second: int | None = None  # one at the left, for features whose name is blank or repeated


def is_annotation(heading: str) -> bool:
    """Whether a column under this heading is no sample, even if it holds numbers."""
    return bool(_ANNOTATION.fullmatch(heading))


def annotations_warning(headings: Sequence[str]) -> str:
    return f"Left out as no samples, since they describe the features: {listing(headings, 10)}."


def find_margins(extent: Extent, header: Sequence[str], request: ReadRequest) -> Margins:
    width, row_names = extent.width, request.options.row_names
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
    ignored = {*request.ignored_columns(header)} if left else set()
    while 0 < left < min(_WIDEST, width - 1):
        beyond = (j for j in _unlike_samples(header, left) if describes(j, strictly=True))
        if (last := left if left in ignored or describes(left) else next(beyond, None)) is None:
            break
        left = last + 1
    right = 0  # where a sample may have more words than numbers, and must still be read
    while right < min(LAST_CELLS, width - left - 1) and (
        width - 1 - right in ignored or describes(width - 1 - right, strictly=True)
    ):
        right += 1
    if not left:
        return Margins(0, right, width - 1 if right else None)
    by_place = bool(header) and header[0].casefold().lstrip("#").startswith("chr")
    names = next((j for j in range(left) if by_place and is_feature_heading(header[j])), 0)
    others = (j for j in range(min(left, len(columns))) if j != names)
    keys = (j for j in others if tells_apart(header[j] if header else "", columns[j]))
    return Margins(left, right, names, next(keys, None))


def _unlike_samples(header: Sequence[str], start: int) -> list[int]:
    """The next headings that have no digit and name no control, if the samples' have a digit."""
    places = range(len(header))[start:_WIDEST]
    run = list(
        takewhile(lambda j: not (_DIGIT.search(header[j]) or _CONTROL.search(header[j])), places)
    )
    rest = header[start + len(run) :][:100]
    return run if sum(map(bool, map(_DIGIT.search, rest))) > _MOST * len(rest) else []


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

"""The rows and columns that an xlsx worksheet hides, of which its library says nothing."""

import re
from html import unescape
from pathlib import PurePosixPath

from core.tables.names import counted

_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col)\s[^<>]*?\bhidden=["'](?:1|true)["'][^<>]*>""")
_TAG = re.compile(r"<(?:\w+:)?(?:sheet|Relationship)\s[^<>]*>")
_ATTRIBUTE = re.compile(r"""\s(?:\w+:)?(\w+)=(?:"([^"]*)"|'([^']*)')""")
_PLACE = re.compile(rb"""\s(?:r|min|max)=["'](\d{1,9})["']""")


class Hidden:
    """Numbered from 1."""

    def __init__(self) -> None:
        self._spans: dict[bytes, set[tuple[int, int]]] = {b"row": set(), b"col": set()}

    def find_in(self, xml: bytes) -> None:
        for tag in _HIDDEN.finditer(xml if b"hidden=" in xml else b""):
            if places := list(map(int, _PLACE.findall(tag[0]))):
                self._spans[tag[1]].add((min(places), max(places)))

    def warnings(self, start: tuple[int, int], end: tuple[int, int]) -> list[str]:
        """Of those between these cells, which count from 0."""
        counts = (
            sum(max(min(high, last + 1) - max(low, first + 1) + 1, 0) for low, high in spans)
            for spans, first, last in zip(self._spans.values(), start, end, strict=True)
        )
        kinds = zip(counts, ("row", "column"), strict=True)
        hidden = " and ".join(counted(count, kind) for count, kind in kinds if count)
        return [
            f"The sheet hides {hidden}, by hand or by a filter. What is hidden was read like the "
            "rest; to leave it out, delete it."
        ] * bool(hidden)


def file_of(sheet: str, workbook: bytes, relations: bytes) -> str | None:
    """Its name in the archive, without the folders."""
    key = next((it.get("id") for it in _tags(workbook) if it.get("name") == sheet), None)
    found = (it.get("Target", "") for it in _tags(relations) if key and it.get("Id") == key)
    return next((PurePosixPath(it).name for it in found), None)


def _tags(xml: bytes) -> list[dict[str, str]]:
    return [
        {name: unescape(double or single) for name, double, single in _ATTRIBUTE.findall(tag)}
        for tag in _TAG.findall(xml.decode(errors="replace"))
        if len(tag) < 2000
    ]

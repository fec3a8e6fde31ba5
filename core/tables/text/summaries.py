"""Rows such as Total, Mean and SD, which sum up the samples."""

import re
from collections.abc import Sequence

from core.tables.names import counted, shown
from core.tables.table import Table


def _spellings(*words: str) -> frozenset[str]:
    spells = (str.lower, str.upper, str.title, str.capitalize)
    return frozenset(it(word) + end for word in words for it in spells for end in ("", ":"))


TOTALS = _spellings("total", "totals", "grand total", "sum")
# Only among ids, since a category may be Average.
AVERAGES = TOTALS | _spellings(
    *("mean", "means", "average", "avg", "median", "geomean", "geometric mean", "group mean"),
    *("subtotal", "grand totals", "standard deviation", "std dev", "std. dev.", "stdev"),
)
# Only below one of those, since a state may be SD, and a dog Max.
SPREADS = _spellings("sd", "s.d.", "std", "se", "sem", "cv", "%cv", "cv%", "min", "max", "n")
SPREADS |= _spellings("count", "minimum", "maximum", "variance", "standard error")
_COUNT = re.compile(r" \([^()]*\d[^()]*\)$")  # as in Mean (n=20)
_FEWEST_IDS, _MOSTLY = 3, 0.9


def without_count(cell: str) -> str:
    return _COUNT.sub("", cell) if cell.endswith(")") and len(cell) < 60 else cell


def are_ids(cells: Sequence[str]) -> bool:
    """Whether these differ, but for summaries."""
    own = [it for it in map(without_count, cells) if it and not (it in AVERAGES or it in SPREADS)]
    return len({*own}) >= max(_FEWEST_IDS, _MOSTLY * len(own)) and 2 * len(own) > len(cells)


def summary_warnings(table: Table) -> list[str]:
    """For those that are still samples: in a table with declared types, or features in rows."""
    lists = list(table.ids.values())
    if not AVERAGES.isdisjoint(table.vocabulary):
        columns = (table.column(j) for j in sorted({0, *table.indexes} & {*table.worded}))
        lists += [[it.vocabulary[code] for code in it.codes.tolist()] for it in columns]
    for ids in lists:
        if not AVERAGES.isdisjoint(ids) and are_ids(ids):
            found = [it for it in ids if it in AVERAGES]
            return [
                f"Used {counted(len(found), 'sample')} named like {shown(found[0])}. Take out any "
                "that only sums up the others."
            ]
    return []

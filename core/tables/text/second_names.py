"""With features in rows: a second column's help, where the first one's names will not do."""

from collections import Counter
from collections.abc import Container, Sequence

from core.tables.cells.spelling import is_missing_among_numbers
from core.tables.names import as_whole, listing
from core.tables.text.header import is_feature_heading, is_word

_MOST = 0.8  # of a column's cells


def tells_apart(heading: str, cells: Sequence[str]) -> bool:
    """Whether most differ, and are words; or whole numbers that are ids, as no lengths are."""
    are_ids = is_feature_heading(heading)
    return len(
        {it for it in map(as_whole, cells) if is_word(it) or (are_ids and it.isdigit())}
    ) > _MOST * len(cells)


def completed(
    firsts: list[str], seconds: Sequence[str], known: Container[str], notes: list[str]
) -> list[str]:
    """A repeated name gains its second one, as in `MATR3|9782`. That takes the place of a blank
    one, and of all if most are only kinds, such as Housekeeping.

    What the caller expects decides first, since a new file may repeat other names.
    """
    seconds = list(map(as_whole, seconds))  # pandas writes 9782.0 in a column with gaps
    counts, others = Counter(firsts), Counter(seconds)
    are_kinds = 2 * len(counts.keys() - {""}) < len(firsts) - counts[""]

    def name(j: int, first: str, second: str) -> str:
        if is_missing_among_numbers(second):
            return first
        both, may_stand_alone = f"{first}|{second}", others[second] == 1 and second not in counts
        if both in known or (first or f"x{j}") in known:
            return both if both in known else first
        if may_stand_alone and (are_kinds or not first or second in known):
            return second
        return both if first and counts[first] > 1 else first

    names = list(map(name, range(len(firsts)), firsts, seconds))
    if changed := [it for it, first in zip(names, firsts, strict=True) if it != first]:
        notes.append(f"A second column helped to name some features: {listing(changed)}.")
    return names

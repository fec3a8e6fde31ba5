"""Ids that stand within longer names, as an instrument writes `D:\\runs\\P07.raw` for `P07`."""

import re
from collections import defaultdict

from core.tables.samples.ids import Ids

_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 24  # of a name; the last ones are read
_GLANCE = 32  # names, from all over the list
_FEWEST = 3


def wrappers(names: Ids, ids: Ids) -> dict[str, list[str]]:
    """By id, the names that hold it as whole words, and hold no other. Empty unless that goes for
    half of the shorter list.

    Numbers must be too long to be counts of rows or of replicates.
    """
    if names.numeric or len(ids.rows) < max(ids.count, _FEWEST):
        return {}
    digits, known = max(len(str(ids.count)), 2), defaultdict(list)
    for value in ids.rows:
        if value.isdecimal() and len(value) <= digits:
            return {}
        known[_words(value)].append(value)
    lengths = {*map(len, known)} - {0}

    def held(name: str) -> str | None:
        words = _words(name)[-_MOST_WORDS:]
        spans = [(at, at + n) for n in lengths for at in range(len(words) - n + 1)]
        spans = [(low, high) for low, high in spans if words[low:high] in known]
        if not spans:
            return None
        first, last = min(low for low, _ in spans), max(high for _, high in spans)
        own = known[words[first:last]] if (first, last) in spans else []
        return own[0] if len(own) == 1 else None

    every, found = [*names.rows], defaultdict(list)
    glance = every[:: 1 + len(every) // (_GLANCE * (1 + len(every) // len(ids.rows)))]
    for name in every if any(map(held, glance)) else ():
        if own := held(name):
            found[own].append(name)
    is_common = 2 * len(found) >= min(len(every), len(ids.rows)) and len(found) >= _FEWEST
    return found if is_common else {}


def _words(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(text.casefold()))

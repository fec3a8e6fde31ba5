"""Ids that stand within longer names, as an instrument writes `D:\\runs\\P07.raw` for `P07`."""

import re
from collections import defaultdict
from typing import NamedTuple

from core.tables.samples.ids import Ids

_READS = re.compile(r"_s\d+_(?:l\d{3}|r[12])(?![^\W_]).*")  # what Illumina adds to a name
_MOST_WORDS = 24  # of a name; the last ones are read
_GLANCE = 32  # names, from all over the list
_FEWEST = 3  # matches, if the lists are so long
_PLACE = re.compile(r"S\d+|[A-H]\d\d?", re.IGNORECASE)  # in a run, or on a plate
_COUNTER = re.compile(r"0*\d\d?")  # a smaller number than 100 may count runs or replicates


class Wrappers(NamedTuple):
    names: dict[str, list[str]]  # by id: those that hold it
    are_abreast: bool = False  # the lists are equally long, and each id is beside a name of its own

    @property
    def several(self) -> tuple[str, list[str]] | None:
        return next((it for it in self.names.items() if len(it[1]) > 1), None)


NO_WRAPPERS = Wrappers({})


def wrappers(names: Ids, ids: Ids) -> Wrappers:
    """The names that hold an id as whole words. None are given unless that goes for half of the
    shorter list, and no name holds two ids.
    """
    if names.numeric or len(ids.rows) < ids.count or any(map(_COUNTER.fullmatch, ids.rows)):
        return NO_WRAPPERS
    known = ids.by_words
    if len(known) < len(ids.rows) or not known:
        return NO_WRAPPERS
    lengths = {*map(len, known)} - {0}

    def held(name: str) -> set[str]:
        words = ids.words_of(_READS.sub("", name.casefold()))[-_MOST_WORDS:]
        spans = [(at, at + n) for n in lengths for at in range(len(words) - n + 1)]
        spans = [(low, high) for low, high in spans if words[low:high] in known]
        return {
            known[words[low:high]]
            for low, high in spans
            if sum(first <= low and high <= last for first, last in spans) == 1
        }

    every, found = [*names.rows], defaultdict[str, list[str]](list)
    glance = every[:: 1 + len(every) // (_GLANCE * (1 + len(every) // len(known)))]
    for name in every if any(map(held, glance)) else ():
        if len(own := held(name)) > 1:
            return NO_WRAPPERS
        for value in own:
            found[value].append(name)
    fewer = min(len(every), len(known))
    if len(found) < max(fewer / 2, min(fewer, _FEWEST)):
        return NO_WRAPPERS
    if all(map(_PLACE.fullmatch, found)) and _differ_elsewhere(found):
        return NO_WRAPPERS
    is_as_long = len(names.values) == len(ids.values)
    return Wrappers(
        found, is_as_long and all(names.values[ids.rows[it]] in found[it] for it in found)
    )


def _differ_elsewhere(found: dict[str, list[str]]) -> bool:
    """Whether most names are told apart without the id, so that they may have another."""
    rests = {
        _READS.sub("", names[0].casefold()).replace(it.casefold(), "")
        for it, names in found.items()
    }
    return 2 * len(rests) > len(found) > 1

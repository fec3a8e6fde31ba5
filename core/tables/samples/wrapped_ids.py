"""Ids that stand within longer names, as an instrument writes `D:\\runs\\P07.raw` for `P07`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from core.tables.samples.ids import Ids

# What Illumina adds to a name, and what STAR does without any mark.
_READS = re.compile(
    r"(?:_s\d+_(?:l\d{3}|r[12])(?![^\W_])|(?:aligned|readspergene)\.(?:out|sortedby|totrans)).*"
)
_NUMBER_ENDS = re.compile(r"(?<=\d)[^\W\d_]")  # and a letter follows, as a vial's does in TCGA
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
    """The names that hold an id as whole words, or else with letters after its last digit.

    None are given unless that goes for half of the shorter list, and no name holds two ids.
    """
    if names.numeric or len(ids.rows) < ids.count or any(map(_COUNTER.fullmatch, ids.rows)):
        return NO_WRAPPERS
    known = ids.by_words
    if len(known) < len(ids.rows) or not known:
        return NO_WRAPPERS
    lengths = {*map(len, known)} - {0}

    def words_of(name: str) -> tuple[str, ...]:
        return ids.words_of(_READS.sub("", name.casefold()))[-_MOST_WORDS:]

    def whole(name: str) -> set[str]:
        words = words_of(name)
        spans = [(at, at + n) for n in lengths for at in range(len(words) - n + 1)]
        spans = [(low, high) for low, high in spans if words[low:high] in known]
        return {
            known[words[low:high]]
            for low, high in spans
            if sum(first <= low and high <= last for first, last in spans) == 1
        }

    def begun(name: str) -> set[str]:
        return whole(name) or {
            known[it] for it in _cut_short(words_of(name), lengths) if it in known
        }

    if (found := _by(whole, names, ids)).names:
        return found
    found = _by(begun, names, ids)
    return NO_WRAPPERS if found.several else found  # M1a and M1b need have nothing to do with M1


def _by(held: Callable[[str], set[str]], names: Ids, ids: Ids) -> Wrappers:
    every, found = [*names.rows], defaultdict[str, list[str]](list)
    glance = every[:: 1 + len(every) // (_GLANCE * (1 + len(every) // len(ids.rows)))]
    for name in every if any(map(held, glance)) else ():
        if len(own := held(name)) > 1:
            return NO_WRAPPERS
        for value in own:
            found[value].append(name)
    fewer = min(len(every), len(ids.rows))
    if len(found) < max(fewer / 2, min(fewer, _FEWEST)):
        return NO_WRAPPERS
    if all(map(_PLACE.fullmatch, found)) and _differ_elsewhere(found):
        return NO_WRAPPERS
    is_as_long = len(names.values) == len(ids.values)
    return Wrappers(
        found, is_as_long and all(names.values[ids.rows[it]] in found[it] for it in found)
    )


def _cut_short(words: tuple[str, ...], lengths: set[int]) -> Iterator[tuple[str, ...]]:
    """So many words, of which the last ends with one of its numbers."""
    for at, word in enumerate(words):
        for end in _NUMBER_ENDS.finditer(word):
            yield from (
                (*words[at + 1 - n : at], word[: end.start()]) for n in lengths if n <= at + 1
            )


def _differ_elsewhere(found: dict[str, list[str]]) -> bool:
    """Whether most names are told apart without the id, so that they may have another."""
    rests = {
        _READS.sub("", names[0].casefold()).replace(it.casefold(), "")
        for it, names in found.items()
    }
    return 2 * len(rests) > len(found) > 1

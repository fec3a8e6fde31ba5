"""Column names: the default ones, looking one up, and quoting them in messages."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import overload

_DEFAULT = re.compile(r"x(0|[1-9][0-9]{0,17})")
_SEPARATORS = re.compile(r"(?<=[^\W\d_])[ _.-]+(?=[^\W_])|(?<=\d)[ _.-]+(?=[^\W\d_])")
_INDEX = re.compile(r"__index_level_\d+__")  # how pandas' files and the R reader head row names
_PADDING = "\ufeff\u200b\u200e\u200f"


class DefaultNames(Sequence[str]):
    """x0, x1, ... made on demand, so that a million of them cost nothing."""

    def __init__(self, size: int) -> None:
        self._size = size

    def __len__(self) -> int:
        return self._size

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [f"x{j}" for j in range(self._size)[index]]
        return f"x{range(self._size)[index]}"

    def __iter__(self) -> Iterator[str]:
        return (f"x{j}" for j in range(self._size))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(positions(self, name))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, DefaultNames):
            return len(other) == self._size
        return isinstance(other, list) and len(other) == self._size and other == list(self)

    def __hash__(self) -> int:
        return hash(self._size)


def tidy(text: str) -> str:
    """The text without padding, in the one Unicode form in which names and words are compared."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.strip().strip(_PADDING).strip())


def folded(word: str) -> str:
    """What is left of a word without its letter case, letter width, spacing or last full stop."""
    if not word.isascii():
        word = unicodedata.normalize("NFKC", word)
    word = " ".join(word.casefold().split())
    return word[:-1] if word.endswith(".") and word[-2:-1].isalnum() else word


def as_whole(name: str) -> str:
    """400 for 400.0: a worksheet keeps only the value of a number that heads a column."""
    return name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else name


def pair_loosely(wanted: Iterable[str], spare: Iterable[str]) -> dict[str, str]:
    """For each wanted name, the one spare name that spells it otherwise: ChestPain, chest_pain."""
    groups: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, names in enumerate((wanted, spare)):
        for name in names:
            groups[_SEPARATORS.sub("", folded(as_whole(_unmarked(tidy(name)))))][side].append(name)
    return {ours[0]: its[0] for ours, its in groups.values() if len(ours) == len(its) == 1}


def positions(names: Sequence[str], name: str) -> list[int]:
    """Every column of exactly this name."""
    if isinstance(names, DefaultNames):
        match = _DEFAULT.fullmatch(name)
        return [int(match[1])] if match and int(match[1]) < len(names) else []
    found: list[int] = []
    for _ in range(names.count(name)):
        found.append(names.index(name, found[-1] + 1 if found else 0))
    return found


def lookup(names: Sequence[str], name: str) -> list[int]:
    """The columns that a user means by a name: letter case matters only where it has to."""
    name = tidy(name)
    if isinstance(names, DefaultNames):
        return positions(names, name.lower())
    key = name.casefold()
    found = positions(names, name) or [j for j, it in enumerate(names) if it.casefold() == key]
    return found or positions(names[:1], _unmarked(name))


def _unmarked(name: str) -> str:
    """A header that starts with # passes for a comment, and loses that mark."""
    return name.lstrip("# ") or name


def lookup_all(names: Sequence[str], wanted: Iterable[str]) -> list[int]:
    return [j for name in wanted for j in lookup(names, name)]


def is_index_name(name: object) -> bool:
    return isinstance(name, str) and bool(_INDEX.fullmatch(name))


def shown(value: object) -> str:
    """A user's text, quoted, cut short and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Sequence[object], most: int = 5) -> str:
    head = ", ".join("the row names" if is_index_name(it) else shown(it) for it in values[:most])
    return head if len(values) <= most else f"{head} and {len(values) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

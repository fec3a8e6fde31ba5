"""The genotypes in a bed or pgen file, as the count of ALT alleles. Phase is passed over.

The terms are those of the PGEN specification, of which bed is storage mode 1.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.inference.calls import CODES, COUNTS, MAGIC
from core.tables.source import unreadable
from core.tables.table import Indices

_BED = np.nan_to_num(COUNTS, nan=3).astype(np.uint8)[CODES]
_CALLS = np.array([0, 1, 2, np.nan])
_INVERTED = np.array([2, 1, 0, 3], np.uint8)
_FIXED_TYPES = {2: 0x00, 3: 0x40, 4: 0xC0}  # by storage mode: the type of every record
_BLOCK = 2**16  # variants
_GROUP = 64  # entries of a difflist
_DOSAGE_UNIT = 2**14


def check_bed(path: Path, people: int, variants: int) -> None:
    if path.stat().st_size != len(MAGIC) + variants * -(-people // 4):
        raise _mismatch(people, variants)


def dosages(path: Path, people: int, variants: int) -> Iterator[NDArray[Any]]:
    """Each variant's dosages, with NaN for a missing call; or its hard calls as uint8, with 3."""
    size, width = path.stat().st_size, -(-people // 4)
    with path.open("rb") as file:
        mode = file.read(3)[2]
        if mode == 1:
            check_bed(path, people, variants)
            for _ in range(variants):
                yield _BED.take(np.frombuffer(file.read(width), np.uint8), 0).ravel()[:people]
            return
        try:
            header = _Bytes(file.read(9))
            if (header.integer(4), header.integer(4)) != (variants, people):
                raise _mismatch(people, variants)
            base = np.zeros(people, np.uint8)
            for kind, start, length in _index(file, mode, header.integer(1), people, variants):
                if start + length > size:
                    raise ValueError
                file.seek(start)
                record = _Record(file.read(length), people)
                calls = record.calls(kind & 7, base)
                base = base if kind & 7 in (2, 3) else calls
                yield record.dosages(kind, calls)
        except (ValueError, IndexError, OverflowError) as fault:
            raise unreadable("the pgen file is damaged or cut short") from fault


def _index(
    file: IO[bytes], mode: int, form: int, people: int, variants: int
) -> list[tuple[int, int, int]]:
    """Each record's type, start and length."""
    flagged = form >> 6 == 3  # a bit for each variant says whether its REF is provisional
    if mode in _FIXED_TYPES:
        length = -(-people // 4) + 2 * people * (mode - 2)
        first = 12 + flagged * -(-variants // 8)
        return [(_FIXED_TYPES[mode], first + i * length, length) for i in range(variants)]
    if form & 8:
        raise unreadable("the pgen file's index is of a rare kind", "Convert it with --make-bed")
    records: list[tuple[int, int, int]] = []
    blocks = range(0, variants, _BLOCK)
    for first, start in zip(
        blocks, _Bytes(file.read(8 * len(blocks))).integers(len(blocks), 8).tolist(), strict=True
    ):
        count, size = min(_BLOCK, variants - first), 1 + (form & 3)
        kinds = np.frombuffer(file.read(count if form & 4 else -(-count // 2)), np.uint8)
        kinds = kinds if form & 4 else np.column_stack([kinds & 15, kinds >> 4]).ravel()[:count]
        lengths = _Bytes(file.read(count * size)).integers(count, size)
        file.read(count * (form >> 4 & 3) + flagged * -(-count // 8))
        if start < 0:
            raise ValueError
        starts = [start + it for it in (np.cumsum(lengths) - lengths).tolist()]
        records += zip(kinds.tolist(), starts, lengths.tolist(), strict=True)
    return records


class _Bytes:
    """Read from front to back; ValueError past the end."""

    def __init__(self, content: bytes) -> None:
        self._bytes, self._at = np.frombuffer(content, np.uint8), 0

    def take(self, count: int) -> NDArray[np.uint8]:
        self._at += count
        if self._at > len(self._bytes):
            raise ValueError
        return self._bytes[self._at - count : self._at]

    def integers(self, count: int, size: int) -> Indices:
        digits = self.take(count * size).reshape(count, size).astype(np.int64)
        return np.asarray((digits << 8 * np.arange(size)).sum(axis=1))

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size).tobytes(), "little")

    def varints(self, count: int) -> Indices:
        """Seven bits a byte, the lowest first; the eighth says that more follow."""
        ends = np.flatnonzero(self._bytes[self._at : self._at + 5 * count] < 128)[:count] + 1
        if len(ends) < count:
            raise ValueError
        if not count:
            return ends
        digits, lengths = self.take(int(ends[-1])) & 127, np.diff(ends, prepend=0)
        places = np.arange(len(digits)) - np.repeat(ends - lengths, lengths)
        return np.add.reduceat(digits.astype(np.int64) << 7 * np.minimum(places, 4), ends - lengths)

    def bits(self, count: int) -> NDArray[np.uint8]:
        return np.unpackbits(self.take(-(-count // 8)), count=count, bitorder="little")

    def pairs(self, count: int) -> NDArray[np.uint8]:
        return CODES.take(self.take(-(-count // 4)), 0).ravel()[:count]


class _Record(_Bytes):
    def __init__(self, content: bytes, people: int) -> None:
        super().__init__(content)
        self._people = people

    def calls(self, compression: int, base: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """0, 1 or 2 ALT alleles, or 3 if missing. `base` is what an LD-compressed record amends."""
        if compression == 0:
            return self.pairs(self._people)
        if compression == 1:
            low, step = divmod(self.integer(1), 4)
            if low + step > 3:
                raise ValueError
            calls = (self.bits(self._people) * step + low).astype(np.uint8)
        elif compression in (2, 3):
            calls = base.copy()
        else:
            calls = np.full(self._people, compression & 3, np.uint8)
        who, values = self._difflist(valued=True)
        calls[who] = values
        return _INVERTED[calls] if compression == 3 else calls

    def dosages(self, kind: int, calls: NDArray[np.uint8]) -> NDArray[Any]:
        if not (stored := kind >> 5 & 3):
            return calls
        values = _CALLS[calls]
        if kind & 8:
            raise unreadable("it has dosages at sites of three alleles", "Use `--max-alleles 2`")
        if kind & 16:  # a bit for each heterozygote, and maybe one more for those with a phase
            flags = self.bits(1 + int((calls == 1).sum()))
            self.bits(int(flags[1:].sum()) if flags[0] else 0)
        if stored == 1:
            who = self._difflist(valued=False)[0]
        else:
            who = (
                np.flatnonzero(self.bits(self._people)) if stored == 3 else np.arange(self._people)
            )
        given = self.integers(len(who), 2)
        values[who] = np.where(given > 2 * _DOSAGE_UNIT, np.nan, given / _DOSAGE_UNIT)
        return values

    def _difflist(self, *, valued: bool) -> tuple[Indices, NDArray[np.uint8]]:
        count = int(self.varints(1)[0])
        if count > self._people:
            raise ValueError
        groups = -(-count // _GROUP)
        # plink2 takes two bytes for exactly 256 people, where the specification has one.
        firsts = self.integers(groups, -(-self._people.bit_length() // 8))
        self.take(max(groups - 1, 0))
        values = self.pairs(count * valued)
        steps = np.zeros(groups * _GROUP, np.int64)
        places = np.arange(count)
        steps[places[places % _GROUP > 0]] = self.varints(count - groups)
        steps[::_GROUP] = firsts
        return steps.reshape(groups, _GROUP).cumsum(axis=1).ravel()[:count], values


def _mismatch(people: int, variants: int) -> InvalidInputError:
    return InvalidInputError(
        "length_mismatch",
        f"The genotype file does not hold the {people:,} people and {variants:,} variants that its "
        "two other files list. Send the three files of one set, each whole.",
    )

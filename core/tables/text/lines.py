"""Bytes to lines of text: the encoding, the line ends, and a count made before any parsing."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from core.errors import InvalidInputError
from core.tables.names import tidy
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257", *_OTHER_SCRIPTS, "mac-roman", "cp850"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_LONGEST_CELL = 64  # on average over a line with the most columns allowed
_SPARE_LINES = 10_000  # beyond the limit on rows, for a header, titles and comments


class Text:
    """A text file whose encoding has been settled and tried on all of its bytes."""

    def __init__(self, source: Source, request: ReadRequest) -> None:
        self._source, self._request = source, request
        self.warnings: list[str] = []
        self.n_lines = 0
        self.n_filled = 0  # lines that are not empty
        self._errors = "strict"
        declared = _declared(source.head(), request.options.encoding)
        for encoding in [declared] if declared else self._candidates():
            try:
                self._count(encoding)
            except UnicodeError:
                continue
            self.encoding = encoding
            break
        else:
            raise InvalidInputError(
                "unreadable_file",
                f"The file is not valid {declared} text near line {self.n_lines + 1}. "
                "Name its encoding with `encoding`, or save it as UTF-8.",
            )
        if self._errors != "strict":
            self.warnings.append(
                "The file is UTF-8 except for stray bytes, which were read as \ufffd. Check any "
                "name or word that shows this sign."
            )
        elif not declared and self.encoding not in ("utf-8", request.usual.encoding):
            self.warnings.append(
                f"The file is not UTF-8 and was read as {self.encoding}. If names or words look "
                "wrong, name the right code page with `encoding`."
            )

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        """The lines, each ending in a plain newline."""
        with (
            self._source.open() as stream,
            io.TextIOWrapper(stream, self.encoding, self._errors) as lines,
        ):
            yield lines

    def _count(self, encoding: str) -> None:
        limits = self._request.limits
        most = limits.columns if self._request.options.transpose else limits.rows
        longest = _LONGEST_CELL * max(limits.columns, 2**14)
        characters = codecs.getincrementaldecoder(encoding)(self._errors)
        decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        self.n_lines = self.n_filled = unfinished = 0
        for chunk in self._source.chunks():
            text = decoder.decode(chunk)
            if "\0" in text:
                line = self.n_lines + text.count("\n", 0, text.index("\0")) + 1
                raise unreadable(f"it is of no known format, nor text (line {line} has a NUL byte)")
            lengths = list(map(len, text.split("\n")))
            lengths[0] += unfinished
            unfinished = lengths.pop()
            self.n_lines += len(lengths)
            self.n_filled += len(lengths) - lengths.count(0)
            if unfinished > longest:
                limits.check(columns=unfinished // _LONGEST_CELL + 1)
            if max(self.n_filled, self.n_lines // 3) > most + _SPARE_LINES:
                side = "columns" if self._request.options.transpose else "rows"
                limits.check(**{side: max(self.n_filled, most + 1)})
        decoder.decode(b"", final=True)
        self.n_lines += 1
        self.n_filled += unfinished > 0

    def _candidates(self) -> Iterator[str]:
        """UTF-8; then code pages, first any that spells an expected name, then the usual one."""
        yield "utf-8"
        sample = next(chunk for chunk in self._source.chunks() if not chunk.isascii())
        if len(_CONTROL.findall(sample)) > len(sample) / 100:
            raise unreadable("it is neither text nor a known binary format")
        lenient = sample.decode(errors="replace")
        strays = lenient.count("\ufffd")
        if len(lenient) - len(lenient.encode("ascii", "ignore")) - strays >= max(4 * strays, 1):
            self._errors = "replace"  # no code page makes so many valid sequences by chance
            yield "utf-8"
        cells = dict.fromkeys(
            re.split(rb'[,;\t"\r\n]', sample[: 2**16] + b"\n" + sample[-(2**16) :])
        )
        foreign = [cell for cell in cells if not cell.isascii()][:500]
        usual = self._request.usual.encoding
        remembered = [usual] if usual and not codecs.lookup(usual).name.startswith("utf") else []
        for page in (*remembered, *_CODE_PAGES):
            if any(tidy(cell.decode(page, "replace")) in self._request.known for cell in foreign):
                yield page
        yield from remembered
        words = b" ".join(foreign)
        # Latin scripts have an accent here and there; whole words of high bytes are another script.
        in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", words)))
        if in_runs > sum(byte > 127 for byte in words) / 2:
            from charset_normalizer import from_bytes

            for match in from_bytes(words, cp_isolation=_OTHER_SCRIPTS):
                yield match.encoding
        yield from ("cp1252", "cp1250", "latin-1")


def _declared(head: bytes, option: str | None) -> str | None:
    """The encoding that the file's first bytes show, or else the one that the user names."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if option:
        return option
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None

"""A multipart form, parsed as it arrives, with its files written straight to a directory."""

from collections.abc import Collection
from io import BufferedWriter
from pathlib import Path

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from core.errors import InvalidInputError, TooLargeError
from core.store.datasets import next_part, parts_of
from core.store.files import StoredFile
from core.store.ids import quoted

MAX_TEXT_BYTES = 2**20  # all text fields together
_MAX_PARTS = 20_000
MAX_DATA_FILES = 20


class MultipartForm:
    def __init__(self, boundary: bytes, file_fields: Collection[str], directory: Path) -> None:
        self.fields: list[tuple[str, str]] = []
        self.files: dict[str, StoredFile] = {}
        self._file_fields = file_fields
        self._directory = directory
        self._header, self._value, self._text = bytearray(), bytearray(), bytearray()
        self._disposition: dict[bytes, bytes] = {}
        self._file: BufferedWriter | None = None
        self._part = ""  # the name that the current file is kept under
        self._parts = self._text_bytes = 0
        self._complete = False
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_header_field": lambda data, i, j: self._header.extend(data[i:j]),
                    "on_header_value": lambda data, i, j: self._value.extend(data[i:j]),
                    "on_header_end": self._end_header,
                    "on_headers_finished": self._begin_part,
                    "on_part_data": self._add,
                    "on_part_end": self._end_part,
                    "on_end": self._end,
                },
            )
        except FormParserError:
            raise _malformed("The form's boundary is not valid.") from None

    def write(self, chunk: bytes) -> None:
        try:
            self._parser.write(chunk)
        except FormParserError:
            raise _malformed("The body is not a valid multipart form.") from None

    def finish(self) -> None:
        if not self._complete:
            raise _malformed("The form ends before its closing boundary. Send it again.")

    def close(self) -> None:
        if self._file is not None:
            file, self._file = self._file, None
            file.close()

    @property
    def _name(self) -> str:
        return self._disposition.get(b"name", b"").decode(errors="replace")

    def _end_header(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = parse_options_header(bytes(self._value))[1]
        self._header.clear()
        self._value.clear()

    def _begin_part(self) -> None:
        self._parts += 1
        if self._parts > _MAX_PARTS:
            raise TooLargeError("request_too_large", f"The form has over {_MAX_PARTS:,} fields.")
        self._part = self._name
        if self._name == "data" and b"filename" in self._disposition:  # may be a set of files
            if len(parts_of(self.files, "data")) >= MAX_DATA_FILES:
                raise TooLargeError("request_too_large", f"data has over {MAX_DATA_FILES} files.")
            self._part = next_part(self.files, "data")
        if self._part in self.files:
            raise InvalidInputError(
                "invalid_option", f"{self._name} is given twice. Send one file."
            )
        if self._name in self._file_fields and b"filename" in self._disposition:
            self._file = (self._directory / self._part).open("wb")

    def _add(self, data: bytes, start: int, end: int) -> None:
        if self._file is not None:
            self._file.write(memoryview(data)[start:end])
            return
        self._text += data[start:end]
        self._text_bytes += end - start
        if self._text_bytes > MAX_TEXT_BYTES:
            raise InvalidInputError(
                "invalid_option",
                f"The field {quoted(self._name)} is too long for text. Files go in "
                f"{', '.join(self._file_fields)}, each with a file name.",
            )

    def _end_part(self) -> None:
        if self._file is None:
            try:
                self.fields.append((self._name, self._text.decode()))
            except UnicodeDecodeError:
                detail = f"The field {quoted(self._name)} is not UTF-8 text."
                raise InvalidInputError("invalid_option", detail) from None
        else:
            filename, size = self._disposition[b"filename"], self._file.tell()
            self.close()
            if filename or size:
                self.files[self._part] = StoredFile(filename.decode(errors="replace")[:255], size)
            else:  # what a browser sends for a file input that was left empty
                (self._directory / self._part).unlink()
        self._text.clear()
        self._disposition = {}

    def _end(self) -> None:
        self._complete = True


def _malformed(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_form", detail)

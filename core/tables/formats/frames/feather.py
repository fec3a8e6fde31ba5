"""Feather, which is Arrow's own file format."""

import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from core.tables.formats.frames.arrow import frame_table
from core.tables.source import Source, library_faults
from core.tables.table import ReadRequest, Table


def read(source: Source, request: ReadRequest) -> Table:
    with source.unpacked() as path, library_faults("Feather file"):
        request.limits.check(decompressed_bytes=_unpacked_bytes(path))
        with pa.OSFile(str(path)) as stream:
            file = pa.ipc.open_file(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
            shape = (file.count_rows(), len(file.schema))
            request.limits.check_shape(*(shape[::-1] if request.options.transpose else shape))
            frame = file.read_all()
        frame.validate(full=True)  # Arrow otherwise trusts the offsets that a file states
        table = frame_table(frame, request)
    table.notes.append("Read as Feather.")
    return table


def _unpacked_bytes(path: Path) -> int:
    """What the buffers claim to unpack to, which Arrow allocates but does not tell.

    The field numbers are those of Arrow's File.fbs and Message.fbs.
    """
    total = 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        flat = _FlatBuffers(data)
        footer = flat.follow(len(data) - 10 - flat.number("<i", len(data) - 10))
        blocks = [(at, field == 2) for field in (2, 3) for at in flat.structs(footer, field, 24)]
        for block, is_dictionary in blocks:
            start, head, length = struct.unpack_from("<qi4xq", data, block)
            message = flat.follow(start + (8 if flat.number("<i", start) == -1 else 4))
            batch = flat.child(message, 2)
            batch = flat.child(batch, 1) if is_dictionary else batch
            total += abs(length)
            for buffer in flat.structs(batch, 2, 16) if flat.field(batch, 3) else ():
                offset, size = struct.unpack_from("<qq", data, buffer)
                total += max(flat.number("<q", start + head + offset), 0) if size else 0
    return total


class _FlatBuffers:
    """Just enough of that encoding to walk Arrow's metadata. Every value is a place in the file."""

    def __init__(self, data: mmap.mmap) -> None:
        self._data = data

    def number(self, layout: str, at: int) -> int:
        return int(struct.unpack_from(layout, self._data, at)[0])

    def follow(self, at: int) -> int:
        return at + self.number("<I", at)

    def field(self, table: int, number: int) -> int:
        """0 if the table has no such field."""
        slots, slot = table - self.number("<i", table), 4 + 2 * number
        offset = self.number("<H", slots + slot) if slot < self.number("<H", slots) else 0
        return offset and table + offset

    def child(self, table: int, number: int) -> int:
        return self.follow(self.field(table, number))

    def structs(self, table: int, number: int, size: int) -> Iterator[int]:
        if self.field(table, number):
            start = self.child(table, number)
            end = start + 4 + size * self.number("<I", start)
            yield from range(start + 4, min(end, len(self._data)), size)

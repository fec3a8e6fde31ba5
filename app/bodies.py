"""Request bodies. Large ones go to scratch space piece by piece, written by another thread."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl

from fastapi import Request
from python_multipart.multipart import parse_options_header
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from app.multipart import MAX_TEXT_BYTES, MultipartForm
from core.errors import InvalidInputError
from core.store.datasets import LocalFiles
from core.store.files import StoredFile
from core.store.scratch import Scratch, disk_faults, remove

SMALL_BYTES = 256 * 1024  # JSON of this size takes about a millisecond to parse
_BATCH_BYTES = 2**20
_STALL_SECONDS = 120


@dataclass(frozen=True)
class Form:
    fields: list[tuple[str, str]]  # without the empty ones, which browsers send for blank inputs
    files: dict[str, StoredFile]  # each lies in the directory, under its key

    def local(self, directory: Path) -> LocalFiles:
        return LocalFiles.of({part: directory / part for part in self.files}, self.files)


@asynccontextmanager
async def workspace(scratch: Scratch) -> AsyncIterator[Path]:
    """A directory for one request's files, made when first needed and removed at the end."""
    directory = scratch.new_path()
    keeping = asyncio.create_task(_keep_fresh(directory, scratch.abandoned_seconds / 5))
    try:
        yield directory
    finally:
        keeping.cancel()
        await run_in_threadpool(remove, directory)


async def _keep_fresh(directory: Path, seconds: float) -> None:
    """Else the janitor would take a request that waits long for an abandoned one."""
    while True:
        await asyncio.sleep(seconds)
        with suppress(OSError):
            await asyncio.to_thread(os.utime, directory)


def is_small(request: Request) -> bool:
    """Whether the body is known to be small enough for `await request.body()`."""
    return int(request.headers.get("content-length", SMALL_BYTES + 1)) <= SMALL_BYTES


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def save_body(request: Request, scratch: Scratch, directory: Path) -> Path:
    path = directory / "data"

    def append(chunk: bytes) -> None:
        with path.open("ab") as file:
            file.write(chunk)

    await _pump(request, scratch, directory, append)
    return path


async def read_form(
    request: Request, file_fields: Collection[str], scratch: Scratch, directory: Path
) -> Form:
    kind, options = parse_options_header(request.headers.get("content-type"))
    if is_multipart(request) and options.get(b"boundary"):
        form = MultipartForm(options[b"boundary"], file_fields, directory)
        try:
            await _pump(request, scratch, directory, form.write)
        finally:
            with suppress(OSError):
                form.close()
        form.finish()
        fields, files = form.fields, form.files
    elif kind == b"application/x-www-form-urlencoded":
        fields, files = await _read_urlencoded(request), {}
    else:
        raise _not_a_form()
    for name, value in fields:
        if value and name in file_fields:
            detail = f"{name} must be a file, not text. With curl, write -F {name}=@path."
            raise InvalidInputError("invalid_option", detail)
    return Form([(name, value) for name, value in fields if value], files)


async def save_files(
    request: Request, file_fields: Collection[str], scratch: Scratch, directory: Path
) -> Form:
    """A form that has the field `data`; or a raw body, which is taken for that field's file."""
    if not is_multipart(request):
        path = await save_body(request, scratch, directory)
        return Form([], {path.name: StoredFile("", path.stat().st_size)})
    form = await read_form(request, file_fields, scratch, directory)
    if "data" not in form.files:
        raise InvalidInputError("invalid_option", "Send the file in the form field `data`.")
    return form


async def save_file(
    request: Request, scratch: Scratch, directory: Path
) -> tuple[Path, list[tuple[str, str]]]:
    """One file, sent as the raw body or as a form's field `data`, and the form's other fields."""
    form = await save_files(request, ["data"], scratch, directory)
    if len(form.files) > 1:
        raise InvalidInputError("invalid_option", "data is given twice. Send one file.")
    return directory / "data", form.fields


async def _read_urlencoded(request: Request) -> list[tuple[str, str]]:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_TEXT_BYTES:
            raise _not_a_form()
    try:
        return await run_in_threadpool(
            parse_qsl, body.decode(), strict_parsing=True, errors="strict"
        )
    except ValueError:
        raise _not_a_form() from None


async def _pump(
    request: Request, scratch: Scratch, directory: Path, write: Callable[[bytes], None]
) -> None:
    expected = int(request.headers.get("content-length", 0))

    def flush(chunks: list[bytes], size: int) -> None:
        with disk_faults():
            scratch.make_room(directory, max(size, expected))
            write(b"".join(chunks))

    stream, more = request.stream(), True
    while more:
        batch, size = [], 0
        while more and size < _BATCH_BYTES:
            try:
                async with asyncio.timeout(_STALL_SECONDS):
                    batch.append(await anext(stream, b""))
            except TimeoutError:
                raise ClientDisconnect from None
            size += len(batch[-1])
            more = bool(batch[-1])
        await run_in_threadpool(flush, batch, size)
        expected -= size


def _not_a_form() -> InvalidInputError:
    detail = "Send a multipart form. With curl, write -F data=@table.csv -F label=outcome."
    return InvalidInputError("invalid_form", detail)

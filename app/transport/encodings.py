"""Content-Encoding: gzip and deflate, unpacked piece by piece as the body arrives."""

import asyncio
import zlib

from starlette.exceptions import HTTPException
from starlette.types import Message, Receive, Scope

from app.bodies import SMALL_BYTES
from core.errors import InvalidInputError

_READABLE = frozenset({b"gzip", b"x-gzip", b"deflate"})
# Any other word says nothing about packing: some clients put `identity` or a charset here.
_CODINGS = _READABLE | {b"br", b"zstd", b"compress", b"x-compress", b"snappy", b"lz4"}
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32


async def decoded(scope: Scope, receive: Receive) -> Receive:
    """The plain body. The scope's headers are rewritten to describe it."""
    headers = dict(scope["headers"])
    words = headers[b"content-encoding"].lower().replace(b",", b" ").split()
    codings = [word for word in words if word in _CODINGS]
    if len(codings) > 1 or not _READABLE.issuperset(codings):
        raise HTTPException(415, headers={"Accept-Encoding": "gzip, deflate"})
    if not codings:
        return receive
    packed = (b"content-encoding", b"content-length")
    scope["headers"] = [header for header in scope["headers"] if header[0] not in packed]
    body = _Unpacking(receive)
    # A body that is small even when unpacked gets its length, and with that the quick route.
    if int(headers.get(b"content-length", SMALL_BYTES + 1)) <= SMALL_BYTES:
        first = body.unread = await body.receive()
        if first.get("more_body") is False:
            scope["headers"].append((b"content-length", b"%d" % len(first["body"])))
    return body.receive


class _Unpacking:
    def __init__(self, receive: Receive) -> None:
        self.unread: Message | None = None
        self._receive = receive
        self._stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        self._packed = b""
        self._arriving = True

    async def receive(self) -> Message:
        """Each message but the last holds SMALL_BYTES, however well the body is packed."""
        if message := self.unread:
            self.unread = None
            return message
        if not self._has_more:
            return await self._receive()
        plain = bytearray()
        while self._has_more and len(plain) < SMALL_BYTES:
            if self._packed:
                await asyncio.sleep(0)  # other requests get their turn
                plain += self._unpack(SMALL_BYTES - len(plain))
            elif (message := await self._receive())["type"] == "http.request":
                self._packed, self._arriving = message["body"], message["more_body"]
            else:
                return message
        if not self._has_more and not self._stream.eof:
            raise _damaged()
        return {"type": "http.request", "body": bytes(plain), "more_body": self._has_more}

    @property
    def _has_more(self) -> bool:
        return self._arriving or bool(self._packed)

    def _unpack(self, most: int) -> bytes:
        if self._stream.eof:  # gzip may have several members
            self._stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        try:
            plain = self._stream.decompress(self._packed, most)
        except zlib.error:
            raise _damaged() from None
        stream = self._stream
        self._packed = stream.unused_data if stream.eof else stream.unconsumed_tail
        return plain


def _damaged() -> InvalidInputError:
    detail = "The body has a Content-Encoding, but is not whole gzip or deflate data."
    return InvalidInputError("invalid_encoding", detail)

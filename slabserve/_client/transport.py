"""HTTP: one connection pool, retries, and replies turned into errors."""

import ipaddress
import itertools
import os
import random
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, cast

import httpx

from slabserve._client import errors

_RETRIED = (429, 502, 503, 504)
_FIRST_PAUSE_SECONDS = 0.2
_LONGEST_PAUSE_SECONDS = 30.0
_CONNECT_SECONDS = 5.0
_UNTRUSTED = "CERTIFICATE_VERIFY_FAILED"
_ERRORS: dict[int, type[errors.SlabserveError]] = {
    **dict.fromkeys((400, 413, 422), errors.InvalidInputError),
    **dict.fromkeys((401, 403), errors.AccessError),
    404: errors.NotFoundError,
    **dict.fromkeys(_RETRIED, errors.UnavailableError),
}


class Transport:
    """A request that is not safe to repeat must say `retry=False`."""

    def __init__(self, url: str | None, key: str | None, timeout: float, retries: int) -> None:
        address = _address(url or os.environ.get("SLABSERVE_URL") or _local_url())
        key = (os.environ.get("SLABSERVE_API_KEY", "") if key is None else key).strip()
        if not key.isprintable():  # httpx would refuse it too, and quote it
            raise errors.InvalidInputError("invalid_key", "The key holds a control character.")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._retries = retries
        self._http = httpx.Client(
            base_url=address,
            headers={b"Authorization": f"Bearer {key}".encode()} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
            trust_env=not _is_loopback(address.host),  # a proxy cannot reach this machine's own
            # Made here, so that SSL_CERT_FILE counts for a loopback host too.
            verify=httpx.create_ssl_context() if address.scheme == "https" else True,
        )

    def close(self) -> None:
        self._http.close()

    def json(self, method: str, path: str, **request: Any) -> Any:
        reply = self.send(method, path, **request)
        try:
            return reply.json()
        except ValueError:
            raise self._foreign(reply) from None

    def send(
        self,
        method: str,
        path: str,
        *,
        sent: Callable[[float], object] | None = None,
        retry: bool = True,
        **request: Any,
    ) -> httpx.Response:
        """Files go in `files`, which httpx reads from their start each time."""
        attempts = itertools.count()
        while True:
            attempt = next(attempts)
            last = not retry or attempt >= self._retries
            pause = _FIRST_PAUSE_SECONDS * 2 ** min(attempt, 10)
            try:
                reply = self._http.send(self._build(method, path, sent, request))
            except httpx.RequestError as fault:
                if last or _UNTRUSTED in str(fault):
                    raise self._unreachable(fault) from fault
            else:
                if reply.is_success:
                    return reply
                if last or reply.status_code not in _RETRIED:
                    raise self._refusal(reply)
                asked = reply.headers.get("Retry-After", "")
                pause = float(asked) if asked.isdecimal() else pause
            # SystemRandom leaves the caller's seeded generator alone.
            time.sleep(min(pause, _LONGEST_PAUSE_SECONDS) * random.SystemRandom().uniform(1, 1.25))

    def _build(
        self, method: str, path: str, sent: Callable[[float], object] | None, parts: dict[str, Any]
    ) -> httpx.Request:
        request = self._http.build_request(method, path, **parts)
        if parts.get("files"):
            size = int(request.headers["Content-Length"])
            request.stream = _Counted(cast(Iterable[bytes], request.stream), size, sent)
        return request

    def _unreachable(self, fault: httpx.RequestError) -> errors.UnavailableError:
        if isinstance(fault, httpx.ReadTimeout | httpx.WriteTimeout):
            detail = f"The service at {self.url} did not answer in time. Try again."
            return errors.UnavailableError("timeout", detail)
        if _UNTRUSTED in str(fault):
            detail = (
                f"The certificate of {self.url} is not trusted ({fault}). If it is from a private "
                "authority, name that authority's file in SSL_CERT_FILE."
            )
            return errors.UnavailableError("unreachable", detail)
        return errors.UnavailableError(
            "unreachable",
            f"No service answers at {self.url} ({fault or type(fault).__name__}). Start one with "
            "`slabserve serve`, or give its address in --url or SLABSERVE_URL.",
        )

    def _refusal(self, reply: httpx.Response) -> errors.SlabserveError:
        try:
            problem = reply.json()
            code, detail = str(problem["code"]), str(problem["detail"])
        except (ValueError, KeyError, TypeError):
            return self._foreign(reply)
        if reply.status_code == 401:
            detail = "The service needs a valid key. Give it in SLABSERVE_API_KEY."
        kind = _ERRORS.get(reply.status_code, errors.SlabserveError)
        return kind(code, detail, reply.status_code)

    def _foreign(self, reply: httpx.Response) -> errors.SlabserveError:
        """A reply from a proxy, or from some other program on that port."""
        status = reply.status_code
        kind = (
            errors.SlabserveError if status == 404 else _ERRORS.get(status, errors.SlabserveError)
        )
        detail = (
            f"{self.url} answered {status} {reply.reason_phrase}, but not as slabserve does. "
            "Check the address, and any proxy in between."
        )
        return kind("unexpected_reply", detail, status)


@dataclass
class _Counted(httpx.SyncByteStream):
    chunks: Iterable[bytes]
    size: int
    sent: Callable[[float], object] | None

    def __iter__(self) -> Iterator[bytes]:
        done = 0
        for chunk in self.chunks:
            done += len(chunk)
            if done > self.size:
                break
            yield chunk
            if self.sent is not None:
                self.sent(done / self.size)
        if done != self.size:
            detail = "The file changed while it was being sent. Send it again once it is complete."
            raise errors.InvalidInputError("file_changed", detail)


def _local_url() -> str:
    """Where `slabserve serve` listens, if it is started in this environment."""
    port = os.environ.get("SLABSERVE_PORT", "")
    return f"http://127.0.0.1:{port if port.isdecimal() else 8000}"


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address.copy_with(query=None, fragment=None)
    except (httpx.InvalidURL, ValueError):
        pass
    raise errors.InvalidInputError("invalid_url", "Give the service's address as http://host:port.")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

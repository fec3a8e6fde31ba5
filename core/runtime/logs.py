"""One line an event on standard error: JSON for collectors, text for a terminal."""

import logging
import re
import sys
import time
import traceback
from contextvars import ContextVar
from typing import Any

import orjson

from core.runtime.settings import Settings

# Ids of the request or job in hand, added to every line. Replace the mapping, never change it.
context: ContextVar[dict[str, str]] = ContextVar("context", default={})  # noqa: B039

_URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*@|(?<=password=)[^&\s]+")
_MAX_TROUBLES = 1000
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class _Lines(logging.Handler):
    """The sink, both for `log` and for the libraries that use the logging module."""

    process = ""
    as_json = True

    def emit(self, record: logging.LogRecord) -> None:
        fields = {}
        if record.exc_info:
            fields["traceback"] = _redact("".join(traceback.format_exception(*record.exc_info)))
        self.write(record.levelname.lower(), _redact(record.getMessage()), fields)

    def write(self, level: str, message: str, fields: dict[str, Any]) -> None:
        now = time.time()
        fields = context.get() | fields
        if self.as_json:
            stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(now))
            head = {
                "time": f"{stamp}.{int(now % 1 * 1000):03d}Z",
                "level": level,
                "process": self.process,
                "message": message,
            }
            line = orjson.dumps(head | fields, option=orjson.OPT_APPEND_NEWLINE)
        else:
            trace = fields.pop("traceback", "")
            words = [time.strftime("%H:%M:%S"), f"{level:7} {self.process:8}", message]
            text = " ".join(words + [f"{name}={value}" for name, value in fields.items()])
            line = f"{_CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)}\n{trace}".encode()
        try:
            sys.stderr.buffer.write(line)
            sys.stderr.buffer.flush()
        except OSError:  # a closed pipe or a full disk must not stop the work
            pass


_lines = _Lines()
_quiet_until: dict[tuple[str, str], float] = {}


def configure(settings: Settings, process: str) -> None:
    _lines.process = process
    _lines.as_json = settings.log_format == "json" or (
        settings.log_format == "auto" and not sys.stderr.isatty()
    )
    _lines.setLevel(settings.log_level.upper())
    # Libraries stay at warnings whatever the level: their debug lines hold credentials.
    logging.basicConfig(level=logging.WARNING, handlers=[_lines], force=True)
    logging.captureWarnings(True)


def log(level: int, message: str, **fields: Any) -> None:
    """Write one event. This skips the logging module's records, which cost more than a predict."""
    if level >= _lines.level:
        _lines.write(logging.getLevelName(level).lower(), message, fields)


def log_seldom(
    level: int, message: str, seconds: float = 10, cause: str = "", **fields: Any
) -> None:
    """For a trouble that every request or round meets. `cause` is a library's own account of it."""
    now, key = time.monotonic(), (message, cause)
    if now >= _quiet_until.get(key, now):
        if len(_quiet_until) > _MAX_TROUBLES:
            _quiet_until.clear()
        _quiet_until[key] = now + seconds
        log(level, _redact(message), **({"cause": _redact(cause)} if cause else {}), **fields)


def log_fault(message: str, error: BaseException) -> None:
    _lines.write(
        "error", message, {"traceback": _redact("".join(traceback.format_exception(error)))}
    )


def _redact(text: str) -> str:
    return _URL_CREDENTIALS.sub("***", text).encode(errors="backslashreplace").decode()

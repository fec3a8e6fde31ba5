"""redis+sentinel://[user:password@]host[:port],host[:port]/name[/database][?options]"""

import re
from dataclasses import dataclass
from typing import Self
from urllib.parse import parse_qsl, unquote, urlencode

_DEFAULT_PORT = 26379
_URL = re.compile(
    r"(?P<scheme>rediss?)\+sentinel://(?P<login>[^/?#]*@)?(?P<hosts>[^/?#]+)"
    r"/(?P<name>[^/?#]+)(?P<database>/\d+)?/?(?:\?(?P<query>.*))?"
)
_HOST = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(\d+))?")


def is_sentinel_url(url: str) -> bool:
    return url.startswith(("redis+sentinel:", "rediss+sentinel:"))


@dataclass(frozen=True, repr=False)
class SentinelUrl:
    name: str
    primary: str  # a plain URL, whose host the Sentinels replace
    sentinels: list[str]  # plain URLs

    @classmethod
    def parse(cls, url: str) -> Self:
        """TLS options hold for both kinds of server. `sentinel_password` is the Sentinels' own."""
        if not (parts := _URL.fullmatch(url)):
            raise ValueError("not a Sentinel URL")
        scheme, options = parts["scheme"], parse_qsl(parts["query"] or "")
        ours = [(name, value) for name, value in options if not name.startswith("sentinel_")]
        theirs = [
            (name.removeprefix("sentinel_"), value)
            for name, value in options
            if name.startswith(("sentinel_", "ssl_"))
        ]
        sentinels = []
        for address in parts["hosts"].split(","):
            if not (host := _HOST.fullmatch(address)) or int(host[2] or 0) >= 2**16:
                raise ValueError("not a Sentinel's address")
            sentinels.append(f"{scheme}://{host[1]}:{host[2] or _DEFAULT_PORT}?{urlencode(theirs)}")
        primary = f"{scheme}://{parts['login'] or ''}primary{parts['database'] or ''}"
        return cls(unquote(parts["name"]), f"{primary}?{urlencode(ours)}", sentinels)

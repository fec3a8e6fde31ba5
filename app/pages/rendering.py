"""Templates to pages. A page holds all that it needs, and its policy lets nothing else load."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from app.pages import wording


def render(template: str, *, scripts: tuple[str, ...] = (), **values: Any) -> bytes:
    page = _environment().get_template(template)
    own = {"policy": _policy(scripts), "style": _asset("style.css"), "script": _script(scripts)}
    return page.render(**own, **values).encode()


def headers(scripts: tuple[str, ...] = ()) -> dict[str, str]:
    """The policy is in the page as well, so that a saved copy keeps it."""
    return {
        "Content-Security-Policy": f"{_policy(scripts)}; frame-ancestors 'none'",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-store",
    }


@cache
def _policy(scripts: tuple[str, ...]) -> str:
    # A report that the front page opens inherits that page's policy, so both have one stylesheet.
    policy = "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:"
    policy += f"; style-src {_digest(_asset('style.css'))}"
    if scripts:
        policy += f"; script-src {_digest(_script(scripts))}; connect-src 'self'"
    return policy


def _script(names: tuple[str, ...]) -> Markup:
    return Markup("\n").join(map(_asset, names))


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


@cache
def _asset(name: str) -> Markup:
    return Markup((files(__package__) / "assets" / name).read_text(encoding="utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "shown": wording.shown,
        "percent": wording.percent,
        "number": wording.number,
        "odds": wording.odds,
        "bases": wording.bases,
        "counted": wording.counted,
    }
    return environment

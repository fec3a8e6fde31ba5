"""Ids and model names. Nothing else that a user writes becomes part of a key or a path."""

import re
import secrets
from typing import Literal

from core.errors import InvalidInputError

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$"
_ID = re.compile(r"(job|data|model)-[0-9a-f]{20}")


def new_id(kind: Literal["job", "data", "model"]) -> str:
    return f"{kind}-{secrets.token_hex(10)}"


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def check_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise InvalidInputError(
            "invalid_option",
            "name must be 1 to 100 letters, digits, dots, hyphens or underscores, "
            "and begin with a letter or a digit.",
        )
    if is_id(name):
        raise InvalidInputError("invalid_option", "name must not have the form of an id.")
    return name


def quoted(text: str) -> str:
    """A user's text, short enough to repeat in an error."""
    return repr(text if len(text) <= 120 else text[:120] + "...")

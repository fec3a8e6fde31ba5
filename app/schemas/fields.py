"""Form and query fields: their base class, and those that the table reader defines."""

import dataclasses
import typing
from collections.abc import Iterable
from typing import Any, Self

from fastapi import Depends, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from app.problems import invalid_fields
from core.errors import InvalidInputError
from core.store.ids import quoted
from core.tables.options import FormatOptions, ReadOptions


class Fields(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    @classmethod
    def parse(cls, pairs: Iterable[tuple[str, Any]]) -> Self:
        """From a form's or a query's pairs. Only a list field may be repeated."""
        given: dict[str, Any] = {}
        for name, value in pairs:
            field = cls.model_fields.get(name)
            if field is not None and typing.get_origin(field.annotation) is tuple:
                given.setdefault(name, []).append(value)
            elif given.setdefault(name, value) is not value and given[name] != value:
                detail = f"{name[:100]} is given twice with different values. Give it once."
                raise InvalidInputError("invalid_option", detail)
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            known = [field.alias or name for name, field in cls.model_fields.items()]
            raise invalid_fields(error.errors(), known) from None

    def given(self, options: type[Any]) -> dict[str, Any]:
        """The fields that were set and that belong to a dataclass of options."""
        names = {field.name for field in dataclasses.fields(options)}
        return {name: getattr(self, name) for name in self.model_fields_set & names}


def _mirror(options: type[Any]) -> type[Fields]:
    definitions: dict[str, Any] = {
        field.name: (field.type, Field(field.default, description=field.metadata["description"]))
        for field in dataclasses.fields(options)
    }
    return create_model(options.__name__, __base__=Fields, **definitions)


if typing.TYPE_CHECKING:
    FormatFields = Fields
    ReadFields = Fields
else:
    FormatFields, ReadFields = _mirror(FormatOptions), _mirror(ReadOptions)


async def _refuse_query(request: Request) -> None:
    for name in request.query_params:
        detail = f"This route takes nothing after the `?` of its URL, but got {quoted(name)}."
        raise InvalidInputError("unknown_field", detail)


# For routes without query fields: `DELETE /models/heart?version=1` must not delete the newest.
NO_QUERY = [Depends(_refuse_query)]


class PageQuery(Fields):
    limit: int = Field(100, ge=1, le=1000, description="The most entries to return.")
    offset: int = Field(0, ge=0, le=10**9, description="How many entries to skip.")

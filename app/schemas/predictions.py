"""Predictions."""

from functools import cached_property
from typing import Any, Self

from pydantic import BaseModel, Field

from app.schemas.examples import MODEL_ID, example
from app.schemas.fields import FormatFields
from app.schemas.models import Label
from core.tables.options import Absent, FormatOptions

Cell = float | str | bool | None
FILE_FIELDS = {
    "data": "A table of rows to predict. Repeatable, for a set of files.",
    "covariates": "The columns that the fit took from its covariates or labels file.",
}


class PredictOptions(FormatFields):
    interval: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Add credible intervals of this probability, such as 0.95. Not for em.",
    )
    absent: Absent = Field(
        "error",
        description="Refuse a column that is absent, or fill it with its training mean, or with 0 "
        "if it holds numbers and is no covariate.",
    )

    def updated(self, pairs: list[tuple[str, Any]]) -> Self:
        """With the options that came in the body, beside those of the query."""
        given = self.model_dump(exclude_unset=True).items()
        flat = [(k, v) for k, all_ in given for v in (all_ if isinstance(all_, tuple) else [all_])]
        return self.parse([*flat, *pairs])

    @cached_property
    def format(self) -> FormatOptions:
        return FormatOptions(**self.given(FormatOptions))


class Instances(BaseModel):
    model_config = example(instances=[{"Age": 63, "ChestPain": "typical", "Ca": None}])
    instances: list[list[Cell] | dict[str, Cell]] = Field(
        description="Rows, each a list in the model's column order or an object by column name."
    )


class Predictions(BaseModel):
    model_config = example(model=MODEL_ID, probabilities=[0.83], labels=["Yes"])
    model: str = Field(description="The id of the model that answered.")
    probabilities: list[float] = Field(description="Of the positive class, one for each row.")
    labels: list[Label]
    ids: list[str] = Field([], description="Only if the rows have ids.")
    lower: list[float] = Field([], description="Only with `interval`.")
    upper: list[float] = Field([], description="Only with `interval`.")
    warnings: list[str] = Field([], description="Only if there are any.")


class InputColumns(BaseModel):
    model_config = example(
        columns=["age", "site"],
        levels={"site": ["east", "north"]},
        trends={},
        offset=None,
        example={"age": 0, "site": "east"},
    )
    columns: list[str] = Field(description="In the order that a list instance must follow.")
    levels: dict[str, list[str]] = Field(description="The words of each categorical column.")
    trends: dict[str, dict[str, int]] = Field(
        description="For each column with a trend, the value of that feature at each level."
    )
    offset: str | None = Field(description="The offset column, if the model has one.")
    example: dict[str, Cell] = Field(description="One valid instance.")

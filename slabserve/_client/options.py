"""The service's fields, as the client's keywords and the commands' flags, each with its help."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypedDict, get_args

from slabserve._client.errors import InvalidInputError

Names = str | Iterable[str]
Classes = str | float | Iterable[str | float]
Table = str | os.PathLike[str] | Any  # or an open file, a frame or an array
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
PriorWeights = str | os.PathLike[str] | Mapping[str, float]


class FormatOptions(TypedDict, total=False):
    """How a file is written. What is not given is guessed."""

    transpose: Annotated[bool | None, "the file has features in rows"]
    file_format: Annotated[Literal["text", "svmlight"] | None, "what kind of text the file is"]
    encoding: Annotated[str | None, "such as utf-8, utf-16 or cp1250"]
    delimiter: Annotated[str | None, "comma, tab, semicolon, space, pipe, or one character"]
    decimal: Annotated[str | None, "the decimal mark: point or comma"]
    quote: Annotated[Literal["double", "single", "none"] | None, "the quotation mark"]
    header: Annotated[bool | None, "the first row holds column names"]
    skip_rows: Annotated[int | None, "lines above the table and its header"]
    row_names: Annotated[bool | None, "the first column names the rows"]
    na_values: Annotated[Names | None, "a further mark for a missing cell, such as -999"]
    sheet: Annotated[str | None, "the worksheet of a workbook, or the frame of an RData file"]
    index_base: Annotated[int | None, "the index of an svmlight file's first feature: 0 or 1"]


class JoinOptions(TypedDict, total=False):
    """How the rows of other files meet those of the data."""

    covariates: Annotated[Table | None, "a file of columns that are always in the model"]
    match: Annotated[
        Literal["auto", "id", "position"] | None, "how rows are matched; auto is by id if possible"
    ]
    id_column: Annotated[str | None, "the data's column of sample ids"]
    covariates_id_column: Annotated[str | None, "the covariates file's column of sample ids"]
    covariates_sheet: Annotated[str | None, "the worksheet of the covariates file"]


class ColumnOptions(TypedDict, total=False):
    """What the columns are for."""

    label: Annotated[str | None, "the name of the label column"]
    positive: Annotated[Classes | None, "the class whose probability is predicted"]
    negative: Annotated[Classes | None, "the other class; rows of any third are dropped"]
    ignore: Annotated[Names | None, "a column to leave out"]
    keep: Annotated[Names | None, "a column to use although it looks like an id"]
    categorical: Annotated[Names | None, "a column of categories, even if numbers or many"]
    ordered: Annotated[
        Literal["trend", "levels"] | None,
        "an ordered category gets a trend beside its indicators (default), or only those",
    ]
    always: Annotated[Names | None, "a feature that is always in the model"]
    weights: Annotated[str | None, "the name of a column of row weights"]
    weights_are: Annotated[
        Literal["counts", "sampling"] | None, "counts of rows (default), or survey or class weights"
    ]
    offset: Annotated[str | None, "the name of a column that is added to the log odds"]
    subject: Annotated[str | None, "the name of a column that tells which rows are of one subject"]
    within_subjects: Annotated[
        Literal["also", "only", "never"] | None,
        "compare a subject's cases with its own controls also (default); or only, for matched sets",
    ]
    missing: Annotated[
        Literal["regression", "mean", "indicator", "drop", "error"] | None,
        "fill gaps from other columns (default) or with the mean; also make features of them; "
        "drop their rows; or refuse them",
    ]
    filling: Annotated[
        Literal["auto", "joint", "usual", "neighbours"] | None,
        "joint, or usual if needed (default); from many other columns; likewise, but a rare flag "
        "with many gaps gets its usual value; or from up to four",
    ]
    transform: Annotated[
        Literal["none", "log", "rank"] | None, "replace each value by log(1 + x), or by its rank"
    ]
    labels_column: Annotated[str | None, "the column to use from a labels file"]
    labels_id_column: Annotated[str | None, "the labels file's column of sample ids"]
    labels_header: Annotated[bool | None, "the labels file starts with a header"]
    labels_sheet: Annotated[str | None, "the worksheet of the labels file"]


class ModelOptions(TypedDict, total=False):
    """The model and its fit."""

    name: Annotated[str | None, "store the model as the next version of this name"]
    dataset: Annotated[str | None, "the id of an earlier upload, instead of a file"]
    cv: Annotated[int | None, "folds for out-of-sample log loss, AUC and calibration"]
    method: Annotated[
        Literal["refined", "cavi", "gibbs", "em", "horseshoe"] | None,
        "calibrated (default), mean-field, or exact; or under another prior, a mode or a sample",
    ]
    slab: Annotated[Literal["laplace", "gaussian"] | None, "the prior on an effect"]
    lambda_: Annotated[
        float | Literal["auto", "shared", "cv"] | None,
        "the slab's rate: a number, auto, shared or cv",
    ]
    nu: Annotated[float | None, "the slab's centre"]
    a0: Annotated[float | None, "the share of features that matter has a Beta(a0, b0) prior"]
    b0: Annotated[float | None, "see a0"]
    learn_w: Annotated[bool | None, "learn that share from the data"]
    prior_weights: Annotated[PriorWeights | None, "a file of feature names and prior odds"]
    intercept: Annotated[bool | None, "fit an intercept"]
    standardize: Annotated[bool | None, "put the prior on columns scaled to one unit"]
    scale: Annotated[
        Literal["robust", "sd"] | None, "that unit; far cells do not move a robust one"
    ]
    predictor: Annotated[
        Literal[
            "stacked",
            "hasty",
            "trusting",
            "bold",
            "brief",
            "plugin",
            "rowwise",
            "additive",
            "smooth",
            "narrow",
            "uncalibrated",
            "dense",
            "posterior",
        ]
        | None,
        "stacked adds a ridge and curves to the posterior; the next eight each lack a part of it",
    ]
    max_iter: Annotated[int | None, "the most sweeps over all features, or steps of em"]
    tol: Annotated[float | None, "the largest change in a sweep that counts as converged"]
    seed: Annotated[int | None, "the same data and seed give the same model"]
    effort: Annotated[float | None, "for refined: 10 allows ten times the sampling"]
    chains: Annotated[int | None, "for gibbs and horseshoe: the number of chains"]
    sweeps: Annotated[int | None, "for gibbs and horseshoe: the sweeps kept from each chain"]


class PathOptions(TypedDict, total=False):
    """Files that the service can read where they lie, if its operator allows that place."""

    data_path: Annotated[Paths | None, "the table's full path or s3:// URL, instead of a file"]
    labels_path: Annotated[str | os.PathLike[str] | None, "the same, for labels"]
    covariates_path: Annotated[str | os.PathLike[str] | None, "the same, for covariates"]
    prior_weights_path: Annotated[str | os.PathLike[str] | None, "the same, for prior weights"]


class TableOptions(JoinOptions, FormatOptions):
    pass


class FitOptions(ColumnOptions, ModelOptions, PathOptions, TableOptions):
    pass


_REPEATABLE = {
    name
    for name, hint in FitOptions.__annotations__.items()
    if get_args(hint)[0] in (Names | None, Classes | None, Paths | None)
}


def as_fields(options: Mapping[str, Any]) -> dict[str, list[str]]:
    """Keywords as form or query fields. The service checks their names and values."""
    fields = {}
    for name, value in options.items():
        several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
        if several and name not in _REPEATABLE:
            raise InvalidInputError("invalid_option", _not_repeatable(name))
        if value is not None:
            fields[name.removesuffix("_")] = list(map(_text, value if several else [value]))
    return fields


def _not_repeatable(name: str) -> str:
    remedy = " Give the rows' labels as `labels`." * (name in ("y", "target", "outcome"))
    return f"`{name}` cannot take several values.{remedy}"


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)

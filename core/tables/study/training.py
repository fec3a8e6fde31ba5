"""A user's files to the data of one fit."""

import importlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError
from core.inference.problem import Problem
from core.tables.formats.detection import read_table
from core.tables.names import listing, shown, tidy
from core.tables.options import Limits, ReadOptions
from core.tables.schema import Schema
from core.tables.study.classes import find_classes
from core.tables.study.features import build_features
from core.tables.study.gaps import MissingCells
from core.tables.study.kinds import refuse_unreadable
from core.tables.study.labels import length_mismatch, read_labels
from core.tables.study.priors import read_prior_odds
from core.tables.study.roles import Roles, always_features, row_values
from core.tables.study.subjects import repeated_ids, repeats_warning, subjects_in
from core.tables.table import Column, Floats, Indices, Matrix, Request, Table


@dataclass(frozen=True)
class TrainingTable:
    """The arrays are as in core.inference.problem.Problem."""

    matrix: Matrix  # float32; may be mapped from the data file, which must then stay unchanged
    labels: Floats
    origin: Floats | None
    weights: Floats | None
    offset: Floats | None
    always: Indices | None
    prior_odds: Floats | None
    subjects: Indices | None
    schema: Schema
    warnings: list[str]
    notes: list[str]  # what was done to the file

    def problem(self) -> Problem:
        return Problem(
            self.matrix,
            self.labels,
            origin=self.origin,
            weights=self.weights,
            offset=self.offset,
            always=self.always,
            prior_odds=self.prior_odds,
            subjects=self.subjects,
            impute=self.schema.impute,
            names=self.schema.feature_names,
        )


def warm_up() -> None:
    """Import what any format needs. This starts no thread, so it is safe to fork afterwards."""
    for module in ("core.tables.formats.frames.excel", "scipy.sparse"):
        importlib.import_module(module)
    importlib.import_module("core.tables.formats.frames.parquet").warm_up()


def read_training(
    data: Path,
    options: ReadOptions,
    limits: Limits,
    *,
    labels: Path | None = None,
    prior_weights: Path | None = None,
) -> TrainingTable:
    if labels is not None and options.label is not None:
        raise InvalidInputError(
            "invalid_option",
            "Give `label` or `labels`, not both. `labels_column` picks a column of a labels file.",
        )
    singled = [
        it
        for it in (options.label, options.weights, options.offset, options.subject)
        if it is not None
    ]
    precise = (*singled, *options.categorical)
    known = {tidy(it) for it in (*precise, *options.ignore, *options.keep, *options.always)} - {""}
    table = read_table(
        data, Request(options, limits, precise=precise, known=known, ignored=options.ignore)
    )
    roles = Roles(table, options)

    column, rows = _label_column(table, roles, labels, options, limits)
    found = find_classes(column, options.positive, options.negative)
    labelled = ~np.isnan(found.values)
    rows, outcome = rows[labelled], found.values[labelled]
    table.warnings += found.warnings
    table.notes.append(f"The positive class is {shown(found.classes[1])}.")

    weights = None if roles.weights is None else row_values(table, roles.weights, rows, "weights")
    offset = None if roles.offset is None else row_values(table, roles.offset, rows, "offset")
    subjects = None if roles.subject is None else subjects_in(table, roles.subject, rows)
    if subjects is None:
        taken = roles.not_features - roles.ignored
        table.warnings += repeats_warning(repeated_ids(table, rows, taken), len(rows))

    features = build_features(table, rows, roles, options, limits)
    if features.has_gaps:
        gaps = MissingCells(features)
        if options.missing != "indicator":
            table.warnings += gaps.telling(
                outcome, 1 if subjects is None else len(rows) / (subjects.max() + 1)
            )
        features, warning = gaps.treat(options.missing, limits)
        table.warnings.append(warning)
        if options.missing == "drop":
            outcome = outcome[gaps.complete]
            weights, offset = (
                None if it is None else it[gaps.complete] for it in (weights, offset)
            )
            subjects = (
                None
                if subjects is None
                else np.unique(subjects[gaps.complete], return_inverse=True)[1]
            )
    for value, name in enumerate(found.classes):
        if not (outcome == value).any() or (
            weights is not None and not weights[outcome == value].any()
        ):
            cause = "has weight 0" if (outcome == value).any() else "has a missing cell"
            raise InvalidInputError(
                "one_class", f"Every row of class {shown(name)} {cause}, which leaves one class."
            )
    schema = Schema(
        columns=features.columns,
        classes=found.classes,
        levels=features.levels,
        named=table.named,
        offset=None if roles.offset is None else table.names[roles.offset],
        offset_mean=0.0 if offset is None else float(np.average(offset, weights=weights)),
        unused=features.unused,
        label_position=roles.label,
        offset_position=roles.offset,
        index_base=table.index_base,
        gapped=features.gapped,
        impute=options.missing in ("regression", "indicator"),
        verbatim=features.verbatim,
        more_classes=found.more_classes,
        na_values=tuple(dict.fromkeys(options.na_values)),
        ignored=tuple(dict.fromkeys(options.ignore)),
        dialect=table.dialect,
    )
    _refuse_clashing_indicators(schema)
    prior_odds = None
    if prior_weights is not None:
        unused = [table.names[j] for j in features.unused]
        prior_odds, warnings = read_prior_odds(prior_weights, schema, unused, limits)
        table.warnings += warnings
    return TrainingTable(
        matrix=features.matrix,
        labels=outcome,
        origin=features.origin,
        weights=weights,
        offset=offset,
        always=always_features(schema, options.always),
        prior_odds=prior_odds,
        subjects=subjects,
        schema=schema,
        warnings=table.warnings,
        notes=table.notes,
    )


def _label_column(
    table: Table, roles: Roles, labels: Path | None, options: ReadOptions, limits: Limits
) -> tuple[Column, Indices]:
    """The labels, wherever they are, and the rows of the table that they belong to."""
    if labels is not None:
        return read_labels(labels, table, options, limits)
    rows = table.filled_rows()
    if roles.label is not None:
        refuse_unreadable(table, roles.label)
        return table.column(roles.label).take(rows), rows
    if table.labels is None:
        columns = f" The file's columns are {listing(table.names, 8)}." if table.named else ""
        raise InvalidInputError(
            "no_labels",
            f"Name the label column with `label`, or send a file of labels as `labels`.{columns}",
        )
    if len(table.labels) != len(rows):
        raise length_mismatch(len(table.labels), table, options)
    return table.labels, rows


def _refuse_clashing_indicators(schema: Schema) -> None:
    seen: set[str] = set()
    for name in schema.feature_names if schema.levels or schema.gapped else ():
        if name in seen:
            raise InvalidInputError(
                "duplicate_columns",
                f"The name {shown(name)} is a duplicate: it is also that of another "
                "column's indicator. Rename one of the columns.",
            )
        seen.add(name)

"""A user's files to the data of one fit."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError
from core.inference.problem import Problem
from core.tables.cells.spelling import number
from core.tables.codebook import Codebook
from core.tables.names import shown
from core.tables.options import Limits, ReadOptions
from core.tables.schema import Class, Schema
from core.tables.source import Upload
from core.tables.study import erased_zeros
from core.tables.study.classes import classes_in, find_classes
from core.tables.study.features import Features, build_features, joined
from core.tables.study.gaps import MissingCells
from core.tables.study.parts import Study
from core.tables.study.priors import read_prior_odds
from core.tables.study.roles import always_features, row_values
from core.tables.study.subjects import (
    long_form_warnings,
    named_as_subjects,
    possible_subjects,
    repeated_ids,
    repeats_warning,
    subjects_in,
)
from core.tables.table import Derived, Flags, Floats, Indices, Matrix, Table
from core.tables.variants import Variant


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
    weights_name: str | None
    groupings: list[tuple[str, Indices]]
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
            markers=self.schema.gap_features,
            names=self.schema.feature_names,
            weights_name=self.weights_name,
            groupings=self.groupings,
            categories=self.schema.categories,
        )


def warm_up() -> None:
    """Import what the common formats need. This starts no thread, so a fork may follow."""
    for module in ("frames.excel", "genomics.plink"):
        importlib.import_module(f"core.tables.formats.{module}")
    importlib.import_module("scipy.sparse")
    importlib.import_module("core.tables.formats.frames.parquet").warm_up()


def read_training(
    data: Upload,
    options: ReadOptions,
    limits: Limits,
    *,
    labels: Path | None = None,
    covariates: Path | None = None,
    prior_weights: Path | None = None,
    derived: Derived | None = None,
) -> TrainingTable:
    if labels is not None and options.label is not None:
        raise InvalidInputError(
            "invalid_option",
            "Give `label` or `labels`, not both. `labels_column` picks a column of a labels file.",
        )
    study = Study(data, labels, covariates, options, limits, derived)
    table, roles = study.table, study.parts[0].roles
    erased_zeros.refuse_sparse(table, options.na_values)
    positive = options.positive
    if table.variants and not (positive or options.negative) and classes_in(study.labels) == [1, 2]:
        positive = ("2",)  # PLINK's code for a case
    with erased_zeros.explaining(study.labels.zeroed, "one_class"):
        outcome = find_classes(study.labels, positive, options.negative)
    table.warnings += outcome.warnings
    table.notes.append(f"The positive class is {shown(outcome.classes[1])}.")
    labelled = ~np.isnan(outcome.values)
    rows = study.rows[labelled]
    samples = _samples(study, rows, outcome.values[labelled])

    features, n_own, always = _features(study, rows, options, limits)
    table.warnings += erased_zeros.warnings(features, {*options.always, *always}, study.labels)
    if features.missing.any():
        gaps = MissingCells(features)
        if options.missing != "indicator":
            table.warnings += gaps.telling(samples.labels, samples.rows_per_subject)
        features, warning = gaps.treat(options.missing, limits)
        table.warnings.append(warning)
        samples = samples.take(gaps.complete) if options.missing == "drop" else samples
    samples.refuse_one_class(outcome.classes)

    schema = Schema(
        columns=features.columns,
        classes=outcome.classes,
        levels=features.levels,
        named=table.named,
        offset=next((part.table.names[j] for part, j in study.holding("offset")), None),
        offset_mean=samples.offset_mean,
        unused=features.unused,
        label_position=roles.label,
        offset_position=roles.offset,
        index_base=table.index_base,
        gapped=features.gapped,
        impute=options.missing in ("regression", "indicator"),
        verbatim=features.verbatim,
        more_classes=outcome.more_classes,
        joined=len(features.columns) - n_own,
        id_column=study.id_column,
        variants=_variants(table, features.unused),
        na_values=tuple(dict.fromkeys(options.na_values)),
        ignored=tuple(dict.fromkeys(options.ignore)),
        dialect=table.dialect,
        trends=features.trends,
        codebooks=_codebooks(study, features),
        flags=erased_zeros.flags_of(features, options.na_values),
        percentages=_percentages(study) if table.named and not options.transpose else None,
    )
    _refuse_clashing_indicators(schema)
    used = set(features.columns) if samples.groupings else set()
    prior_odds = None
    if prior_weights is not None:
        unused = [table.names[j] for j in features.unused]
        prior_odds, warnings = read_prior_odds(prior_weights, schema, unused, limits)
        table.warnings += warnings
    return TrainingTable(
        matrix=features.matrix,
        labels=samples.labels,
        origin=features.origin,
        weights=samples.weights,
        offset=samples.offset,
        always=always_features(schema, [*options.always, *always]),
        prior_odds=prior_odds,
        subjects=samples.subjects,
        weights_name=next((part.table.names[j] for part, j in study.holding("weights")), None),
        groupings=[(name, it) for name, it in samples.groupings if name not in used],
        schema=schema,
        warnings=table.warnings,
        notes=table.notes,
    )


@dataclass(frozen=True)
class _Samples:
    """What a fit has for each row, apart from its features."""

    labels: Floats
    weights: Floats | None
    offset: Floats | None
    subjects: Indices | None
    groupings: list[tuple[str, Indices]]  # read before the features overwrite their table

    @property
    def rows_per_subject(self) -> float:
        return 1 if self.subjects is None else len(self.labels) / (int(self.subjects.max()) + 1)

    @property
    def offset_mean(self) -> float:
        return 0.0 if self.offset is None else float(np.average(self.offset, weights=self.weights))

    def take(self, kept: Flags) -> "_Samples":
        return _Samples(
            self.labels[kept],
            None if self.weights is None else self.weights[kept],
            None if self.offset is None else self.offset[kept],
            None
            if self.subjects is None
            else np.unique(self.subjects[kept], return_inverse=True)[1],
            [(name, it[kept]) for name, it in self.groupings],
        )

    def refuse_one_class(self, classes: Sequence[Class]) -> None:
        for value, name in enumerate(classes):
            own = self.labels == value
            if not (own if self.weights is None else self.weights[own]).any():
                cause = "has weight 0" if own.any() else "has a missing cell"
                raise InvalidInputError(
                    "one_class",
                    f"Every row of class {shown(name)} {cause}, which leaves one class.",
                )


def _samples(study: Study, rows: Indices, labels: Floats) -> _Samples:
    values: dict[str, Floats] = {}
    for role in ("weights", "offset"):
        for part, j in study.holding(role):
            with part.errors(), erased_zeros.explaining(j in part.table.zeroed, f"invalid_{role}"):
                values[role] = row_values(part.table, j, part.places[rows], role)
    subjects, groupings, repeated = None, [], dict[str, int]()
    for part, j in study.holding("subject"):
        with part.errors():
            subjects = subjects_in(part.table, j, part.places[rows])
    if subjects is None:
        for part in study.parts:
            places, named = part.places[rows], named_as_subjects(part.table)
            repeated |= repeated_ids(part.table, places, named, part.roles.singled)
            spare, taken = part.roles.not_features, part.roles.singled | part.taken
            found = possible_subjects(part.table, places, named, spare, taken)
            groupings += [(part.table.names[j], it) for j, it in found.items()]
        study.table.warnings += repeats_warning(repeated, len(rows))
    ids = [it for name, it in groupings if name in repeated] if subjects is None else [subjects]
    for own in ids[:1]:
        study.table.warnings += long_form_warnings(study.table, rows, own, labels)
    return _Samples(labels, values.get("weights"), values.get("offset"), subjects, groupings)


def _features(
    study: Study, rows: Indices, options: ReadOptions, limits: Limits
) -> tuple[Features, int, list[str]]:
    """All features; how many columns are the data's own; and the covariates' names."""
    table, (data, *sheets) = study.table, study.parts
    own = build_features(table, rows, data.roles, options, limits)
    others, always = [], list[str]()
    for part in sheets:
        if part.always or part.roles.kept - part.roles.not_features:
            told = len(part.table.notes)
            with part.errors():
                others.append(
                    build_features(part.table, part.places[rows], part.roles, options, limits)
                )
            table.notes += part.table.notes[told:]
            table.warnings += [f"{part.title.capitalize()}: {it}" for it in part.table.warnings]
            always += others[-1].columns if part.always else ()
    width = sum(it.matrix.shape[1] for it in (own, *others))
    limits.check(columns=width, cells=width * len(rows) * table.dense)
    return joined(own, others), len(own.columns), always


def _variants(table: Table, unused: Sequence[int]) -> dict[int, Variant]:
    used = np.delete(np.arange(table.n_columns), list(unused)).tolist() if table.variants else []
    return {at: table.variants[j] for at, j in enumerate(used) if j in table.variants}


def _percentages(study: Study) -> tuple[str, ...]:
    tables = (it.table for it in study.parts)
    return tuple(sorted({it.names[j] or f"x{j}" for it in tables for j in it.percentages}))


def _codebooks(study: Study, features: Features) -> dict[str, Codebook]:
    """A column's codes are not kept if a level is another code's number, which is ambiguous."""
    books = {}
    for table in (it.table for it in study.parts):
        coded = sorted(table.missing_codes.keys() | table.value_labels.keys())
        places = {name: at for at, name in enumerate(features.columns if coded else ())}
        for j in (j for j in coded if table.names[j] in places):
            levels = features.levels.get(places[table.names[j]], ())
            labels = tuple(table.value_labels.get(j, {}).items()) if levels else ()
            if any(number(level) not in (None, code) for code, level in labels):
                labels = ()
            missing = () if j in table.label_numbers else table.missing_codes.get(j, ())
            if missing or labels:
                books[table.names[j]] = Codebook(missing, labels)
    return books


def _refuse_clashing_indicators(schema: Schema) -> None:
    seen: set[str] = set()
    for name in schema.feature_names if schema.levels or schema.gapped else ():
        if name in seen:
            raise InvalidInputError(
                "duplicate_columns",
                f"The name {shown(name)} is a duplicate: it is also that of another "
                "column's indicator or trend. Rename one of the columns.",
            )
        seen.add(name)

"""The tables of one study: the data and its sample sheets, each with the roles of its columns."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError
from core.tables.formats.detection import read_table
from core.tables.names import listing, lookup_all, tidy
from core.tables.options import Dialect, FormatOptions, Limits, ReadOptions
from core.tables.samples.covariates import read_covariates
from core.tables.samples.ids import named_ids
from core.tables.samples.sheets import about, own_sheet, report
from core.tables.source import Upload
from core.tables.study.kinds import refuse_unreadable
from core.tables.study.labels import length_mismatch, read_labels
from core.tables.study.roles import Roles, share_out
from core.tables.table import Column, Derived, Indices, ReadRequest, Table


@dataclass(frozen=True)
class Part:
    table: Table
    places: Indices  # for each row of the data, its row here
    roles: Roles
    title: str = ""  # of a sheet
    always: bool = False  # all its features are always in the model
    taken: frozenset[int] = frozenset()  # a sheet's columns of labels and of the samples' ids

    def errors(self) -> AbstractContextManager[None]:
        return about(self.title) if self.title else nullcontext()


def data_request(options: ReadOptions, limits: Limits) -> ReadRequest:
    singled = (options.label, options.weights, options.offset, options.subject, options.id_column)
    precise = (*(it for it in singled if it is not None), *options.categorical)
    known = {tidy(it) for it in (*precise, *options.ignore, *options.keep, *options.always)} - {""}
    return ReadRequest(
        options,
        limits,
        precise=precise,
        known=known,
        ignored=options.ignore,
        categorical=options.categorical,
        packed=True,
    )


def sheet_request(options: ReadOptions, limits: Limits, data: Table) -> ReadRequest:
    """A sheet is read by guessing, but with the user's missing codes and names."""
    names = [options.labels_column, options.labels_id_column, options.covariates_id_column]
    names += [options.weights, options.offset, options.subject, *options.always]
    return ReadRequest(
        FormatOptions(na_values=options.na_values),
        limits,
        exact=True,
        known={tidy(it) for it in names if it},
        ignored=options.ignore,
        usual=Dialect(data.dialect.encoding),
    )


class Study:
    """Reads the files and matches their samples. `labels` are those of the data's `rows`."""

    def __init__(
        self,
        data: Upload,
        labels: Path | None,
        covariates: Path | None,
        options: ReadOptions,
        limits: Limits,
        derived: Derived | None = None,
    ) -> None:
        request = replace(data_request(options, limits), derived=derived)
        self.table = table = read_table(data, request)
        request = sheet_request(options, limits, table)
        sheets, labelled, adjusting = own_sheet(table), None, None
        if labels is not None:
            labelled, given = read_labels(labels, request, table, options)
            report(labelled, table, "left out")
            sheets.append(labelled)
        if covariates is not None:
            adjusting = read_covariates(
                covariates, request, table, options, subject=options.subject
            )
            report(adjusting, table, "left out")
            sheets.insert(0, adjusting)

        self.rows = table.filled_rows() if labelled is None else np.flatnonzero(labelled.rows >= 0)
        if adjusting is not None:
            self.rows = self.rows[adjusting.rows[self.rows] >= 0]
        own, *shares = share_out(options, [table, *(it.table for it in sheets)])
        self.parts = [Part(table, np.arange(table.n_rows), Roles(table, own))]
        ids = [it.pairing.ours for it in sheets if it.pairing]
        ids += [named_ids(table, options.id_column, "id_column")] if options.id_column else []
        self.id_column = next((it.name for it in ids if it.name), None)
        self.parts[0].roles.leave_out(
            {j for it in ids for j in it.columns} - self.parts[0].roles.kept
        )
        for sheet, share in zip(sheets, shares, strict=True):
            with about(sheet.title):
                roles = Roles(sheet.table, share)
            if sheet is not adjusting:
                roles.leave_out(set(range(sheet.table.n_columns)) - roles.kept)
            roles.leave_out(sheet.taken)
            always, taken = sheet is adjusting, frozenset(sheet.taken)
            self.parts.append(Part(sheet.table, sheet.rows, roles, sheet.title, always, taken))

        self.labels = (
            self._own_labels(options) if labelled is None else given.take(labelled.rows[self.rows])
        )
        if adjusting is not None:  # one sheet may have been sent as both files
            used = [labelled.table.names[j] for j in labelled.taken] if labelled else []
            used += [
                it for it in (options.label, options.weights, options.offset, options.subject) if it
            ]
            self.parts[1].roles.leave_out(lookup_all(adjusting.table.names, used))

    def holding(self, role: str) -> Iterator[tuple[Part, int]]:
        """The part that has the column of this role, and the column; nothing if none has it."""
        for part in self.parts:
            if (j := getattr(part.roles, role)) is not None:
                yield part, j

    def _own_labels(self, options: ReadOptions) -> Column:
        table = self.table
        for part, j in self.holding("label"):
            refuse_unreadable(part.table, j)
            return part.table.column(j).take(part.places[self.rows])
        if table.labels is None:
            named = table.samples or table
            columns = f" The file's columns are {listing(named.names, 8)}." * named.named
            raise InvalidInputError(
                "no_labels",
                f"Name the label column with `label`, or send a file as `labels`.{columns}",
            )
        if table.variants and not table.labels.present.any():
            raise InvalidInputError(
                "no_labels",
                "Every phenotype that came with the genotypes is missing. Send a file as `labels`.",
            )
        filled = table.filled_rows()
        if len(table.labels) != len(filled):
            raise length_mismatch(len(table.labels), table, options)
        return table.labels.take(np.searchsorted(filled, self.rows))

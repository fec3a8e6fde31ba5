"""`na_values=0` is meant for undetected amounts, but holds for labels and covariates too."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from core.errors import InvalidInputError
from core.inference.posterior.inputs import cells_of
from core.tables.cells.parsing import missing_numbers
from core.tables.names import listing, shown
from core.tables.study.features import Features
from core.tables.table import Column, Flags, Indices, Table

_CAUSE = "`na_values` makes every 0 missing, in the labels and the covariates too"
_REMEDY = "If 0 is a value there, write it as a word, or empty the data's own zeros instead."
_COLUMNS_AT_ONCE = 64


def refuse_sparse(table: Table, na_values: Sequence[str]) -> None:
    if table.sparse and 0 in missing_numbers(na_values):
        raise InvalidInputError(
            "invalid_option",
            "The fit's or the request's `na_values` makes 0 missing, but what a sparse file leaves "
            "out stays 0. Send a dense table, or fit without that `na_values`.",
        )


def flags_of(features: Features, na_values: Sequence[str]) -> tuple[str, ...]:
    """As in `Schema`."""
    if {0, 1}.isdisjoint(missing_numbers(na_values)):
        return ()
    return tuple(_named(features, features.is_flag))


@contextmanager
def explaining(is_zeroed: bool, code: str) -> Iterator[None]:
    """Have an error with this code name that cause, if its column `is_zeroed`."""
    try:
        yield
    except InvalidInputError as fault:
        if fault.code != code or not is_zeroed:
            raise
        raise InvalidInputError(fault.code, f"{fault.detail} {_CAUSE}. {_REMEDY}") from fault


def warnings(features: Features, covariates: set[str], labels: Column) -> list[str]:
    """Raises for a covariate of which one value is left: it would adjust for nothing."""
    lone = _named(features, _are_lone(features))
    if name := next((it for it in lone if it in covariates), None):
        raise InvalidInputError(
            "invalid_option", f"{_CAUSE}, which leaves only ones in {shown(name)}. {_REMEDY}"
        )
    gappy = [it for it in _named(features, features.is_zeroed) if it in covariates]
    hit = [*["some labels"] * labels.zeroed, *[f"cells of {listing(gappy)}"] * bool(gappy)]
    found = [f"{_CAUSE}, and {' and '.join(hit)} are missing. {_REMEDY}"] * bool(hit)
    return found + [
        f"`na_values` makes every 0 missing, which leaves only ones in {listing(lone)}. {_REMEDY}"
    ] * bool(lone)


def _named(features: Features, is_chosen: Flags) -> list[str]:
    return [features.columns[at] for at in np.flatnonzero(is_chosen).tolist()]


def _are_lone(features: Features) -> Flags:
    """By column: it lost its zeros, and has only ones or a single level left."""
    out, starts = features.is_zeroed.copy(), np.cumsum(features.widths) - features.widths
    places: Indices = np.setdiff1d(np.flatnonzero(out), [*features.levels]).astype(np.int64)
    for low in range(0, len(places), _COLUMNS_AT_ONCE):
        some = places[low : low + _COLUMNS_AT_ONCE]
        cells = cells_of(features.matrix, features.origin, starts[some])
        out[some] = (np.fmin.reduce(cells) == 1) & (np.fmax.reduce(cells) == 1)
    for at, levels in features.levels.items():
        out[at] &= len(levels) == 1
    return out

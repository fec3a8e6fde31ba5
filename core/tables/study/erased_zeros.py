"""`na_values=0` is meant for undetected amounts, but holds for labels and covariates too."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.parsing import missing_numbers
from core.tables.names import listing, shown
from core.tables.table import Floats

_CAUSE = "`na_values` makes every 0 missing, in the labels and the covariates too"
_REMEDY = "If 0 is a value there, write it as a word, or empty the data's own zeros instead."


def are_erased(na_values: Sequence[str]) -> bool:
    return 0 in missing_numbers(na_values)


@contextmanager
def explaining(na_values: Sequence[str]) -> Iterator[None]:
    """Have an error about the classes name that cause."""
    try:
        yield
    except InvalidInputError as fault:
        if fault.code != "one_class" or not are_erased(na_values):
            raise
        raise InvalidInputError(fault.code, f"{fault.detail} {_CAUSE}. {_REMEDY}") from fault


def warnings(covariates: dict[str, Floats], lacks_labels: bool) -> list[str]:
    """Raises for a covariate of which only its ones are left: it would adjust for nothing."""
    gappy = {name: it for name, it in covariates.items() if np.isnan(it).any()}
    for name, cells in gappy.items():
        if (cells[~np.isnan(cells)] == 1).all():
            raise InvalidInputError(
                "invalid_option", f"{_CAUSE}, which leaves only ones in {shown(name)}. {_REMEDY}"
            )
    hit = [*["some labels"] * lacks_labels, *[f"cells of {listing([*gappy])}"] * bool(gappy)]
    return [f"{_CAUSE}, and {' and '.join(hit)} are missing. {_REMEDY}"] * bool(hit)

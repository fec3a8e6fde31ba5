"""A file to predict from may label its codes otherwise than the training file did."""

from core.tables.codebook import Codebook
from core.tables.names import folded, shown
from core.tables.schema import Schema
from core.tables.table import Table

_FLAGS = dict.fromkeys(("false", "no", "n"), 0) | dict.fromkeys(("true", "yes", "y"), 1)


def goes_by_labels(table: Table, j: int, schema: Schema, at: int) -> bool:
    """Whether column j gives the levels of input `at` by its value labels, and not by its codes.

    Warns if it is the codes, and they stood for other words in training.
    """
    labels = table.value_labels.get(j, {})
    if not labels or j in table.label_numbers:
        return bool(labels)
    levels = {folded(it): it for it in schema.levels[at]}
    trained = dict(schema.codebooks.get(schema.columns[at], Codebook()).labels)
    known = {code: levels[folded(it)] for code, it in labels.items() if folded(it) in levels}
    is_recoded = any(trained.get(code) != level for code, level in known.items())
    if is_recoded or len(known) == len(labels) or {*labels.values()} & {*schema.levels[at]}:
        return True
    table.warnings += [
        f"The {table.title(j)} has other value labels than in training, and was read by its codes: "
        f"{code:g} is {shown(labels[code])} here, and counted as {shown(level)}. If that is wrong, "
        "spell the labels as in training."
        for code, level in trained.items()
        if code in labels.keys() - known.keys() and level in schema.levels[at]
    ][:1]
    return False


def flag_warnings(table: Table, j: int) -> list[str]:
    """For a numeric input whose codes stand for yes and no, but are not 1 and 0."""
    labels = table.value_labels.get(j, {})
    flags = {code: _FLAGS.get(folded(label)) for code, label in labels.items()}
    return [
        f"The {table.title(j)} was read by its codes, with {code:g} for {shown(labels[code])}. If "
        "training had 0 and 1, or false and true, recode it so."
        for code, flag in flags.items()
        if flag not in (None, code) and {0, 1} <= {*flags.values()}
    ][:1]

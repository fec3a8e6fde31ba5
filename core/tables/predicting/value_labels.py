"""A file to predict from may label its codes otherwise than the training file did."""

from core.tables.codebook import Codebook
from core.tables.names import folded, shown
from core.tables.schema import Schema
from core.tables.table import Table

_FLAGS = {"false": 0, "no": 0, "true": 1, "yes": 1}


def goes_by_labels(table: Table, j: int, schema: Schema, at: int) -> bool:
    """Whether column j gives the levels of input `at` by its value labels, and not by its codes.

    Warns if it is the codes, and they stood for other words in training.
    """
    labels = table.value_labels.get(j, {})
    words = set(map(folded, labels.values()))
    if j in table.label_numbers or (words and not words.isdisjoint(map(folded, schema.levels[at]))):
        return True
    trained = schema.codebooks.get(schema.columns[at], Codebook()).labels
    table.warnings += [
        f"The {table.title(j)} has other value labels than in training, and was read by its codes: "
        f"{code:g} is {shown(labels[code])} here, and counted as {shown(level)}. If that is wrong, "
        "spell the labels as in training."
        for code, level in trained
        if code in labels and level in schema.levels[at]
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

"""Quotation marks that R's write.table escapes with a backslash."""

import pytest

from tests.tables.writers import text


def written(mark, notes):
    rows = (f'"{i + 1}"{mark}"{note}"{mark}{i / 4}{mark}{i % 2}' for i, note in enumerate(notes))
    return text(mark.join(['"note"', '"x"', '"y"']), *rows)


@pytest.mark.parametrize("mark", " ,\t;")
@pytest.mark.parametrize("plain", [1, 3, 300])
def test_escaped_quotes_are_read_where_the_rows_would_be_ragged(files, mark, plain):
    note = rf"a \"b{mark}c\" d"
    table = files.fit(written(mark, (["e"] * plain + [note]) * 4), label="y")
    assert table.schema.levels == {0: (f'a "b{mark}c" d', "e")}
    assert len(table.labels) == 4 * plain + 4


def test_a_model_remembers_the_escapes_of_its_file(files):
    schema = files.fit(written(",", ["e", r"\"f\"", r"\"b,c\""] * 4), label="y").schema
    inputs = files.predict(written(",", [r"\"f\"", "e"]), schema)
    assert inputs.matrix[:, :3].tolist() == [[0, 1, 0], [0, 0, 1]]
    assert not inputs.warnings


def test_a_backslash_at_the_end_of_a_cell_stays_one(files):
    table = files.fit(written(",", ["C:\\", "D:\\"] * 4), label="y")
    assert table.schema.levels == {0: ("C:\\", "D:\\")}


def test_rows_that_are_ragged_either_way_are_refused(files):
    content = written(",", ["e", r"\"b,c\""] * 4).replace("0.5,", "0.5,7,")
    assert files.refusal(content, label="y").code == "ragged_rows"

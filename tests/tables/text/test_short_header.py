"""R leaves out the header's first cell; a stray cell at the right must not pass for that."""

import pytest

from core.errors import InvalidInputError
from tests.tables.writers import CSV, HEADER, LINES, NAMES, X, assert_clean, said, text

IDS = [f"P{i}" for i in range(len(LINES))]


@pytest.fixture(scope="module")
def schema(files):
    return files.fit(CSV, label="y").schema


@pytest.mark.parametrize("mark", ",;")
@pytest.mark.parametrize("ids", [IDS, range(1, 7)])
def test_a_note_beside_one_row_is_refused(files, schema, mark, ids):
    rows = [
        f"{it},{line},{'recheck' * (it == ids[3])}" for it, line in zip(ids, LINES, strict=True)
    ]
    content = text(f"id,{HEADER}", *rows)
    error = files.refusal(content.replace(",", mark), label="y")
    assert "one cell short" in said(files.predict(content.replace(",", "\t"), schema))
    assert error.code == "ragged_rows"
    assert "line 5" in error.detail


@pytest.mark.parametrize("rows", [["P1,0.5,61,3,1", "P2,1.5,47,2,1"], ["P1,0.5,61,3,well, see GP"]])
def test_measurements_are_not_taken_for_the_ids(files, schema, rows):
    header = "id,dose,age,level" + ",note" * (len(rows) == 1)
    with pytest.raises(InvalidInputError, match="row_names=true"):
        files.predict(text(header, *rows), schema)


@pytest.mark.parametrize(
    "content",
    [
        "age,dose,level\n50,1,250,22\n",
        "id,age,dose,level\n1,50,2,3,9\n2,60,1,4,9\n",
        "id\tage\tdose\tlevel\nP1\t50\t2\t3\t9\nP2\t60\t1\t4\t9\n",
    ],
)
def test_a_header_that_is_short_either_way_gets_a_warning(files, schema, content):
    assert "one cell short" in said(files.predict(content, schema))
    assert not files.predict(content, schema, row_names=True).warnings


@pytest.mark.parametrize(("mark", "ids"), [(" ", IDS), ("\t", IDS), (",", [1, 2, 5, 6, 8, 9])])
def test_rs_own_files_get_none(files, schema, mark, ids):
    rows = [f"{it},{line}" for it, line in zip(ids, LINES, strict=True)]
    content = text(HEADER, *rows).replace(",", mark)
    assert_clean(table := files.fit(content, label="y"), NAMES)
    assert "one cell short" not in said(table)
    inputs = files.predict(content, schema)
    assert (inputs.matrix.tolist(), inputs.warnings) == (X.tolist(), [])

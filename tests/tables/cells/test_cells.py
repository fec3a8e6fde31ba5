import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from core.tables.cells.parsing import CellReader
from core.tables.cells.passes import select
from core.tables.cells.rounding import Rounder
from core.tables.cells.spelling import number, read_cell
from tests.tables.strategies import finite, numberish, seeded


@seeded
@given(finite, st.sampled_from(["{!r}", "{:.17e}", "{:+.17G}", "{:,}"]))
def test_a_written_number_is_read_exactly(value, layout):
    cell = layout.format(value)
    assert number(cell) == value
    assert CellReader(()).read([cell])[0][0] == value


@settings(seeded, max_examples=300)
@given(st.lists(numberish | st.text(max_size=4), min_size=1, max_size=8))
def test_the_fast_parser_agrees_with_the_careful_one(cells):
    reader = CellReader(())
    numbers, codes = reader.read(cells)
    for i, expected in enumerate(map(read_cell, cells)):
        if isinstance(expected, str):
            assert (math.isnan(numbers[i]), reader.vocabulary[codes[i]]) == (True, expected)
        else:
            np.testing.assert_equal(numbers[i], expected)


@seeded
@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 9))
def test_rounding_does_not_depend_on_the_blocks_and_keeps_each_columns_spread(seed, height, width):
    random = np.random.default_rng(seed)
    exact = random.normal(size=(9, 9)) + 10.0 ** random.integers(-2, 13, 9)
    exact[random.random((9, 9)) < 0.2] = np.nan
    results = []
    for rows, columns in ((9, 9), (height, width)):
        rounder, out = Rounder(9), np.empty((9, 9), np.float32)
        for i in range(0, 9, rows):
            for j in range(0, 9, columns):
                part = np.s_[i : i + rows, j : j + columns]
                rounder.round(exact[part], out[part], i, j)
        results.append((rounder.finish(out), out))
    np.testing.assert_equal(*results)
    origin, out = results[0]
    restored = out + (0 if origin is None else origin)
    np.testing.assert_allclose(restored, exact, rtol=0, atol=1e-4)


@seeded
@given(
    st.sets(st.integers(0, 5), min_size=1),
    st.lists(st.integers(0, 4), min_size=1, max_size=7),
    st.sampled_from("CF"),
)
def test_selecting_in_place_equals_indexing(rows, columns, order):
    values, rows = np.arange(30.0).reshape(6, 5), sorted(rows)
    chosen = select(values.copy(order), np.array(rows), np.array(columns))
    np.testing.assert_array_equal(chosen, values[rows][:, columns])

import contextlib
import gzip

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from core.errors import SlabserveError
from tests.tables.strategies import seeded
from tests.tables.writers import CSV, FRAME, X, Y, parquet, saved, with_column

INTACT = [
    CSV.encode(),
    with_column('"site"', ['"a b"', "c", "d"] * 2).replace(",", ";").encode("utf-16"),
    gzip.compress(CSV.encode(), mtime=0),
    b"0 1:2.5 3:1\n1 2:4\n" * 3,
    saved(np.save, X.astype("f4")),
    saved(np.save, FRAME.to_records()),
    saved(np.savez, X=X, y=Y),
    saved(sparse.save_npz, sparse.csr_array(X), compressed=False),
    parquet(pa.table({"v": X.tolist(), "w": list("aabbcc"), "y": Y})),
    FRAME.to_parquet(),
    saved(FRAME.to_excel),
]


@settings(seeded, max_examples=400)
@given(
    st.sampled_from(range(len(INTACT))),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), min_size=1, max_size=3
    ),
    st.booleans(),
)
def test_a_damaged_file_gives_a_sound_table_or_a_refusal(files, which, edits, transpose):
    content = bytearray(INTACT[which])
    for place, length, new in edits:
        at = int(place * len(content))
        content[at : at + length] = new
    with contextlib.suppress(SlabserveError):
        table = files.fit(bytes(content), labels=Y, transpose=transpose)
        assert table.matrix.shape == (len(table.labels), table.schema.n_features)
        inputs = files.predict(bytes(content), table.schema, transpose=transpose)
        assert inputs.matrix.shape[1] == table.schema.n_features

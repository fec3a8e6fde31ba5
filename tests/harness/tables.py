import gzip
import io

import numpy as np
import pyarrow.csv
import pyarrow.parquet


def simulate(rows=150, columns=12, seed=0):
    """A matrix, and labels that depend strongly on its columns 0 (up) and 1 (down)."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, columns)).round(3)
    log_odds = 2.5 * matrix[:, 0] - 2.5 * matrix[:, 1]
    return matrix, (rng.logistic(size=rows) < log_odds).astype(int)


def as_csv(matrix, labels=None, names=None):
    """Columns g0, g1, ... and, with labels, `outcome` as no or yes."""
    header = list(names or (f"g{index}" for index in range(matrix.shape[1])))
    rows = [list(map(repr, row)) for row in matrix.tolist()]
    if labels is not None:
        header.append("outcome")
        rows = [[*row, ("no", "yes")[label]] for row, label in zip(rows, labels, strict=True)]
    return "".join(",".join(row) + "\n" for row in [header, *rows]).encode()


def as_npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def as_packed_parquet(csv):
    """A file that a job must unpack to the disk before it can read it."""
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(io.BytesIO(csv)), buffer)
    return gzip.compress(buffer.getvalue())


MATRIX, LABELS = simulate()
MATRIX.flags.writeable = LABELS.flags.writeable = False  # every test shares them
CSV = as_csv(MATRIX, LABELS)

"""Dates that mark batches or subjects mean the same in a typed file as in text."""

import numpy as np
import pandas as pd
import pytest

from core.errors import InvalidInputError
from tests.tables.other_programs import stat_file
from tests.tables.writers import said, saved

RUNS = ["2021-03-04", "2021-03-11", "2021-12-01"]
WHICH = np.array([2, 0, 1, 1, 0, 2, 2, 0, 1, 0, 0, 2])
FRAME = pd.DataFrame(
    {"a": np.arange(12) / 7, "run": pd.to_datetime(RUNS)[WHICH], "y": np.arange(12) % 2}
)
WRITERS = {
    "csv": lambda frame: frame.to_csv(index=False),
    "parquet": lambda frame: saved(frame.to_parquet),
    "feather": lambda frame: saved(frame.assign(run=frame.run.dt.date).to_feather),
    "xlsx": lambda frame: saved(frame.to_excel, index=False),
    "dta": lambda frame: stat_file("dta", frame),
    "sav": lambda frame: stat_file("sav", frame),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_dates_named_categorical_are_levels_that_any_format_can_give_later(files, kind):
    table = files.fit(WRITERS[kind](FRAME), label="y", categorical=("run",))
    assert list(table.schema.feature_names) == ["a", *(f"run={it}" for it in RUNS)]
    assert np.array_equal(table.matrix[:, 1:], np.eye(3)[WHICH])
    for write in WRITERS.values():
        inputs = files.predict(write(FRAME), table.schema)
        assert np.array_equal(inputs.matrix[:, 1:], np.eye(3)[WHICH])
        assert not inputs.warnings


def test_a_missing_or_new_date_is_no_level(files):
    gappy = FRAME.assign(run=FRAME.run.mask(FRAME.index == 0))
    table = files.fit(WRITERS["parquet"](gappy), label="y", categorical=("run",))
    assert np.isnan(table.matrix[0, 1:]).all()
    later = FRAME.assign(run=FRAME.run + pd.Timedelta(days=1))
    assert "2021-03-05" in said(files.predict(WRITERS["parquet"](later), table.schema))


@pytest.mark.parametrize("kind", WRITERS)
def test_dates_may_be_the_subjects(files, kind):
    table = files.fit(WRITERS[kind](FRAME), label="y", subject="run")
    assert table.subjects.tolist() == [{2: 0, 0: 1, 1: 2}[it] for it in WHICH]


def test_dates_are_still_no_numbers_and_durations_no_levels(files):
    with pytest.raises(InvalidInputError, match="holds dates or times"):
        files.fit(WRITERS["parquet"](FRAME), label="y", keep=("run",))
    waits = FRAME.assign(run=FRAME.run - FRAME.run[0])
    with pytest.raises(InvalidInputError, match=r"holds durations.*or as text"):
        files.fit(WRITERS["parquet"](waits), label="y", categorical=("run",))

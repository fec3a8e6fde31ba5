"""Two classes, chosen among several."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.writers import FRAME, X, Y, said, saved

GRADED = FRAME.assign(y=[0, 1, 2, 0, 3, 2]).to_csv(index=False)


@pytest.mark.parametrize(
    ("options", "labels", "classes", "warning"),
    [
        ({"positive": "2", "negative": "0"}, "0.10.1", (0, 2), "Dropped 2 rows"),
        ({"positive": ["2", "3"], "negative": "0"}, "0.1011", ("0", "2 or 3"), "Dropped 1 row"),
        ({"positive": "2"}, "001001", ("0 or 1 or 3", "2"), "'0', '1', '3' were all taken"),
        ({"negative": "0"}, "011011", ("0", "1 or 2 or 3"), "'1', '2', '3' were all taken"),
    ],
)
def test_classes_are_chosen_without_touching_a_feature(files, options, labels, classes, warning):
    table = files.fit(GRADED, label="y", **options)
    np.testing.assert_array_equal(table.matrix, X[[it != "." for it in labels]])
    assert table.labels.tolist() == [int(it) for it in labels if it != "."]
    assert table.schema.classes == classes
    assert warning in said(table)
    np.testing.assert_array_equal(files.predict(GRADED.split("\n", 1)[1], table.schema).matrix, X)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({}, "too_many_classes"),
        ({"negative": "7"}, "negative_not_found"),
        ({"positive": "1", "negative": "1.0"}, "invalid_option"),
        ({"positive": list("0123")}, "invalid_option"),
    ],
)
def test_no_refusal_advises_marking_a_class_as_missing(files, options, code):
    error = files.refusal(GRADED, label="y", **options)
    assert error.code == code
    assert "na_values" not in error.detail


@pytest.mark.parametrize(
    ("words", "warns"),
    [
        (("case", "healthy"), True),
        (("cancer", "control"), True),
        (("sick", "control"), True),
        (("no", "yes"), False),
        (("survived", "died"), False),
    ],
)
def test_codes_of_0_and_1_settle_nothing_if_their_labels_are_only_sorted(files, words, warns):
    frame = FRAME.assign(y=pd.Categorical.from_codes(Y, words))
    table = files.fit(saved(frame.to_stata, write_index=False), label="y")
    assert table.schema.classes == words
    assert ("Set `positive`" in said(table)) == warns

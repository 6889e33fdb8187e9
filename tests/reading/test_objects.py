"""Python objects, and the options."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading import ReadOptions, read_matrix

GAPPED = np.array([[1, np.nan], [0, -4]])


@pytest.mark.parametrize(
    "source",
    [
        GAPPED.astype(np.float32),
        [[1, None], (0, -4)],
        np.ma.masked_equal([[1, 9], [0, -4]], 9),
        sparse.csr_matrix(GAPPED),
        sparse.dok_array(GAPPED),
        pd.DataFrame(GAPPED),
        pd.DataFrame(GAPPED).astype("Int64"),
        pd.DataFrame([[True, pd.NA], [False, -4]]),
    ],
    ids=lambda source: type(source).__name__,
)
def test_kinds_of_object(source):
    matrix = read_matrix(source)
    assert type(matrix.values) is np.ndarray and matrix.values.dtype == np.float64
    assert_array_equal(matrix.values, GAPPED)
    assert matrix.row_labels is matrix.column_labels is matrix.source is None


def test_float_arrays_are_neither_copied_nor_changed():
    values = np.array([[1, -np.inf], [3, 4]])
    values.flags.writeable = False
    matrix = read_matrix(values)
    assert matrix.values is values
    assert read_matrix(matrix) is matrix
    changed = read_matrix(matrix, ReadOptions(na_values=[3], transpose=True))
    assert_array_equal(changed.values, [[1, np.nan], [-np.inf, 4]])


def test_frame_labels_and_metadata():
    frame = pd.DataFrame({"gene": ["x", "y"], "Start": [5, 9], 7: [0.5, 1.5]})
    matrix = read_matrix(frame, ReadOptions(label_columns=1, drop_columns="Start"))
    assert (matrix.values.tolist(), matrix.row_labels) == ([[0.5], [1.5]], ("x", "y"))
    assert matrix.column_labels == ("7",)
    assert "'Start'" in read_matrix(frame.set_index("gene")).notes[0]
    assert read_matrix(frame.set_index(["gene", "Start"])).row_labels == ("x / 5", "y / 9")
    headed = pd.DataFrame([["a", "Start", "b"], [1, 2, 3]])
    assert "'Start'" in read_matrix(headed, ReadOptions(header_rows=1)).notes[0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "empty"),
        ([[]], "empty"),
        (pd.DataFrame(), "empty"),
        ([1, 2], "2 dimensions"),
        (np.zeros((2, 2, 2)), "2 dimensions"),
        ([[1, 2], [3]], "row 2 has 1 cell"),
        ([[1, [2]], [3, 4]], "lists themselves"),
        ([[1, 2], [3, "4"]], "row 2, column 2: '4'"),
        ([[1, 2j]], "column 2: 2j"),
        (np.array([[1j]]), "not a real number"),
        ([[10**400]], "row 1, column 1"),
        (np.array([["2020"]], dtype="datetime64[Y]"), "datetime"),
        ([[1, np.inf]], "row 1, column 2: .*infinite"),
        ([[np.nan]], "every cell is missing"),
        (pd.DataFrame({"gene": ["x"], "a": [1]}), r"column 1 \('gene'\): 'x'.*label_columns"),
        (sparse.coo_array((10**9, 10**6)), "over the limit"),
        (sparse.csr_array(([1.0], [7], [0, 1]), shape=(1, 2)), "damaged"),
        (LabelledMatrix(GAPPED, ("x",)), "1 row label for 2 rows"),
        (None, "cannot read a NoneType"),
        ("", "not a file name"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_objects(source, message):
    with pytest.raises(InputError, match=message):
        read_matrix(source)


def test_options_survive_json():
    options = ReadOptions(sheet=2, header_rows=np.int64(1), drop_columns=["a", 3], separator="tab")
    assert ReadOptions(**json.loads(json.dumps(asdict(options)))) == options
    assert (options.drop_columns, options.separator) == (("a", "3"), "\t")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("header_rows", -1),
        ("label_columns", 1.5),
        ("skip_rows", 10**30),
        ("na_values", None),
        ("transpose", "no"),
        ("encoding", "hex"),
        ("separator", "ab"),
        ("decimal", ";"),
    ],
)
def test_bad_options(field, value):
    with pytest.raises(InputError, match=field.replace("_", "-")):
        ReadOptions(**{field: value})

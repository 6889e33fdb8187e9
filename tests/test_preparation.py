"""From measurements to signed weights."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import Preparation, prepare

NAN, INF = np.nan, np.inf


def prepared(values, **steps):
    return prepare(LabelledMatrix(np.asarray(values, dtype=float)), Preparation(**steps))


def test_signed_weights_pass_without_a_copy():
    values = np.array([[1, -2], [-INF, 3]])
    result = prepared(values)
    assert result.weights is values
    assert (result.missing, result.warnings) == (0, ())


@pytest.mark.parametrize(
    ("values", "steps", "expected"),
    [
        ([[0, 3, -7]], {"log2": True}, [[0, 2, -3]]),
        ([[1, 3, NAN, -INF]], {"threshold": 2}, [[-1, 1, 0, -INF]]),
        ([[1, 3, NAN, -INF]], {"quantile": 0.5, "negate": True}, [[1, -1, 0, -INF]]),
        ([[1, NAN]], {"missing": "forbid"}, [[1, -INF]]),
        ([[1, 5, NAN], [0.1, 0.1, 0.1]], {"standardize": "rows"}, [[-1, 1, 0], [0, 0, 0]]),
        ([[1e300, 1e-300], [3e300, 5e-300]], {"standardize": "columns"}, [[-1, -1], [1, 1]]),
        ([[9, NAN], [0, 4], [4, 0]], {"top_rows": 1, "quantile": 0.5}, [[-INF] * 2, [-2, 2], [-INF] * 2]),
        ([[1, 2], [0, 8]], {"top_rows": 1, "standardize": "rows"}, [[-INF] * 2, [-1, 1]]),
        ([[100, 200], [0, 7]], {"top_rows": 1, "log2": True}, [[-INF] * 2, [0, 3]]),
        ([[1, -2]], {"top_rows": 5}, [[1, -2]]),
    ],
)
def test_steps_and_their_order(values, steps, expected):
    assert_allclose(prepared(values, **steps).weights, expected, rtol=1e-14)


def test_negate_with_a_high_quantile_favours_the_lowest_tenth():
    values = np.arange(100).reshape(10, 10)
    assert_array_equal(prepared(values, negate=True, quantile=0.9).weights > 0, values < 10)


@pytest.mark.parametrize(
    ("values", "steps", "warning"),
    [
        ([[1, -1, NAN, NAN]], {}, "2 missing cells given weight 0"),
        ([[1, 2], [5, 9]], {"top_rows": 1}, "--quantile"),
        ([[0, 1]], {}, "--threshold 0.5"),
        ([[1, 2]], {"negate": True}, "no cell is positive"),
        ([[1, -2]], {"log2": True}, "1 negative cell"),
    ],
)
def test_warnings(values, steps, warning):
    (message,) = prepared(values, **steps).warnings
    assert warning in message


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"missing": "error"}, "1 missing cell, the first at row 1, column 2"),
        ({"threshold": -1e308}, "row 1, column 1 overflows"),
        ({"missing": "drop"}, "--missing"),
        ({"standardize": "both"}, "--standardize"),
        ({"threshold": NAN}, "--threshold"),
        ({"quantile": 90}, "between 0 and 1"),
        ({"quantile": 0.5, "threshold": 1}, "one of them"),
        ({"top_rows": 0}, "--top-rows"),
        ({"log2": "yes"}, "--log2"),
    ],
)
def test_refusals(steps, message):
    with pytest.raises(InputError, match=message):
        prepared([[1e308, NAN]], **steps)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    arrays(np.float64, (3, 4), elements=st.floats(-1e300, 1e300) | st.sampled_from([NAN, -INF])),
    st.builds(
        Preparation,
        log2=st.booleans(),
        top_rows=st.none() | st.integers(1, 4),
        standardize=st.sampled_from([None, "rows", "columns"]),
        negate=st.booleans(),
        quantile=st.none() | st.floats(0, 1),
        missing=st.sampled_from(["zero", "forbid"]),
    ),
)
def test_any_preparation_gives_valid_weights_and_replays_from_json(values, steps):
    values.flags.writeable = False
    weights = prepare(LabelledMatrix(values), steps).weights
    assert (weights < INF).all() and (weights[values == -INF] == -INF).all()
    stored = json.loads(json.dumps(asdict(steps)))
    assert Preparation(**stored) == steps
    assert_array_equal(prepared(values, **stored).weights, weights)

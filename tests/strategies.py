"""Awkward little matrices for the property tests."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

CELLS = st.one_of(
    st.sampled_from([0.0, 1.0, -1.0, 2.0, 0.1, -np.inf, -1e15]),
    st.floats(-5, 5, allow_subnormal=False).filter(lambda value: abs(value) > 1e-9),
)


@st.composite
def matrices(draw):
    """Up to 7 x 4 or its transpose, with ties, zeros, forbidden cells, twin lines and extreme scales."""
    matrix = draw(
        arrays(float, st.tuples(st.integers(1, 6), st.integers(1, 4)), elements=CELLS, fill=st.nothing())
    )
    if draw(st.booleans()):
        matrix = np.vstack([matrix, matrix[0]])
    scale = draw(st.sampled_from([1.0, 1.0, 1e-9, 1e12, 1e-200, 1e200]))
    return (matrix.T if draw(st.booleans()) else matrix) * scale


ks = st.integers(1, 3)

"""The one step of bound propagation: narrow the ranges of the variables by one linear inequality.

The screening of column sets and the row subproblems compile it into their kernels. The conditioning of a
model calls it as plain Python, so that reading and checking a model wait for no compiler.
"""

import math
from typing import Annotated

import numpy as np

#: Vectors, annotated with the element types from which the compiler of kernels reads a signature.
Doubles = Annotated[np.ndarray, "f8", 1]
Integers = Annotated[np.ndarray, "i8", 1]
Flags = Annotated[np.ndarray, "b1", 1]

#: What `narrow` returns if the inequality cannot hold within the ranges.
VIOLATED = -1


def narrow(
    variables: Integers,
    coefficients: Doubles,
    limit: float,
    is_integer: Flags,
    low: Doubles,
    high: Doubles,
    narrowed: Integers,
    tolerance: float,
    min_change: float,
) -> int:
    """Narrow ``low`` and ``high`` to what ``coefficients @ x[variables] <= limit`` leaves to each variable.

    The limit is first raised by ``tolerance`` times the size of the terms, which covers rounding. The
    variables whose range shrinks by more than ``min_change`` are written to ``narrowed``. Return their
    number, or `VIOLATED`.
    """
    slack = limit
    size = abs(limit)
    unbounded_count = 0
    for term in range(len(variables)):
        if coefficients[term] > 0:
            minimum = coefficients[term] * low[variables[term]]
        else:
            minimum = coefficients[term] * high[variables[term]]
        if minimum == -math.inf:
            unbounded_count += 1
        else:
            slack -= minimum
            size += abs(minimum)
    slack += tolerance * size
    if unbounded_count > 1:
        return 0
    if unbounded_count == 0 and slack < 0:
        return VIOLATED

    narrowed_count = 0
    for term in range(len(variables)):
        variable = variables[term]
        coefficient = coefficients[term]
        minimiser = high[variable]
        if coefficient > 0:
            minimiser = low[variable]
        if abs(minimiser) == math.inf:  # The slack holds all terms but this one.
            bound = slack / coefficient
        elif unbounded_count == 0 and abs(coefficient) * (high[variable] - low[variable]) > slack:
            bound = minimiser + slack / coefficient
        else:
            continue

        change = 0.0
        if coefficient > 0 and bound < high[variable]:
            if is_integer[variable]:
                bound = np.floor(bound)
            change = high[variable] - bound
            high[variable] = bound
        elif coefficient < 0 and bound > low[variable]:
            if is_integer[variable]:
                bound = np.ceil(bound)
            change = bound - low[variable]
            low[variable] = bound
        if change > min_change:
            narrowed[narrowed_count] = variable
            narrowed_count += 1
    return narrowed_count

"""What a pricing model's auxiliary variables add to one submatrix, with any nonlinear value taken exactly."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Block, Floats
from mwsdsp.user_models.nonlinear import Interval
from mwsdsp.user_models.system import OVER_ESTIMATE, System

#: Two optima of a solver that agree to this share are the same.
TOLERANCE = 1e-9

#: The most that the auxiliary variables of a system gain for the submatrix: -inf if nothing fits, and None
#: if that is not known.
Maximise = Callable[[System], float | None]


def true_gain(system: System, block: Block, maximise: Maximise) -> float | None:
    """Return the gain of a block: -inf if it is not allowed, and None if it is not known."""
    linear_gain = maximise(system.without_estimate)
    if system.nonlinear is None or linear_gain is None or linear_gain == -math.inf:
        return linear_gain
    sums = system.nonlinear.sums.usage([block])[:, 0]
    if not system.nonlinear.needs_auxiliaries:
        return linear_gain + float(system.nonlinear_gain(sums))
    gain = _gain_at_best_corner(system, sums, linear_gain, maximise)
    if gain is None and system.nonlinear.is_estimate_exact:
        return maximise(system)
    return gain


def _gain_at_best_corner(
    system: System, sums: Floats, linear_gain: float, maximise: Maximise
) -> float | None:
    """Find the range of each sum, and move it to the end that the value prefers.

    That is optimal if the value is monotone in those ranges, and if all sums can be at their ends at no cost
    to the linear gain. Both hold where the lines decide the auxiliary variables.
    """
    assert system.nonlinear
    linear = system.without_estimate
    coefficients = system.nonlinear.sums.coefficients.auxiliary.copy()
    coefficients.resize(len(sums), len(linear.low))
    box = [Interval(total, total) for total in sums.tolist()]
    for number in np.flatnonzero(system.nonlinear.sums.mentions.auxiliary).tolist():
        gains = coefficients[[number]].toarray()[0]
        largest = maximise(replace(linear, gains=gains))
        largest_of_opposite = maximise(replace(linear, gains=-gains))
        if largest is None or largest_of_opposite is None:
            return None
        box[number] = Interval(sums[number] - largest_of_opposite, sums[number] + largest)

    values, slopes = system.nonlinear.expression.enclose(box)
    corner = np.array([interval.high for interval in box])
    directions = np.zeros(len(box))
    for number, slope in slopes.items():
        if math.isclose(*box[number], rel_tol=TOLERANCE):
            continue
        if slope.low >= 0:
            directions[number] = 1
        elif slope.high <= 0:
            directions[number] = -1
            corner[number] = box[number].low
        else:
            return None
    if values.low > values.high:
        return -math.inf
    if directions.any():
        gain = maximise(_with_sums_beyond(linear, coefficients, directions, corner - sums))
        if gain is None or gain < linear_gain - TOLERANCE * abs(linear_gain):
            return None
    return linear_gain + float(system.nonlinear_gain(corner))


def _with_sums_beyond(
    system: System, coefficients: sparse.csr_array, directions: Floats, ends: Floats
) -> System:
    """Require each sum of auxiliary variables to reach its end, in its direction."""
    rows = sparse.diags_array(-directions) @ coefficients
    others = sparse.csr_array((len(ends), system.matrix.shape[1] - len(system.low)))
    return replace(
        system,
        matrix=sparse.vstack([system.matrix, sparse.hstack([others, rows], "csr")], "csr"),
        limits=np.append(system.limits, TOLERANCE * np.abs(ends) - directions * ends),
        names=np.append(system.names, [OVER_ESTIMATE] * len(ends)),
    )

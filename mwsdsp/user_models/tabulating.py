"""Restating a gain that depends on one count of lines, such as a cost in the number of columns.

A compiler states such a function with many integers, whose LP says little. If the function is concave, the
chords between its values state it exactly, and their LP is as tight as can be.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats
from mwsdsp.user_models.system import System, SystemBuilder

#: The most values of a count that are tried, each by a small MILP.
MOST_VALUES = 300

#: The most that the own variables of a system gain within this room; -inf if nothing fits, None if unknown.
Best = Callable[[System, Floats], float | None]


def tabulated(each: System, best: Best) -> System:
    """The same submatrices with the same gains."""
    of_columns = each.involves_gains & ~each.involves_rows
    if not (of_columns.any() and (group := each.subsystem(of_columns)).is_integer.any()):
        return each
    loads = group.coefficients.columns
    counted = loads[[int(np.diff(loads.indptr).argmax())]].toarray()[0] != 0
    factors = loads.sum(axis=1) / max(counted.sum(), 1)
    if (
        not 0 < counted.sum() < MOST_VALUES
        or abs(loads - sparse.csr_array(np.outer(factors, counted))).sum() > 0
    ):
        return each
    room = group.limits - group.coefficients.blocks @ np.ones(1)
    gains = np.array([best(group, room - count * factors) for count in range(counted.sum() + 1)], float)
    counts = np.flatnonzero(gains > -np.inf)
    if (
        np.isnan(gains).any()
        or len(counts) < 2
        or (np.diff(counts) > 1).any()
        or (np.diff(gains[counts], 2) > 0).any()
    ):
        return each
    builder, name = SystemBuilder(each.shape, for_each=True), group.names[0]
    gain, columns = (
        builder.add_auxiliary(gains[counts].min(), gains[counts].max(), False),
        np.flatnonzero(counted),
    )
    places = [builder.column(column) for column in columns.tolist()]
    builder.require(dict.fromkeys(places, 1.0), counts[0], counts[-1], name)
    for count, slope in zip(counts, np.diff(gains[counts]), strict=False):
        builder.require(
            {gain: 1.0} | dict.fromkeys(places, -slope), -np.inf, gains[count] - slope * count, name
        )
    builder.maximise({gain: 1.0})
    return each.subsystem(~of_columns).combined_with(builder.build())

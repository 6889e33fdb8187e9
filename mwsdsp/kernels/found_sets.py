"""The buffer in which the searches over sets of columns report what they find."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import DoubleScalar, Flags2, IntegerScalar


class FoundSets(NamedTuple):
    """A buffer for the sets of columns whose value may exceed a cutoff.

    Attributes
    ----------
    cutoff
        The value that a set must exceed to be reported.
    sets
        For each reported set, whether it holds each column.
    set_count
        The number of sets that have been reported.
    """

    cutoff: DoubleScalar
    sets: Flags2
    set_count: IntegerScalar

    @classmethod
    def empty(cls, capacity: int, column_count: int, cutoff: float = 0.0) -> "FoundSets":
        """Return an empty buffer for ``capacity`` sets."""
        return cls(np.array([cutoff], float), np.zeros((capacity, column_count), bool), np.zeros(1, np.int64))

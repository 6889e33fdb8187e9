"""Where the searches over sets of columns report what they find."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counter, Flags2, Level


class Finds(NamedTuple):
    """Room for the column ``sets`` that may lie above the ``floor``, and how many were ``seen``."""

    floor: Level
    sets: Flags2
    seen: Counter

    @classmethod
    def empty(cls, sets: int, columns: int, floor: float = 0.0) -> "Finds":
        """Room for this many sets."""
        return cls(np.array([floor], float), np.zeros((sets, columns), bool), np.zeros(1, np.int64))

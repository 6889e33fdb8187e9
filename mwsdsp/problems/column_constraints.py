"""The side constraints on the columns of one block, as exact pricing uses them."""

import numpy as np

from mwsdsp.blocks import Indices, Mask
from mwsdsp.kernels.propagation import SideConstraints


class ColumnConstraints:
    """Side constraints that rule out column sets. This class has none, and a subclass supplies some.

    Attributes
    ----------
    side_constraints
        The constraints in the form that the kernels take.
    involved
        Which columns occur in them.
    """

    def __init__(self, column_count: int) -> None:
        self.side_constraints = SideConstraints.none(column_count)
        self.involved: Mask = np.zeros(column_count, bool)

    @property
    def is_empty(self) -> bool:
        """Whether there is no constraint."""
        return len(self.side_constraints.limits) == 0

    def passes(self, sets: Mask, decided: Indices | None = None) -> Mask:
        """Return whether each set may be allowed. Its entries are for the ``decided`` columns, or for all."""
        return np.ones(len(sets), bool)

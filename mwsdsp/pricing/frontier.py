"""A weighted sample of the open nodes of a search over column sets, one depth at a time."""

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.tuning.proofs import PRICING


class Frontier:
    """At most about ``sample_size`` nodes of one depth, which stand for all open nodes of that depth.

    Attributes
    ----------
    sums
        The row sums of each node.
    taken, paid
        The columns that each node has taken so far, and the sum of their prices.
    weights
        How many nodes of the tree each node stands for.
    """

    def __init__(self, initial_sums: Floats, sample_size: int, rng: np.random.Generator) -> None:
        self._sample_size = sample_size
        self._rng = rng
        self.sums = initial_sums[None].astype(np.float32)
        self.taken = np.zeros((1, 0), bool)
        self.paid = np.zeros(1)
        self.weights = np.ones(1)

    @property
    def sizes(self) -> Floats:
        """The number of columns that each node has taken."""
        return np.asarray(self.taken.sum(axis=1))

    def branch(self, column: Floats, price: float) -> None:
        """Replace each node by its two children: without the next ``column``, and with it."""
        takes_column = np.repeat([False, True], len(self.paid))
        self.sums = np.vstack([self.sums, self.sums + column])
        self.taken = np.column_stack([np.tile(self.taken, (2, 1)), takes_column])
        self.paid = np.append(self.paid, self.paid + price)
        self.weights = np.tile(self.weights, 2)

    def partial_bounds(self, shifts: Floats) -> Floats:
        """Return each node's bound without the value of the doll that has these ``shifts``."""
        # max(sum + shift, 0) is max(sum, -shift) plus the shift.
        row_terms = np.maximum(self.sums, -shifts.astype(np.float32))
        return np.asarray(row_terms.sum(axis=1) - self.paid + shifts.sum(dtype=float))

    def prune(self, excesses: Floats) -> None:
        """Keep a sample of the nodes whose bound exceeds the cutoff, given by how much each does."""
        kept = np.flatnonzero(excesses > 0)
        if len(kept) > self._sample_size:
            kept = self._resample(kept, excesses)
        self.sums = self.sums[kept]
        self.taken = self.taken[kept]
        self.paid = self.paid[kept]
        self.weights = self.weights[kept]

    def _resample(self, nodes: Indices, excesses: Floats) -> Indices:
        """Return a sample of the ``nodes`` that favours large subtrees, and correct the weights for that."""
        nodes = nodes[np.lexsort([excesses[nodes], self.sizes[nodes]])]
        importance = self.weights[nodes] * excesses[nodes] ** PRICING.subtree_size_exponent
        probabilities = np.minimum(1, self._sample_size * importance / importance.sum())
        self.weights[nodes] /= probabilities
        # Systematic sampling: even steps through the sorted nodes vary less than a draw for each.
        drawn_so_far = np.floor(np.cumsum(probabilities) + self._rng.random())
        return nodes[np.diff(drawn_so_far, prepend=0) > 0]

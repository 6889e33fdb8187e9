"""A weighted sample of the open nodes of a search over sets of columns, one depth at a time."""

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.tuning.proofs import PRICING


class Frontier:
    """For each node: its row ``sums``, what it has ``paid`` and ``taken``, and how many it stands for."""

    def __init__(self, start: Floats, sample: int, rng: np.random.Generator) -> None:
        self._sample, self._rng = sample, rng
        self.sums = start[None].astype(np.float32)
        self.paid, self.taken, self.weights = np.zeros(1), np.zeros((1, 0), bool), np.ones(1)

    @property
    def sizes(self) -> Floats:
        """How many columns each node has taken."""
        return np.asarray(self.taken.sum(axis=1))

    def branch(self, column: Floats, price: float) -> None:
        """Replace each node by its two children."""
        self.sums, self.weights = np.vstack([self.sums, self.sums + column]), np.tile(self.weights, 2)
        self.taken = np.column_stack([np.tile(self.taken, (2, 1)), np.repeat([False, True], len(self.paid))])
        self.paid = np.append(self.paid, self.paid + price)

    def shares(self, shifts: Floats) -> Floats:
        """What each node adds to its bound beside the doll with these shifts."""
        floors = -shifts.astype(np.float32)
        return np.asarray(np.maximum(self.sums, floors).sum(axis=1) - self.paid + shifts.sum(dtype=float))

    def prune(self, leads: Floats) -> None:
        """Drop the nodes with no lead, and thin the rest. One with a large subtree is kept more often."""
        places = np.flatnonzero(leads > 0)
        if len(places) > self._sample:
            places = places[np.lexsort([leads[places], self.sizes[places]])]
            worth = self.weights[places] * leads[places] ** PRICING.lead_power
            chances = np.minimum(1, self._sample * worth / worth.sum())
            self.weights[places] /= chances
            # Even steps through the sorted nodes vary less than a draw for each.
            places = places[np.diff(np.floor(np.cumsum(chances) + self._rng.random()), prepend=0) > 0]
        self.sums, self.paid = self.sums[places], self.paid[places]
        self.taken, self.weights = self.taken[places], self.weights[places]

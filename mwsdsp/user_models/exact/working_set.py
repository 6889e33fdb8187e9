"""The working set of the dual descent under a user's pricing model."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Mask, unpack_sets
from mwsdsp.engine.run import Run
from mwsdsp.exact.working_set import ApproximatePricing, WorkingSet
from mwsdsp.kernels.propagation import SideConstraints
from mwsdsp.tuning.proofs import DUAL_DESCENT
from mwsdsp.user_models.pricing.row_subproblems import RowSubproblemSolver
from mwsdsp.user_models.problem import as_modelled

#: A row that is taken at no gain gets this tiny gain, so that it differs from a row that is left out.
TINY_GAIN = 1e-20

#: The moves that make a neighbour of a set. The other two of the four moves swap a column for another.
ADD_MOVE = 0
DROP_MOVE = 1
MOVE_COUNT = 4


@dataclass(frozen=True, eq=False)
class SubproblemPricing(ApproximatePricing):
    """An approximate pricing problem with row subproblems.

    Its numbers are multiples of the ``unit``, and those of the ``solver`` are not.
    """

    solver: RowSubproblemSolver
    unit: float

    def _sum_rows(self, sets: Floats) -> tuple[Floats, Floats]:
        sums, constants = super()._sum_rows(sets)
        sums, set_gains = self.solver.adjusted(sets > 0, sums * self.unit, TINY_GAIN * self.unit)
        return (sums / self.unit).astype(np.float32), (constants + set_gains / self.unit).astype(np.float32)


class ModelledWorkingSet(WorkingSet):
    """A working set that keeps the side constraints, and draws on the enumerated sets if there are any."""

    def __init__(self, run: Run, rng: np.random.Generator) -> None:
        super().__init__(run, rng)
        problem = as_modelled(run.problem)
        self._propagator = problem.propagator
        self._enumerated_sets = problem.enumerated_sets
        if self._propagator:  # A single column may break the side constraints.
            self.sets = self.sets[:0]

    def renew(self, pricing: ApproximatePricing, new_sets: Mask) -> None:
        if self._propagator:
            new_sets = new_sets[self._propagator.passes(new_sets)]
        super().renew(pricing, new_sets)

    def _prepare_side_constraints(self) -> tuple[SideConstraints, np.ndarray]:
        if not self._propagator:
            return super()._prepare_side_constraints()
        return self._propagator.side_constraints, self._rng.integers(2**63, size=1)

    def find_new_sets(self, pricing: ApproximatePricing) -> Mask:
        """Return some of the enumerated sets and the best sets with one column changed, or else search."""
        if self._enumerated_sets is None:
            return super().find_new_sets(pricing)
        rng = self._rng
        sample = unpack_sets(self._draw(self._enumerated_sets, DUAL_DESCENT.sampled_sets), self.sets.shape[1])
        parents = np.vstack([self.sets[: DUAL_DESCENT.perturbed_starts * 2], sample[:1]])
        neighbours = self._draw(parents, DUAL_DESCENT.neighbours)
        priorities = rng.random(neighbours.shape)
        moves = rng.integers(MOVE_COUNT, size=len(neighbours))
        dropped_columns = (priorities * neighbours).argmax(axis=1)
        added_columns = (priorities * ~neighbours).argmax(axis=1)
        indices = np.arange(len(neighbours))
        neighbours[indices, dropped_columns] &= moves == ADD_MOVE
        neighbours[indices, added_columns] |= moves != DROP_MOVE
        return np.vstack([sample, neighbours])

    def _draw(self, population: np.ndarray, count: int) -> np.ndarray:
        """Return so many random members, with replacement, or none if there are none."""
        if len(population) == 0:
            return population
        return population[self._rng.integers(len(population), size=count)]

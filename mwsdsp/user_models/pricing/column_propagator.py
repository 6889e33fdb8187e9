"""The constraints of a `System` on the columns alone, which rule out column sets by bound propagation."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Indices, Mask, unpack_sets
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.kernels.propagation import TOO_MANY_SETS, TRIAL_LEVEL, Domains, SideConstraints
from mwsdsp.problems.column_constraints import ColumnConstraints
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS, RowSubproblemSolver
from mwsdsp.user_models.system import System

#: The enumeration of the allowed sets may visit so many terms, which takes a few seconds.
MAX_ENUMERATION_WORK = 1e9

#: The number of allowed sets is estimated from a sample of this size.
SAMPLE_SIZE = 32

#: The sets are not enumerated if that estimate is above their limit by more than this factor.
MAX_ESTIMATE_RATIO = 2

#: A number of ways to choose columns is cut off here, so that it fits a float.
MAX_COMBINATIONS = 10**12


def build_side_constraints(matrix: Any, max_count: int, limits: Floats, system: System) -> SideConstraints:
    """Return ``matrix @ counts + A @ auxiliary <= limits``, with A and its variables from ``system``.

    The counts are integers from 0 to ``max_count``.
    """
    auxiliary = system.coefficients.auxiliary
    count_variables = matrix.shape[1]
    # A constraint with few auxiliary variables often defines one, so it should narrow before the others.
    order = np.argsort(np.diff(auxiliary.indptr), kind="stable")
    by_constraint = sparse.hstack([matrix, auxiliary], "csr")[order]
    by_variable = by_constraint.tocsc()
    return SideConstraints(
        starts=by_constraint.indptr.astype(np.int64),
        variables=by_constraint.indices.astype(np.int64),
        coefficients=by_constraint.data.astype(float),
        limits=limits[order],
        first_uses=by_variable.indptr.astype(np.int64),
        uses=by_variable.indices.astype(np.int64),
        low=np.append(np.zeros(count_variables), system.low),
        high=np.append(np.full(count_variables, float(max_count)), system.high),
        is_integer=np.append(np.ones(count_variables, bool), system.is_integer),
        gains=np.append(np.zeros(count_variables), system.gains),
    )


class ColumnPropagator(ColumnConstraints):
    """A propagator for inequalities in the columns of one submatrix. It never rules out an allowed set."""

    def __init__(self, system: System) -> None:
        self._system = system
        limits = system.limits - system.coefficients.blocks @ np.ones(1)
        self.side_constraints = build_side_constraints(system.coefficients.columns, 1, limits, system)
        self.involved = np.diff(self.side_constraints.first_uses)[: system.shape[1]] > 0

    def passes(self, sets: Mask, decided: Indices | None = None) -> Mask:
        """Return whether each set may be allowed. Until the kernels are compiled, every set may."""
        verdicts = np.ones(len(sets), bool)
        kernels = kernel_loader.load(Deadline(0), "screen")
        if not kernels:
            return verdicts
        order = np.arange(sets.shape[1])
        if decided is not None:
            order = decided
        domains = Domains.of(self.side_constraints, TRIAL_LEVEL + 1)
        sets = np.ascontiguousarray(sets)
        kernels.screen(self.side_constraints, domains, order.astype(np.int64), sets, verdicts)

        # Propagation alone may leave auxiliary integers open, and a search decides them.
        needs_search = decided is None and self._system.is_integer.any()
        if needs_search and kernel_loader.load(Deadline(0), *ROW_SUBPROBLEM_KERNELS):
            survivors = sets[verdicts]
            _, gains = self._feasibility_solver.adjusted(survivors, np.zeros((len(survivors), 0)))
            verdicts[verdicts] = gains > -np.inf
        return verdicts

    @cached_property
    def _feasibility_solver(self) -> RowSubproblemSolver:
        return RowSubproblemSolver(replace(self._system, gains=np.zeros_like(self._system.gains)))

    def enumerate_sets(self, kernels: Kernels, sizes: tuple[int, int], max_sets: int) -> np.ndarray | None:
        """Return all sets within the ``sizes`` that pass, packed into bits, or None if they are too many."""
        if self._estimate_set_count(*sizes) > MAX_ESTIMATE_RATIO * max_sets:
            return None
        constraints = self.side_constraints
        column_count = len(self.involved)
        domains = Domains.of(constraints, int(self.involved.sum()) + 1)
        order = np.argsort(~self.involved, kind="stable")
        max_nodes = int(MAX_ENUMERATION_WORK / (len(constraints.low) + len(constraints.coefficients)))
        path = np.zeros(column_count, np.int64)
        packed = np.zeros((max_sets + 1, math.ceil(column_count / 8)), np.uint8)
        set_count = kernels.list_sets(constraints, domains, order, sizes, max_nodes, path, packed)
        if set_count == TOO_MANY_SETS:
            return None
        packed = packed[:set_count].copy()
        if self._system.is_integer.any():
            return packed[self.passes(unpack_sets(packed, column_count))]
        return packed

    def _estimate_set_count(self, min_size: int, max_size: int) -> float:
        """Estimate how many sets pass, from a sample of partial sets that is thinned at each column."""
        rng = np.random.default_rng(0)
        order = np.flatnonzero(self.involved)
        sample = np.zeros((1, 0), bool)
        sets_per_member = 1.0
        for depth in range(1, len(order) + 1):
            sample = np.column_stack([np.repeat(sample, 2, axis=0), np.tile([False, True], len(sample))])
            sample = sample[self.passes(sample, order[:depth]) & (sample.sum(axis=1) <= max_size)]
            sets_per_member *= max(len(sample) / SAMPLE_SIZE, 1)
            sample = rng.permutation(sample)[:SAMPLE_SIZE]

        free_count = len(self.involved) - len(order)
        free_sizes = range(min(free_count, max_size) + 1)
        combinations = [min(math.comb(free_count, size), MAX_COMBINATIONS) for size in free_sizes]
        completions = 0
        for size in sample.sum(axis=1):
            completions += sum(combinations[max(min_size - size, 0) : max_size - size + 1])
        return sets_per_member * completions

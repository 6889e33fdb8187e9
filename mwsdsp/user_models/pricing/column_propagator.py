"""Handing a `System` to the compiled code, which rules out sets of columns by propagating bounds."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Mask, unpack_sets
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.kernels.propagation import Domains, SideConstraints
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS, RowSubproblemSolver
from mwsdsp.user_models.system import System

#: The terms that may be visited in listing the allowed sets: a few seconds' work. A sample comes first.
LISTING_WORK, SAMPLED_SETS = 1e9, 32


def build_side_constraints(lines: Any, most: int, limits: Floats, system: System) -> SideConstraints:
    """Inequalities in counts from 0 to ``most``, and in the own variables of ``system``."""
    by_line, count = sparse.hstack([lines, system.coefficients.auxiliary], "csr"), lines.shape[1]
    # Those that only define an own variable go first.
    order = np.argsort(np.diff(system.coefficients.auxiliary.indptr), kind="stable")
    by_line = by_line[order]
    by_variable = by_line.tocsc()
    return SideConstraints(
        starts=by_line.indptr.astype(np.int64),
        variables=by_line.indices.astype(np.int64),
        coefficients=by_line.data.astype(float),
        limits=limits[order],
        first_uses=by_variable.indptr.astype(np.int64),
        uses=by_variable.indices.astype(np.int64),
        low=np.append(np.zeros(count), system.low),
        high=np.append(np.full(count, float(most)), system.high),
        is_integer=np.append(np.ones(count, bool), system.is_integer),
        gains=np.append(np.zeros(count), system.gains),
    )


class ColumnPropagator:
    """Inequalities in the columns of one submatrix. It never rules out a set that they allow."""

    def __init__(self, system: System) -> None:
        parts = system.coefficients
        self.side_constraints = build_side_constraints(
            parts.columns, 1, system.limits - parts.blocks @ np.ones(1), system
        )
        self.involved: Mask = np.diff(self.side_constraints.first_uses)[: system.shape[1]] > 0
        self._system = system

    def passes(self, sets: Mask, decided: np.ndarray | None = None) -> Mask:
        """For each set, whether it may be allowed. It lists the ``decided`` columns, or all."""
        order = np.arange(sets.shape[1]) if decided is None else decided
        verdicts, ranges = np.ones(len(sets), bool), Domains.of(self.side_constraints, 2)
        if kernels := kernel_loader.load(Deadline(0), "screen"):
            kernels.screen(
                self.side_constraints, ranges, order.astype(np.int64), np.ascontiguousarray(sets), verdicts
            )
            if (
                decided is None
                and self._system.is_integer.any()
                and kernel_loader.load(Deadline(0), *ROW_SUBPROBLEM_KERNELS)
            ):
                # Propagation alone may leave integers open.
                sums = np.zeros((verdicts.sum(), 0))
                verdicts[verdicts] = self._searcher.adjusted(sets[verdicts], sums)[1] > -np.inf
        return verdicts

    @cached_property
    def _searcher(self) -> RowSubproblemSolver:
        return RowSubproblemSolver(replace(self._system, gains=0 * self._system.gains))

    def _expected(self, sizes: tuple[int, int]) -> float:
        """About how many sets pass, from a sample that is thinned at each column."""
        order, rng = np.flatnonzero(self.involved), np.random.default_rng(0)
        sets, weight, free = np.zeros((1, 0), bool), 1.0, len(self.involved) - len(order)
        for depth in range(1, len(order) + 1):
            sets = np.column_stack([np.repeat(sets, 2, axis=0), np.tile([False, True], len(sets))])
            sets = sets[self.passes(sets, order[:depth]) & (sets.sum(axis=1) <= sizes[1])]
            weight *= max(len(sets) / SAMPLED_SETS, 1)
            sets = rng.permutation(sets)[:SAMPLED_SETS]
        ways = [min(math.comb(free, size), 10**12) for size in range(min(free, sizes[1]) + 1)]
        return weight * sum(
            sum(ways[max(sizes[0] - held, 0) : sizes[1] - held + 1]) for held in sets.sum(axis=1)
        )

    def menu(self, kernels: Kernels, sizes: tuple[int, int], most: int) -> np.ndarray | None:
        """All the sets of these ``sizes`` that pass, packed into bits; None if over ``most``."""
        guard, count, guarded = self.side_constraints, len(self.involved), int(self.involved.sum())
        if self._expected(sizes) > 2 * most:
            return None
        order, packed = (
            np.argsort(~self.involved, kind="stable"),
            np.zeros((most + 1, -(-count // 8)), np.uint8),
        )
        nodes, path = (
            int(LISTING_WORK / (len(guard.low) + len(guard.coefficients))),
            np.zeros(count, np.int64),
        )
        found = kernels.list_sets(guard, Domains.of(guard, guarded + 1), order, sizes, nodes, path, packed)
        if found < 0:
            return None
        packed = packed[:found].copy()
        return packed[self.passes(unpack_sets(packed, count))] if self._system.is_integer.any() else packed

"""A pricing model's own variables, and what it asks of single rows, as compiled pricing sees them.

Where the sets of columns are listed, a `RowSubproblemSolver` answers for each. Elsewhere, and for helpers that tie
several rows, a plane that lies above their gain takes their place. It comes from the duals of a small LP.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Block, Floats, rounding_error
from mwsdsp.errors import SolverError
from mwsdsp.kernels import kernel_loader
from mwsdsp.problems.duals import Prices
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.conditions import DECIDING_SECONDS, Conditions
from mwsdsp.user_models.pricing.row_constraints import find_single_rows
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS, RowSubproblemSolver
from mwsdsp.user_models.system import ByKind, System

if TYPE_CHECKING:
    from mwsdsp.problems.subproblem import PricingProblem


class AuxiliaryGain:
    """They change nothing for a pricing solver, which gets the model itself.

    Attributes
    ----------
    is_piece
        Which inequalities concern a single row, or the columns and what they gain.
    stated
        The linear terms of a MiniZinc solve item, in the user's orientation and the problem's units.
    """

    def __init__(self, conditions: Conditions, stated: System | None) -> None:
        self._conditions, self.each, self.stated = conditions, conditions.each, stated
        self.is_piece = (find_single_rows(self.each) >= 0) | (
            self.each.involves_gains & ~self.each.involves_rows
        )
        self.aim_at([])

    def gain(self, block: Block) -> float:
        """What the own variables add to a block. For one that is not allowed, that means nothing."""
        worth = self._conditions.worth(block) if self.each.gains.any() else 0.0
        return worth if worth and worth > -np.inf else 0.0

    @property
    def is_separable(self) -> bool:
        """Whether the pieces are all that is asked of the rows."""
        return self._conditions.knows_each and not (self.each.involves_rows & ~self.is_piece).any()

    @cached_property
    def responder(self) -> RowSubproblemSolver:
        """It answers for the pieces."""
        return RowSubproblemSolver(self.each.subsystem(self.is_piece))

    def aim_at(self, blocks: Sequence[Block]) -> None:
        """Lay the planes so that they fit best at the mean of these allowed ``blocks``."""
        gaining = self.each.involves_gains
        self._planes = [
            self._plane(self.each.subsystem(kept), blocks) for kept in (gaining, gaining & ~self.is_piece)
        ]

    def _plane(self, system: System, blocks: Sequence[Block]) -> ByKind:
        """Prices whose sum for any allowed block is at most minus its gain."""
        multipliers: Floats = np.zeros(len(system))
        conditions = self._conditions
        if blocks and system:
            room = system.limits - system.usage(blocks).mean(axis=1)
            program = Program(
                system.gains,
                system.coefficients.auxiliary,
                room,
                system.low,
                system.high,
                system.is_integer & False,
            )
            with suppress(SolverError):
                outcome = conditions.solver.solve(
                    program.task(), conditions.deadline.within(DECIDING_SECONDS)
                )
                multipliers = outcome.duals.get("within", multipliers)
        prices, cells = Prices.of_system(system, multipliers, 1)
        collected = (
            prices.dual_constant
            + np.sum(cells)
            + rounding_error(system.shape, prices.size + np.sum(np.abs(cells)))
        )
        return ByKind(prices.block - collected, prices.rows, prices.columns, cells)

    def stand_ins(self, is_listed: bool) -> tuple[ByKind, RowSubproblemSolver | None]:
        """A plane, and if the sets are listed, the responder for what that leaves out."""
        responds = bool(
            is_listed and self.is_piece.any() and kernel_loader.load(Deadline(0), *ROW_SUBPROBLEM_KERNELS)
        )
        return self._planes[responds], self.responder if responds else None

    def relaxed(self, problem: "PricingProblem") -> "PricingProblem":
        """The pricing problem with the stand-ins. No allowed block has less profit in it."""
        plane, responder = self.stand_ins(problem.is_listed)
        return replace(
            problem,
            profits=problem.profits - plane.cells,
            row_prices=problem.row_prices + plane.rows,
            column_prices=problem.column_prices + plane.columns,
            constant=-plane.blocks,
            responder=responder,
            helpers=None,
        )

"""What the auxiliary variables of a pricing model gain, and how compiled pricing bounds that.

Where the column sets are enumerated, the row subproblems are solved for each. Elsewhere, and for variables
that tie several rows, a plane above the gain takes its place. The plane comes from the duals of a small LP.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Block, Floats, rounding_error
from mwsdsp.errors import SolverError
from mwsdsp.kernels import kernel_loader
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.auxiliary_milp import DECIDING_SECONDS
from mwsdsp.user_models.model import UserModel
from mwsdsp.user_models.pricing.row_constraints import find_single_rows
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS, RowSubproblemSolver
from mwsdsp.user_models.pricing.system_prices import compute_system_prices
from mwsdsp.user_models.system import ByKind, System


class AuxiliaryGain:
    """The auxiliary variables of a pricing model, and its constraints on single rows.

    They change nothing for a pricing solver, which gets the model itself.

    Attributes
    ----------
    each
        The inequalities on each submatrix.
    is_in_subproblem
        Which of them belong to a row subproblem: they concern one row, or the columns and what those gain.
    stated
        The linear terms of a MiniZinc solve item, in the user's orientation and the problem's units.
    """

    def __init__(self, user_model: UserModel, stated: System | None) -> None:
        each = user_model.each
        self._user_model = user_model
        self.each = each
        self.stated = stated
        self.is_in_subproblem = (find_single_rows(each) >= 0) | (each.involves_gains & ~each.involves_rows)
        self.fit_planes([])

    def gain(self, block: Block) -> float:
        """Return what the auxiliary variables add to a block, or 0 if it is not known to be allowed."""
        if not self.each.gains.any():
            return 0.0
        gain = self._user_model.worth(block)
        if gain is None or gain == -np.inf:
            return 0.0
        return gain

    @property
    def is_separable(self) -> bool:
        """Whether the row subproblems are all that the model asks of the rows."""
        return self._user_model.knows_each and not (self.each.involves_rows & ~self.is_in_subproblem).any()

    @cached_property
    def subproblem_solver(self) -> RowSubproblemSolver:
        """The solver of the row subproblems."""
        return RowSubproblemSolver(self.each.subsystem(self.is_in_subproblem))

    def relax(self, is_listed: bool) -> tuple[ByKind, RowSubproblemSolver | None]:
        """Return a plane, and if the sets are listed, the solver for the subproblems that it leaves out.

        The plane is given as prices, whose sum for any allowed block is at most minus its gain.
        """
        if (
            is_listed
            and self.is_in_subproblem.any()
            and kernel_loader.load(Deadline(0), *ROW_SUBPROBLEM_KERNELS)
        ):
            return self._plane_beside_subproblems, self.subproblem_solver
        return self._plane, None

    def fit_planes(self, blocks: Sequence[Block]) -> None:
        """Choose the planes that are tightest at the mean of these allowed ``blocks``."""
        involves_gains = self.each.involves_gains
        self._plane = self._fit_plane(self.each.subsystem(involves_gains), blocks)
        beside_subproblems = self.each.subsystem(involves_gains & ~self.is_in_subproblem)
        self._plane_beside_subproblems = self._fit_plane(beside_subproblems, blocks)

    def _fit_plane(self, system: System, blocks: Sequence[Block]) -> ByKind:
        prices, cell_prices = compute_system_prices(system, self._find_multipliers(system, blocks), 1)
        error = rounding_error(system.shape, prices.size + np.sum(np.abs(cell_prices)))
        intercept = prices.dual_constant + np.sum(cell_prices) + error
        return ByKind(prices.block - intercept, prices.rows, prices.columns, cell_prices)

    def _find_multipliers(self, system: System, blocks: Sequence[Block]) -> Floats:
        """Return the duals of the LP in the auxiliary variables at the mean of the ``blocks``, or else 0."""
        multipliers: Floats = np.zeros(len(system))
        if not (blocks and system):
            return multipliers
        limits = system.limits - system.usage(blocks).mean(axis=1)
        no_integers = np.zeros(len(system.low), bool)
        matrix = system.coefficients.auxiliary
        program = Program(system.gains, matrix, limits, system.low, system.high, no_integers)
        deadline = self._user_model.deadline.within(DECIDING_SECONDS)
        with suppress(SolverError):
            outcome = self._user_model.solver.solve(program.task(), deadline)
            multipliers = outcome.duals.get("within", multipliers)
        return multipliers

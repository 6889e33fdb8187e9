"""The one object that stands for all of a user's models during a run, and its three questions."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, memberships
from mwsdsp.problems.base import Problem
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.auxiliary_milp import find_best_gain
from mwsdsp.user_models.compact import CompactData
from mwsdsp.user_models.milp_optimiser import MilpOptimiser
from mwsdsp.user_models.system import System, SystemBuilder
from mwsdsp.user_models.true_gain import true_gain

#: No more answers to the second question are remembered, unless they could not be worked out again.
MAX_REMEMBERED_WORTHS = 100_000


def _solution_key(blocks: Sequence[Block]) -> Hashable:
    """Return a key that ignores the order of the blocks, but not how many times each is taken."""
    return tuple(sorted(block.key for block in blocks))


@dataclass(frozen=True, eq=False)
class UserModel:
    """The user's pricing model and master, in the orientation of the run. It answers three questions.

    1. What relaxes you? The inequalities `each` and `together` do.
    2. What is this submatrix or solution worth, if it is allowed? See `worth` and `worth_together`.
    3. Given these fixed lines, what is the best choice of the others? See `create_optimiser`.

    Attributes
    ----------
    each, together
        The inequalities on each submatrix, and on all of them together.
    knows_each, knows_together
        Whether they are all that the pricing model and the master ask. If not, they are a relaxation, and
        only the user's own solver or master can vouch for a solution.
    solver, deadline
        The MIP solver that finds values for auxiliary variables, and the end of the run.
    """

    each: System
    together: System
    knows_each: bool
    knows_together: bool
    solver: LinearSolver
    deadline: Deadline
    _worths: dict[Hashable, float | None] = field(default_factory=dict)
    _barred: frozenset[Hashable] = frozenset()

    @cached_property
    def ties_rows(self) -> bool:
        """Whether the best rows for a set of columns may not be allowed."""
        return not self.knows_each or bool(self.each.involves_rows.any())

    def worth(self, block: Block) -> float | None:
        """Return what the pricing model's auxiliary variables add to the value of ``block``.

        That is minus infinity if the block is not allowed, and None if this could not be decided.
        """
        worth = self._worths.get(block.key)
        if worth is None and self.knows_each:
            worth = true_gain(self.each, block, lambda system: self._find_best_gain(system, [block]))
            self._remember(block.key, worth)
        return worth

    def worth_together(self, blocks: Sequence[Block]) -> float | None:
        """Return what the master's auxiliary variables add to a whole solution, in the manner of `worth`."""
        key = _solution_key(blocks)
        worth = self._worths.get(key)
        if worth is None and self.knows_together:
            worth = self._find_best_gain(self.together, blocks)
            self._remember(key, worth)
        return worth

    def describe_compact_model(self, problem: Problem) -> CompactData:
        """Return the data of the compact model of ``problem`` under these inequalities."""
        # A cell that no good solution can afford is better forbidden than a huge coefficient.
        weights = np.where(problem.finite > problem.weights, -np.inf, problem.weights)
        row_costs, column_costs = problem.line_costs
        return CompactData(
            weights, row_costs, column_costs, problem.fees.block, problem.rules, self.each, self.together
        )

    def create_optimiser(self, problem: Problem, gap: float) -> MilpOptimiser:
        """Return what chooses the free lines of a neighbourhood by the compact model, to a relative ``gap``.

        If the pricing model was not read in full, the choice is only a suggestion for a `SolverOptimiser`.
        """
        return MilpOptimiser(self.describe_compact_model(problem), self.solver, gap)

    def mark_allowed(self, blocks: Iterable[Block]) -> None:
        """Remember that a solver allows the ``blocks``. What needs no solver is still checked."""
        if self.each.gains.any():  # The solver's values for the auxiliary variables need not be the best.
            return
        for block in blocks:
            if self._worths.get(block.key) is None:
                is_allowed = (self._without_auxiliary_variables.slack([block]) >= 0).all()
                self._remember(block.key, 0.0 if is_allowed else -np.inf)

    def barring(self, rejected: Sequence[Block], answer: Sequence[Block]) -> "UserModel":
        """Return this model with no-good cuts for the ``rejected`` blocks, and with the ``answer`` barred."""
        builder = SystemBuilder(self.each.shape, for_each=True)
        first_line = builder.row(0)
        for lines in np.hstack(memberships(rejected, self.each.shape)):
            changes = {first_line + line: -1.0 if taken else 1.0 for line, taken in enumerate(lines)}
            builder.require(changes, 1 - lines.sum(), np.inf, "the last check")
        return replace(
            self,
            each=self.each.combined_with(builder.build()),
            _worths=self._worths | {block.key: -np.inf for block in rejected},
            _barred=self._barred | {_solution_key(answer)},
        )

    def is_barred(self, blocks: Sequence[Block]) -> bool:
        """Return whether the last check has rejected this answer."""
        return _solution_key(blocks) in self._barred

    @cached_property
    def _without_auxiliary_variables(self) -> System:
        return self.each.subsystem(~self.each.mentions.auxiliary)

    def _remember(self, key: Hashable, worth: float | None) -> None:
        if len(self._worths) > MAX_REMEMBERED_WORTHS and self.knows_each:
            self._worths.clear()
        self._worths[key] = worth

    def _find_best_gain(self, system: System, blocks: Sequence[Block]) -> float | None:
        return find_best_gain(system, blocks, self.solver, self.deadline)

"""What is known of the user's models during a run, and the judge of every solution."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from mwsdsp.backends.conditioning import condition_program
from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.errors import SolverError
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.system import System, SystemBuilder, max_activities, size_limits
from mwsdsp.user_models.true_gain import true_gain

#: The seconds for finding values for a model's own variables.
DECIDING_SECONDS = 5.0

#: The verdicts on single submatrices that are remembered.
MOST_VERDICTS = 100_000


def _solution_key(blocks: Sequence[Block]) -> Hashable:
    """Return a key that ignores the order of the blocks, but not how many times each is taken."""
    return tuple(sorted(block.key for block in blocks))


@dataclass(frozen=True, eq=False)
class Conditions:
    """The inequalities on ``each`` submatrix and on all ``together``, in the orientation of the run.

    Attributes
    ----------
    knows_each, knows_together
        Whether they are all that the pricing and the master ask. If not, they are a relaxation, and only
        the user's pricing or master can vouch for a solution.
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

    def allows_no_block(self, rules: Rules) -> bool:
        """Whether a moment's work shows that the inequalities in the lines and the size limits clash."""
        each = self.each
        return self._clash(
            each.subsystem(~each.mentions.cells).combined_with(
                size_limits(each.shape, rules.sizes(each.shape))
            ),
            1,
            1,
        )

    def allows_no_answer(self, k: int) -> bool:
        """Whether a moment's work shows that no uses of the lines suit the master."""
        return self._clash(self.together.subsystem(~self.together.mentions.cells), 0, k)

    def _clash(self, system: System, least: int, most: int) -> bool:
        parts, lines = system.coefficients, np.ones(1 + sum(system.shape))
        low, high = np.concatenate([[least], 0 * lines[1:], system.low]), np.append(most * lines, system.high)
        matrix = sparse.hstack([*parts[:3], parts.auxiliary], "csr")
        program = Program(
            np.zeros(len(low)), matrix, system.limits, low, high, np.append(lines > 0, system.is_integer)
        )
        try:
            outcome = self.solver.solve(program.task(), self.deadline.share(0.05).within(1.0))
        except SolverError:
            return False
        return outcome.termination is Termination.INFEASIBLE and not self.solver.distrust_reason

    def barring(self, rejected: Sequence[Block], answer: Sequence[Block]) -> "Conditions":
        """The same without the ``rejected`` blocks, or if there are none, without that whole ``answer``."""
        builder, shape = SystemBuilder(self.each.shape, for_each=True), self.each.shape
        for lines in np.hstack(memberships(rejected, shape)):
            differences = {
                builder.row(0) + place: -1.0 if taken else 1.0 for place, taken in enumerate(lines)
            }
            builder.require(differences, 1 - lines.sum(), np.inf, "the last check")
        worths = self._worths | dict.fromkeys((block.key for block in rejected), -np.inf)
        barred = self._barred | {_solution_key(answer)}
        return replace(self, each=self.each.combined_with(builder.build()), _worths=worths, _barred=barred)

    def mark_allowed(self, blocks: Iterable[Block]) -> None:
        """Take note that a solver allows these ``blocks``. What needs no solver is still checked."""
        for block in () if self.each.gains.any() else blocks:
            if self._worths.get(block.key) is None:
                self._note(block.key, 0.0 if (self._closed.slack([block]) >= 0).all() else -np.inf)

    def _note(self, key: Hashable, worth: float | None) -> float | None:
        if len(self._worths) > MOST_VERDICTS and self.knows_each:
            self._worths.clear()
        self._worths[key] = worth
        return worth

    @cached_property
    def _closed(self) -> System:
        return self.each.subsystem(~self.each.mentions.auxiliary)

    def is_barred(self, blocks: Sequence[Block]) -> bool:
        """Whether the last check has rejected this answer."""
        return _solution_key(blocks) in self._barred

    def worth(self, block: Block) -> float | None:
        """What the pricing's own variables add to ``block``: -inf if it is not allowed, None if unknown."""
        if (worth := self._worths.get(block.key)) is None and self.knows_each:
            worth = self._note(block.key, self._best_of_block(block))
        return worth

    def _best_of_block(self, block: Block) -> float | None:
        return true_gain(self.each, block, lambda system: self._best(system, [block]))

    def worth_together(self, blocks: Sequence[Block]) -> float | None:
        """The same for the master's own variables and a whole answer."""
        if (worth := self._worths.get(key := _solution_key(blocks))) is None:
            worth = self._note(key, self._best(self.together, blocks) if self.knows_together else None)
        return worth

    def _best(self, system: System, blocks: Sequence[Block]) -> float | None:
        """A real variable that gains would take up the room that is left for rounding, so that comes last."""
        best = partial(best_gain, self.solver, self.deadline, system)
        if system.gains[~system.is_integer].any():
            worth = best(system.limits - system.usage(blocks).sum(axis=1))
            if worth != -np.inf:
                return worth
        return best(system.slack(blocks))


def best_gain(solver: LinearSolver, deadline: Deadline, system: System, room: Floats) -> float | None:
    """The most that the own variables gain within the ``room``: -inf if nothing fits, None if unknown."""
    binds = max_activities(system.coefficients.auxiliary, system.low, system.high) > room
    if (binds & ~system.mentions.auxiliary).any():
        return -np.inf
    if not binds.any():
        return system.max_gain
    ranges = system.low, system.high, system.is_integer
    program, _ = condition_program(
        Program(system.gains, system.coefficients.auxiliary[np.flatnonzero(binds)], room[binds], *ranges)
    )
    try:
        return _optimum(solver, program, deadline.within(DECIDING_SECONDS))
    except SolverError:
        return None


def _optimum(solver: LinearSolver, program: Program, deadline: Deadline) -> float | None:
    """Real variables that gain are chosen again for whole integers, so that none lives on a tolerance."""
    outcome = solver.solve(program.task(), deadline)
    if outcome.termination is Termination.INFEASIBLE:
        return -np.inf
    if outcome.values and not program.objective_coefficients.any():
        return 0.0
    if outcome.termination is not Termination.FINISHED:
        return None
    values = np.where(is_integer := program.is_integer, outcome.values["x"].round(), outcome.values["x"])
    if is_integer.any() and program.objective_coefficients[~is_integer].any():
        low, high = (np.where(is_integer, values, ends) for ends in (program.low, program.high))
        return _optimum(solver, replace(program, low=low, high=high, is_integer=is_integer & False), deadline)
    return float(f"{program.objective_coefficients @ values:.12g}")

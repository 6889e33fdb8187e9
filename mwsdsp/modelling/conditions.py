"""What is known of the user's models during a run, and the judge of every solution."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mwsdsp.backends.conditioning import conditioned
from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats, Mask, memberships
from mwsdsp.errors import SolverError
from mwsdsp.modelling.propagation import Propagator
from mwsdsp.modelling.row_guards import RowGuards, only_row, row_guards
from mwsdsp.modelling.system import System, SystemBuilder, size_limits
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline

#: The seconds for finding values for a model's own variables.
DECIDING_SECONDS = 5.0

#: The verdicts on single submatrices that are remembered.
MOST_VERDICTS = 100_000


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
    _verdicts: dict[tuple[bytes, bytes], bool | None] = field(default_factory=dict)
    _barred: frozenset[frozenset[tuple[bytes, bytes]]] = frozenset()

    @cached_property
    def ties_rows(self) -> bool:
        """Whether the best rows for a set of columns may not be allowed."""
        return not self.knows_each or bool(self.each.about_rows.any())

    @cached_property
    def on_columns(self) -> Propagator | None:
        """Rules out sets of columns, if anything is asked of the columns alone."""
        system = self.each.only(~self.each.about_rows)
        return Propagator(system) if len(system) else None

    @cached_property
    def row_guards(self) -> RowGuards:
        """What is asked of the columns for the sake of single rows."""
        return row_guards(self.each)

    @cached_property
    def priceable(self) -> System:
        """The inequalities that prices carry into compiled pricing. All hold for a whole solution."""
        each, together = self.each, self.together
        across = each.only(each.about_rows & ~each.mentions.own & (only_row(each) < 0))
        return across.joined(self.row_guards.as_system(each.shape)).joined(
            together.only(~together.mentions.own)
        )

    def allows_nothing(self, rules: Rules) -> bool:
        """Whether a moment's work shows that the inequalities in the lines and the size limits clash."""
        each, lines = self.each, np.ones(sum(self.each.shape))
        system = each.only(~each.mentions.cells).joined(size_limits(each.shape, rules.sizes(each.shape)))
        ranges = (
            np.append(0 * lines, system.low),
            np.append(lines, system.high),
            np.append(lines > 0, system.whole),
        )
        matrix, limits = system.of_one()
        program = Program(np.zeros(len(ranges[0])), matrix, limits, *ranges)
        try:
            outcome = self.solver.solve(program.task(), self.deadline.share(0.05).within(1.0))
        except SolverError:
            return False
        return outcome.termination is Termination.INFEASIBLE and not self.solver.doubt

    def barring(self, rejected: Sequence[Block], answer: Sequence[Block]) -> "Conditions":
        """The same without the ``rejected`` blocks, or if there are none, without that whole ``answer``."""
        builder, shape = SystemBuilder(self.each.shape, for_each=True), self.each.shape
        for lines in np.hstack(memberships(rejected, shape)):
            differences = {
                builder.row(0) + place: -1.0 if taken else 1.0 for place, taken in enumerate(lines)
            }
            builder.require(differences, 1 - lines.sum(), np.inf, "the last check")
        verdicts = self._verdicts | dict.fromkeys((block.key for block in rejected), False)
        barred = self._barred | {frozenset(block.key for block in answer)}
        return replace(self, each=self.each.joined(builder.system()), _verdicts=verdicts, _barred=barred)

    def vouch(self, blocks: Iterable[Block]) -> None:
        """Take note that a solver allows these ``blocks``. What needs no solver is still checked."""
        if len(self._verdicts) > MOST_VERDICTS and self.knows_each:
            self._verdicts.clear()
        for block in blocks:
            if self._verdicts.get(block.key) is None:
                self._verdicts[block.key] = bool((self._closed.room([block]) >= 0).all())

    @cached_property
    def _closed(self) -> System:
        return self.each.only(~self.each.mentions.own)

    def is_barred(self, blocks: Sequence[Block]) -> bool:
        """Whether the last check has rejected this answer."""
        return frozenset(block.key for block in blocks) in self._barred

    def verdict(self, block: Block) -> bool | None:
        """Whether ``block`` is allowed; None if that is not known."""
        if (verdict := self._verdicts.get(block.key)) is None and self.knows_each:
            verdict = self._verdicts[block.key] = self._holds(self.each, self.each.room([block]))
        return verdict

    def allows_together(self, blocks: Sequence[Block]) -> bool:
        """Whether the master is known to allow these ``blocks``."""
        return self.knows_together and bool(self._holds(self.together, self.together.room(blocks)))

    def _holds(self, system: System, room: Floats) -> bool | None:
        """Whether the own variables have values that fit in the ``room`` of each inequality."""
        is_open: Mask = system.mentions.own
        if (room[~is_open] < 0).any() or not is_open.any():
            return bool((room[~is_open] >= 0).all())
        matrix = system.parts.own[np.flatnonzero(is_open)]
        ranges = system.low, system.high, system.whole
        program, _ = conditioned(Program(np.zeros(len(system.low)), matrix, room[is_open], *ranges))
        try:
            outcome = self.solver.solve(program.task(), self.deadline.within(DECIDING_SECONDS))
        except SolverError:
            return None
        return True if outcome.values else False if outcome.termination is Termination.INFEASIBLE else None

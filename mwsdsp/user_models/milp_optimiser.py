"""The best choice of the free lines of a neighbourhood, by the compact model of the user's inequalities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.searches import FIX_AND_OPTIMISE
from mwsdsp.user_models.compact import CompactData, CompactModel, Neighbourhood
from mwsdsp.user_models.program_builder import ABSENT
from mwsdsp.user_models.system import SLACK

#: By how much a solver's values for real variables may miss a constraint, and an integer its value.
FEASIBILITY_TOLERANCE = 1e-6


class Answer(NamedTuple):
    """The best submatrices found in a neighbourhood, their value, and a bound on all of its solutions."""

    blocks: list[Block]
    value: float
    bound: float = math.inf


NO_ANSWER = Answer([], -math.inf)


class Relaxation(NamedTuple):
    """A compact model, and the proven bound of its LP. If that was solved, it has values and duals."""

    model: CompactModel
    bound: float
    values: Floats | None = None
    duals: Floats | None = None


@dataclass(frozen=True, eq=False)
class MilpOptimiser:
    """Chooses the free lines with a MIP solver, to a relative ``gap``. Any submatrix may be dropped."""

    data: CompactData
    solver: LinearSolver
    gap: float

    def optimise(self, neighbourhood: Neighbourhood, deadline: Deadline) -> Answer:
        """Return a good choice of the free lines, which is the best if they are few."""
        if not len(neighbourhood.rows):
            return NO_ANSWER
        model = self.build_model(neighbourhood)
        if len(_free_lines(model)[0]) <= FIX_AND_OPTIMISE.core_lines:
            return self.solve_exactly(model, deadline)
        return self.solve_core(self.relax(model, deadline), deadline)

    def repair(self, blocks: Sequence[Block], deadline: Deadline) -> Answer:
        """Return allowed submatrices near ``blocks``: first the columns are put right, and then the rows."""
        shape = self.data.weights.shape
        pricing = self.data.pricing
        master = self.data.master
        if not (pricing.involves_rows.all() and master.involves_rows.all()):
            on_columns = replace(
                self.data,
                pricing=pricing.subsystem(~pricing.involves_rows),
                master=master.subsystem(~master.involves_rows),
            )
            column_optimiser = MilpOptimiser(on_columns, self.solver, self.gap)
            answer = column_optimiser.optimise(Neighbourhood.with_free_columns(blocks, shape), deadline)
            blocks = answer.blocks or blocks
        _, column_sets = memberships(blocks, shape)
        return self.optimise(Neighbourhood.with_free_rows(column_sets, shape), deadline)

    def build_model(self, neighbourhood: Neighbourhood) -> CompactModel:
        """Return the compact model of the ``neighbourhood``."""
        return CompactModel(self.data, neighbourhood)

    def relax(self, model: CompactModel, deadline: Deadline) -> Relaxation:
        """Solve the LP that uses every submatrix, which is tighter, or else the one that may drop some."""
        relaxation = self.relax_using_all(model, deadline)
        if relaxation.values is None:
            return self._solve_lp(model, model.program, deadline)
        return relaxation

    def relax_using_all(self, model: CompactModel, deadline: Deadline) -> Relaxation:
        """Solve the LP in which no submatrix may be dropped."""
        return self._solve_lp(model, model.with_every_copy_used(), deadline)

    def _solve_lp(self, model: CompactModel, program: Program, deadline: Deadline) -> Relaxation:
        if (program.low > program.high).any():
            return Relaxation(model, -math.inf)
        lp = replace(program, is_integer=np.zeros_like(program.is_integer))
        outcome = self.solver.solve(lp.task(), deadline)
        if outcome.duals:
            duals = outcome.duals["within"]
            return Relaxation(model, lp.bound(duals), outcome.values["x"], duals)
        if outcome.termination is Termination.INFEASIBLE and not self.solver.distrust_reason:
            return Relaxation(model, -math.inf)
        return Relaxation(model, math.inf)

    def solve_core(self, relaxation: Relaxation, deadline: Deadline) -> Answer:
        """Solve the MILP of the lines that are fractional in the LP or have the smallest reduced costs."""
        model = relaxation.model
        program = model.program
        lines, uses = _free_lines(model)
        if relaxation.values is None or relaxation.duals is None or len(lines) <= FIX_AND_OPTIMISE.core_lines:
            return self.solve_exactly(model, deadline)

        values = relaxation.values[lines]
        reduced_costs = program.objective_coefficients - relaxation.duals @ program.matrix
        is_in_core = np.abs(values - values.round()) > FEASIBILITY_TOLERANCE
        is_in_core[np.argsort(np.abs(reduced_costs[lines]))[: FIX_AND_OPTIMISE.core_lines]] = True

        # Any other line is left out, or comes and goes with its submatrix.
        follows = np.arange(len(program.low))
        follows[lines[~is_in_core]] = np.where(values > 0.5, uses, ABSENT)[~is_in_core]
        return self._solve_milp(model, follows, deadline)._replace(bound=math.inf)

    def solve_exactly(self, model: CompactModel, deadline: Deadline) -> Answer:
        """Solve the MILP of all free lines."""
        return self._solve_milp(model, np.arange(len(model.program.low)), deadline)

    def _solve_milp(self, model: CompactModel, follows: Indices, deadline: Deadline) -> Answer:
        program = model.program
        core, expansion = program.aggregate(follows)
        outcome = self.solver.solve(core.task(gap=self.gap), deadline)
        if not outcome.values:
            return Answer([], -math.inf, outcome.bound)
        values = expansion @ np.clip(outcome.values["x"], core.low, core.high)
        values = np.where(program.is_integer, values.round(), values)
        if not program.is_feasible(values, SLACK, FEASIBILITY_TOLERANCE):
            return Answer([], -math.inf, outcome.bound)
        return Answer(model.blocks_in(values), float(program.objective_coefficients @ values), outcome.bound)


def _free_lines(model: CompactModel) -> tuple[Indices, Indices]:
    """Return the variable of each free line, and for each the variable that says if its submatrix is used."""
    lines = []
    uses = []
    for copy in model.copies:
        variables = np.concatenate([copy.rows, copy.columns])
        free = variables[(variables != ABSENT) & (variables != copy.used)]
        lines.append(free)
        uses.append(np.full(len(free), copy.used))
    return np.concatenate(lines), np.concatenate(uses)

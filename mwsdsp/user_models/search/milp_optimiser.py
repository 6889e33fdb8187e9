"""The best choice of the free lines of a neighbourhood, by the compact model of the user's inequalities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.kernels import kernel_loader
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.searches import FIX_AND_OPTIMISE
from mwsdsp.user_models.compact import FREE, IN, OUT, CompactData, CompactModel, Neighbourhood
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS, RowSubproblemSolver
from mwsdsp.user_models.program_builder import ABSENT
from mwsdsp.user_models.system import SLACK

if TYPE_CHECKING:
    from mwsdsp.user_models.problem import Modelled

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

    @classmethod
    def of(cls, problem: "Modelled", solver: LinearSolver, gap: float) -> "MilpOptimiser":
        """Return the optimiser for the solutions of ``problem``."""
        # A hugely negative cell gets a value that a solver can handle, and that no solution can afford.
        weights = np.where(np.isneginf(problem.weights), -np.inf, problem.finite)
        row_costs, column_costs = problem.line_costs
        model = problem.conditions
        data = CompactData(
            weights, row_costs, column_costs, problem.fees.block, problem.rules, model.each, model.together
        )
        return cls(data, solver, gap)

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
        if not _is_feasible(program, values):
            return Answer([], -math.inf, outcome.bound)
        return Answer(model.blocks_in(values), float(program.objective_coefficients @ values), outcome.bound)


@dataclass(frozen=True, eq=False)
class RowOptimiser(MilpOptimiser):
    """Chooses rows for fixed columns, with compiled code in place of the constraints on single rows.

    That code bars and forces rows, and bounds what their auxiliary variables gain. The model is far smaller
    than the full one, but it is a relaxation, so its answers must be checked.
    """

    subproblem_solver: RowSubproblemSolver

    @classmethod
    def relaxing(cls, full: MilpOptimiser, problem: "Modelled") -> "RowOptimiser | None":
        """Return the relaxation of ``full``, or None if there is none or its kernels are not ready."""
        auxiliary = problem.auxiliary
        if not (auxiliary and (auxiliary.is_in_subproblem & auxiliary.each.involves_rows).any()):
            return None
        if not kernel_loader.is_loaded(*ROW_SUBPROBLEM_KERNELS):
            return None
        data = replace(full.data, pricing=auxiliary.each.subsystem(~auxiliary.is_in_subproblem))
        return cls(data, full.solver, full.gap, auxiliary.subproblem_solver)

    def build_model(self, neighbourhood: Neighbourhood) -> CompactModel:
        """Return the model in which barred and forced rows are fixed. All columns must be fixed."""
        column_sets = neighbourhood.columns == IN
        no_sums = np.zeros(neighbourhood.rows.shape)
        row_gains, set_gains = self.subproblem_solver.adjusted(column_sets, no_sums, 0.0, is_lazy=False)
        # Only what a forced row adds depends on the penalty for missing it.
        penalised_gains, _ = self.subproblem_solver.adjusted(column_sets, no_sums, 1.0, is_lazy=False)
        row_states = np.where(penalised_gains > row_gains, IN, FREE)
        row_states[np.isneginf(row_gains)] = OUT
        model = CompactModel(self.data, Neighbourhood(row_states, neighbourhood.columns))

        objective = model.program.objective_coefficients
        for copy, gains, set_gain in zip(model.copies, row_gains, set_gains, strict=True):
            is_present = copy.rows != ABSENT
            np.add.at(objective, copy.rows[is_present], gains[is_present])
            if set_gain == -math.inf:
                model.program.high[copy.used] = 0
            else:
                objective[copy.used] += set_gain
        return model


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


def _is_feasible(program: Program, values: Floats) -> bool:
    """Return whether the ``values`` keep the constraints without leaning on the solver's tolerances."""
    magnitudes = abs(program.matrix)
    has_real_variable = magnitudes @ ~program.is_integer > 0
    tolerances = SLACK * (magnitudes @ np.abs(values)) + FEASIBILITY_TOLERANCE * has_real_variable
    return bool((program.matrix @ values <= program.right_hand_sides + tolerances).all())

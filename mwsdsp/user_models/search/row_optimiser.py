"""A smaller model for choosing rows, where compiled code can stand in for the constraints on single rows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mwsdsp.kernels import kernel_loader
from mwsdsp.user_models.compact import FREE, IN, OUT, CompactModel, Neighbourhood
from mwsdsp.user_models.milp_optimiser import MilpOptimiser
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS, RowSubproblemSolver
from mwsdsp.user_models.problem import ModelledProblem
from mwsdsp.user_models.program_builder import ABSENT


@dataclass(frozen=True, eq=False)
class RowOptimiser(MilpOptimiser):
    """Chooses rows for fixed columns, with compiled code in place of the constraints on single rows.

    That code bars and forces rows, and bounds what their auxiliary variables gain. The model is far smaller
    than the full one, but it is a relaxation, so its answers must be checked.
    """

    subproblem_solver: RowSubproblemSolver

    @classmethod
    def relaxing(cls, full: MilpOptimiser, problem: ModelledProblem) -> "RowOptimiser | None":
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

"""A last resort under the user's models: an answer of one submatrix with a single row or column."""

from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import REPAIR
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.search.solver_repair import SolverRepairer


def single_lines(run: Run) -> Iterator[None]:
    """Let a solver choose the other side for each line, the richest first, until the run has a submatrix."""
    problem, solver = as_modelled(run.problem), run.solvers.mip
    repair, (rows, columns) = problem.repair(), map(np.arange, problem.shape)
    lines = [
        (rank, side, line)
        for side, (gains, rules) in enumerate(
            zip(problem.line_gains, (problem.rules.rows, problem.rules.columns), strict=True)
        )
        for rank, line in enumerate(np.argsort(-gains, kind="stable"))
        if rules.least == 1 and (gains[line] > 0 or problem.max_bonus or not problem.allows_empty)
    ]
    for _, side, line in sorted(lines):
        if run.solution:
            return
        block, turn = (
            Block(rows, np.array([line])) if side else Block(np.array([line]), columns),
            run.deadline.within(BUDGETS.short_call_seconds),
        )
        if not problem.knows_each:
            run.offer(filter(None, [SolverRepairer(run).completed(block, 1 - side)]), "lines")
        elif side:
            run.offer(repair.rows_for(solver, columns[None] == line, turn, REPAIR.gap).blocks, "lines")
        else:
            run.offer(repair.columns_for(solver, [block], turn, REPAIR.gap).blocks, "lines")
        yield

"""The compact MILPs: section 2.4 of the paper, and the tight formulation."""

import numpy as np
import psutil

from mwsdsp.backends.linear import Outcome, Task, Termination, solver_scale
from mwsdsp.blocks import Block, Floats, disjoint_subset, memberships
from mwsdsp.config import Config
from mwsdsp.engine.problem import Problem
from mwsdsp.engine.run import Run
from mwsdsp.errors import ModelTooLargeError

#: Measured cost of one constraint, from building the model to the solver's first node.
SECONDS_PER_CONSTRAINT = 6e-5
BYTES_PER_CONSTRAINT = 3000

#: Models that load faster than this are never refused, however short the limit.
QUICK_SECONDS = 1.0

#: The most time for the warm start of the tight formulation.
WARM_START_SHARE = 0.2


def check_size(problem: Problem, config: Config) -> None:
    """Refuse a model that could not even be loaded within the time limit or the memory."""
    (rows, columns), k = problem.shape, problem.k
    cells = rows * columns
    if config.formulation == "big-m":
        variables, constraints = k * (cells + 2 * rows + columns), cells + 2 * k * (cells + rows)
    else:
        variables, constraints = k * (cells + rows + columns), cells + 3 * k * cells + k - 1
    seconds, memory = constraints * SECONDS_PER_CONSTRAINT, constraints * BYTES_PER_CONSTRAINT
    if memory > (available := psutil.virtual_memory().available):
        obstacle = f"about {memory / 1e9:.0f} GB of memory, and {available / 1e9:.1f} GB are free"
    elif config.time_limit and seconds > max(config.time_limit, QUICK_SECONDS):
        obstacle = f"about {seconds:.0f} s just to load, and the time limit is {config.time_limit:g} s"
    else:
        return
    raise ModelTooLargeError(
        f"the {config.formulation} MILP for {rows} x {columns} with K={k} is too large: its {variables:,} "
        f"variables and {constraints:,} constraints need {obstacle}; use --method auto or --method cg"
    )


def _start_values(run: Run) -> dict[str, Floats]:
    problem = run.problem
    blocks = sorted(run.solution, key=lambda block: -block.weight(problem.weights))
    blocks += [Block(np.zeros(0, int), np.zeros(0, int))] * (problem.k - len(blocks))
    rows, columns = (side.T.astype(float) for side in memberships(blocks, problem.shape))
    return {"takes_row": rows, "takes_col": columns, "covers": rows[:, None] * columns}


def milp(run: Run) -> str:
    """Give the configured formulation to the ``mip`` solver, and return the stop reason."""
    problem, config = run.problem, run.config
    start = {}
    if config.formulation == "big-m":
        from mwsdsp.models.big_m import big_m_model as build
    else:
        from mwsdsp.models.tight import tight_model as build
        from mwsdsp.search.warm_start import warm_start

        warm_start(run, run.deadline.share(WARM_START_SHARE))
        start = _start_values(run)
    if run.over:
        return "finished"
    scale = solver_scale(problem.largest)
    task = Task(
        build,
        (problem.finite * scale, problem.k),
        ("takes_row", "takes_col"),
        gap=0.9 * config.gap,
        threads=config.threads or 1,
        start=start,
    )

    def take(outcome: Outcome) -> None:
        if outcome.values:
            rows, columns = (outcome.values[name].reshape(-1, problem.k).T > 0.5 for name in task.variables)
            # A solver whose options relax the model can answer with overlapping submatrices.
            blocks = [block.trimmed(problem.weights) for block in map(Block.where, rows, columns)]
            run.offer(disjoint_subset(blocks, problem.shape, problem.k), "milp")
        run.prove(outcome.bound / scale, "milp")

    outcome = run.solvers.mip.solve(task, run.deadline, report=take)
    take(outcome)
    return "time_limit" if outcome.termination is Termination.TIME_LIMIT else "finished"

"""Turning the state of a run into a result for the user's matrix, checked from scratch."""

from dataclasses import asdict

from mwsdsp.blocks import Block
from mwsdsp.engine.round_log import thinned
from mwsdsp.engine.run import Incumbent, Run
from mwsdsp.errors import SolverError
from mwsdsp.instance import Instance
from mwsdsp.result import NO_SOLUTION, Result, Submatrix, TracePoint
from mwsdsp.support.feasibility import blocks_of, solution_faults, wrong_cells
from mwsdsp.support.gaps import is_closed, relative_gap

#: In a matrix with fewer cells than this, single lines are no surprise.
FEWEST_CELLS = 200


class Confirmed(Incumbent):
    """An answer that the last check has found the user's models to allow."""


def single_line_warning(result: Result) -> str | None:
    """Say so if each submatrix is one row or one column, unless the matrix or the user asked for that."""
    rows, columns = result.shape
    if result.user_models or result.rules.overlap or 1 in (result.rules.max_rows, result.rules.max_columns):
        return None
    # A run that was cut short may hold no more than its first solution, the best single lines.
    if result.stop_reason == "interrupted" or not (result.statistics or result.status == "optimal"):
        return None
    if rows * columns < FEWEST_CELLS or min(rows, columns) <= max(result.k, 2):
        return None
    if {min(len(each.rows), len(each.columns)) for each in result.submatrices} != {1}:
        return None
    return (
        "every submatrix is a single row or column, which just collects its own positive cells; "
        "for expression data use `mwsdsp discover`, or else ask for more with --min-rows and --min-columns, "
        "or charge for lines with --row-cost and --column-cost"
    )


def _submatrix(block: Block, instance: Instance) -> Submatrix:
    rows, columns = tuple(block.rows.tolist()), tuple(block.columns.tolist())
    row_labels, column_labels = instance.labels(rows, columns)
    return Submatrix(rows, columns, row_labels, column_labels, block.weight(instance.stored))


def build_result(run: Run, answer: Incumbent, instance: Instance, reason: str) -> Result:
    """One of the run's answers, with the bounds as they stand now.

    Under a user's models only a `Confirmed` answer can be optimal, and so no checkpoint is.
    """
    problem, config = run.problem, run.config
    with run.lock:
        solution, claimed = list(map(problem.lift, answer.blocks)), problem.in_user_units(answer.value)
        bounds = {source: problem.in_user_units(bound) for source, bound in run.bounds.items()}
        bonus = problem.bonus(answer.blocks, answer.bonus)
        trace, warnings, rounds = list(run.trace), tuple(run.warnings), thinned(run.rounds)
        statistics = {
            group: {name: dict(each) for name, each in table.items()}
            for group, table in run.statistics.items()
        }
    submatrices = [_submatrix(block, instance) for block in solution]
    submatrices.sort(key=lambda each: (-each.weight, each.rows, each.columns))
    if faults := solution_faults(instance.stored, problem.k, submatrices, claimed, config.rules, bonus):
        raise SolverError(f"the solution failed its final check: {'; '.join(faults)}")
    objective = config.rules.net_weight(instance.stored, blocks_of(submatrices)) + (bonus or 0)
    source = min(bounds, key=bounds.__getitem__)
    upper_bound = max(objective, bounds[source])
    closed = is_closed(objective, upper_bound, config.gap)
    seconds = round(run.elapsed(), 4)
    # The run adds up cells in another order, so its figures can differ from these in the last digit.
    trace = [
        TracePoint(each.time, min(each.objective, objective), max(each.upper_bound, upper_bound), each.source)
        for each in trace
    ]
    if run.failures and not submatrices and reason != "interrupted":
        reason = "solver_failed"
    status = "feasible" if submatrices else NO_SOLUTION
    if closed and (problem.is_stock or isinstance(answer, Confirmed)):
        status = "optimal"
        reason = "gap_closed"
    elif closed and reason not in ("running", "interrupted"):
        reason = "unconfirmed"
    return Result(
        status=status,
        stop_reason=reason,
        objective=objective,
        upper_bound=upper_bound,
        gap=relative_gap(objective, upper_bound),
        bound_source=source,
        k=problem.k,
        shape=instance.matrix.shape,
        seconds=seconds,
        submatrices=tuple(submatrices),
        bounds=bounds,
        warnings=warnings,
        input=instance.record,
        config=asdict(
            config.updated(
                {"pricing_solver": run.solvers.pricing.name, "pricing_core_size": run.solvers.core_size}
            )
        ),
        versions=run.solvers.versions,
        statistics=statistics,
        trace=(*trace, TracePoint(seconds, objective, upper_bound, "end")),
        rounds=rounds,
        bonus=bonus,
        wrong_cells=wrong_cells(instance.stored, submatrices) if config.overlap else None,
    )

"""The conversion of a run's state into a result for the user's matrix, which is checked from scratch."""

from dataclasses import asdict

from mwsdsp.blocks import Block
from mwsdsp.engine.round_log import sample_rounds
from mwsdsp.engine.run import Incumbent, Run
from mwsdsp.errors import SolverError
from mwsdsp.instance import Instance
from mwsdsp.result import NO_SOLUTION, Result, Submatrix, TracePoint
from mwsdsp.support.feasibility import blocks_of, solution_faults, wrong_cells
from mwsdsp.support.gaps import is_closed, relative_gap


def build_result(run: Run, answer: Incumbent, instance: Instance, reason: str) -> Result:
    """Return the result for one of the run's answers, with the bounds as they stand now."""
    problem = run.problem
    config = run.config
    with run.lock:
        solution = [problem.lift(block) for block in answer.blocks]
        claimed_value = problem.in_user_units(answer.value)
        bounds = {source: problem.in_user_units(bound) for source, bound in run.bounds.items()}
        bonus = problem.bonus(answer.blocks, answer.bonus)
        trace = list(run.trace)
        warnings = tuple(run.warnings)
        rounds = sample_rounds(run.rounds)
        statistics = run.copy_statistics()

    submatrices = _build_submatrices(solution, instance)
    faults = solution_faults(instance.stored, problem.k, submatrices, claimed_value, config.rules, bonus)
    if faults:
        raise SolverError(f"the solution failed its final check: {'; '.join(faults)}")
    objective = config.rules.net_weight(instance.stored, blocks_of(submatrices)) + (bonus or 0)
    bound_source = min(bounds, key=lambda source: bounds[source])
    upper_bound = max(objective, bounds[bound_source])
    is_gap_closed = is_closed(objective, upper_bound, config.gap)
    status, reason = _decide_status(run, answer, bool(submatrices), is_gap_closed, reason)
    seconds = round(run.elapsed(), 4)
    used_config = config.updated(
        {"pricing_solver": run.solvers.pricing.name, "pricing_core_size": run.solvers.core_size}
    )
    return Result(
        status=status,
        stop_reason=reason,
        objective=objective,
        upper_bound=upper_bound,
        gap=relative_gap(objective, upper_bound),
        bound_source=bound_source,
        k=problem.k,
        shape=instance.matrix.shape,
        seconds=seconds,
        submatrices=tuple(submatrices),
        bounds=bounds,
        warnings=warnings,
        input=instance.record,
        config=asdict(used_config),
        versions=run.solvers.versions,
        statistics=statistics,
        trace=_finish_trace(trace, TracePoint(seconds, objective, upper_bound, "end")),
        rounds=rounds,
        bonus=bonus,
        wrong_cells=wrong_cells(instance.stored, submatrices) if config.overlap else None,
    )


def _build_submatrices(blocks: list[Block], instance: Instance) -> list[Submatrix]:
    """Return the blocks with their labels and weights, the heaviest first."""
    submatrices = []
    for block in blocks:
        rows = tuple(block.rows.tolist())
        columns = tuple(block.columns.tolist())
        row_labels, column_labels = instance.labels(rows, columns)
        submatrices.append(Submatrix(rows, columns, row_labels, column_labels, block.weight(instance.stored)))
    submatrices.sort(key=lambda submatrix: (-submatrix.weight, submatrix.rows, submatrix.columns))
    return submatrices


def _decide_status(
    run: Run, answer: Incumbent, has_submatrices: bool, is_gap_closed: bool, reason: str
) -> tuple[str, str]:
    """Return the status and the stop reason. Only a confirmed answer can be optimal."""
    if is_gap_closed and run.is_confirmed(answer):
        return "optimal", "gap_closed"
    if run.failures and not has_submatrices and reason != "interrupted":
        reason = "solver_failed"
    if is_gap_closed and reason not in ("running", "interrupted"):
        reason = "unconfirmed"
    if has_submatrices:
        return "feasible", reason
    return NO_SOLUTION, reason


def _finish_trace(trace: list[TracePoint], end: TracePoint) -> tuple[TracePoint, ...]:
    """Return the trace with its last point, and with no earlier point better than that.

    The run adds up cells in another order, so its figures can differ from the final ones in the last digit.
    """
    points = []
    for point in trace:
        objective = min(point.objective, end.objective)
        upper_bound = max(point.upper_bound, end.upper_bound)
        points.append(TracePoint(point.time, objective, upper_bound, point.source))
    return (*points, end)

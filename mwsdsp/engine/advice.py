"""Warnings that tell the user why a run ended as it did, and what to change."""

from mwsdsp.engine.run import Run
from mwsdsp.result import Result
from mwsdsp.support.gaps import relative_gap

#: A longer time limit is advised only if it would leave less than this share of the present gap.
MAX_REMAINING_GAP = 0.7

#: The advised limit is this many times the estimate, and is never longer than a day.
TIME_MARGIN = 2
MAX_ADVISED_SECONDS = 86_400

#: In a matrix with fewer cells than this, single lines are no surprise.
MIN_CELLS_FOR_ADVICE = 200

#: The sources of solutions that do not go through pricing.
SOURCES_WITHOUT_PRICING = ("lines", "starts", "search")


def warn_of_no_search(run: Run, startup_seconds: float, solver_check_seconds: float) -> None:
    """Warn that the time ran out before the search, and name the step that took longest."""
    seconds = {
        "starting up": startup_seconds,
        "checking the solvers": solver_check_seconds,
        "reading and preparing the matrix": run.elapsed() - startup_seconds - solver_check_seconds,
    }
    slowest_step = max(seconds, key=lambda step: seconds[step])
    run.warn(f"the time limit ran out before the search began; {slowest_step} counts too")


def advise_on_time_limit(run: Run) -> None:
    """Say what time limit would close a good part of the gap, if one within a day would."""
    if not (run.expected_bound and run.objective > 0) or run.is_optimal:
        return
    bound, estimated_seconds = run.expected_bound
    expected_gap = relative_gap(run.objective, bound)
    present_gap = relative_gap(run.objective, run.upper_bound)
    seconds = TIME_MARGIN * max(estimated_seconds, run.elapsed())
    if expected_gap < MAX_REMAINING_GAP * present_gap and seconds < MAX_ADVISED_SECONDS:
        limit = float(f"{seconds:.1g}")
        run.warn(
            f"a time limit of roughly {limit:,.0f} s should bring the proven gap down to "
            f"about {expected_gap:.1%}"
        )


def warn_of_bypassed_pricer(run: Run) -> None:
    """Warn if the solution owes nothing to a custom pricer, whose author may have meant a restriction."""
    if not run.hooks.pricer:
        return
    source_of_solution = None
    previous = None
    for point in list(run.trace):
        if previous is None or point.objective > previous.objective:
            source_of_solution = point.source
        previous = point
    if source_of_solution in SOURCES_WITHOUT_PRICING:
        run.warn(
            "this solution was not found by your pricer; if the pricer is meant to restrict the submatrices, "
            "declare that with mwsdsp.restricting"
        )


def advise_on_single_lines(result: Result) -> str | None:
    """Return advice if each submatrix is one row or column, unless the matrix or the user asked for that."""
    rows, columns = result.shape
    if result.user_models or result.rules.overlap or 1 in (result.rules.max_rows, result.rules.max_columns):
        return None
    # A run that was cut short may hold no more than its first solution, the best single lines.
    if result.stop_reason == "interrupted" or not (result.statistics or result.status == "optimal"):
        return None
    if rows * columns < MIN_CELLS_FOR_ADVICE or min(rows, columns) <= max(result.k, 2):
        return None
    short_sides = {min(len(submatrix.rows), len(submatrix.columns)) for submatrix in result.submatrices}
    if short_sides != {1}:
        return None
    return (
        "every submatrix is a single row or column, which just collects its own positive cells; "
        "for expression data use `mwsdsp discover`, or else ask for more with --min-rows and --min-columns, "
        "or charge for lines with --row-cost and --column-cost"
    )

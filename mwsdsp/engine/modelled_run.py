"""The start and the end of a run under a user's models: reading them, and checking the answer in them."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.engine.run import Answer, Run
from mwsdsp.engine.supervisor import awaited
from mwsdsp.engine.tailoring import tailored
from mwsdsp.errors import InputError, NoSolutionError, SolverError
from mwsdsp.instance import Instance
from mwsdsp.modelling.conditions import Conditions
from mwsdsp.modelling.confirming import Confirmation, confirm
from mwsdsp.modelling.reading_models import ModelReading, read_models
from mwsdsp.modelling.system import size_limits
from mwsdsp.result import TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.registry import METHODS
from mwsdsp.tuning.schedules import ALLOWED

#: Checking takes about as long as reading. That is kept back from the search, up to this share of the time:
#: for a Pyomo model, and for a MiniZinc model, whose check needs no compiling to linear constraints.
MOST_KEPT_BACK, MOST_KEPT_FOR_MINIZINC = 0.4, 0.05

#: Reading and checking may overrun a time limit by this share of it and these seconds. With no limit a check
#: gets the last.
LATE_SHARE, LATE_SECONDS, UNLIMITED_SECONDS = 0.1, 1.5, 120.0


def _latest(run: Run) -> float:
    return (
        max(run.started + (run.config.time_limit or math.inf) * (1 + LATE_SHARE), time.monotonic())
        + LATE_SECONDS
    )


def take_in_models(run: Run, instance: Instance, progress: Callable[[TracePoint], None] | None) -> None:
    """Read the user's models, and fit the ``run`` to them. With no time for that, nothing is known."""
    began, names = time.monotonic(), " and ".join(run.config.user_models.values())
    deadline = Deadline(_latest(run), run.deadline.stop)

    def tick() -> None:
        if progress:
            progress(run.state("reading"))

    try:
        awaited(lambda: _read(run, instance, deadline), deadline, tick)
    except TimeoutError:
        raise NoSolutionError(f"the time limit ran out while {names} was read; give it more time") from None
    most = MOST_KEPT_FOR_MINIZINC if run.plugins.minizinc else MOST_KEPT_BACK
    kept_back = min(time.monotonic() - began, most * run.deadline.remaining())
    run.deadline = replace(run.deadline, end=run.deadline.end - kept_back)


def _read(run: Run, instance: Instance, deadline: Deadline) -> None:
    plugins, solver = run.plugins, run.solvers.pricing
    installation = solver.installation if isinstance(solver, ConstraintSolver) else None
    run.own = own = plugins.bound_to(instance, run.problem.k, run.config.rules, installation)
    if own.formulation:
        run.has_solution = False
        if (ceiling := own.formulation.ceiling()) is not None:
            run.has_own_objective, run.bounds = True, {"ranges": ceiling / run.problem.scale}
    else:
        reading = read_models(own, solver.worker, deadline)
        _fit(run, replace(reading, knows_each=False) if plugins.pricer and plugins.restricts else reading)
    for user in filter(None, (plugins.pricing_model, plugins.master, plugins.formulation)):
        for remark in user.remarks.values():
            run.warn(remark)


def _fit(run: Run, reading: ModelReading) -> None:
    is_compiled = METHODS[run.config.method].native and not run.plugins.pricer
    problem, each, together = tailored(run.problem, reading, is_compiled)
    run.pose(problem)
    run.terms = reading.terms
    run.has_own_objective = bool(reading.terms is not None and (reading.terms.matrix.nnz or problem.offset))
    known = reading.knows_each, reading.knows_together
    run.conditions = Conditions(each, together, *known, run.solvers.mip, run.deadline)
    if run.plugins.has_pricing_model and _allows_nothing(run):
        rules = f" with {run.config.rules}" if run.config.rules else ""
        message = f"no submatrix can meet {run.config.pricing.model}{rules}"
        raise InputError("; ".join([message, *reading.remarks[:1]]))
    for remark in reading.remarks:
        run.warn(remark)


def _allows_nothing(run: Run) -> bool:
    """Whether a moment's work shows that the inequalities in the lines and the size limits clash."""
    assert run.conditions
    (rows, columns), each = run.problem.shape, run.conditions.each
    system = each.only(~each.mentions.cells).joined(
        size_limits(each.shape, run.problem.rules.sizes(each.shape))
    )
    lines = np.ones(rows + columns)
    ranges = (
        np.append(0 * lines, system.low),
        np.append(lines, system.high),
        np.append(lines > 0, system.whole),
    )
    matrix, limits = system.of_one()
    program = Program(np.zeros(len(ranges[0])), matrix, limits, *ranges)
    try:
        outcome = run.solvers.mip.solve(program.task(), run.deadline.share(0.05).within(1.0))
    except SolverError:
        return False
    return outcome.termination is Termination.INFEASIBLE and not run.solvers.mip.doubt


def _checked(run: Run, answer: Answer) -> Confirmation:
    own, problem = run.own, run.problem
    assert own
    deadline = Deadline(min(_latest(run), time.monotonic() + UNLIMITED_SECONDS))
    stated = list(map(problem.lift, answer.blocks)), problem.in_user_units(answer.value)
    try:
        return awaited(lambda: confirm(own, *stated, deadline, run.solvers.mip.name), deadline, lambda: None)
    except TimeoutError:
        found = Confirmation()
        found.note(None, "", " and ".join(run.config.user_models.values()))
        return found


def _best_accepted(run: Run) -> Answer:
    """The run's best answer that the user's models accept. What they reject is barred from then on."""
    answer = run.answer
    while (found := _checked(run, answer)).faults or (found.doubts and not run.has_solution):
        if not run.has_solution:
            raise NoSolutionError(
                "; ".join([f"the solver gave none of {run.config.formulation}", *run.warnings[-1:]])
            )
        if not answer.blocks and not run.plugins.formulation:
            raise SolverError(f"the solution failed its final check: {'; '.join(found.faults)}")
        run.warn(f"an answer failed the last check and was dropped: {found.faults[0]}")
        keys = {block.key for block in found.rejected}
        run.retract([block for block in answer.blocks if run.problem.lift(block).key in keys])
        answer = run.answer
    for doubt in found.doubts:
        run.warn(doubt)
    return answer


def confirmed(run: Run, attempt: Callable[[], str]) -> tuple[str, Answer]:
    """Run the method until the user's models accept its answer. Return why it stopped, and that answer.

    A rejection may be a matter of rounding, so no bound that rests on one is kept.
    """
    reason, bounds = attempt(), dict(run.bounds)
    found, answer = run.answer, _best_accepted(run)
    for _ in range(0 if run.plugins.formulation else ALLOWED.restarts):
        if answer.value >= found.value or run.over:
            break
        reason = attempt()
        reason = "finished" if run.closed else reason
        found, answer = run.answer, _best_accepted(run)
        run.bounds = dict(bounds)
    return reason, answer

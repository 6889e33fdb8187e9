"""The start and the end of a run under a user's models: reading them, and checking the answer in them."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.config import Config
from mwsdsp.engine.result_builder import Confirmed
from mwsdsp.engine.run import Incumbent, Run
from mwsdsp.errors import InfeasibleError, InputError, NoSolutionError, SolverError
from mwsdsp.instance import Instance
from mwsdsp.result import TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.registry import METHODS
from mwsdsp.support.signals import signal_scope
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.conditions import Conditions, best_gain
from mwsdsp.user_models.last_check.confirmation import Confirmation, confirm
from mwsdsp.user_models.model_calls import await_model_call
from mwsdsp.user_models.model_reading import read_models
from mwsdsp.user_models.presolve import tailored
from mwsdsp.user_models.problem import Modelled, as_modelled
from mwsdsp.user_models.sources import Plugins
from mwsdsp.user_models.tabulating import tabulated

#: Checking takes about as long as reading. That is kept back from the search, up to this share of the time:
#: for a Pyomo model, and for a MiniZinc model, whose check needs no compiling to linear constraints.
MOST_KEPT_BACK, MOST_KEPT_FOR_MINIZINC = 0.4, 0.05

#: Reading and checking may overrun a time limit by this share of it and these seconds. With no limit a check
#: gets the last.
LATE_SHARE, LATE_SECONDS, UNLIMITED_SECONDS = 0.1, 1.5, 120.0

#: After Ctrl-C or SIGTERM, the last check may go on for these seconds.
SIGNALLED_SECONDS = 2.0


def _latest(config: Config, started: float) -> float:
    return max(started + (config.time_limit or math.inf) * (1 + LATE_SHARE), time.monotonic()) + LATE_SECONDS


def under_models(
    stock: Run, plugins: Plugins, instance: Instance, progress: Callable[[TracePoint], None] | None
) -> Run:
    """Read the user's models, and return the run of the problem that they make of the ``stock`` one."""
    config, began = stock.config, time.monotonic()
    deadline = Deadline(_latest(config, stock.started), stock.deadline.stop)

    def tick() -> None:
        if progress:
            progress(stock.state("reading"))

    try:
        problem, remarks = await_model_call(lambda: _read(stock, plugins, instance, deadline), deadline, tick)
    except TimeoutError:
        names = " and ".join(config.user_models.values())
        raise NoSolutionError(f"the time limit ran out while {names} was read; give it more time") from None
    most = MOST_KEPT_FOR_MINIZINC if plugins.minizinc else MOST_KEPT_BACK
    kept_back = min(time.monotonic() - began, most * stock.deadline.remaining())
    deadline = replace(stock.deadline, end=stock.deadline.end - kept_back)
    run = Run(problem, config, stock.solvers, stock.started, deadline, stock.hooks)
    for remark in remarks:
        run.warn(remark)
    if not run.has_solution:
        run.offer([], "start")
    return run


def _infeasible(config: Config, k: int) -> InfeasibleError:
    names, rules = " and ".join(config.user_models.values()), f" and {config.rules}" if config.rules else ""
    return InfeasibleError(f"no answer can meet {names} with K = {k}{rules}")


def _read(run: Run, plugins: Plugins, instance: Instance, deadline: Deadline) -> tuple[Modelled, list[str]]:
    config, solver, pricer = run.config, run.solvers.pricing, run.hooks.pricer
    installation = solver.installation if isinstance(solver, ConstraintSolver) else None
    own = plugins.bound_to(instance, run.problem.k, config.rules, installation)
    reading = read_models(own, solver.worker, deadline)
    if pricer and plugins.restricts:
        reading = replace(reading, knows_each=False)
    stock, each, together = tailored(
        run.problem, reading, METHODS[config.method].uses_compiled_search and not pricer
    )
    each = tabulated(each, partial(best_gain, run.solvers.mip, deadline))
    known = reading.knows_each, reading.knows_together
    conditions = Conditions(each, together, *known, run.solvers.mip, run.deadline)
    problem = Modelled.around(stock, own=own, reading=reading, conditions=conditions)
    if plugins.has_pricing_model and conditions.allows_no_block(problem.rules):
        rules = f" with {config.rules}" if config.rules else ""
        message = f"no submatrix can meet {config.pricing.model}{rules}"
        raise InputError("; ".join([message, *reading.remarks[:1]]))
    if not problem.allows_empty and conditions.allows_no_answer(problem.k):
        raise _infeasible(config, problem.k)
    users = filter(None, (plugins.pricing_model, plugins.master, plugins.formulation))
    return problem, [*reading.remarks, *(remark for user in users for remark in user.remarks.values())]


def _checked(run: Run, answer: Incumbent) -> Confirmation:
    own, problem = as_modelled(run.problem).own, run.problem
    deadline = Deadline(min(_latest(run.config, run.started), time.monotonic() + UNLIMITED_SECONDS))
    stated = list(map(problem.lift, answer.blocks)), problem.in_user_units(answer.value)
    check = partial(confirm, own, *stated, deadline, run.solvers.mip.name)
    with signal_scope() as heard:
        try:
            return await_model_call(check, deadline, _stopping_after_signal(heard, deadline))
        except TimeoutError:
            return Confirmation.undecided(run.config.user_models.values())


def _stopping_after_signal(heard: list[int], deadline: Deadline) -> Callable[[], None]:
    """Return a function to call from time to time. It stops the ``deadline`` soon after a signal."""
    give_up = math.inf

    def listen() -> None:
        nonlocal give_up
        if heard:
            give_up = min(give_up, time.monotonic() + SIGNALLED_SECONDS)
        if time.monotonic() >= give_up:
            deadline.stop.set()

    return listen


def _best_accepted(run: Run) -> Incumbent:
    """The run's best answer that the user's models do not reject. What they reject is barred from then on."""
    if run.is_infeasible:
        raise _infeasible(run.config, run.problem.k)
    answer = run.answer
    while (found := _checked(run, answer)).faults or (found.warnings and not run.has_solution):
        if not run.has_solution:
            names = " and ".join(run.config.user_models.values())
            message = f"the run ended with no answer that meets {names}, and did not prove that there is none"
            raise NoSolutionError("; ".join([message, *run.warnings[-1:]]))
        if not answer.blocks and run.problem.allows_empty:
            raise SolverError(f"the solution failed its final check: {'; '.join(found.faults)}")
        run.warn(f"an answer failed the last check and was dropped: {found.faults[0]}")
        keys = {block.key for block in found.rejected}
        rejected = [block for block in answer.blocks if run.problem.lift(block).key in keys]
        run.problem = as_modelled(run.problem).barring(rejected, answer.blocks)
        run.retract(rejected)
        answer = run.answer
    for doubt in found.warnings:
        run.warn(doubt)
    if found.warnings:
        return answer
    return Confirmed(*answer)


def confirmed(run: Run, attempt: Callable[[], str]) -> tuple[str, Incumbent]:
    """Run the method until the user's models accept its answer. Return why it stopped, and that answer.

    A rejection may be a matter of rounding, so no bound that rests on one is kept.
    """
    reason, bounds = attempt(), dict(run.bounds)
    found, answer = run.answer, _best_accepted(run)
    for _ in range(0 if run.problem.formulation else BUDGETS.max_restarts):
        if answer.value >= found.value or run.is_over:
            break
        reason = attempt()
        reason = "finished" if run.is_optimal else reason
        found, answer = run.answer, _best_accepted(run)
        run.bounds = dict(bounds)
    return reason, answer

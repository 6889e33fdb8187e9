"""The start and the end of a run under a user's models: reading them, and checking the answer in them."""

import math
import time
from dataclasses import replace

import numpy as np

from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.engine.run import Run
from mwsdsp.engine.tailoring import tailored
from mwsdsp.errors import InputError, SolverError
from mwsdsp.instance import Instance
from mwsdsp.modelling.conditions import Conditions
from mwsdsp.modelling.confirming import confirm
from mwsdsp.modelling.reading_models import ModelReading, read_models
from mwsdsp.modelling.system import size_limits
from mwsdsp.result import Result
from mwsdsp.support.checking import blocks_of
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.registry import METHODS

#: Checking takes about as long as reading. That is kept back from the search, up to this share of the time.
MOST_KEPT_BACK = 0.05

#: The check may overrun a time limit by this share of it and these seconds. With no limit it gets the last.
LATE_SHARE, LATE_SECONDS, UNLIMITED_SECONDS = 0.1, 1.5, 120.0


def take_in_models(run: Run, instance: Instance) -> None:
    """Read the user's models, and fit the ``run`` to them."""
    began, plugins, solver = time.monotonic(), run.plugins, run.solvers.pricing
    installation = solver.installation if isinstance(solver, ConstraintSolver) else None
    run.own = own = plugins.bound_to(instance, run.problem.k, run.config.rules, installation)
    if own.formulation:
        run.has_solution = False
        if (ceiling := own.formulation.ceiling()) is not None:
            run.has_own_objective, run.bounds = True, {"ranges": ceiling / run.problem.scale}
    else:
        reading = read_models(own, solver.worker, run.deadline)
        _fit(run, replace(reading, knows_each=False) if plugins.pricer and plugins.restricts else reading)
    kept_back = min(time.monotonic() - began, MOST_KEPT_BACK * (run.config.time_limit or 0))
    run.deadline = replace(run.deadline, end=run.deadline.end - kept_back)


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


def confirmed(run: Run, result: Result) -> Result:
    """The ``result``, once the user's own models have accepted it."""
    assert run.own
    limit, now = run.config.time_limit or math.inf, time.monotonic()
    end = max(run.started + limit * (1 + LATE_SHARE), now) + LATE_SECONDS
    found = confirm(
        run.own, blocks_of(result.submatrices), result.objective, Deadline(min(end, now + UNLIMITED_SECONDS))
    )
    if not run.has_solution and (found.faults or found.doubts):
        raise SolverError(
            "; ".join([f"no solution of {run.config.formulation} was found", *run.warnings[-1:]])
        )
    if found.faults:
        raise SolverError(f"the solution failed its final check: {'; '.join(found.faults)}")
    for doubt in found.doubts:
        run.warn(doubt)
    return replace(result, warnings=tuple(run.warnings), seconds=round(run.elapsed(), 4))

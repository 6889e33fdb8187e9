"""HiGHS, fed by Pyomo's matrix compiler.

Pyomo's own HiGHS interface loads a model one constraint at a time, redirects the process's output and
cannot be interrupted without losing the incumbent. Passing the compiled matrix has none of these faults.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from mwsdsp.backends.linear import Outcome, Task, Termination, gather
from mwsdsp.deadline import Deadline
from mwsdsp.errors import InputError, SolverError

Status = highspy.HighsModelStatus
LIMITS = (
    Status.kTimeLimit,
    Status.kIterationLimit,
    Status.kSolutionLimit,
    Status.kInterrupt,
    Status.kObjectiveTarget,
    Status.kObjectiveBound,
)


def configured(options: Mapping[str, Any]) -> highspy.Highs:
    """A new, quiet solver. A used one would keep its clock and its options."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        if highs.setOptionValue(name, str(value)) == highspy.HighsStatus.kError:
            if highs.getOptionType(name)[0] != highspy.HighsStatus.kError:
                raise InputError(f"the HiGHS option {name} does not take the value {value!r}")
            known = ", ".join(each for each in dir(highspy.HighsOptions) if not each.startswith("_"))
            raise InputError(f"unknown HiGHS option {name!r}; the choices include {known}")
    return highs


def _load(highs: highspy.Highs, form: Any, scale: float) -> bool:
    """Pass the compiled model, and return whether it has integer variables."""
    sides = np.array([int(row.bound_type) for row in form.rows])
    limits = np.array(form.rhs, dtype=float)
    ranges = np.array([column.bounds for column in form.columns], dtype=float).reshape(-1, 2)
    integer = np.array([column.is_integer() for column in form.columns], dtype=np.int32)
    matrix = form.A.tocsc()
    status = highs.passModel(
        len(form.columns),
        len(form.rows),
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMaximize),
        float(form.c_offset[0]) * scale,
        form.c.toarray()[0] * scale,
        np.nan_to_num(ranges[:, 0], nan=-math.inf),
        np.nan_to_num(ranges[:, 1], nan=math.inf),
        np.where(sides > 0, -math.inf, limits),
        np.where(sides < 0, math.inf, limits),
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
        integer,
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS rejected the model")
    return bool(integer.any())


def solve_with_highs(
    task: Task, options: Mapping[str, Any], deadline: Deadline, report: Callable[[Outcome], None] | None
) -> Outcome:
    """Solve ``task``, and pass each better MIP solution to ``report`` as it is found."""
    from pyomo.core import maximize
    from pyomo.repn.plugins import standard_form

    model = task.model()
    if deadline.expired():
        return Outcome()
    # Pyomo 6.11 replaced the switch mixed_form by a choice of formats.
    formats = getattr(standard_form, "StandardFormFormat", None)
    mixed = {"format": formats.MIXED_STANDARD_FORM} if formats else {"mixed_form": True}
    form = standard_form.LinearStandardFormCompiler().write(model, set_sense=maximize, **mixed)
    ours = {"threads": task.threads, "random_seed": task.seed, "mip_rel_gap": task.gap, "mip_abs_gap": 0}
    highs = configured(ours | dict(options))
    integer = _load(highs, form, task.scale)
    if (seconds := deadline.remaining()) == 0:
        return Outcome()
    highs.setOptionValue("time_limit", min(seconds, float(options.get("time_limit", math.inf))))
    column_of = {id(column): index for index, column in enumerate(form.columns)}
    tolerance = highs.getOptionValue("mip_feasibility_tolerance")[1]

    def answer(objective: float, values: Any, bound: float) -> Outcome:
        padded = [*values, 0.0]  # The compiler leaves out variables that nothing uses.
        found = gather(model, task.variables, lambda variable: padded[column_of.get(id(variable), -1)])
        return Outcome(Termination.LIMIT, objective / task.scale, (bound + tolerance) / task.scale, found)

    def on_poll(event: Any) -> None:
        if deadline.expired():
            event.interrupt()

    def on_solution(event: Any) -> None:
        assert report
        news = event.data_out
        report(answer(news.objective_function_value, news.mip_solution, math.inf))

    if integer:
        highs.cbMipInterrupt.subscribe(on_poll)
        if report:
            highs.cbMipImprovingSolution.subscribe(on_solution)
        if task.start:
            values = np.array([column.value or 0.0 for column in form.columns])
            highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)  # An earlier solve fixed another thread count.
        highs.run()

    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if status != Status.kOptimal and status not in LIMITS:
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")
    bound = info.mip_dual_bound if integer and info.valid and "objective_bound" not in options else math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Outcome(bound=(bound + tolerance) / task.scale)
    outcome = answer(info.objective_function_value, solution.col_value, bound)
    if status != Status.kOptimal:
        return outcome
    sizes = np.abs(solution.row_dual) / task.scale
    dual_of = {id(row.constraint): size for row, size in zip(form.rows, sizes.tolist(), strict=True)}
    duals = gather(model, task.duals, lambda constraint: dual_of.get(id(constraint), 0.0))
    return replace(outcome, termination=Termination.FINISHED, duals=duals)

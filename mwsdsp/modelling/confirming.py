"""Holding an answer against the user's own models, with none of the code that solves.

Each model is built anew and the answer is fixed in it. Pyomo then evaluates it, or MiniZinc solves it.
"""

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mwsdsp.backends.minizinc_alone import Alone
from mwsdsp.backends.worker import Worker
from mwsdsp.blocks import Block, memberships
from mwsdsp.errors import SolverError
from mwsdsp.modelling.own_models import OwnModels
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline

#: The difference allowed, relative to the size of the terms. It is the solvers' usual tolerance.
TOLERANCE = 2e-6


@dataclass
class Confirmation:
    """The ``faults`` of an answer, and the ``doubts`` about what could not be decided in time."""

    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, holds: bool | None, fault: str, name: str) -> None:
        """Take in one verdict, where None is no verdict."""
        if holds is None:
            self.doubts[:] = dict.fromkeys(
                [*self.doubts, f"the time ran out for checking the answer in {name}"]
            )
        elif not holds:
            self.faults.append(fault)


def confirm(own: OwnModels, blocks: Sequence[Block], objective: float, deadline: Deadline) -> Confirmation:
    """Whether the models allow ``blocks``, and whether these are worth the ``objective`` in them."""
    found = Confirmation()
    if own.minizinc and blocks:
        _in_minizinc(own.minizinc, blocks, deadline, found)
    if own.pricing and blocks:
        _in_pricing(own, blocks, deadline, found)
    if own.master:
        _in_master(own, blocks, objective, deadline, found)
    if own.formulation:
        _in_formulation(own, blocks, objective, deadline, found)
    return found


def _ask_minizinc(model: Alone, blocks: Sequence[Block], deadline: Deadline, report: Any) -> None:
    def ask(number: int, rows: np.ndarray, columns: np.ndarray) -> tuple[int, bool | None]:
        return number, model.allows(rows, columns, deadline)

    with ThreadPoolExecutor(available_cores()) as threads:
        for verdict in threads.map(ask, itertools.count(1), *memberships(blocks, model.shape)):
            report(verdict)


def _in_minizinc(model: Alone, blocks: Sequence[Block], deadline: Deadline, found: Confirmation) -> None:
    worker, name = Worker("MiniZinc"), model.user.name
    verdicts: dict[int, bool | None] = dict.fromkeys(range(1, len(blocks) + 1))
    try:
        worker.call(_ask_minizinc, (model, blocks), deadline, lambda verdict: verdicts.update([verdict]))
    except SolverError as error:
        found.doubts.append(f"the answer could not be checked in {name}: {error}")
        return
    finally:
        worker.close()
    for number, holds in verdicts.items():
        found.note(holds, f"submatrix {number} breaks {name}", name)


def _in_pricing(own: OwnModels, blocks: Sequence[Block], deadline: Deadline, found: Confirmation) -> None:
    from mwsdsp.modelling.linearising import linearise
    from mwsdsp.modelling.pyomo_pricing import LINEARISATION, build_pricing
    from mwsdsp.modelling.stock import stock_parts

    assert own.pricing
    model, name = build_pricing(own.pricing, own.inputs), own.pricing.name
    linearise(model, name)
    for part in set(LINEARISATION) & set(stock_parts(model)):  # Exact products keep these many constraints.
        model.component(part).deactivate()
    covers = {} if hasattr(model, "_is_outline") else dict(getattr(model, "covers", {}).items())
    variables = [*model.takes_row.values(), *model.takes_col.values(), *covers.values()]
    preset = _preset(variables)
    for number, (rows, columns) in enumerate(
        zip(*memberships(blocks, own.inputs.weights.shape), strict=True), 1
    ):
        values = [rows[i] for i in model.takes_row] + [columns[j] for j in model.takes_col]
        values += [rows[i] and columns[j] for i, j in covers]
        broken = _fix(variables, values, preset) or _broken(model, deadline)
        found.note(
            None if broken is None else not broken, f"submatrix {number} breaks {broken} of {name}", name
        )


def _in_master(
    own: OwnModels, blocks: Sequence[Block], objective: float, deadline: Deadline, found: Confirmation
) -> None:
    from pyomo.environ import value

    from mwsdsp.modelling.linearising import linearise, objective_of

    assert own.master
    model, name = own.master.build(blocks), own.master.user.name
    linearise(model, name)
    selects, stated = list(model.selects.values()), objective_of(model, name)
    broken = _fix(selects, np.arange(len(selects)) < len(blocks), _preset(selects)) or _broken(
        model, deadline
    )
    found.note(None if broken is None else not broken, f"the submatrices break {broken} of {name}", name)
    if not found.faults and abs((worth := value(stated)) - objective) > _allowance(own, blocks, objective):
        found.faults.append(f"the objective is said to be {objective}, but in {name} it is {worth}")


def _in_formulation(
    own: OwnModels, blocks: Sequence[Block], objective: float, deadline: Deadline, found: Confirmation
) -> None:
    """The order of the submatrices in the model is not known, so the solver seats them."""
    import pyomo.environ as pyo

    from mwsdsp.modelling.linearising import linearise, new_block, objective_of

    assert own.formulation
    model, name, seats = own.formulation.build(), own.formulation.user.name, range(own.k)
    linearise(model, name)
    seating, numbers = new_block(model, "seating"), range(len(blocks))
    seating.sits, seating.holds = pyo.Var(numbers, seats, domain=pyo.Binary), pyo.ConstraintList()
    # An empty seat may have rows or columns, but not both.
    seating.spares = pyo.Var(range(2), seats, domain=pyo.Binary)
    for number in numbers:
        seating.holds.add(sum(seating.sits[number, s] for s in seats) == 1)
    for s in seats:
        seating.holds.add(sum(seating.sits[n, s] for n in numbers) + sum(seating.spares[:, s]) <= 1)
    sides = zip(
        (model.takes_row, model.takes_col), memberships(blocks, own.inputs.weights.shape), strict=True
    )
    for side, (takes, members) in enumerate(sides):
        for (line, s), variable in takes.items():
            seated = sum(seating.sits[n, s] for n in numbers if members[n, line])
            seating.holds.add(variable >= seated)
            seating.holds.add(variable <= seated + (0 if own.rules.binds_lines else seating.spares[side, s]))
    holds = _solved(model, deadline)
    found.note(holds, f"the submatrices are no solution of {name}", name)
    if holds:
        worth = pyo.value(objective_of(model, name)) - sum(map(own.rules.cost, blocks))
        if worth < objective - _allowance(own, blocks, objective):
            found.faults.append(f"the objective is said to be {objective}, but in {name} it is {worth}")


def _allowance(own: OwnModels, blocks: Sequence[Block], objective: float) -> float:
    return TOLERANCE * (abs(objective) + sum(np.abs(own.inputs.weights[each.cells]).sum() for each in blocks))


def _preset(variables: list[Any]) -> list[tuple[float, float]]:
    """The range that the user left to each variable."""
    ends = ((each.value,) * 2 if each.fixed else each.bounds for each in variables)
    return [(-math.inf if low is None else low, math.inf if high is None else high) for low, high in ends]


def _fix(variables: list[Any], values: Any, preset: list[tuple[float, float]]) -> str:
    """Fix the variables, or name one whose value lies outside its range."""
    for variable, value, (low, high) in zip(variables, map(int, values), preset, strict=True):
        if not low <= value <= high:
            return f"the bounds on {variable.name}"
        variable.fix(value)
    return ""


def _broken(model: Any, deadline: Deadline) -> str | None:
    """What the fixed variables break: nothing, a constraint, or the open variables; None if not known."""
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    rest = pyo.ConcreteModel()
    rest.holds = pyo.ConstraintList()
    names: dict[str, None] = {}
    for each in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = each.to_bounded_expression(evaluate_bounds=True)
        if not (form := generate_standard_repn(body)).is_constant():
            rest.holds.add((lower, form.to_expression(), upper))
            names[each.parent_component().name] = None
            continue
        slack = TOLERANCE * abs(form.constant) + 1e-12
        if (lower is not None and form.constant < lower - slack) or (
            upper is not None and form.constant > upper + slack
        ):
            return str(each.name)
    if not names:
        return ""
    rest.anything = pyo.Objective(expr=0)
    holds = _solved(rest, deadline)
    return None if holds is None else "" if holds else " or ".join(list(names)[:3])


def _solved(model: Any, deadline: Deadline) -> bool | None:
    """Solve through Pyomo's own interface to HiGHS, which no solve uses, and load the optimum."""
    from pyomo.contrib.solver.common.results import TerminationCondition as End
    from pyomo.contrib.solver.solvers.highs import Highs

    if deadline.expired():
        return None
    limit = {"time_limit": deadline.remaining()} if deadline.end < math.inf else {}
    results = Highs().solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, rel_gap=0, **limit
    )
    if results.termination_condition == End.convergenceCriteriaSatisfied:
        results.solution_loader.load_vars()
        return True
    return (
        False if results.termination_condition in (End.provenInfeasible, End.infeasibleOrUnbounded) else None
    )

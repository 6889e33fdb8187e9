"""Holding an answer against the user's own models, with none of the code that solves.

Each model is built anew and the answer is fixed in it. It is then evaluated, or MiniZinc solves it.
"""

import itertools
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.errors import SolverError
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.own_models import OwnModels

#: The difference allowed between an objective and its value in a model, relative to the size of the terms.
TOLERANCE = 2e-6


@dataclass
class Confirmation:
    """The ``faults`` of an answer, and the ``warnings`` about what could not be decided.

    Attributes
    ----------
    rejected
        The submatrices that a pricing model does not allow.
    is_weight
        Whether the models are known to leave the objective as it is.
    added, error
        What the models add to the net weight, and how far that may be off.
    """

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rejected: list[Block] = field(default_factory=list)
    is_weight: bool = True
    added: float = 0.0
    error: float = 0.0

    @classmethod
    def undecided(cls, names: Iterable[str]) -> "Confirmation":
        """Return the outcome of a check in the named models that did not end in time."""
        found = cls(is_weight=False)
        found.note(None, "", " and ".join(names))
        return found

    def note(self, holds: bool | None, fault: str, name: str, *about: Block) -> None:
        """Take in one verdict, where None is no verdict."""
        if holds is None:
            doubt = f"the answer could not be checked in {name}, for lack of time or of a fit solver"
            self.warnings[:] = dict.fromkeys([*self.warnings, doubt])
        elif not holds:
            self.faults.append(fault)
            self.rejected += about


def confirm(
    own: OwnModels,
    blocks: Sequence[Block],
    objective: float | None,
    deadline: Deadline,
    mip_solver: str = "highs",
) -> Confirmation:
    """Whether the models allow ``blocks``, and whether these are worth any ``objective`` in them.

    The ``mip_solver`` is called only for a formulation that is not linear.
    """
    found = Confirmation()
    if own.minizinc:
        found.is_weight = not own.minizinc.user.has_value
    if own.minizinc and blocks:
        _in_minizinc(own.minizinc, own.inputs.weights, blocks, deadline, found)
    if own.pricing:
        _in_pricing(own, blocks, deadline, found)
    if own.master:
        _in_master(own, blocks, deadline, found)
    if own.formulation:
        _in_formulation(own, blocks, objective, deadline, found, mip_solver)
    elif objective is not None and not (found.faults or found.warnings):
        worth = own.rules.net_weight(own.inputs.weights, blocks) + found.added
        if abs(worth - objective) > _allowance(own, blocks, objective) + found.error:
            names = " and ".join(own.names)
            found.faults.append(f"the objective is said to be {objective}, but in {names} it is {worth}")
    return found


def _ask_minizinc(model: StandaloneModel, blocks: Sequence[Block], deadline: Deadline, report: Any) -> None:
    def ask(number: int, rows: np.ndarray, columns: np.ndarray) -> tuple[int, float | None]:
        return number, model.value(rows, columns, deadline)

    with ThreadPoolExecutor(available_cores()) as threads:
        for verdict in threads.map(ask, itertools.count(1), *memberships(blocks, model.shape)):
            report(verdict)


def _in_minizinc(
    model: StandaloneModel, weights: Floats, blocks: Sequence[Block], deadline: Deadline, found: Confirmation
) -> None:
    worker, name = SolverProcess("MiniZinc"), model.user.name
    verdicts: dict[int, float | None] = dict.fromkeys(range(1, len(blocks) + 1))
    try:
        worker.call(_ask_minizinc, (model, blocks), deadline, lambda verdict: verdicts.update([verdict]))
    except SolverError as error:
        found.warnings.append(f"the answer could not be checked in {name}: {error}")
        return
    finally:
        worker.close()
    for block, (number, value) in zip(blocks, verdicts.items(), strict=True):
        found.note(
            None if value is None else value > -np.inf, f"submatrix {number} breaks {name}", name, block
        )
        if model.user.has_value and value is not None:
            found.added += value - (0 if model.user.adds_weight else block.weight(weights))
            found.error += TOLERANCE * abs(value)


def _in_pricing(own: OwnModels, blocks: Sequence[Block], deadline: Deadline, found: Confirmation) -> None:
    from mwsdsp.user_models.from_pyomo.pricing_model import OBJECTIVE, build_pricing
    from mwsdsp.user_models.from_pyomo.stock_model import has_stock_objective
    from mwsdsp.user_models.from_pyomo.transformations import objective_of
    from mwsdsp.user_models.last_check.pyomo_evaluation import Examiner

    assert own.pricing
    model, name = build_pricing(own.pricing, own.inputs), own.pricing.name
    found.is_weight &= (is_weight := has_stock_objective(model, OBJECTIVE))
    examiner, covers = (
        Examiner(model, name, None if is_weight else objective_of(model, name)),
        getattr(model, "covers", {}),
    )
    variables = [*model.takes_row.values(), *model.takes_col.values(), *covers.values()]
    lines = list(model.takes_row), list(model.takes_col), np.array(list(covers), int).reshape(-1, 2).T
    examiner.will_fix(variables)
    for number, block in enumerate(blocks, 1):
        (rows,), (columns,) = memberships([block], own.inputs.weights.shape)
        values = np.concatenate([rows[lines[0]], columns[lines[1]], rows[lines[2][0]] & columns[lines[2][1]]])
        broken = examiner.broken(values, deadline)
        found.note(_holds(broken), f"submatrix {number} breaks {broken} of {name}", name, block)
        if not is_weight:
            found.added += examiner.worth - block.weight(own.inputs.weights)
            found.error += examiner.error


def _holds(broken: str | None) -> bool | None:
    return None if broken is None else not broken


def _in_master(own: OwnModels, blocks: Sequence[Block], deadline: Deadline, found: Confirmation) -> None:
    from mwsdsp.user_models.from_pyomo.stock_model import has_stock_objective
    from mwsdsp.user_models.from_pyomo.transformations import objective_of
    from mwsdsp.user_models.last_check.pyomo_evaluation import Examiner

    assert own.master
    model, name = own.master.build(blocks), own.master.user.name
    found.is_weight &= has_stock_objective(model, "total_weight") and not model._reads_candidates
    examiner = Examiner(model, name, objective_of(model, name))
    examiner.will_fix(list(model.selects.values()))
    broken = examiner.broken(np.arange(len(model.selects)) < len(blocks), deadline)
    found.note(_holds(broken), f"the submatrices break {broken} of {name}", name)
    found.added += examiner.worth - sum(
        each.weight(own.inputs.weights) - own.rules.cost(each) for each in blocks
    )
    found.error += examiner.error


def _in_formulation(
    own: OwnModels,
    blocks: Sequence[Block],
    objective: float | None,
    deadline: Deadline,
    found: Confirmation,
    solver: str,
) -> None:
    """The order of the submatrices in the model is not known, so a solver seats them."""
    import pyomo.environ as pyo

    from mwsdsp.user_models.from_pyomo.transformations import new_block, objective_of
    from mwsdsp.user_models.last_check.pyomo_evaluation import Examiner

    assert own.formulation
    model, name, seats = own.formulation.build(), own.formulation.user.name, range(own.k)
    found.is_weight &= model._is_weight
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
    examiner = Examiner(model, name, objective_of(model, name), solver)
    broken = examiner.broken([], deadline)
    found.note(_holds(broken), f"the submatrices are no solution of {name}", name)
    worth = examiner.worth - sum(map(own.rules.cost, blocks))
    if (
        broken == ""
        and objective is not None
        and worth < objective - _allowance(own, blocks, objective) - examiner.error
    ):
        found.faults.append(f"the objective is said to be {objective}, but in {name} it is {worth}")


def _allowance(own: OwnModels, blocks: Sequence[Block], objective: float) -> float:
    return TOLERANCE * (abs(objective) + sum(np.abs(own.inputs.weights[each.cells]).sum() for each in blocks))

"""Holding an answer against the user's own models, with none of the code that solves.

Each model is built anew and the answer is fixed in it. It is then evaluated, or MiniZinc solves it.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.blocks import Block, Floats, Mask, memberships
from mwsdsp.errors import SolverError
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.instantiated import InstantiatedModels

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
    may_add_more
        Whether better values of a model's auxiliary variables may have been missed.
    """

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rejected: list[Block] = field(default_factory=list)
    is_weight: bool = True
    added: float = 0.0
    error: float = 0.0
    may_add_more: bool = False

    @classmethod
    def undecided(cls, names: Iterable[str]) -> "Confirmation":
        """Return the outcome of a check in the named models that did not end in time."""
        confirmation = cls(is_weight=False)
        confirmation.note_undecided(" and ".join(names))
        return confirmation

    def note_undecided(self, name: str) -> None:
        """Note that the model of this name gave no verdict."""
        warning = f"the answer could not be checked in {name}, for lack of time or of a fit solver"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def note(self, broken: str | None, fault: str, name: str, *rejected: Block) -> None:
        """Take in what is ``broken`` in a model: something, nothing, or None if that is not known."""
        if broken is None:
            self.note_undecided(name)
        elif broken:
            self.faults.append(fault)
            self.rejected += rejected


def confirm(
    models: InstantiatedModels,
    blocks: Sequence[Block],
    objective: float | None,
    deadline: Deadline,
    mip_solver: str = "highs",
) -> Confirmation:
    """Return whether the models allow ``blocks``, and whether these are worth any ``objective`` in them.

    The ``mip_solver`` is called only for a model that is not linear in the variables that are left open.
    """
    confirmation = Confirmation()
    if models.minizinc:
        confirmation.is_weight = not models.minizinc.user.has_value
    if models.minizinc and blocks:
        _check_in_minizinc(models.minizinc, models.inputs.weights, blocks, deadline, confirmation)
    if models.pricing:
        _check_in_pricing(models, blocks, deadline, confirmation, mip_solver)
    if models.master:
        _check_in_master(models, blocks, deadline, confirmation)
    if models.formulation:
        _check_in_formulation(models, blocks, objective, deadline, confirmation, mip_solver)
    elif objective is not None and not (confirmation.faults or confirmation.warnings):
        _check_objective(models, blocks, objective, confirmation)
    return confirmation


def _check_objective(
    models: InstantiatedModels, blocks: Sequence[Block], objective: float, confirmation: Confirmation
) -> None:
    value = models.rules.net_weight(models.inputs.weights, blocks) + confirmation.added
    if abs(value - objective) <= _allowance(models, blocks, objective) + confirmation.error:
        return
    names = " and ".join(models.names)
    if value < objective and confirmation.may_add_more:
        confirmation.note_undecided(names)
    else:
        confirmation.faults.append(f"the objective is said to be {objective}, but in {names} it is {value}")


def _allowance(models: InstantiatedModels, blocks: Sequence[Block], objective: float) -> float:
    sizes = sum(np.abs(models.inputs.weights[block.cells]).sum() for block in blocks)
    return TOLERANCE * (abs(objective) + sizes)


def _ask_minizinc(
    model: StandaloneModel, blocks: Sequence[Block], deadline: Deadline, report: Callable[[Any], None]
) -> None:
    """Report the value of each block, in their order. This runs in a worker."""

    def ask(rows: Mask, columns: Mask) -> float | None:
        return model.value(rows, columns, deadline)

    with ThreadPoolExecutor(available_cores()) as threads:
        for value in threads.map(ask, *memberships(blocks, model.shape)):
            report(value)


def _check_in_minizinc(
    model: StandaloneModel,
    weights: Floats,
    blocks: Sequence[Block],
    deadline: Deadline,
    confirmation: Confirmation,
) -> None:
    name = model.user.name
    values: list[float | None] = []
    worker = SolverProcess("MiniZinc")
    try:
        worker.call(_ask_minizinc, (model, blocks), deadline, values.append)
    except SolverError as error:
        confirmation.warnings.append(f"the answer could not be checked in {name}: {error}")
        return
    finally:
        worker.close()
    for number, (block, value) in enumerate(itertools.zip_longest(blocks, values), 1):
        if value is None:
            confirmation.note_undecided(name)
        elif value == -np.inf:
            confirmation.note(name, f"submatrix {number} breaks {name}", name, block)
        elif model.user.has_value:
            confirmation.added += value
            confirmation.error += TOLERANCE * abs(value)
            if not model.user.adds_weight:
                confirmation.added -= block.weight(weights)


def _check_in_pricing(
    models: InstantiatedModels,
    blocks: Sequence[Block],
    deadline: Deadline,
    confirmation: Confirmation,
    solver: str,
) -> None:
    from mwsdsp.user_models.from_pyomo.pricing_model import OBJECTIVE, build_pricing
    from mwsdsp.user_models.from_pyomo.stock_model import has_stock_objective
    from mwsdsp.user_models.from_pyomo.transformations import objective_of
    from mwsdsp.user_models.last_check.pyomo_check import PyomoCheck

    assert models.pricing
    name = models.pricing.name
    model = build_pricing(models.pricing, models.inputs)
    objective = None
    if not has_stock_objective(model, OBJECTIVE):
        objective = objective_of(model, name)
        confirmation.is_weight = False
    check = PyomoCheck(model, name, objective, solver)
    covers = getattr(model, "covers", {})
    check.will_fix([*model.takes_row.values(), *model.takes_col.values(), *covers.values()])
    cell_rows, cell_columns = np.array(list(covers), int).reshape(-1, 2).T
    lines = zip(blocks, *memberships(blocks, models.inputs.weights.shape), strict=True)
    for number, (block, rows, columns) in enumerate(lines, 1):
        cells = rows[cell_rows] & columns[cell_columns]
        values = np.concatenate([rows[list(model.takes_row)], columns[list(model.takes_col)], cells])
        broken = check.find_broken(values, deadline)
        confirmation.note(broken, f"submatrix {number} breaks {broken} of {name}", name, block)
        if objective is not None:
            confirmation.added += check.value - block.weight(models.inputs.weights)
            confirmation.error += check.error
            confirmation.may_add_more |= not check.is_maximum


def _check_in_master(
    models: InstantiatedModels, blocks: Sequence[Block], deadline: Deadline, confirmation: Confirmation
) -> None:
    from mwsdsp.user_models.from_pyomo.stock_model import has_stock_objective
    from mwsdsp.user_models.from_pyomo.transformations import objective_of
    from mwsdsp.user_models.last_check.pyomo_check import PyomoCheck

    assert models.master
    name = models.master.user.name
    weights = _shares_of_net_weight(models, blocks)
    model = models.master.build(blocks, weights=weights)
    confirmation.is_weight &= has_stock_objective(model, "total_weight") and not model._reads_candidates
    check = PyomoCheck(model, name, objective_of(model, name))
    check.will_fix(list(model.selects.values()))
    broken = check.find_broken(np.arange(len(model.selects)) < len(blocks), deadline)
    confirmation.note(broken, f"the submatrices break {broken} of {name}", name)
    confirmation.added += check.value - sum(weights)
    confirmation.error += check.error


def _shares_of_net_weight(models: InstantiatedModels, blocks: Sequence[Block]) -> list[float]:
    """Return each block's weight less its costs. A cell that several cover counts for the first of them."""
    uncovered = np.array(models.inputs.weights)
    shares = []
    for block in blocks:
        shares.append(block.weight(uncovered) - models.rules.cost(block))
        uncovered[block.cells] = 0
    return shares


def _check_in_formulation(
    models: InstantiatedModels,
    blocks: Sequence[Block],
    objective: float | None,
    deadline: Deadline,
    confirmation: Confirmation,
    solver: str,
) -> None:
    from mwsdsp.user_models.from_pyomo.transformations import objective_of
    from mwsdsp.user_models.last_check.pyomo_check import PyomoCheck

    assert models.formulation
    name = models.formulation.user.name
    model = models.formulation.build()
    confirmation.is_weight &= model._is_weight
    _assign_blocks(model, models, blocks)
    check = PyomoCheck(model, name, objective_of(model, name), solver)
    broken = check.find_broken([], deadline)
    confirmation.note(broken, f"the submatrices are no solution of {name}", name)
    if broken != "" or objective is None:
        return
    value = check.value - sum(map(models.rules.cost, blocks))
    if value >= objective - _allowance(models, blocks, objective) - check.error:
        return
    if check.is_maximum:
        confirmation.faults.append(f"the objective is said to be {objective}, but in {name} it is {value}")
    else:
        confirmation.note_undecided(name)


def _assign_blocks(model: Any, models: InstantiatedModels, blocks: Sequence[Block]) -> None:
    """The order of the submatrices in a formulation is not known, so a solver assigns each to a slot."""
    import pyomo.environ as pyo

    from mwsdsp.user_models.from_pyomo.transformations import new_block

    slots = range(models.k)
    numbers = range(len(blocks))
    assignment = new_block(model, "assignment")
    assignment.fills = pyo.Var(numbers, slots, domain=pyo.Binary)
    # An empty slot may have rows or columns, but not both.
    assignment.has_spare_lines = pyo.Var(["takes_row", "takes_col"], slots, domain=pyo.Binary)
    assignment.holds = pyo.ConstraintList()
    for number in numbers:
        assignment.holds.add(sum(assignment.fills[number, slot] for slot in slots) == 1)
    for slot in slots:
        is_filled = sum(assignment.fills[number, slot] for number in numbers)
        assignment.holds.add(is_filled + sum(assignment.has_spare_lines[:, slot]) <= 1)
    rows, columns = memberships(blocks, models.inputs.weights.shape)
    for side, members in (("takes_row", rows), ("takes_col", columns)):
        for (line, slot), takes in model.component(side).items():
            is_member = sum(assignment.fills[number, slot] for number in numbers if members[number, line])
            assignment.holds.add(takes >= is_member)
            if models.rules.binds_lines:
                assignment.holds.add(takes <= is_member)
            else:
                assignment.holds.add(takes <= is_member + assignment.has_spare_lines[side, slot])

"""Reading all of a user's models before any work starts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.pricing_model import PricingReading, read_minizinc
from mwsdsp.user_models.last_check.confirmation import confirm
from mwsdsp.user_models.own_models import OwnModels
from mwsdsp.user_models.system import System, unconstrained, variable_slices

#: The share of the time, and the seconds, that MiniZinc may take to compile a model.
COMPILING_SHARE, COMPILING_SECONDS = 0.5, 120.0


@dataclass(frozen=True, eq=False)
class ModelReading:
    """What the models say, in the user's orientation and units. `Conditions` has the first four fields.

    Attributes
    ----------
    master_terms, pricing_terms
        What each model adds to the weight in the lines, the cells and the count; see `MasterReading`.
    stated_terms
        Those of a MiniZinc model as its solve item has them.
    allows_empty
        False if a master that could not be read forbids the empty answer.
    ceiling
        A bound on a formulation that has an objective of its own. Nothing else of a formulation is read.
    """

    each: System
    together: System
    knows_each: bool = True
    knows_together: bool = True
    master_terms: System | None = None
    pricing_terms: System | None = None
    stated_terms: System | None = None
    allows_empty: bool = True
    remarks: tuple[str, ...] = ()
    ceiling: float | None = None

    @cached_property
    def terms(self) -> System | None:
        """What both models add."""
        master, pricing = self.master_terms, self.pricing_terms
        return (
            replace(master, matrix=master.matrix + pricing.matrix)
            if master and pricing
            else master or pricing
        )


def read_models(own: OwnModels, worker: SolverProcess, deadline: Deadline) -> ModelReading:
    """Read the pricing model and the master, and raise an `InputError` for what is not understood."""
    nothing = unconstrained(own.inputs.weights.shape)
    reading = ModelReading(nothing, nothing)
    if own.formulation:
        return replace(reading, knows_together=False, allows_empty=False, ceiling=own.formulation.ceiling())
    if own.pricing:
        from mwsdsp.user_models.from_pyomo.pricing_model import read_pricing

        each, terms = read_pricing(own.pricing, own.inputs, deadline)
        reading = replace(reading, each=each, pricing_terms=terms)
        _check_objective(own, own.pricing.name, each, terms)
    if own.minizinc:
        each, is_whole, remarks, stated = _compiled(own, worker, deadline)
        if (user := own.minizinc.user).has_value:
            if not (is_whole and stated):
                raise InputError(
                    f"{user.name} could not be made linear, or not in time, so no bound holds for its "
                    "solve item; give its variables small ranges, or allow more time"
                )
            terms = stated if user.adds_weight else _less_weight(stated, own)
            reading = replace(reading, pricing_terms=terms, stated_terms=stated)
            _check_objective(own, user.name, each, terms)
        if not is_whole:
            remarks.append(
                f"{own.minizinc.user.name} could not be made linear, or not in time, so the bound ignores "
                "it and each submatrix costs a call of the pricing solver; chuffed is best on graphs"
            )
        reading = replace(reading, each=each, knows_each=is_whole, remarks=tuple(remarks))
    return _with_master(reading, own, deadline) if own.master else reading


def _less_weight(terms: System, own: OwnModels) -> System:
    """MiniZinc prints floats to fifteen digits, so a difference within those is none."""
    weights, cells = np.nan_to_num(own.inputs.weights, neginf=0).ravel(), variable_slices(terms.shape).cells
    line = terms.matrix.toarray()
    line[0, cells] = np.where(np.isclose(line[0, cells], weights, 1e-12, 0), 0, line[0, cells] - weights)
    return replace(terms, matrix=sparse.csr_array(line))


def _check_objective(own: OwnModels, name: str, system: System | None, terms: System | None) -> None:
    if system and not math.isfinite(system.max_gain):
        raise InputError(f"{name}: the objective has no limit; give its variables bounds")
    if terms and terms.coefficients.cells.nnz and own.rules.overlap:
        raise InputError(
            f"{name} changes what a cell is worth, but with --overlap a cell counts once however many "
            "submatrices cover it; change the matrix instead"
        )


def _compiled(own: OwnModels, worker: SolverProcess, deadline: Deadline) -> PricingReading:
    readings: list[PricingReading] = []
    turn = deadline.share(COMPILING_SHARE).within(COMPILING_SECONDS)
    remarks = []
    try:
        worker.call(read_minizinc, (own.minizinc,), turn, readings.append)
    except SolverError as error:  # The pricing solver gets the model all the same, and may fail there.
        remarks.append(str(error))
    return (
        readings[-1] if readings else PricingReading(unconstrained(own.inputs.weights.shape), False, remarks)
    )


def _with_master(reading: ModelReading, own: OwnModels, deadline: Deadline) -> ModelReading:
    assert own.master
    name, (together, terms, remarks) = own.master.user.name, own.master.read(deadline)
    _check_objective(own, name, together, terms)
    if together is None:
        remarks += (
            f"{name} looks at the candidates, so pricing cannot see its constraints: its best submatrices "
            "may be missed and the gap may stay open; a master that uses only row_use, col_use, cell_use "
            "and n_selected reaches pricing",
        )
    return replace(
        reading,
        together=reading.together if together is None else together,
        knows_together=together is not None,
        master_terms=terms,
        allows_empty=together is not None or not confirm(own, [], None, deadline).faults,
        remarks=reading.remarks + remarks,
    )

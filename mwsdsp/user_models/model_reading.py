"""Reading all of a user's models before any work starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.blocks import Block
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.pricing_model import PricingReading, read_minizinc
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.instantiated import InstantiatedModels
from mwsdsp.user_models.last_check.confirmation import confirm
from mwsdsp.user_models.system import System, unconstrained, variable_slices

#: The share of the time, and the seconds, that MiniZinc may take to compile a model.
COMPILING_SHARE = 0.5
COMPILING_SECONDS = 120.0

#: MiniZinc prints floats to about fifteen digits, so a weight that is off by this share is unchanged.
PRINTING_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class ModelReading:
    """What the models say, in the user's orientation and units. `UserModel` has the first four fields.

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
        master = self.master_terms
        if master and self.pricing_terms:
            return replace(master, matrix=master.matrix + self.pricing_terms.matrix)
        return master or self.pricing_terms

    def added_by_terms(self, blocks: Sequence[Block]) -> float:
        """Return what the `terms` add to an answer. A cell counts once, however many blocks cover it."""
        if self.terms is None:
            return 0.0
        gains = self.terms.prices(np.ones(1))
        added = gains.blocks * len(blocks) - self.terms.limits[0]
        is_covered = np.zeros(self.terms.shape, bool)
        for block in blocks:
            added += gains.rows[block.rows].sum() + gains.columns[block.columns].sum()
            is_covered[block.cells] = True
        return float(added + np.sum(gains.cells * is_covered))


def read_models(models: InstantiatedModels, worker: SolverProcess, deadline: Deadline) -> ModelReading:
    """Read the pricing model and the master, and raise an `InputError` for what is not understood."""
    nothing = unconstrained(models.inputs.weights.shape)
    reading = ModelReading(nothing, nothing)
    if models.formulation:
        return replace(
            reading, knows_together=False, allows_empty=False, ceiling=models.formulation.ceiling()
        )
    if models.pricing:
        from mwsdsp.user_models.from_pyomo.pricing_model import read_pricing

        each, terms = read_pricing(models.pricing, models.inputs, deadline)
        reading = _with_value(replace(reading, each=each), terms, models, models.pricing.name)
    if models.minizinc:
        reading = _with_minizinc(reading, _read_in_worker(models.minizinc, worker, deadline), models)
    if models.master:
        reading = _with_master(reading, models, deadline)
    return reading


def _read_in_worker(model: StandaloneModel, worker: SolverProcess, deadline: Deadline) -> PricingReading:
    readings = [PricingReading.out_of_time(model, [])]
    turn = deadline.share(COMPILING_SHARE).within(COMPILING_SECONDS)
    try:
        worker.call(read_minizinc, (model,), turn, readings.append)
    except SolverError as error:  # The pricing solver gets the model all the same, and may fail there.
        return readings[-1]._replace(obstacle=f"{model.user.name} could not be read ({error})")
    return readings[-1]


def _with_minizinc(
    reading: ModelReading, pricing: PricingReading, models: InstantiatedModels
) -> ModelReading:
    assert models.minizinc
    user = models.minizinc.user
    reading = replace(reading, each=pricing.system, remarks=tuple(pricing.warnings))
    if pricing.obstacle and user.has_value:
        raise InputError(f"{pricing.obstacle}, and a solve item needs a model that was read in full")
    if pricing.obstacle:
        warning = (
            f"{pricing.obstacle}, so the bound ignores what was not read, and each submatrix costs a call "
            "of the pricing solver"
        )
        return replace(reading, knows_each=False, remarks=(*reading.remarks, warning))
    if not user.has_value:
        return reading
    # The compiler keeps nothing of a model that it finds to have no solution, not even its solve item.
    terms = pricing.terms
    if terms and not user.adds_weight:
        terms = _less_weight(terms, models)
    return _with_value(replace(reading, stated_terms=pricing.terms), terms, models, user.name)


def _less_weight(terms: System, models: InstantiatedModels) -> System:
    weights = np.nan_to_num(models.inputs.weights, neginf=0).ravel()
    coefficients = terms.matrix.toarray()
    stated = coefficients[0, variable_slices(terms.shape).cells]
    stated[:] = np.where(np.isclose(stated, weights, PRINTING_ERROR, 0), 0, stated - weights)
    return replace(terms, matrix=sparse.csr_array(coefficients))


def _with_value(
    reading: ModelReading, terms: System | None, models: InstantiatedModels, name: str
) -> ModelReading:
    """Add what a pricing model's objective adds to the weight, if a bound can hold for that."""
    _check_gains(reading.each, name)
    if terms and terms.coefficients.cells.nnz and models.rules.overlap:
        raise InputError(
            f"{name} changes what a cell is worth, but with --overlap a cell counts once however many "
            "submatrices cover it; change the matrix instead"
        )
    warnings = reading.remarks
    if reading.each.nonlinear and not reading.each.nonlinear.is_estimate_exact:
        warnings += (
            f"the value of a submatrix in {name} is not linear, so the bound rests on a piecewise linear "
            "over-estimate of it and may stay far above the optimum; the objective is exact",
        )
    return replace(reading, pricing_terms=terms, remarks=warnings)


def _check_gains(system: System, name: str) -> None:
    if math.isfinite(system.max_gain):
        return
    advice = "give its variables bounds"
    if system.nonlinear:
        advice += ", and keep each denominator away from 0, as by adding a constant to it"
    raise InputError(f"{name}: the objective has no limit; {advice}")


def _with_master(reading: ModelReading, models: InstantiatedModels, deadline: Deadline) -> ModelReading:
    assert models.master
    name = models.master.user.name
    master = models.master.read(deadline)
    if master.weight_factor != 1 and reading.pricing_terms:
        raise InputError(
            f"{name} rescales or replaces total_weight, and "
            f"{models.names[0]} gives each submatrix a value of "
            "its own; state the objective in only one of them"
        )
    reading = replace(reading, master_terms=master.terms, remarks=reading.remarks + master.warnings)
    if master.constraints is not None:
        _check_gains(master.constraints, name)
        return replace(reading, together=master.constraints)
    warning = (
        f"{name} looks at the candidates, so pricing cannot see its constraints: its best submatrices "
        "may be missed and the gap may stay open; a master that uses only row_use, col_use, cell_use "
        "and n_selected reaches pricing"
    )
    return replace(
        reading,
        knows_together=False,
        allows_empty=not confirm(models, [], None, deadline).faults,
        remarks=(*reading.remarks, warning),
    )

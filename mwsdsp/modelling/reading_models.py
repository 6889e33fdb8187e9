"""Reading all of a user's models before any work starts."""

from dataclasses import dataclass, replace

from mwsdsp.backends.worker import Worker
from mwsdsp.errors import InputError, SolverError
from mwsdsp.modelling.confirming import confirm
from mwsdsp.modelling.minizinc_pricing import PricingReading, read_minizinc
from mwsdsp.modelling.own_models import OwnModels
from mwsdsp.modelling.system import System, unconstrained
from mwsdsp.support.deadline import Deadline

#: The share of the time, and the seconds, that MiniZinc may take to compile a model.
COMPILING_SHARE, COMPILING_SECONDS = 0.5, 120.0


@dataclass(frozen=True, eq=False)
class ModelReading:
    """What the models say, in the user's orientation and units. `Conditions` has the first four fields.

    Attributes
    ----------
    terms
        What the master adds to the objective; see `MasterReading`.
    ceiling
        A bound on a formulation that has an objective of its own. Nothing else of a formulation is read.
    """

    each: System
    together: System
    knows_each: bool = True
    knows_together: bool = True
    terms: System | None = None
    remarks: tuple[str, ...] = ()
    ceiling: float | None = None


def read_models(own: OwnModels, worker: Worker, deadline: Deadline) -> ModelReading:
    """Read the pricing model and the master, and raise an `InputError` for what is not understood."""
    nothing = unconstrained(own.inputs.weights.shape)
    reading = ModelReading(nothing, nothing)
    if own.formulation:
        return replace(reading, knows_together=False, ceiling=own.formulation.ceiling())
    if own.pricing:
        from mwsdsp.modelling.pyomo_pricing import read_pricing

        reading = replace(reading, each=read_pricing(own.pricing, own.inputs, deadline))
    if own.minizinc:
        each, is_whole, remarks = _compiled(own, worker, deadline)
        if not is_whole:
            remarks.append(
                f"{own.minizinc.user.name} could not be made linear, or not in time, so the bound ignores "
                "it and each submatrix costs a call of the pricing solver; chuffed is best on graphs"
            )
        reading = replace(reading, each=each, knows_each=is_whole, remarks=tuple(remarks))
    return _with_master(reading, own, deadline) if own.master else reading


def _compiled(own: OwnModels, worker: Worker, deadline: Deadline) -> PricingReading:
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
    if faults := confirm(own, [], -terms.limits[0], deadline).faults:
        broken = faults[0].replace("the submatrices break", "breaks")
        raise InputError(f"selecting nothing must stay feasible, but {broken}")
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
        terms=terms,
        remarks=reading.remarks + remarks,
    )

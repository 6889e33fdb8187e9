"""Reading a user's MiniZinc pricing model."""

import gc
import time
from collections.abc import Callable
from subprocess import TimeoutExpired
from typing import NamedTuple

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.compiling import compile_model, place_of
from mwsdsp.user_models.from_minizinc.flatzinc_reader import read_flatzinc
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.system import System, unconstrained

#: The most seconds that are spent on finding the line of a constraint that is not linear.
LOCATING_SECONDS = 5.0


class PricingReading(NamedTuple):
    """What a model asks of each submatrix.

    Attributes
    ----------
    obstacle
        Why the system is only a relaxation, as a sentence that starts with the place. None if it is exact.
    terms
        The part of the solve item that is linear in the lines and cells.
    """

    system: System
    obstacle: str | None
    warnings: list[str]
    terms: System | None = None

    @classmethod
    def out_of_time(cls, model: StandaloneModel, warnings: list[str]) -> "PricingReading":
        """Return the reading of a model about which nothing was learnt in time."""
        obstacle = f"{model.user.name} could not be compiled and read within its share of the time limit"
        return cls(unconstrained(model.shape), obstacle, warnings)


def read_minizinc(
    model: StandaloneModel, deadline: Deadline, report: Callable[[PricingReading], None]
) -> None:
    """Read the model in a worker. Each reading is reported, so that the last survives a timeout."""
    warnings = model.check_types()
    report(PricingReading.out_of_time(model, warnings))
    weights = np.broadcast_to(0.0, model.shape)
    if model.user.reads_inputs:
        weights = np.array(model.user.data["weights"], float)
    started = time.monotonic()
    try:
        compiled = compile_model(model, weights, deadline)
    except TimeoutExpired:
        return
    except InputError as error:
        # The solver's own library may have what the standard one lacks. If not, the model is wrong.
        warnings += model.check_compilation()
        report(PricingReading(unconstrained(model.shape), str(error), warnings))
        return
    compiling_seconds = time.monotonic() - started
    warnings = compiled.warnings + warnings

    gc.disable()  # Reading makes millions of small objects and no garbage, so collecting doubles its time.
    try:
        system, terms, omissions = read_flatzinc(compiled.flatzinc, weights, model.user.name)
    finally:
        gc.enable()
    if not omissions:
        report(PricingReading(system, None, warnings, terms))
        return
    origin, reason = omissions[0]
    report(PricingReading(system, f"{model.user.name}: the model {reason}", warnings))
    if model.user.has_value or compiling_seconds < LOCATING_SECONDS:
        turn = deadline if model.user.has_value else deadline.within(LOCATING_SECONDS)
        place = place_of(origin, model, compiled, turn)
        report(PricingReading(system, f"{place}: the model {reason}", warnings))

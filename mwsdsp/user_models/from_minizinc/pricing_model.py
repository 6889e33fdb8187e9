"""A user's MiniZinc pricing model, which MiniZinc itself turns into linear constraints."""

import time
from collections.abc import Callable
from contextlib import suppress
from subprocess import TimeoutExpired
from typing import NamedTuple

from mwsdsp.backends.minizinc_floats import has_floats
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.flatzinc import read_flatzinc
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.system import System, unconstrained

#: Each library may take this many times as long to compile a model as the solver's own, or these seconds.
PATIENCE, LEAST_SECONDS = 4.0, 6.0


class PricingReading(NamedTuple):
    """What a model asks of each submatrix. Unless that ``is_whole``, it is a relaxation.

    ``terms`` is the part of its solve item that is linear in the lines and cells.
    """

    system: System
    is_whole: bool
    remarks: list[str]
    terms: System | None = None


def read_minizinc(model: StandaloneModel, _: Deadline, report: Callable[[PricingReading], None]) -> None:
    """A worker's job. It reports each reading, so that the last one survives if the time runs out.

    The standard library keeps products of rows and columns, which can be priced. The linear library hides
    them behind large constants, but it can state almost anything.
    """
    began, remarks = time.monotonic(), model.vet()
    # A solver may have a propagator for a global constraint whose decomposition takes for ever.
    seconds = max(LEAST_SECONDS, PATIENCE * (time.monotonic() - began))
    report(PricingReading(unconstrained(model.shape), False, remarks))
    with suppress(InputError, SolverError, TimeoutExpired):
        system, is_whole, terms = read_flatzinc(
            flattened := model.flattened(seconds), model.shape, model.user.name
        )
        report(PricingReading(system, is_whole, remarks, terms))
        if not is_whole:
            start = flattened if has_floats(flattened) else None
            text = model.linearised(seconds, start)
            linear, is_whole, terms = read_flatzinc(text, model.shape, model.user.name)
            system = linear.combined_with(
                system.subsystem(system.mentions.cells & ~system.mentions.auxiliary)
            )
            if is_whole and has_floats(text):
                # The library may need strict inequalities of its own. With no margin they are only relaxed.
                report(PricingReading(system, False, remarks))
                is_whole = text == model.linearised(seconds, start, margin=1.0)
            report(PricingReading(system, is_whole, remarks, terms))

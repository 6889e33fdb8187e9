"""A user's MiniZinc pricing model, which MiniZinc itself turns into linear constraints."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from mwsdsp.backends.minizinc_alone import Alone
from mwsdsp.errors import InputError, SolverError
from mwsdsp.modelling.flatzinc import read_flatzinc
from mwsdsp.modelling.system import System
from mwsdsp.support.deadline import Deadline


class PricingReading(NamedTuple):
    """What a model asks of each submatrix. Unless that ``is_whole``, it is a relaxation."""

    system: System
    is_whole: bool
    remarks: list[str]


def read_minizinc(model: Alone, _: Deadline, report: Callable[[PricingReading], None]) -> None:
    """A worker's job. It reports each reading, so that the last one survives if the time runs out.

    The standard library keeps products of rows and columns, which can be priced. The linear library hides
    them behind large constants, but it can state almost anything.
    """
    text, remarks = model.flattened("std")
    system, is_whole = read_flatzinc(text, model.shape, model.user.name)
    report(PricingReading(system, is_whole, remarks := remarks + model.vet()))
    if not is_whole:
        with suppress(InputError, SolverError):
            linear, is_whole = read_flatzinc(model.flattened("linear")[0], model.shape, model.user.name)
            products = system.only(system.mentions.cells & ~system.mentions.own)
            report(PricingReading(linear.joined(products), is_whole, remarks))

"""Find K cell-disjoint submatrices of maximum total weight, with a proven bound."""

import importlib
import logging
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mwsdsp.blocks import Block
    from mwsdsp.bounds.certificate import Certificate
    from mwsdsp.bounds.standalone import upper_bound
    from mwsdsp.config import Config
    from mwsdsp.driver import solve
    from mwsdsp.errors import InputError, MwsdspError, OutputError, SolverError, SolverUnavailableError
    from mwsdsp.estimator import DisjointSubmatrices as DisjointSubmatrices
    from mwsdsp.instance import Instance
    from mwsdsp.preparation import Preparation
    from mwsdsp.pricing.problem import Priced, PricingProblem
    from mwsdsp.reading import ReadOptions, read_matrix
    from mwsdsp.reports.page import write_report
    from mwsdsp.result import Result, Submatrix
    from mwsdsp.sweeping import Sweep, sweep
    from mwsdsp.verification import verify

__all__ = [
    "Block",
    "Certificate",
    "Config",
    "InputError",
    "Instance",
    "MwsdspError",
    "OutputError",
    "Preparation",
    "Priced",
    "PricingProblem",
    "ReadOptions",
    "Result",
    "SolverError",
    "SolverUnavailableError",
    "Submatrix",
    "Sweep",
    "read_matrix",
    "solve",
    "sweep",
    "upper_bound",
    "verify",
    "write_report",
]

# Names load on first use, so that the command line and the workers import only what they need.
_MODULES = {
    "blocks": ["Block"],
    "bounds.certificate": ["Certificate"],
    "bounds.standalone": ["upper_bound"],
    "config": ["Config"],
    "driver": ["solve"],
    "errors": ["InputError", "MwsdspError", "OutputError", "SolverError", "SolverUnavailableError"],
    "instance": ["Instance"],
    "preparation": ["Preparation"],
    "pricing.problem": ["Priced", "PricingProblem"],
    "reading": ["ReadOptions", "read_matrix"],
    "reports.page": ["write_report"],
    "sweeping": ["Sweep", "sweep"],
    "estimator": ["DisjointSubmatrices"],  # Not in __all__, since it needs scikit-learn.
    "result": ["Result", "Submatrix"],
    "verification": ["verify"],
}

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *(name for names in _MODULES.values() for name in names)})

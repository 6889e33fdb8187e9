"""Importing the optional packages."""

import importlib
from types import ModuleType

from mwsdsp.errors import SolverUnavailableError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or raise an error that says which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, _, _ = module.partition(".")
        raise SolverUnavailableError(
            f"{purpose} needs the package {package}: run pip install '.[{extra}]' in the mwsdsp checkout"
        ) from error

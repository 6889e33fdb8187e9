"""Importing the optional packages."""

import importlib
from types import ModuleType

from mwsdsp.errors import SolverUnavailableError


def missing_extra(package: str, extra: str, purpose: str) -> SolverUnavailableError:
    """The error that tells how to install an optional package."""
    return SolverUnavailableError(
        f"{purpose} needs the package {package}: run pip install '.[{extra}]' in the mwsdsp checkout"
    )


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module.partition(".")[0], extra, purpose) from error

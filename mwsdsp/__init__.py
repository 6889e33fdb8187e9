"""Find K cell-disjoint submatrices of maximum total weight, with a proven bound."""

import importlib
import logging
from typing import Any

import lazy_loader

from mwsdsp.moved import keep_old_paths_importable

# __init__.pyi lists the names. They load on first use, so that a command imports only what it needs.
_load, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)

# The estimators import scikit-learn, which `from mwsdsp import *` should not wait for.
__all__ = [name for name in _names if name not in ("DisjointSubmatrices", "ModuleFinder")]

logging.getLogger(__name__).addHandler(logging.NullHandler())
keep_old_paths_importable()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    return _load(name)

"""The import paths of earlier releases, which programs and pickles still name.

The finder here comes last among Python's finders, so it is asked only for a module that no file provides.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: The present name of each module that has moved.
MOVED_MODULES = {
    "mwsdsp.modelling": "mwsdsp.user_models",
    "mwsdsp.modelling.inputs": "mwsdsp.user_models.inputs",
    "mwsdsp.pricing.problem": "mwsdsp.problems.subproblem",
    "mwsdsp.problems.pricing": "mwsdsp.problems.subproblem",
    "mwsdsp.discovery.gene_lists": "mwsdsp.discovery.gene_table",
    "mwsdsp.discovery.writing_back": "mwsdsp.discovery.anndata_output",
    "mwsdsp.weighing": "mwsdsp.discovery.scoring",
    "mwsdsp.weighing.recipe": "mwsdsp.discovery.scoring.recipe",
    "mwsdsp.weighing.scores": "mwsdsp.discovery.scoring.scores",
    "mwsdsp.weighing.weights": "mwsdsp.discovery.scoring.weights",
}

#: The present name of each class in those modules that was renamed.
RENAMED_CLASSES = {"Link": "CellPairDecision", "Rule": "RowPairDecision", "Weighed": "WeightedTable"}


class MovedModuleFinder(MetaPathFinder, Loader):
    """Imports a moved module under its old name, as a module with the same contents."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return the specification of an old name, and None for any other name."""
        if fullname not in MOVED_MODULES:
            return None
        is_package = any(name.startswith(f"{fullname}.") for name in MOVED_MODULES)
        return ModuleSpec(fullname, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        """Fill the module of the old name with the contents of the present one."""
        present = importlib.import_module(MOVED_MODULES[module.__name__])
        for name, value in vars(present).items():
            if not name.startswith("__"):
                setattr(module, name, value)
        for old_name, name in RENAMED_CLASSES.items():
            if hasattr(present, name):
                setattr(module, old_name, getattr(present, name))


def keep_old_paths_importable() -> None:
    """Register the finder with Python."""
    sys.meta_path.append(MovedModuleFinder())

"""A researcher's own models and code: finding them, calling them, and reporting their mistakes."""

import sys
import traceback
import types
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.config import IN_MEMORY, Config
from mwsdsp.errors import InputError, MwsdspError


class UserModel:
    """A function that builds a Pyomo model with the components that mwsdsp ``needs``.

    One that is named as ``FILE.py:function`` is loaded anew in each process that calls it.
    """

    def __init__(self, name: str, function: Callable[..., Any] | None, needs: tuple[str, ...]) -> None:
        if function is None and name.startswith(IN_MEMORY):
            raise InputError(f"these settings were used with {name}; pass that function again")
        self.name, self._needs = name, needs
        self._given = self._function = function
        self._file = getattr(getattr(function, "__code__", None), "co_filename", name.rpartition(":")[0])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": self._given}

    def __call__(self, *arguments: Any) -> Any:
        """Build the model. A mistake is an `InputError` with the file, the line and the message."""
        try:
            self._function = self._function or self._load()
            model = self._function(*arguments)
        except MwsdspError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(self._explained(error)) from error
        if not hasattr(model, "component_data_objects"):
            raise InputError(f"{self.name} must return a Pyomo model, not {type(model).__name__}")
        if missing := [name for name in self._needs if model.component(name) is None]:
            raise InputError(
                f"the model of {self.name} has no {missing[0]}; it needs {', '.join(self._needs)}"
            )
        return model

    def _load(self) -> Any:
        try:
            source = Path(self._file).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {self._file}: {error.strerror}") from error
        module = types.ModuleType(f"user_model_{uuid.uuid4().hex}")
        module.__file__, folder = self._file, str(Path(self._file).absolute().parent)
        # As for a script: dataclasses look their module up, and the file may import its neighbours.
        sys.modules[module.__name__] = module
        sys.path.append(folder)
        try:
            exec(compile(source, self._file, "exec"), vars(module))
        finally:
            sys.path.remove(folder)
            del sys.modules[module.__name__]
        if not callable(function := getattr(module, name := self.name.rpartition(":")[2], None)):
            raise InputError(f"{self._file} has no function {name}")
        return function

    def _explained(self, error: BaseException) -> str:
        lines = [
            each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == self._file
        ]
        text = " ".join(str(error).split())[:400]
        if isinstance(error, SyntaxError) and error.filename == self._file:
            lines, text = [error.lineno], error.msg
        return f"{f'{self._file}, line {lines[-1]}' if lines else self.name}: {type(error).__name__}: {text}"


@dataclass(frozen=True)
class Plugins:
    """What the user brings; see `mwsdsp.solve`."""

    pricer: Callable[[Any], Any] | None = None
    observer: Callable[[Any], None] | None = None
    master: UserModel | None = None
    formulation: UserModel | None = None
    pricing_model: UserModel | None = None
    minizinc: MiniZincFiles | None = None

    @classmethod
    def of(cls, config: Config, functions: dict[str, Any]) -> "Plugins":
        """Gather the models that ``config`` names. ``functions`` holds those that were passed directly."""
        found: dict[str, Any] = {name: functions.get(name) for name in ("pricer", "observer")}
        for key, name in config.user_models.items():
            if name.endswith(".mzn") and key not in functions:
                found["minizinc"] = MiniZincFiles.read(name)
            else:
                found[key] = UserModel(name, functions.get(key), NEEDS[key])
        return cls(**found)

    @property
    def has_pricing_model(self) -> bool:
        """Whether the pricing solver runs a model of the user's."""
        return bool(self.pricing_model or self.minizinc)

    @property
    def restricts(self) -> bool:
        """Whether only the user's pricing knows which submatrices are allowed."""
        return self.has_pricing_model or bool(getattr(self.pricer, "restricts", False))

    @property
    def decides(self) -> bool:
        """Whether a solution may come only from the user's models, and must be left as it is."""
        return self.restricts or bool(self.master or self.formulation)


#: The components that mwsdsp reads in each kind of model.
NEEDS = {
    "master": ("selects", "group_used_once", "within_limit"),
    "formulation": ("takes_row", "takes_col"),
    "pricing_model": ("ROWS", "COLS", "takes_row", "takes_col"),
}

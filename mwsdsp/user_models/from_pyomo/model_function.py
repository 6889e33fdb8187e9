"""A user's function that builds a Pyomo model: finding it, calling it, and reporting its mistakes."""

import inspect
import logging
import re
import sys
import threading
import traceback
import types
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from mwsdsp.config import IN_MEMORY
from mwsdsp.errors import InputError, MwsdspError
from mwsdsp.support.interception import unwatched
from mwsdsp.user_models.inputs import ModelInputs

#: The components that mwsdsp reads in each kind of model.
NEEDS = {
    "master": ("selects",),
    "formulation": ("takes_row", "takes_col"),
    "pricing_model": ("takes_row", "takes_col"),
}


class _CallLock:
    """A lock that can be taken away from a thread that hangs while it holds it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def current(self) -> AbstractContextManager[bool]:
        """Return the lock to hold during a call."""
        return self._lock

    def abandon(self) -> None:
        """Let later calls go ahead without waiting for the one that is running."""
        self._lock = threading.RLock()


#: Neither a user's function nor Pyomo's interception of logs need expect two threads.
CALLING = _CallLock()


class _Remarks(logging.Formatter):
    """Takes Pyomo's warnings. It also logs a failure before it raises, which would say the same twice."""

    def __init__(self, note: Callable[[str], None]) -> None:
        super().__init__()
        self._note = note

    def format(self, record: logging.LogRecord) -> str:
        if record.levelno < logging.ERROR:
            self._note(record.getMessage())
        return ""


class UserModel:
    """The function of one ``role``. One named as ``FILE.py:function`` is loaded anew in each process.

    Attributes
    ----------
    remarks
        What Pyomo has warned of while the function ran, by the place in the user's file.
    """

    def __init__(self, role: str, name: str, function: Callable[..., Any] | None) -> None:
        if function is None and name.startswith(IN_MEMORY):
            raise InputError(f"these settings were used with {name}; pass that function again")
        self.role, self.name = role, name
        self.remarks: dict[str, str] = {}
        self._given = self._function = function
        self._file = getattr(getattr(function, "__code__", None), "co_filename", name.rpartition(":")[0])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": self._given, "remarks": self.remarks.copy()}

    @property
    def takes_inputs(self) -> bool:
        """Whether it has a parameter for the `ModelInputs`, after those of the stock model."""
        with self._reporting():
            parameters = list(inspect.signature(self._loaded()).parameters.values())
        stock = 3 if self.role == "pricing_model" else 2
        return any(
            each.name == "inputs" and (each.kind is each.KEYWORD_ONLY or place >= stock)
            for place, each in enumerate(parameters)
        )

    def build(self, arguments: tuple[Any, ...], inputs: ModelInputs) -> Any:
        """Call it. A mistake is an `InputError` with the file, the line and the message."""
        with self._reporting():
            model = self._loaded()(*arguments, **({"inputs": inputs} if self.takes_inputs else {}))
        if not hasattr(model, "component_data_objects"):
            raise InputError(f"{self.name} must return a Pyomo model, not {type(model).__name__}")
        if not model.is_constructed():
            raise InputError(f"{self.name} must return a concrete model, not an abstract one")
        with unwatched():
            missing = [name for name in NEEDS[self.role] if model.component(name) is None]
        if missing:
            raise InputError(f"the model of {self.name} has no {missing[0]}")
        return model

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        from pyomo.common.gc_manager import PauseGC
        from pyomo.common.log import LoggingIntercept

        try:
            remarks = LoggingIntercept(module="pyomo", formatter=_Remarks(self._remark))
            with CALLING.current(), remarks, PauseGC():
                yield
        except MwsdspError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(self._explained(error)) from error

    def _remark(self, message: str) -> None:
        place = self._place(
            [each.lineno for each in traceback.extract_stack() if each.filename == self._file]
        )
        text = " ".join(re.sub(r" ?\(type=<class[^>]*>\)", "", message).split())[:300]
        self.remarks.setdefault(place, f"{place}: Pyomo warns: {text}")

    def _place(self, lines: list[int | None]) -> str:
        return f"{self._file}, line {lines[-1]}" if lines else self.name

    def _loaded(self) -> Callable[..., Any]:
        self._function = self._function or self._load()
        return self._function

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
        return f"{self._place(lines)}: {type(error).__name__}: {text}"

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

#: How many arguments the stock model of each kind takes.
STOCK_ARGUMENTS = {"master": 2, "formulation": 2, "pricing_model": 3}

#: The characters of a warning, and of an error, that a message quotes.
WARNING_LENGTH = 300
ERROR_LENGTH = 400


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


class _WarningCollector(logging.Formatter):
    """A formatter that passes Pyomo's warnings on. It drops its errors, which are also raised."""

    def __init__(self, note: Callable[[str], None]) -> None:
        super().__init__()
        self._note = note

    def format(self, record: logging.LogRecord) -> str:
        if record.levelno < logging.ERROR:
            self._note(record.getMessage())
        return ""


class ModelFunction:
    """The function of one ``role``. One named as ``FILE.py:function`` is loaded anew in each process.

    Attributes
    ----------
    remarks
        What Pyomo has warned of while the function ran, by the place in the user's file.
    """

    def __init__(self, role: str, name: str, function: Callable[..., Any] | None) -> None:
        if function is None and name.startswith(IN_MEMORY):
            raise InputError(f"these settings were used with {name}; pass that function again")
        self.role = role
        self.name = name
        self.remarks: dict[str, str] = {}
        self._given = self._function = function
        self._file = name.rpartition(":")[0]
        if function is not None and hasattr(function, "__code__"):
            self._file = function.__code__.co_filename

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": self._given, "remarks": self.remarks.copy()}

    @property
    def takes_inputs(self) -> bool:
        """Whether it has a parameter for the `ModelInputs`, after those of the stock model."""
        with self._reporting():
            parameters = list(inspect.signature(self._loaded()).parameters.values())
        for position, parameter in enumerate(parameters):
            if parameter.name == "inputs":
                return parameter.kind is parameter.KEYWORD_ONLY or position >= STOCK_ARGUMENTS[self.role]
        return False

    def build(self, arguments: tuple[Any, ...], inputs: ModelInputs) -> Any:
        """Return the function's model. A mistake in it is an `InputError` with the file and the line."""
        keywords = {}
        if self.takes_inputs:
            keywords["inputs"] = inputs
        with self._reporting():
            model = self._loaded()(*arguments, **keywords)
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
            collecting = LoggingIntercept(module="pyomo", formatter=_WarningCollector(self._note_warning))
            with CALLING.current(), collecting, PauseGC():
                yield
        except MwsdspError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(self._explain(error)) from error

    def _note_warning(self, message: str) -> None:
        place = self._place_in(traceback.extract_stack())
        text = " ".join(re.sub(r" ?\(type=<class[^>]*>\)", "", message).split())[:WARNING_LENGTH]
        self.remarks.setdefault(place, f"{place}: Pyomo warns: {text}")

    def _place_in(self, stack: traceback.StackSummary) -> str:
        """Return the innermost line of the user's file, or else the function's name."""
        lines = [frame.lineno for frame in stack if frame.filename == self._file]
        if not lines:
            return self.name
        return f"{self._file}, line {lines[-1]}"

    def _loaded(self) -> Callable[..., Any]:
        self._function = self._function or self._load()
        return self._function

    def _load(self) -> Any:
        try:
            source = Path(self._file).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {self._file}: {error.strerror}") from error
        module = types.ModuleType(f"user_model_{uuid.uuid4().hex}")
        module.__file__ = self._file
        folder = str(Path(self._file).absolute().parent)
        # As for a script: dataclasses look their module up, and the file may import its neighbours.
        sys.modules[module.__name__] = module
        sys.path.append(folder)
        try:
            exec(compile(source, self._file, "exec"), vars(module))
        finally:
            sys.path.remove(folder)
            del sys.modules[module.__name__]
        name = self.name.rpartition(":")[2]
        function = getattr(module, name, None)
        if not callable(function):
            raise InputError(f"{self._file} has no function {name}")
        return function

    def _explain(self, error: BaseException) -> str:
        kind = type(error).__name__
        if isinstance(error, SyntaxError) and error.filename == self._file:
            return f"{self._file}, line {error.lineno}: {kind}: {error.msg}"
        place = self._place_in(traceback.extract_tb(error.__traceback__))
        text = " ".join(str(error).split())[:ERROR_LENGTH]
        return f"{place}: {kind}: {text}"

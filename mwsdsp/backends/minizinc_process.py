"""The one way to run MiniZinc: on some texts in a scratch folder, with its messages read as they come."""

import json
import math
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mwsdsp.backends.minizinc_floats import has_floats, with_ties
from mwsdsp.errors import SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.phrases import on_one_line

#: A call that fails this close to its deadline has run out of time.
LATE_SECONDS = 0.1

#: An error quotes at most this many characters of what MiniZinc said.
MAX_CAUSE_LENGTH = 300

#: What MiniZinc says, as an internal error, when Chuffed is given a float variable.
UNSUPPORTED_FLOAT = re.compile(r"Type var (float|\S*\d\.\d\S*|\S*\de\S*) is currently not supported")

#: The flags that make MiniZinc print a model as FlatZinc instead of solving it.
COMPILE_FLAGS = ("-c", "--output-fzn-to-stdout", "--no-output-ozn")

#: A function that is given the values of each solution, by name, as soon as it is found.
SolutionCallback = Callable[[dict[str, Any]], None]


@dataclass(frozen=True)
class Installation:
    """One solver of one installed MiniZinc.

    Attributes
    ----------
    executable
        The ``minizinc`` command.
    identifier, version
        The solver's full name, such as ``org.gecode.gecode``, and its version.
    linearised
        Whether the solver gets the model as a MIP in floating point.
    flags
        Those of MiniZinc's standard flags that the solver takes.
    takes_floats
        Whether the solver has float variables of its own.
    """

    executable: Path
    identifier: str
    version: str
    linearised: bool
    flags: tuple[str, ...] = ()
    takes_floats: bool = False

    @property
    def name(self) -> str:
        """The solver's short name. The WebAssembly build calls its Gecode ``gecode_presolver``."""
        _, _, last_word = self.identifier.rpartition(".")
        return last_word.removesuffix("_presolver")

    @property
    def refuses_large_integers(self) -> bool:
        """Whether the solver reports an integer that is too large for it, where others may overflow."""
        return self.name == "gecode"


@dataclass
class Output:
    """The plain text and the JSON messages that MiniZinc printed."""

    text: str = ""
    messages: list[dict[str, Any]] = field(default_factory=list)

    def of_type(self, kind: str) -> list[dict[str, Any]]:
        """Return the messages of one type, such as ``error``."""
        return [message for message in self.messages if message["type"] == kind]

    @property
    def solutions(self) -> list[dict[str, Any]]:
        """The values of each solution by name, with the best solution last."""
        return [message["output"]["json"] for message in self.of_type("solution")]

    @property
    def statuses(self) -> list[str]:
        """The statuses that MiniZinc reported, such as ``UNSATISFIABLE``."""
        return [message["status"] for message in self.of_type("status")]

    @property
    def is_complete(self) -> bool:
        """Whether the search came to its end."""
        from minizinc import Status

        final_statuses = (Status.OPTIMAL_SOLUTION, Status.UNSATISFIABLE, Status.ALL_SOLUTIONS)
        return any(Status.from_str(status) in final_statuses for status in self.statuses)

    def raise_on_error(self) -> "Output":
        """Raise a `SolverError` if the output holds an error, and otherwise return the output itself."""
        from minizinc.error import error_from_stream_obj

        errors = self.of_type("error")
        if errors:
            cause = on_one_line(error_from_stream_obj(errors[0]))
            raise SolverError(f"MiniZinc failed: {cause[:MAX_CAUSE_LENGTH]}")
        return self


def run(
    installation: Installation,
    texts: Mapping[str, str],
    *flags: str,
    seconds: float = math.inf,
    report: SolutionCallback | None = None,
    echo: bool = False,
) -> Output:
    """Run MiniZinc, and ``report`` each solution at once.

    ``texts`` holds the content of each file by its name. The first is the model, which may include other
    models among them, and the rest are data. Raise `subprocess.TimeoutExpired` after ``seconds``.
    """
    model_name, *other_names = texts
    data_names = [name for name in other_names if not name.endswith(".mzn")]
    command = [str(installation.executable), "--solver", installation.identifier, "--json-stream", *flags]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile(dir=folder) as log_file:
        for name, text in texts.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        with subprocess.Popen(
            [*command, model_name, *data_names],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log_file,
        ) as process:
            output, is_late = _read_within(process, seconds, report)
        log_file.seek(0)
        log = log_file.read().decode(errors="replace")
    if echo:
        print(log, file=sys.stderr, flush=True)
    if is_late:
        raise subprocess.TimeoutExpired(command, seconds)
    if process.returncode or "ERROR" in output.statuses:
        if UNSUPPORTED_FLOAT.search(log):
            raise SolverError(f"{installation.name} has no floats, which this model needs; use gecode")
        if not output.of_type("error"):
            cause = on_one_line(log)[-MAX_CAUSE_LENGTH:]
            raise SolverError(f"MiniZinc failed: {cause or process.returncode}")
    return output


def _read_within(
    process: subprocess.Popen[bytes], seconds: float, report: SolutionCallback | None
) -> tuple[Output, bool]:
    """Return the output of ``process``, and whether it was killed for taking more than ``seconds``."""
    is_late = threading.Event()

    def give_up() -> None:
        is_late.set()
        process.kill()

    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), give_up)
    timer.start()
    try:
        output = _parse_stream(process.stdout or (), report)
    except BaseException:
        process.kill()
        raise
    finally:
        timer.cancel()
    return output, is_late.is_set()


def _parse_stream(stream: Iterable[bytes], report: SolutionCallback | None) -> Output:
    """Sort the lines that MiniZinc prints into plain text and messages, and ``report`` each solution."""
    text_lines = []
    messages = []
    for raw_line in stream:
        line = raw_line.decode(errors="replace")
        if not line.startswith("{"):
            text_lines.append(line.rstrip("\r\n") + "\n")  # Windows ends a line with both.
        elif line.rstrip().endswith("}"):  # A killed process may leave half a message.
            message = json.loads(line, strict=False)
            messages.append(message)
            if report and message["type"] == "solution":
                report(message["output"]["json"])
    return Output("".join(text_lines), messages)


@dataclass(frozen=True)
class Search:
    """A solver behind MiniZinc, with the settings of its search.

    Attributes
    ----------
    installation, options, seed
        The solver, its native options and its seed.
    max_solutions
        The number of solutions to list of a model with no objective. None reports each better solution,
        and 0 stops at the first.
    echo
        Whether the solver's own output goes to standard error.
    """

    installation: Installation
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    max_solutions: int | None = None
    echo: bool = False

    def run(
        self,
        texts: Mapping[str, str],
        deadline: Deadline,
        report: SolutionCallback | None = None,
        minds_ties: bool = False,
        last_items: str = "",
    ) -> Output:
        """Solve the model in ``texts``, with the ``last_items`` added to it. A timeout is no error.

        With ``minds_ties`` the model is first compiled without those items, so that its comparisons of
        floats can be restated to allow for rounding.
        """
        try:
            if minds_ties:
                compiled = run(self.installation, texts, *COMPILE_FLAGS, seconds=deadline.remaining())
                if compiled.of_type("error"):
                    return compiled
                if has_floats(compiled.text):
                    texts = {"tied.mzn": with_ties(compiled.text)}
            model_name = next(iter(texts))
            texts = {**texts, model_name: texts[model_name] + last_items}
            output = run(self.installation, texts, *self._flags(deadline), report=report, echo=self.echo)
        except subprocess.TimeoutExpired:
            return Output()
        except SolverError:
            if deadline.remaining() > LATE_SECONDS:
                raise
            return Output()
        if deadline.remaining() <= LATE_SECONDS:  # A solver that MiniZinc has to kill counts as an error.
            output.messages = [message for message in output.messages if message["type"] != "error"]
        return output

    def _flags(self, deadline: Deadline) -> list[str]:
        """Return MiniZinc's flags for this search."""
        flags = ["--output-mode", "json"]
        seconds = deadline.remaining()
        if math.isfinite(seconds):
            milliseconds = max(1, int(1000 * seconds))  # MiniZinc reads a limit of 0 as none.
            flags += ["--time-limit", str(milliseconds)]
        if "-r" in self.installation.flags:
            flags += ["-r", str(self.seed)]
        flags += self._solution_flags()
        if self.echo:
            flags.append("--verbose")
        for name, value in self.options.items():
            flags += _option_flags(name, value)
        return flags

    def _solution_flags(self) -> list[str]:
        """Return the flags that say which solutions the solver is to print."""
        supported = self.installation.flags
        if self.max_solutions is None and ("-i" in supported or "-a" in supported):
            return ["--intermediate-solutions"]
        if not self.max_solutions:
            return []
        if "-n" in supported:
            return ["-n", str(self.max_solutions)]
        return ["-a"]


def _option_flags(name: str, value: Any) -> list[str]:
    """Return a native option as words on the command line. A switch has no value."""
    if not name.startswith("-"):
        name = f"--{name}"
    if value is False:
        return []
    if value is True:
        return [name]
    return [name, str(value)]

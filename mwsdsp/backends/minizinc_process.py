"""The one way to run MiniZinc: on some texts in a scratch folder, with its messages read as they come."""

import json
import math
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mwsdsp.backends.minizinc_floats import has_floats, with_ties
from mwsdsp.errors import SolverError
from mwsdsp.support.deadline import Deadline

#: A call that fails this close to its deadline has run out of time.
LATE_SECONDS = 0.1

#: What MiniZinc says, as an internal error, when Chuffed is given a float variable.
UNSUPPORTED_FLOAT = re.compile(r"Type var (float|\S*\d\.\d\S*|\S*\de\S*) is currently not supported")

COMPILING = ("-c", "--output-fzn-to-stdout", "--no-output-ozn")


@dataclass(frozen=True)
class Installation:
    """One solver of one MiniZinc. A ``linearised`` one gets the model as a MIP in floating point.

    Attributes
    ----------
    flags
        Those of MiniZinc's standard flags that the solver takes.
    takes_floats
        Whether it has float variables of its own.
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
        return self.identifier.rpartition(".")[2].removesuffix("_presolver")

    @property
    def refuses_large_integers(self) -> bool:
        """Whether the solver reports an integer that is too large for it, where others may overflow."""
        return self.name == "gecode"


@dataclass
class Output:
    """What MiniZinc printed as plain text, and its messages."""

    text: str = ""
    messages: list[dict[str, Any]] = field(default_factory=list)

    def of_type(self, kind: str) -> list[dict[str, Any]]:
        """The messages of one type, such as ``error``."""
        return [each for each in self.messages if each["type"] == kind]

    @property
    def solutions(self) -> list[dict[str, Any]]:
        """The values of each solution by name, best last."""
        return [each["output"]["json"] for each in self.of_type("solution")]

    @property
    def is_complete(self) -> bool:
        """Whether the search came to its end."""
        from minizinc import Status

        ends = (Status.OPTIMAL_SOLUTION, Status.UNSATISFIABLE, Status.ALL_SOLUTIONS)
        return any(Status.from_str(each["status"]) in ends for each in self.of_type("status"))

    def checked(self) -> "Output":
        """Itself, unless it holds an error."""
        from minizinc.error import error_from_stream_obj

        if errors := self.of_type("error"):
            cause = " ".join(str(error_from_stream_obj(errors[0])).split())
            raise SolverError(f"MiniZinc failed: {cause[:300]}")
        return self


def run(
    installation: Installation,
    texts: Mapping[str, str],
    *flags: str,
    seconds: float = math.inf,
    report: Callable[[dict[str, Any]], None] | None = None,
    echo: bool = False,
) -> Output:
    """Run the first of the ``texts`` with the data files among them, and ``report`` each solution at once.

    Raise `subprocess.TimeoutExpired` if that takes more than ``seconds``.
    """
    files = [name for place, name in enumerate(texts) if not place or not name.endswith(".mzn")]
    command = [str(installation.executable), "--solver", installation.identifier, "--json-stream", *flags]
    output, lines, is_late = Output(), [], threading.Event()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile(dir=folder) as log:
        for name, text in texts.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": log}
        with subprocess.Popen([*command, *files], cwd=folder, **pipes) as process:

            def give_up() -> None:
                is_late.set()
                process.kill()

            timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), give_up)
            timer.start()
            try:
                for line in (each.decode(errors="replace") for each in process.stdout or ()):
                    if not line.startswith("{"):
                        lines.append(line.rstrip("\r\n") + "\n")  # Windows ends a line with both.
                    elif line.rstrip().endswith("}"):  # A killed process may leave half a message.
                        output.messages.append(message := json.loads(line, strict=False))
                        if report and message["type"] == "solution":
                            report(message["output"]["json"])
            except BaseException:
                process.kill()
                raise
            finally:
                timer.cancel()
        log.seek(0)
        said = log.read().decode(errors="replace")
    if echo:
        print(said, file=sys.stderr, flush=True)
    if is_late.is_set():
        raise subprocess.TimeoutExpired(command, seconds)
    has_failed = process.returncode or any(each["status"] == "ERROR" for each in output.of_type("status"))
    if has_failed and UNSUPPORTED_FLOAT.search(said):
        raise SolverError(f"{installation.name} has no floats, which this model needs; use gecode")
    if has_failed and not output.of_type("error"):
        raise SolverError(f"MiniZinc failed: {' '.join(said.split())[-300:] or process.returncode}")
    output.text = "".join(lines)
    return output


@dataclass(frozen=True)
class Search:
    """How a solver is to search.

    Attributes
    ----------
    most
        List up to this many solutions of a model with no objective. None reports each better solution,
        and 0 stops at the first.
    """

    installation: Installation
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    most: int | None = None
    echo: bool = False

    def _flags(self, deadline: Deadline) -> list[str]:
        known, flags = self.installation.flags, ["--output-mode", "json"]
        if math.isfinite(seconds := deadline.remaining()):  # MiniZinc reads a limit of 0 as none.
            flags += ["--time-limit", str(max(1, int(1000 * seconds)))]
        if "-r" in known:
            flags += ["-r", str(self.seed)]
        if self.most is None and {"-i", "-a"} & {*known}:
            flags.append("--intermediate-solutions")
        elif self.most:
            flags += ["-n", str(self.most)] if "-n" in known else ["-a"]
        if self.echo:
            flags.append("--verbose")
        for name, value in self.options.items():
            if value is not False:
                flags.append(name if name.startswith("-") else f"--{name}")
            if not isinstance(value, bool):
                flags.append(str(value))
        return flags

    def run(
        self,
        texts: Mapping[str, str],
        deadline: Deadline,
        report: Callable[[dict[str, Any]], None] | None = None,
        minds_ties: bool = False,
        last_items: str = "",
    ) -> Output:
        """Solve a model. One that ``minds_ties`` is compiled first, and only then gets the ``last_items``."""
        try:
            if minds_ties:
                compiled = run(self.installation, texts, *COMPILING, seconds=deadline.remaining())
                if compiled.of_type("error"):
                    return compiled
                if has_floats(compiled.text):
                    texts = {"tied.mzn": with_ties(compiled.text)}
            first = next(iter(texts))
            texts = {**texts, first: texts[first] + last_items}
            output = run(self.installation, texts, *self._flags(deadline), report=report, echo=self.echo)
        except (SolverError, subprocess.TimeoutExpired) as error:
            if isinstance(error, SolverError) and deadline.remaining() > LATE_SECONDS:
                raise
            return Output()
        if deadline.remaining() <= LATE_SECONDS:  # A solver that MiniZinc has to kill counts as an error.
            output.messages = [each for each in output.messages if each["type"] != "error"]
        return output

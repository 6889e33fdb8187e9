"""MiniZinc on a user's model alone, with none of our pricing around it. All of this runs in a worker."""

import json
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.minizinc_files import INPUTS, MiniZincFiles
from mwsdsp.backends.minizinc_solvers import Installation
from mwsdsp.blocks import Floats, Mask
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.layout import MINIZINC

#: All that a user's model may know of submatrix.mzn.
OUTLINE = """int: n_rows = {}; int: n_cols = {}; set of int: ROWS = 1..n_rows; set of int: COLS = 1..n_cols;
array[ROWS] of var bool: takes_row; array[COLS] of var bool: takes_col;
"""

#: The compiler renames and merges variables. A constraint that it cannot look into keeps track of ours.
LINES = "mwsdsp_lines"
MARKER = f"""predicate {LINES}(array[int] of var int: taken);
constraint {LINES}([bool2int(taken) | taken in takes_row ++ takes_col]);
"""

SATISFY = "solve satisfy;\n"

#: One side is fixed. Of the other, some lines are free, and the rest are left out.
CHOOSING = """{other} = {fixed};
{free}
array[int] of int: mwsdsp_gain = {gains};
array[int] of var bool: mwsdsp_taken :: add_to_output = {side};
constraint sum({side}) in {least}..{most};
solve :: int_search([bool2int({side}[line]) | line in {order}], input_order, indomain_max)
  maximize sum(line in index_set({side}))(mwsdsp_gain[line] * {side}[line]);
"""

#: The gains of a choice are rounded to whole numbers whose sizes total this.
GAIN_SCALE = 1e6

COMPILING = ("-c", "--output-fzn-to-stdout", "--no-output-ozn")
LIBRARIES = {"std": ("-G", "std"), "linear": ("-G", "linear", "-D", "fMIPdomains=false")}

#: Debian 12 pairs MiniZinc with an older Gecode, whose library does not compile as a whole.
GLOBALS_HINT = 'If globals.mzn is the cause, include only the files that you need, such as "regular.mzn"'


class Choice(NamedTuple):
    """Take ``least`` to ``most`` free lines of one side for the most gain, with the other side fixed."""

    is_of_rows: bool
    fixed: Mask
    is_free: Mask
    gains: Floats
    least: int
    most: int


def _time_limit(deadline: Deadline) -> tuple[str, str]:
    return "--time-limit", str(max(1, int(1000 * deadline.remaining())))


@dataclass(frozen=True)
class Alone:
    """A user's model for a matrix of this ``shape``."""

    installation: Installation
    user: MiniZincFiles
    shape: tuple[int, ...]

    def _run(
        self, texts: Mapping[str, str], *flags: str, seconds: float | None = None
    ) -> tuple[str, list[dict[str, Any]]]:
        """What MiniZinc prints as plain text, and its messages. The first of the ``texts`` is the model."""
        found = self.installation
        with tempfile.TemporaryDirectory() as folder:
            for name, text in texts.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            files = [name for place, name in enumerate(texts) if not place or name.endswith(".json")]
            command = [str(found.executable), "--solver", found.identifier, "--json-stream", *flags, *files]
            done = subprocess.run(
                command, capture_output=True, cwd=folder, encoding="utf-8", errors="replace", timeout=seconds
            )
        lines = done.stdout.splitlines()
        messages = [json.loads(line, strict=False) for line in lines if line.startswith("{")]
        if done.returncode and not any(each["type"] == "error" for each in messages):
            raise SolverError(f"MiniZinc failed: {' '.join(done.stderr.split())[:300] or done.returncode}")
        return "\n".join(line for line in lines if not line.startswith("{")), messages

    def _with(
        self, items: str, *flags: str, seconds: float | None = None
    ) -> tuple[str, list[dict[str, Any]]]:
        user = self.user
        texts = {
            "main.mzn": f'include "submatrix.mzn";\ninclude "{next(iter(user.texts))}";\n{items}',
            "submatrix.mzn": OUTLINE.format(*self.shape),
            INPUTS: (MINIZINC / INPUTS).read_text(),
            **user.texts,
            **({"data.json": json.dumps(user.data, ensure_ascii=False)} if user.data else {}),
        }
        return self._run(texts, *flags, seconds=seconds)

    def _remarks(self, messages: list[dict[str, Any]]) -> list[str]:
        """Raise for an error in the model, and return the warnings about it, each with its place."""
        paths, remarks = self.user.paths, []
        for message in messages:
            places = [each["location"] for each in (*message.get("stack", ()), message) if "location" in each]
            lines = [
                f"{paths[name]}, line {place['firstLine']}"
                for place in places
                if (name := Path(place["filename"]).name) in paths
            ]
            text = " ".join(message.get("message", "").split())
            if message["type"] == "error":
                if not lines and any('"globals.mzn"' in each for each in self.user.texts.values()):
                    text = f"{text[:120]} ... {GLOBALS_HINT}"
                raise InputError(f"{lines[-1] if lines else self.user.name}: {message['what']}: {text}")
            if message["type"] == "warning" and lines:
                remarks.append(f"{lines[-1]}: {text}")
        return list(dict.fromkeys(remarks))

    def flattened(self, library: str, seconds: float) -> str:
        """The FlatZinc under one of the `LIBRARIES`. Raise `TimeoutExpired` if it is late."""
        text, messages = self._with(MARKER + SATISFY, *COMPILING, *LIBRARIES[library], seconds=seconds)
        self._remarks(messages)
        return text

    def vet(self) -> list[str]:
        """Raise if the model does not compile. Return the warnings, and name files that hide others."""
        return self._remarks(self._with(SATISFY, *COMPILING)[1]) + [
            f"{path} hides MiniZinc's own {name}; give it another name if you mean that one"
            for path in list(self.user.paths.values())[1:]
            if (name := Path(path).name).endswith(".mzn") and self._is_in_library(name)
        ]

    def _is_in_library(self, name: str) -> bool:
        _, messages = self._run({"mwsdsp_probe.mzn": f'include "{name}";\nsolve satisfy;\n'}, *COMPILING)
        return not any(each.get("what") == "include error" for each in messages)

    def choose(
        self, choice: Choice, options: Mapping[str, Any], deadline: Deadline, _: Any
    ) -> tuple[Mask | None, bool]:
        """A worker's job: the best lines that the solver finds, and whether its search was complete."""
        gains = np.rint(choice.gains * GAIN_SCALE / (np.abs(choice.gains).sum() or 1)).astype(int)
        side, other = ("takes_row", "takes_col") if choice.is_of_rows else ("takes_col", "takes_row")
        free = ", ".join("_" if each else "false" for each in choice.is_free)
        items = CHOOSING.format(
            side=side,
            other=other,
            fixed=json.dumps(choice.fixed.tolist()),
            free="" if choice.is_free.all() else f"{side} = [{free}];",  # MiniZinc refuses an array of all _.
            gains=gains.tolist(),
            order=(np.argsort(-gains, kind="stable")[: max(1, (gains > 0).sum())] + 1).tolist(),
            least=choice.least,
            most=choice.most,
        )
        flags = ["--output-mode", "json", "-i", "-f", *_time_limit(deadline)]
        for name, value in options.items():
            flag = name if name.startswith("-") else f"--{name}"
            flags += [flag] if value is True else [] if value is False else [flag, str(value)]
        _, messages = self._with(items, *flags)
        if error := next((each for each in messages if each["type"] == "error"), None):
            raise SolverError(f"MiniZinc failed: {error.get('message')}")
        found = [each["output"]["json"]["mwsdsp_taken"] for each in messages if each["type"] == "solution"]
        is_complete = any(each.get("status") in ("OPTIMAL_SOLUTION", "UNSATISFIABLE") for each in messages)
        return np.array(found[-1], bool) if found else None, is_complete

    def allows(self, rows: Mask, columns: Mask, deadline: Deadline, _: Any = None) -> bool | None:
        """Whether the solver can complete this submatrix to a solution; None if it cannot tell in time."""
        fixed = f"takes_row = {json.dumps(rows.tolist())};\ntakes_col = {json.dumps(columns.tolist())};\n"
        _, messages = self._with(fixed + SATISFY, *_time_limit(deadline))
        self._remarks(messages)
        if any(each["type"] == "solution" for each in messages):
            return True
        return False if any(each.get("status") == "UNSATISFIABLE" for each in messages) else None

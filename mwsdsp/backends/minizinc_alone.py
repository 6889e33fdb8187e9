"""MiniZinc on a user's model alone, with none of our pricing around it. All of this runs in a worker."""

import json
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mwsdsp.backends.minizinc_files import INPUTS, MiniZincFiles
from mwsdsp.backends.minizinc_solvers import Installation
from mwsdsp.errors import InputError, SolverError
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

COMPILING = ("-c", "--output-fzn-to-stdout", "--no-output-ozn")
LIBRARIES = {"std": ("-G", "std"), "linear": ("-G", "linear", "-D", "fMIPdomains=false")}

#: Debian 12 pairs MiniZinc with an older Gecode, whose library does not compile as a whole.
GLOBALS_HINT = 'If globals.mzn is the cause, include only the files that you need, such as "regular.mzn"'


@dataclass(frozen=True)
class Alone:
    """A user's model for a matrix of this ``shape``."""

    installation: Installation
    user: MiniZincFiles
    shape: tuple[int, ...]

    def _run(self, texts: Mapping[str, str], *flags: str) -> tuple[str, list[dict[str, Any]]]:
        """What MiniZinc prints as plain text, and its messages. The first of the ``texts`` is the model."""
        found = self.installation
        with tempfile.TemporaryDirectory() as folder:
            for name, text in texts.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            files = [name for place, name in enumerate(texts) if not place or name.endswith(".json")]
            command = [str(found.executable), "--solver", found.identifier, "--json-stream", *flags, *files]
            done = subprocess.run(
                command, capture_output=True, cwd=folder, encoding="utf-8", errors="replace"
            )
        lines = done.stdout.splitlines()
        messages = [json.loads(line, strict=False) for line in lines if line.startswith("{")]
        if done.returncode and not any(each["type"] == "error" for each in messages):
            raise SolverError(f"MiniZinc failed: {' '.join(done.stderr.split())[:300] or done.returncode}")
        return "\n".join(line for line in lines if not line.startswith("{")), messages

    def _with(self, items: str, *flags: str) -> tuple[str, list[dict[str, Any]]]:
        user = self.user
        texts = {
            "main.mzn": f'include "submatrix.mzn";\ninclude "{next(iter(user.texts))}";\n{items}solve satisfy;\n',
            "submatrix.mzn": OUTLINE.format(*self.shape),
            INPUTS: (MINIZINC / INPUTS).read_text(),
            **user.texts,
            **({"data.json": json.dumps(user.data, ensure_ascii=False)} if user.data else {}),
        }
        return self._run(texts, *flags)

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

    def flattened(self, library: str) -> tuple[str, list[str]]:
        """The FlatZinc under one of the `LIBRARIES`, and MiniZinc's warnings."""
        text, messages = self._with(MARKER, *COMPILING, *LIBRARIES[library])
        return text, self._remarks(messages)

    def vet(self) -> list[str]:
        """Raise if the solver's own library cannot compile the model. Name the files that hide a library's."""
        self._remarks(self._with("", *COMPILING)[1])
        return [
            f"{path} hides MiniZinc's own {name}; give it another name if you mean that one"
            for path in list(self.user.paths.values())[1:]
            if (name := Path(path).name).endswith(".mzn") and self._is_in_library(name)
        ]

    def _is_in_library(self, name: str) -> bool:
        _, messages = self._run({"mwsdsp_probe.mzn": f'include "{name}";\nsolve satisfy;\n'}, *COMPILING)
        return not any(each.get("what") == "include error" for each in messages)

    def allows(self, rows: list[bool], columns: list[bool], seconds: float) -> bool | None:
        """Whether the solver can complete this submatrix to a solution; None if it cannot tell in time."""
        fixed = f"takes_row = {json.dumps(rows)};\ntakes_col = {json.dumps(columns)};\n"
        _, messages = self._with(fixed, "--time-limit", str(max(1, int(1000 * seconds))))
        self._remarks(messages)
        if any(each["type"] == "solution" for each in messages):
            return True
        return False if any(each.get("status") == "UNSATISFIABLE" for each in messages) else None

"""Gecode, Chuffed and every other solver that MiniZinc knows by name."""

import functools
import json
import re
import shutil
import subprocess
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mwsdsp.backends import wasm
from mwsdsp.backends.minizinc_data import data_text
from mwsdsp.backends.minizinc_files import DATA, SATISFY, MiniZincFiles
from mwsdsp.backends.minizinc_process import COMPILE_FLAGS, Installation, Search, run
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.package_paths import MINIZINC

#: The time that MiniZinc gets to list its solvers.
LISTING_SECONDS = 20

#: Gecode refuses an integer that is too large for it. Chuffed computes wrongly past this one.
LARGEST_SAFE_INTEGER = 5 * 10**8

#: FlatZinc keeps an array under its name, but not a single variable whose value is known.
TOTAL = "array[1..1] of var int: mwsdsp_total :: add_to_output; constraint mwsdsp_total[1] = total;\n"


@functools.cache
def _list_solvers(executable: Path, modified: float) -> list[dict[str, Any]]:
    """Return the solvers of a native MiniZinc. The time when it was ``modified`` only keys the cache."""
    command = [str(executable), "--solvers-json"]
    try:
        process = subprocess.run(command, capture_output=True, timeout=LISTING_SECONDS)
        return json.loads(process.stdout)
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return []


def _usable_solvers(
    executable: Path, listing: list[dict[str, Any]], version_suffix: str = ""
) -> list[Installation]:
    """Return the solvers in MiniZinc's ``listing`` that can run."""
    usable = []
    for solver in listing:
        # MiniZinc also lists the commercial solvers whose library it did not find.
        if "unknown" in solver["version"] or solver.get("isGUIApplication"):
            continue
        tags = solver.get("tags", ())
        linearised = "mip" in tags or "linear" in solver.get("mznlib", "")
        installation = Installation(
            executable=executable,
            identifier=solver["id"],
            version=solver["version"] + version_suffix,
            linearised=linearised,
            flags=tuple(solver.get("stdFlags", ())),
            takes_floats="float" in tags and not linearised,
        )
        usable.append(installation)
    return usable


def installations() -> dict[str, Installation]:
    """Return the usable solvers by short name and by identifier. A native MiniZinc is preferred."""
    usable = []
    native = shutil.which("minizinc")
    if native:
        executable = Path(native)
        usable += _usable_solvers(executable, _list_solvers(executable, executable.stat().st_mtime))
    launcher = wasm.launcher()
    if launcher:
        usable += _usable_solvers(launcher, wasm.solver_listing(), " (WebAssembly)")
    by_name: dict[str, Installation] = {}
    for installation in usable:
        by_name.setdefault(installation.name, installation)
        by_name.setdefault(installation.identifier, installation)
    return by_name


@dataclass(frozen=True)
class Call:
    """One call of a MiniZinc solver.

    Attributes
    ----------
    search
        The solver and its settings.
    files
        The names of our model and data files that it runs.
    data
        The values of further parameters.
    user
        The user's own model, if there is one.
    """

    search: Search
    files: tuple[str, ...]
    data: Mapping[str, Any]
    user: MiniZincFiles | None = None


@functools.cache
def _read_our_files() -> dict[str, str]:
    return {file.name: file.read_text(encoding="utf-8") for file in MINIZINC.glob("*.?zn")}


def _collect_texts(call: Call) -> dict[str, str]:
    """Return the content of each file that the call needs, by name, with the main model first."""
    user_texts: Mapping[str, str] = {}
    values = dict(call.data)
    if call.user:
        user_texts = call.user.texts
        values.update(call.user.data)
    models = [name for name in (*call.files, *user_texts) if name.endswith(".mzn")]
    # One file includes them all, since the WebAssembly build would read an include once for each file given.
    includes = "".join(f'include "{name}";\n' for name in models)
    texts = {"main.mzn": includes + TOTAL, **user_texts}
    for name, text in _read_our_files().items():
        if name.endswith(".mzn") or name in call.files:
            texts[name] = text
    if values:  # MiniZinc refuses "{}".
        texts[DATA] = data_text(values)
    return texts


def solve_with_minizinc(call: Call, deadline: Deadline, report: Callable[[Mapping[str, Any]], None]) -> bool:
    """Pass each solution to ``report``, and return whether the search was completed."""

    def report_submatrix(solution: Mapping[str, Any]) -> None:
        (total,) = solution["mwsdsp_total"]
        report({"takes_row": solution["takes_row"], "takes_col": solution["takes_col"], "total": total})

    texts = _collect_texts(call)
    minds_ties = bool(call.user and call.user.may_have_floats and call.search.installation.takes_floats)
    output = call.search.run(texts, deadline, report_submatrix, minds_ties)
    return output.raise_on_error().is_complete


def has_safe_integers(
    installation: Installation, user: MiniZincFiles, shape: tuple[int, ...], *_: Any
) -> bool:
    """Return whether no integer in a user's model is so large that a solver might silently overflow."""
    flatzinc = run(installation, user.standalone_texts(shape, SATISFY), *COMPILE_FLAGS).raise_on_error().text
    numbers = re.findall(r"(?<![\w.])\d{9,}(?!\d|\.\d|[eE])", flatzinc)
    return all(int(number) <= LARGEST_SAFE_INTEGER for number in numbers)

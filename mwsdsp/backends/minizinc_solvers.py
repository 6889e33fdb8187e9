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
from mwsdsp.backends.minizinc_process import COMPILING, Installation, Search, run
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.package_paths import MINIZINC

LISTING_SECONDS = 20

#: Gecode refuses an integer that is too large for it. Chuffed computes wrongly past this one.
LARGEST_SAFE_INTEGER = 5 * 10**8

#: FlatZinc keeps an array under its name, but not a single variable whose value is known.
TOTAL = "array[1..1] of var int: mwsdsp_total :: add_to_output; constraint mwsdsp_total[1] = total;\n"


@functools.cache
def _listing(executable: Path, modified: float) -> list[dict[str, Any]]:
    try:
        command = [str(executable), "--solvers-json"]
        return json.loads(subprocess.run(command, capture_output=True, timeout=LISTING_SECONDS).stdout)
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return []


def installations() -> dict[str, Installation]:
    """The usable solvers by short name and by identifier. A native MiniZinc goes first."""
    listings = []
    if native := shutil.which("minizinc"):
        listings.append((Path(native), _listing(Path(native), Path(native).stat().st_mtime), False))
    if launcher := wasm.launcher():
        listings.append((launcher, wasm.solver_listing(), True))
    found: dict[str, Installation] = {}
    for executable, solvers, is_wasm in listings:
        for solver in solvers:
            # MiniZinc also lists the commercial solvers whose library it did not find.
            if "unknown" not in solver["version"] and not solver.get("isGUIApplication"):
                version = solver["version"] + (" (WebAssembly)" if is_wasm else "")
                linearised = "mip" in solver.get("tags", ()) or "linear" in solver.get("mznlib", "")
                flags, takes_floats = solver.get("stdFlags", ()), "float" in solver.get("tags", ())
                installation = Installation(
                    executable,
                    solver["id"],
                    version,
                    linearised,
                    tuple(flags),
                    takes_floats and not linearised,
                )
                for name in (installation.name, installation.identifier):
                    found.setdefault(name, installation)
    return found


@dataclass(frozen=True)
class Call:
    """One search in our model and data ``files``, with more ``data`` and any model of the ``user``'s."""

    search: Search
    files: tuple[str, ...]
    data: Mapping[str, Any]
    user: MiniZincFiles | None = None


@functools.cache
def _our_files() -> dict[str, str]:
    return {file.name: file.read_text(encoding="utf-8") for file in MINIZINC.glob("*.?zn")}


def solve_with_minizinc(call: Call, deadline: Deadline, report: Callable[[Mapping[str, Any]], None]) -> bool:
    """Pass each solution to ``report``, and return whether the search was completed."""
    user, theirs = call.user, call.user.texts if call.user else {}
    models = [name for name in (*call.files, *theirs) if name.endswith(".mzn")]
    # The WebAssembly build would read an include once for each file given.
    texts = {"main.mzn": "".join(f'include "{name}";\n' for name in models) + TOTAL, **theirs}
    texts |= {
        name: text for name, text in _our_files().items() if name.endswith(".mzn") or name in call.files
    }
    if values := {**call.data, **(user.data if user else {})}:  # MiniZinc refuses "{}".
        texts[DATA] = data_text(values)

    def hand_in(solution: Mapping[str, Any]) -> None:
        report(
            {name: solution[name] for name in ("takes_row", "takes_col")}
            | {"total": solution["mwsdsp_total"][0]}
        )

    minds_ties = bool(user and user.may_have_floats and call.search.installation.takes_floats)
    return call.search.run(texts, deadline, hand_in, minds_ties).checked().is_complete


def has_safe_integers(
    installation: Installation, user: MiniZincFiles, shape: tuple[int, ...], *_: Any
) -> bool:
    """Return whether no integer in a user's model is so large that a solver might silently overflow."""
    flatzinc = run(installation, user.standalone_texts(shape, SATISFY), *COMPILING).checked().text
    numbers = re.findall(r"(?<![\w.])\d{9,}(?!\d|\.\d|[eE])", flatzinc)
    return all(int(number) <= LARGEST_SAFE_INTEGER for number in numbers)

"""Gecode, Chuffed and every other solver that MiniZinc knows by name."""

import functools
import json
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from mwsdsp.backends import wasm
from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.layout import MINIZINC

LISTING_SECONDS = 20

#: A call that fails this close to its deadline has run out of time.
LATE_SECONDS = 0.1


@dataclass(frozen=True)
class Installation:
    """One solver of one MiniZinc. A ``linearised`` one gets the model as a MIP in floating point."""

    executable: Path
    identifier: str
    version: str
    linearised: bool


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
                installation = Installation(executable, solver["id"], version, linearised)
                short = solver["id"].rpartition(".")[2].removesuffix("_presolver")
                for name in (short, solver["id"]):
                    found.setdefault(name, installation)
    return found


@dataclass(frozen=True)
class Call:
    """One run of MiniZinc.

    Attributes
    ----------
    files
        The names of our model and data files. The ``user``'s are added.
    most
        List up to this many solutions of a model with no objective.
    """

    installation: Installation
    files: tuple[str, ...]
    data: Mapping[str, Any]
    user: MiniZincFiles | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    most: int | None = None
    echo: bool = False


@functools.cache
def _folder() -> Path:
    """A copy of our models in the worker's scratch space. Any MiniZinc finds includes within one folder."""
    return Path(shutil.copytree(MINIZINC, Path(tempfile.mkdtemp(), "models")))


def _prepared(call: Call) -> tuple[Path, ...]:
    """Write the data and the user's files, and return the files to run."""
    from minizinc.json import MZNJSONEncoder

    texts = dict(call.user.texts if call.user else {})
    models = [name for name in (*call.files, *texts) if name.endswith(".mzn")]
    # The WebAssembly build would read an include once for each file given.
    main = f"main_{'_'.join(models[:3])}"
    texts |= {main: "".join(f'include "{name}";\n' for name in models)}
    values = {**call.data, **(call.user.data if call.user else {})}
    # MiniZinc refuses "{}", and old versions do not read escaped letters.
    data = {"data.json": json.dumps(values, cls=MZNJSONEncoder, ensure_ascii=False)} if values else {}
    texts |= data
    for name, text in texts.items():
        (_folder() / name).write_text(text, encoding="utf-8")
    return tuple(_folder() / name for name in (main, *{*call.files} - {*models}, *data))


@functools.cache
def _instance(installation: Installation, files: tuple[Path, ...]) -> Any:
    """Analysing a model costs a start of MiniZinc, so an instance is kept, and only its data file changes."""
    import minizinc

    driver = minizinc.Driver(installation.executable)
    solver = minizinc.Solver.lookup(installation.identifier, driver=driver)
    instance = minizinc.Instance(solver, driver=driver)
    for file in files:
        instance.add_file(file, parse_data=False)
    return instance, solver.stdFlags


def solve_with_minizinc(call: Call, deadline: Deadline, report: Callable[[Mapping[str, Any]], None]) -> bool:
    """Pass each solution to ``report``, and return whether the search was completed."""
    import asyncio

    from minizinc import MiniZincError, Status

    instance, flags = _instance(call.installation, _prepared(call))
    seconds = deadline.remaining()
    if seconds < 0.01:  # MiniZinc reads a limit under 1 ms as no limit.
        return False
    arguments: dict[str, Any] = {
        name if name.startswith("-") else f"--{name}": value if isinstance(value, bool) else str(value)
        for name, value in call.options.items()
    }
    arguments["time_limit"] = timedelta(seconds=seconds) if math.isfinite(seconds) else None
    arguments["random_seed"] = call.seed if "-r" in flags else None
    if call.most:
        arguments |= {"nr_solutions": call.most} if "-n" in flags else {"all_solutions": True}
    else:
        arguments["intermediate_solutions"] = "-i" in flags or "-a" in flags
    if call.echo:
        arguments |= {"verbose": True, "debug_output": _folder() / "output.txt"}

    async def search() -> bool:
        complete = False
        async for result in instance.solutions(**arguments):
            if result.solution is not None:
                report({name: getattr(result.solution, name) for name in ("takes_row", "takes_col", "total")})
            complete = result.status in (Status.OPTIMAL_SOLUTION, Status.UNSATISFIABLE, Status.ALL_SOLUTIONS)
        return complete

    try:
        complete = asyncio.run(search())
    except MiniZincError:
        if deadline.remaining() > LATE_SECONDS:
            raise
        return False  # A solver that MiniZinc has to kill at its limit is reported as an error.
    if call.echo:
        print(arguments["debug_output"].read_text(errors="replace"), file=sys.stderr, flush=True)
    return complete

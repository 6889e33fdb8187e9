"""Gecode, Chuffed and every other solver that MiniZinc knows by name."""

import functools
import json
import math
import shutil
import subprocess
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from mwsdsp.backends import wasm
from mwsdsp.support.deadline import Deadline

LISTING_SECONDS = 20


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


@functools.cache
def _instance(installation: Installation, files: tuple[Path, ...]) -> Any:
    """Analysing a model costs a call to MiniZinc, so a worker does it once."""
    import minizinc

    driver = minizinc.Driver(installation.executable)
    driver.make_default()  # A branch of an instance uses the default driver, not its parent's.
    solver = minizinc.Solver.lookup(installation.identifier, driver=driver)
    return minizinc.Instance(solver, minizinc.Model(list(files)), driver), solver.stdFlags


def solve_with_minizinc(
    installation: Installation,
    files: tuple[Path, ...],
    data: Mapping[str, Any],
    options: Mapping[str, Any],
    seed: int,
    deadline: Deadline,
    report: Callable[[Mapping[str, Any]], None],
) -> bool:
    """Pass each better solution to ``report``, and return whether the search was completed."""
    import asyncio

    from minizinc import Status

    base, flags = _instance(installation, files)
    seconds = deadline.remaining()
    if seconds < 0.01:  # MiniZinc reads a limit under 1 ms as no limit.
        return False
    arguments = {name: value if isinstance(value, bool) else str(value) for name, value in options.items()}
    ours = {
        "time_limit": timedelta(seconds=seconds) if math.isfinite(seconds) else None,
        "random_seed": seed if "-r" in flags else None,
        "intermediate_solutions": "-i" in flags or "-a" in flags,
    }

    async def search() -> bool:
        complete = False
        with base.branch() as instance:
            for name, value in data.items():
                instance[name] = value
            native = {name if name.startswith("-") else f"--{name}": v for name, v in arguments.items()}
            async for result in instance.solutions(**ours, **native):
                if result.solution is not None:
                    report(vars(result.solution))
                complete = result.status in (Status.OPTIMAL_SOLUTION, Status.UNSATISFIABLE)
        return complete

    return asyncio.run(search())

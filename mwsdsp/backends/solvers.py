"""The solver of each role: found by name, checked before any work, and closed at the end."""

import importlib.metadata
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mwsdsp.backends import highs
from mwsdsp.backends.linear import Outcome, Task
from mwsdsp.backends.minizinc_solvers import Installation, installations, solve_with_minizinc
from mwsdsp.backends.worker import Worker
from mwsdsp.config import Config, Role
from mwsdsp.deadline import Deadline
from mwsdsp.errors import InputError, MwsdspError, SolverError, SolverUnavailableError
from mwsdsp.layout import MINIZINC

#: How to get the solvers that the tests cover.
HOW_TO_GET = {
    "cbc": "apt install coinor-cbc",
    "glpk": "apt install glpk-utils",
    "scip": "pip install '.[scip]' in the mwsdsp checkout",
    "gecode": "mwsdsp solvers install, or apt install minizinc",
    "chuffed": "mwsdsp solvers install",
}
CONSTRAINT_SOLVERS = ("gecode", "chuffed")
NO_MINIZINC = (
    "MiniZinc with Gecode was not found, so pricing uses NumPy and HiGHS; "
    "`mwsdsp solvers install` gets Gecode and Chuffed"
)
SEED_RANGE = 2**31 - 2

#: HiGHS solves models up to this size inside the process, since starting another takes longer than they do.
MOST_NONZEROS_IN_PROCESS = 60_000


def in_pyomo_solvers(function: str, *arguments: Any) -> Any:
    """Call into `pyomo_solvers` by name, so that only the worker pays for importing Pyomo's solvers."""
    from mwsdsp.backends import pyomo_solvers

    return getattr(pyomo_solvers, function)(*arguments)


class LinearSolver:
    """An LP or MIP solver."""

    def __init__(self, role: Role, seed: int) -> None:
        self.name, self._options, self._seed = role.solver or "highs", role.options, seed % SEED_RANGE
        self.version = "unknown"
        self.worker = Worker(self.name)

    def check(self, deadline: Deadline, needs_duals: bool) -> None:
        """Raise unless the solver is installed, takes its options and can do the job."""
        if self.name == "highs":
            self.version = highs.configured(self._options).version()
            return
        # However short the limit, a wrong name is reported as such.
        version = self.worker.call(in_pyomo_solvers, ("installed_version", self.name), Deadline(), None)
        if version is None:
            raise unavailable(self.name)
        self.version = version
        if self._options or needs_duals:
            arguments = ("check_solver", self.name, self._options, needs_duals)
            with suppress(SolverError):  # A crash is no reason to refuse the run; it is reported later.
                self.worker.call(in_pyomo_solvers, arguments, deadline, None)

    def solve(
        self, task: Task, deadline: Deadline, report: Callable[[Outcome], None] | None = None
    ) -> Outcome:
        """Solve ``task``. One that is large or reports interim solutions goes to the worker."""
        task = replace(task, seed=self._seed)
        if self.name != "highs":
            arguments = ("solve_with_pyomo", self.name, task, self._options)
            return self.worker.call(in_pyomo_solvers, arguments, deadline, report) or Outcome()
        if report or task.nonzeros > MOST_NONZEROS_IN_PROCESS:
            outcome = self.worker.call(highs.solve_with_highs, (task, self._options), deadline, report)
            return outcome or Outcome()
        try:
            return highs.solve_with_highs(task, self._options, deadline, None)
        except MwsdspError:
            raise
        except Exception as error:
            raise SolverError(f"highs failed: {error!r}") from error


class ConstraintSolver:
    """A solver behind MiniZinc."""

    def __init__(self, role: Role, seed: int, installation: Installation) -> None:
        self.name, self._options, self._seed = str(role.solver), role.options, seed % SEED_RANGE
        self.installation, self.version = installation, installation.version
        self.worker = Worker(self.name)

    def check(self, deadline: Deadline, needs_duals: bool) -> None:
        """Raise if the solver rejects its options, as tried on the sample problem."""
        if not self._options:
            return
        sample = (MINIZINC / "mssp_natural.mzn", MINIZINC / "sample.dzn")
        try:
            arguments: tuple[Any, ...] = (self.installation, sample, {}, self._options, self._seed)
            self.worker.call(solve_with_minizinc, arguments, deadline, None)
        except SolverError as error:
            raise InputError(f"the options {dict(self._options)} do not work: {error}") from error

    def solve(
        self, model: Path, data: Mapping[str, Any], deadline: Deadline
    ) -> tuple[list[Mapping[str, Any]], bool]:
        """Return the solutions, best last, and whether the search was completed."""
        solutions: list[Mapping[str, Any]] = []
        arguments = (self.installation, (model,), data, self._options, self._seed)
        complete = self.worker.call(solve_with_minizinc, arguments, deadline, solutions.append)
        return solutions, bool(complete)


def unavailable(name: str) -> SolverUnavailableError:
    """The error for a solver that cannot be had: what was asked for, the choices, and what to do."""
    if name in CONSTRAINT_SOLVERS and name in installations():
        return SolverUnavailableError(f"{name} only prices; the lp and mip choices include highs, cbc, glpk")
    if name in HOW_TO_GET:
        return SolverUnavailableError(f"the solver {name} is not installed; to get it: {HOW_TO_GET[name]}")
    known = in_pyomo_solvers("known_names")
    if name in known:
        return SolverUnavailableError(
            f"Pyomo cannot find the solver {name}; `mwsdsp solvers` lists those that are installed"
        )
    pricers = sorted({*CONSTRAINT_SOLVERS, *(each for each in installations() if "." not in each)} - {*known})
    return SolverUnavailableError(
        f"unknown solver {name!r}; the choices are {', '.join(known)} and, for pricing, {', '.join(pricers)}"
    )


class Solvers:
    """The three roles of one run."""

    def __init__(self, config: Config, deadline: Deadline) -> None:
        self._opened: list[LinearSolver | ConstraintSolver] = []
        self.notice: str | None = None
        try:
            self.lp = self._keep(LinearSolver(config.lp, config.seed))
            self.mip = self._keep(LinearSolver(config.mip, config.seed))
            self.pricing: LinearSolver | ConstraintSolver = self._keep(self._pricing(config))
            for solver in self._opened:
                solver.check(deadline, needs_duals=solver is self.lp)
        except BaseException:
            self.close()
            raise

    def _keep(self, solver: Any) -> Any:
        self._opened.append(solver)
        return solver

    def _pricing(self, config: Config) -> LinearSolver | ConstraintSolver:
        role = config.pricing
        found = {} if role.solver in ("highs", "cbc", "glpk", "scip") else installations()
        if role.solver is None:
            role = replace(role, solver="gecode" if "gecode" in found else "highs")
            self.notice = None if "gecode" in found else NO_MINIZINC
        if role.solver in found:
            return ConstraintSolver(role, config.seed, found[role.solver])
        if role.solver in CONSTRAINT_SOLVERS:
            raise unavailable(role.solver)
        return LinearSolver(role, config.seed)

    @cached_property
    def versions(self) -> dict[str, str]:
        packages = {name: importlib.metadata.version(name) for name in ("mwsdsp", "numpy", "numba", "pyomo")}
        return packages | {solver.name: solver.version for solver in self._opened}

    def close(self) -> None:
        for solver in self._opened:
            solver.worker.close()

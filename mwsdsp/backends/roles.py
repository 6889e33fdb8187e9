"""The solver of each role: found by name, checked before any work, and closed at the end."""

import importlib.metadata
import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from mwsdsp.backends import highs
from mwsdsp.backends.catalogue import SOLVERS, Solver, described, unsafe_options
from mwsdsp.backends.highs_model import HighsModel
from mwsdsp.backends.linear import Outcome, Task
from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.backends.minizinc_process import Installation, Search
from mwsdsp.backends.minizinc_solvers import (
    LARGEST_SAFE_INTEGER,
    Call,
    has_safe_integers,
    installations,
    solve_with_minizinc,
)
from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.blocks import Mask
from mwsdsp.config import PRICING_MODELS, Config, Role
from mwsdsp.errors import InputError, MwsdspError, SolverError, SolverUnavailableError
from mwsdsp.support.deadline import Deadline

NO_MINIZINC = (
    "MiniZinc with Gecode was not found, so pricing uses NumPy and HiGHS; "
    "`mwsdsp solvers install` gets Gecode and Chuffed"
)

#: Gurobi's seeds end at 2e9, and the others' soon after.
SEED_RANGE = 2 * 10**9 - 1

#: HiGHS solves models up to this size inside the process, since starting another takes longer than they do.
MOST_NONZEROS_IN_PROCESS = 60_000

#: Only Pyomo can tell whether an unfamiliar name is a slip, and it may take this long past the deadline.
LOOKUP_SECONDS = 1.0


def in_pyomo_solvers(function: str, *arguments: Any) -> Any:
    """Call into `pyomo_solvers` by name, so that only the worker pays for importing Pyomo's solvers."""
    from mwsdsp.backends import pyomo_solvers

    return getattr(pyomo_solvers, function)(*arguments)


class _Backend:
    """A named solver in one role.

    Attributes
    ----------
    doubt
        Why its bounds are dropped, if they are.
    """

    def __init__(self, role: str, settings: Role, config: Config, in_minizinc: bool) -> None:
        self.role, self.name = role, settings.solver or "highs"
        self._options, self._seed = settings.options, config.seed % SEED_RANGE
        self._echo = config.verbose > 1
        unsafe = unsafe_options(self.name, self._options, in_minizinc)
        given = ", ".join(f"{name}={self._options[name]}" for name in unsafe)
        self.doubt = f"is not known to give valid bounds with {given}" if unsafe else None
        self.version = "unknown"
        self.worker = SolverProcess(self.name, self._echo)


class LinearSolver(_Backend):
    """An LP or MIP solver."""

    def __init__(self, role: str, settings: Role, config: Config) -> None:
        super().__init__(role, settings, config, in_minizinc=False)
        self._kept: list[HighsModel] = []

    def check(self, deadline: Deadline) -> str | None:
        """Raise unless the solver is installed, takes its options and can do the job; return any remark."""
        if self.name == "highs":
            self.version = highs.configured(self._options).version()
            return None
        if (known := described(self.name)) and self.role not in known.roles:
            raise _wrong_role(self.name, self.role)
        if self.name in SOLVERS and SOLVERS[self.name].is_absent():
            raise unavailable(self.name)
        lookup = deadline if self.name in SOLVERS else Deadline(deadline.end + LOOKUP_SECONDS, deadline.stop)
        version = self.worker.call(_version, (self.name,), lookup, None)
        if version is None:
            return f"the time ran out before the solver {self.name} was checked"
        self.version = version
        with suppress(SolverError):  # A crash is no reason to refuse the run; it is reported later.
            arguments = ("check_solver", self.name, self._options, self.role)
            return self.worker.call(in_pyomo_solvers, arguments, deadline, None)
        return None

    def solve(
        self, task: Task, deadline: Deadline, report: Callable[[Outcome], object] | None = None
    ) -> Outcome:
        """Solve ``task``. One that is large or reports interim solutions goes to the worker."""
        outcome = self._solve(replace(task, seed=self._seed, echo=self._echo), deadline, report) or Outcome()
        return replace(outcome, bound=math.inf) if self.doubt else outcome

    def _solve(
        self, task: Task, deadline: Deadline, report: Callable[[Outcome], object] | None
    ) -> Outcome | None:
        if self.name != "highs":
            arguments = ("solve_with_pyomo", self.name, task, self._options)
            return self.worker.call(in_pyomo_solvers, arguments, deadline, report)
        if report or task.nonzeros > MOST_NONZEROS_IN_PROCESS:
            return self.worker.call(highs.solve_with_highs, (task, self._options), deadline, report)
        try:
            return highs.solve_with_highs(task, self._options, deadline, None, self._kept)
        except MwsdspError:
            raise
        except Exception as error:
            raise SolverError(f"highs failed: {error!r}") from error


class ConstraintSolver(_Backend):
    """A solver behind MiniZinc."""

    def __init__(self, settings: Role, config: Config, installation: Installation) -> None:
        super().__init__("pricing", settings, config, in_minizinc=True)
        self.installation, self.version = installation, installation.version
        self._search = Search(installation, self._options, self._seed, echo=self._echo)
        self._is_safe: bool | None = True if installation.refuses_large_integers else None
        if installation.linearised and not self.doubt:
            self.doubt = "can miss the optimum of a MiniZinc model (name a solver of the mip role instead)"

    def check(self, deadline: Deadline) -> None:
        """Raise if the solver rejects its options, as tried on the sample problem."""
        if not self._options:
            return
        try:
            self.solve(("mssp_natural.mzn", "sample.dzn"), {}, deadline)
        except SolverError as error:
            raise InputError(f"the options {dict(self._options)} do not work: {error}") from error

    def solve(
        self,
        files: tuple[str, ...],
        data: Mapping[str, Any],
        deadline: Deadline,
        user: MiniZincFiles | None = None,
        most: int | None = None,
    ) -> tuple[list[Mapping[str, Any]], bool]:
        """Return the solutions, best last, and whether it is proven that none is missing or better."""
        if user and self._is_safe is None:
            arguments = (self.installation, user, (data["n_rows"], data["n_cols"]))
            self._is_safe = self.worker.call(has_safe_integers, arguments, deadline, None)
        if user and self._is_safe is False:
            raise SolverError(
                f"{user.name} has integers past {LARGEST_SAFE_INTEGER:,}, on which {self.name} may overflow; "
                "use smaller ones, or gecode"
            )
        solutions: list[Mapping[str, Any]] = []
        call = Call(replace(self._search, most=most), files, data, user)
        complete = self.worker.call(solve_with_minizinc, (call,), deadline, solutions.append)
        return solutions, bool(complete) and not self.doubt

    def choose(self, model: Any, choice: Any, deadline: Deadline) -> tuple[Mask | None, bool]:
        """The best lines of one side under the user's model alone, and whether none is better."""
        return self.worker.call(model.choose, (choice, self._search), deadline, None) or (None, False)

    def allows(self, model: Any, rows: Mask, columns: Mask, deadline: Deadline) -> bool | None:
        """Whether the user's model holds with this submatrix fixed in it; None if that is not known."""
        return self.worker.call(model.allows, (rows, columns), deadline, None)


def _version(name: str, *_: Any) -> str:
    """The worker's job of finding a Pyomo solver."""
    if (version := in_pyomo_solvers("installed_version", name)) is None:
        raise unavailable(name)
    return str(version)


def _wrong_role(name: str, role: str) -> SolverUnavailableError:
    known = described(name)
    limit = "only prices" if known and known.route == "minizinc" else "returns no duals through Pyomo"
    fit = ", ".join(solver.name for solver in SOLVERS.values() if role in solver.roles)
    return SolverUnavailableError(f"{name} {limit}; the {role} choices include {fit}")


def unavailable(name: str) -> SolverUnavailableError:
    """The error for a solver that cannot be had: what was asked for, the choices, and what to do."""
    if name in SOLVERS:
        how = SOLVERS[name].how_to_get
        return SolverUnavailableError(f"the solver {name} is not installed; to get it: {how}")
    known = in_pyomo_solvers("known_names")
    if name in known:
        return SolverUnavailableError(
            f"Pyomo cannot find the solver {name}; `mwsdsp solvers` lists those that are installed"
        )
    pricers = sorted({*SOLVERS, *(each for each in installations() if "." not in each)} - {*known})
    return SolverUnavailableError(
        f"unknown solver {name!r}; the choices are {', '.join(known)} and, for pricing, {', '.join(pricers)}"
    )


class Solvers:
    """The three roles of one run, and the ``notices`` about them that the user should see."""

    def __init__(self, config: Config, deadline: Deadline) -> None:
        self.notices: list[str] = []
        self.lp = LinearSolver("lp", config.lp, config)
        self.mip = LinearSolver("mip", config.mip, config)
        self.pricing = self._pricing(config)
        known = described(self.pricing.name)
        self.core_size = config.pricing.core_size or (known or Solver).core_size
        self._all = (self.lp, self.mip, self.pricing)
        # Each check mostly waits for its own process to start.
        with ThreadPoolExecutor(len(self._all)) as threads:
            try:
                remarks = list(threads.map(lambda solver: solver.check(deadline), self._all))
            except BaseException:
                self.close()
                raise
        self.notices += filter(None, remarks)
        # No bound rests on the LP solver, since any duals give a valid one.
        self.notices += [
            f"the {solver.role} solver {solver.name} {solver.doubt}, so its solutions are used and its "
            "bounds are dropped"
            for solver in (self.mip, self.pricing)
            if solver.doubt
        ]

    def _pricing(self, config: Config) -> LinearSolver | ConstraintSolver:
        role = config.pricing
        if role.model == "relaxed":
            self.notices.append("the pricing model relaxed is now another name for natural")
        if role.solver is None and not config.may_price:
            role = replace(role, solver="highs")  # It is never called, and takes no time to look for.
        known = SOLVERS.get(role.solver or "gecode")
        # MiniZinc also offers MIP solvers, which price better on the Pyomo model.
        found = {} if known and known.route != "minizinc" else installations()
        model = role.model
        if role.solver is None and model not in PRICING_MODELS:
            role = replace(role, solver="gecode" if model.endswith(".mzn") else "highs")
            found = found if model.endswith(".mzn") else {}
        elif role.solver is None:
            role = replace(role, solver="gecode" if "gecode" in found else "highs")
            self.notices += [] if "gecode" in found else [NO_MINIZINC]
        known = SOLVERS.get(str(role.solver))
        in_minizinc = role.solver in found or (known and known.route == "minizinc")
        if model not in PRICING_MODELS and model.endswith(".mzn") != bool(in_minizinc):
            fit = "gecode or chuffed" if model.endswith(".mzn") else "highs, cbc or another MIP solver"
            raise InputError(f"the pricing solver {role.solver} cannot run {model}; use {fit}")
        if role.solver in found:
            return ConstraintSolver(role, config, found[role.solver])
        return LinearSolver("pricing", role, config)

    @cached_property
    def versions(self) -> dict[str, str]:
        """The versions that a result records: of the packages that solve, and of each solver."""
        packages = {name: importlib.metadata.version(name) for name in ("mwsdsp", "numpy", "numba", "pyomo")}
        return packages | {solver.name: solver.version for solver in self._all}

    def close(self) -> None:
        """End the child process of every solver."""
        for solver in self._all:
            solver.worker.close()

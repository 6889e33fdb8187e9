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
from mwsdsp.backends.catalogue import DEFAULT_CORE_SIZE, SOLVERS, Solver, find_solver_entry, unsafe_options
from mwsdsp.backends.cp_sat import CpSatCall, choose_parameters
from mwsdsp.backends.cp_sat_process import check_parameters
from mwsdsp.backends.highs_model import HighsModel
from mwsdsp.backends.linear import Outcome, Task, Termination
from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.backends.minizinc_process import Installation, Search
from mwsdsp.backends.minizinc_solvers import (
    LARGEST_SAFE_INTEGER,
    Call,
    has_safe_integers,
    installations,
    solve_with_minizinc,
)
from mwsdsp.backends.program import program_model
from mwsdsp.backends.pyomo_matrix import MatrixTask, build_matrix_task
from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.blocks import Mask
from mwsdsp.config import PRICING_MODELS, Config, Pricing, Role
from mwsdsp.errors import InputError, MwsdspError, SolverError, SolverUnavailableError
from mwsdsp.support.deadline import Deadline

NO_MINIZINC = (
    "MiniZinc with Gecode was not found, so pricing uses NumPy and HiGHS; "
    "`mwsdsp solvers install` gets Gecode and Chuffed"
)

#: Gurobi's seeds end at 2e9, and the others' soon after.
SEED_RANGE = 2 * 10**9 - 1

#: HiGHS solves models up to this size inside the process, since starting another takes longer than they do.
MAX_NONZEROS_IN_PROCESS = 60_000

#: Only Pyomo can tell whether an unfamiliar name is a slip, and it may take this long past the deadline.
LOOKUP_SECONDS = 1.0


def call_pyomo_solvers(function: str, *arguments: Any) -> Any:
    """Call into `pyomo_solvers` by name, so that only the worker pays for importing Pyomo's solvers."""
    from mwsdsp.backends import pyomo_solvers

    return getattr(pyomo_solvers, function)(*arguments)


class _Backend:
    """A named solver in one role.

    Attributes
    ----------
    role, name, version
        The role, which is ``lp``, ``mip`` or ``pricing``, and the solver that fills it.
    distrust_reason
        The reason why the solver's bounds are dropped, or None if they are trusted.
    worker
        The child process in which the solver runs.
    """

    def __init__(self, role: str, settings: Role, config: Config, in_minizinc: bool) -> None:
        self.role = role
        self.name = settings.solver or "highs"
        self.version = "unknown"
        self._options = settings.options
        self._seed = config.seed % SEED_RANGE
        self._echo = config.verbose > 1
        self.distrust_reason: str | None = None
        unsafe = unsafe_options(self.name, self._options, in_minizinc)
        if unsafe:
            given = ", ".join(f"{option}={self._options[option]}" for option in unsafe)
            self.distrust_reason = f"is not known to give valid bounds with {given}"
        self.worker = SolverProcess(self.name, self._echo)

    def close(self) -> None:
        """End the solver's child processes."""
        self.worker.close()


class LinearSolver(_Backend):
    """An LP or MIP solver."""

    def __init__(self, role: str, settings: Role, config: Config) -> None:
        super().__init__(role, settings, config, in_minizinc=False)
        self._kept_models: list[HighsModel] = []
        self._cp_sat: _CpSat | None = None
        if self.name == "cp-sat" and role != "lp":
            self._cp_sat = _CpSat(self._options, config, self.worker)

    def close(self) -> None:
        """End the solver's child processes."""
        super().close()
        if self._cp_sat:
            self._cp_sat.close()

    def check(self, deadline: Deadline) -> str | None:
        """Raise unless the solver is installed, takes its options and can do the job. Return any notice."""
        if self.name == "highs":
            self.version = highs.create_highs(self._options).version()
            return None
        entry = find_solver_entry(self.name)
        if entry and self.role not in entry.roles:
            raise _wrong_role_error(entry, self.name, self.role)
        lookup_deadline = deadline
        if self.name not in SOLVERS:
            lookup_deadline = Deadline(deadline.end + LOOKUP_SECONDS, deadline.stop)
        elif SOLVERS[self.name].is_absent():
            raise unavailable_error(self.name)
        if self._cp_sat:
            self.version = importlib.metadata.version("ortools")
            self._cp_sat.check(deadline)
            return None
        version = self.worker.call(_look_up_version, (self.name,), lookup_deadline, None)
        if version is None:
            return f"the time ran out before the solver {self.name} was checked"
        self.version = version
        arguments = ("check_solver", self.name, self._options, self.role)
        with suppress(SolverError):  # A crash is no reason to refuse the run; it is reported later.
            return self.worker.call(call_pyomo_solvers, arguments, deadline, None)
        return None

    def solve(
        self, task: Task, deadline: Deadline, report: Callable[[Outcome], object] | None = None
    ) -> Outcome:
        """Solve ``task``, and pass interim solutions to ``report`` if the solver gives any."""
        task = replace(task, seed=self._seed, echo=self._echo)
        outcome = self._dispatch(task, deadline, report)
        if outcome is None:
            return Outcome()
        if self.distrust_reason:
            return replace(outcome, bound=math.inf)
        return outcome

    def _dispatch(
        self, task: Task, deadline: Deadline, report: Callable[[Outcome], object] | None
    ) -> Outcome | None:
        """Solve ``task`` in the worker, unless it is a small one for HiGHS with no interim reports."""
        if self._cp_sat:
            return self._cp_sat.solve(task, deadline, report)
        if self.name != "highs":
            arguments = ("solve_with_pyomo", self.name, task, self._options)
            return self.worker.call(call_pyomo_solvers, arguments, deadline, report)
        if report or task.nonzeros > MAX_NONZEROS_IN_PROCESS:
            return self.worker.call(highs.solve_with_highs, (task, self._options), deadline, report)
        try:
            return highs.solve_with_highs(task, self._options, deadline, None, self._kept_models)
        except MwsdspError:
            raise
        except Exception as error:
            raise SolverError(f"highs failed: {error!r}") from error


class _CpSat:
    """CP-SAT with what it needs beside it: a process that never loads highspy, and a solver for LPs.

    Building a Pyomo model can import highspy, so that happens here or in the usual ``worker``.
    """

    def __init__(self, options: Mapping[str, Any], config: Config, worker: SolverProcess) -> None:
        self._options = options
        self._is_counted = config.iterations is not None
        self._worker = worker
        self._process = SolverProcess("cp-sat", echo=config.verbose > 1)
        self._lp_solver = LinearSolver("lp", config.lp, config)

    def check(self, deadline: Deadline) -> None:
        """Raise unless OR-Tools can be loaded and takes the options."""
        self._process.call(check_parameters, (self._options,), deadline, None)

    def solve(
        self, task: Task, deadline: Deadline, report: Callable[[Outcome], object] | None
    ) -> Outcome | None:
        """Solve ``task``. CP-SAT has no duals, so the solver of the role ``lp`` takes an LP."""
        if task.duals:
            return self._solve_lp(task, deadline)
        model = self._build(task, deadline)
        if model is None or deadline.expired():
            return None
        if self._is_counted:
            task = replace(task, threads=1)  # Several workers race, so their answer is not repeatable.
        call = CpSatCall(model, self._solve_lp, deadline)
        return call.solve(self._process, choose_parameters(task, self._options), report)

    def _build(self, task: Task, deadline: Deadline) -> MatrixTask | None:
        """Return the matrix of the task's model. A large one is built where the deadline can stop it."""
        if task.nonzeros > MAX_NONZEROS_IN_PROCESS and task.build is not program_model:
            return self._worker.call(build_matrix_task, (task, "CP-SAT"), deadline, None)
        try:
            return build_matrix_task(task, "CP-SAT")
        except MwsdspError:
            raise
        except Exception as error:
            raise SolverError(f"cp-sat failed: {error!r}") from error

    def _solve_lp(self, task: Task, deadline: Deadline) -> Outcome:
        outcome = self._lp_solver.solve(task, deadline)
        # The options of the role lp are free, so under some of them infeasibility is not proven.
        if outcome.termination is Termination.INFEASIBLE and self._lp_solver.distrust_reason:
            return Outcome(Termination.OTHER_LIMIT)
        return outcome

    def close(self) -> None:
        """End the child processes."""
        self._process.close()
        self._lp_solver.close()


class ConstraintSolver(_Backend):
    """A pricing solver behind MiniZinc."""

    def __init__(self, settings: Role, config: Config, installation: Installation) -> None:
        super().__init__("pricing", settings, config, in_minizinc=True)
        self.installation = installation
        self.version = installation.version
        self._search = Search(installation, self._options, self._seed, echo=self._echo)
        # This stays None until it is known whether a user's model can make the solver overflow.
        self._has_safe_integers: bool | None = None
        if installation.refuses_large_integers:
            self._has_safe_integers = True
        if installation.linearised and not self.distrust_reason:
            self.distrust_reason = (
                "can miss the optimum of a MiniZinc model (name a solver of the mip role instead)"
            )

    def check(self, deadline: Deadline) -> None:
        """Raise if the solver rejects its options, as tried on the sample problem."""
        if not self._options:
            return
        try:
            self.solve(("mssp.mzn", "sample.dzn"), {}, deadline)
        except SolverError as error:
            raise InputError(f"the options {dict(self._options)} do not work: {error}") from error

    def solve(
        self,
        files: tuple[str, ...],
        data: Mapping[str, Any],
        deadline: Deadline,
        user: MiniZincFiles | None = None,
        max_solutions: int | None = None,
    ) -> tuple[list[Mapping[str, Any]], bool]:
        """Return the solutions, best last, and whether it is proven that none is missing or better.

        The arguments are those of a `Call`, and ``max_solutions`` is that of a `Search`.
        """
        if user:
            self._check_integers(user, data, deadline)
        solutions: list[Mapping[str, Any]] = []
        call = Call(replace(self._search, max_solutions=max_solutions), files, data, user)
        is_complete = self.worker.call(solve_with_minizinc, (call,), deadline, solutions.append)
        return solutions, bool(is_complete) and not self.distrust_reason

    def _check_integers(self, user: MiniZincFiles, data: Mapping[str, Any], deadline: Deadline) -> None:
        """Raise if the user's model has integers on which the solver may overflow."""
        if self._has_safe_integers is None:
            arguments = (self.installation, user, (data["n_rows"], data["n_cols"]))
            self._has_safe_integers = self.worker.call(has_safe_integers, arguments, deadline, None)
        if self._has_safe_integers is False:
            raise SolverError(
                f"{user.name} has integers past {LARGEST_SAFE_INTEGER:,}, on which {self.name} may overflow; "
                "use smaller ones, or gecode"
            )

    def choose(self, model: Any, choice: Any, deadline: Deadline) -> tuple[Mask | None, bool]:
        """Return the best lines of one side under the user's model alone, and whether none are better."""
        answer = self.worker.call(model.choose, (choice, self._search), deadline, None)
        if answer is None:
            return None, False
        return answer

    def allows(self, model: Any, rows: Mask, columns: Mask, deadline: Deadline) -> bool | None:
        """Return whether the user's model holds with this submatrix fixed, or None if that is not known."""
        return self.worker.call(model.allows, (rows, columns), deadline, None)


def _look_up_version(name: str, *_: Any) -> str:
    """Return the version of a Pyomo solver, or raise if it is not installed. This is a worker's job."""
    version = call_pyomo_solvers("installed_version", name)
    if version is None:
        raise unavailable_error(name)
    return str(version)


def _wrong_role_error(entry: Solver, name: str, role: str) -> SolverUnavailableError:
    reason = "returns no duals through Pyomo"
    if entry.route == "minizinc":
        reason = "only prices"
    elif entry.route == "ortools":
        reason = "returns no duals"
    choices = ", ".join(solver.name for solver in SOLVERS.values() if role in solver.roles)
    return SolverUnavailableError(f"{name} {reason}; the {role} choices include {choices}")


def unavailable_error(name: str) -> SolverUnavailableError:
    """Return the error for a solver that cannot be had: what was asked for, the choices, and what to do."""
    if name in SOLVERS:
        advice = SOLVERS[name].how_to_get
        return SolverUnavailableError(f"the solver {name} is not installed; to get it: {advice}")
    pyomo_names = call_pyomo_solvers("known_names")
    if name in pyomo_names:
        return SolverUnavailableError(
            f"Pyomo cannot find the solver {name}; `mwsdsp solvers` lists those that are installed"
        )
    minizinc_names = {short_name for short_name in installations() if "." not in short_name}
    pricing_names = sorted((set(SOLVERS) | minizinc_names) - set(pyomo_names))
    return SolverUnavailableError(
        f"unknown solver {name!r}; the choices are {', '.join(pyomo_names)} and, for pricing, "
        f"{', '.join(pricing_names)}"
    )


class Solvers:
    """The solvers of one run, which are checked as they are created.

    Attributes
    ----------
    lp, mip, pricing
        The solver of each role.
    core_size
        The number of free columns in the pricing stage ``core``.
    notices
        The remarks about the solvers that the user should see.
    """

    def __init__(self, config: Config, deadline: Deadline) -> None:
        self.notices: list[str] = []
        self.lp = LinearSolver("lp", config.lp, config)
        self.mip = LinearSolver("mip", config.mip, config)
        self.pricing = self._create_pricing_solver(config)
        self.core_size = config.pricing.core_size or _default_core_size(self.pricing.name)
        self._all = (self.lp, self.mip, self.pricing)
        self._check_all(deadline)
        # No bound rests on the LP solver, since any duals give a valid one.
        for solver in (self.mip, self.pricing):
            if solver.distrust_reason:
                self.notices.append(
                    f"the {solver.role} solver {solver.name} {solver.distrust_reason}, "
                    "so its solutions are used and its bounds are dropped"
                )

    def _check_all(self, deadline: Deadline) -> None:
        """Check the solvers side by side, since each check mostly waits for its own process to start."""
        with ThreadPoolExecutor(len(self._all)) as threads:
            try:
                notices = list(threads.map(lambda solver: solver.check(deadline), self._all))
            except BaseException:
                self.close()
                raise
        self.notices += [notice for notice in notices if notice]

    def _create_pricing_solver(self, config: Config) -> LinearSolver | ConstraintSolver:
        """Return the pricing solver that the user named, or else one that suits the pricing model."""
        settings = config.pricing
        if settings.model == "relaxed":
            self.notices.append("the pricing model relaxed is now another name for natural")
        name = settings.solver or _preferred_pricing_solver(config)
        installation = _find_in_minizinc(name)
        may_fall_back = settings.solver is None and settings.model in PRICING_MODELS
        if may_fall_back and name == "gecode" and installation is None:
            name = "highs"
            self.notices.append(NO_MINIZINC)
        settings = replace(settings, solver=name)
        _check_model_language(settings, installation)
        if installation:
            return ConstraintSolver(settings, config, installation)
        return LinearSolver("pricing", settings, config)

    @cached_property
    def versions(self) -> dict[str, str]:
        """The versions that a result records: of the packages that solve, and of each solver."""
        packages = {name: importlib.metadata.version(name) for name in ("mwsdsp", "numpy", "numba", "pyomo")}
        return packages | {solver.name: solver.version for solver in self._all}

    def close(self) -> None:
        """End the child process of every solver."""
        for solver in self._all:
            solver.close()


def _preferred_pricing_solver(config: Config) -> str:
    """Return the name of the pricing solver to look for if the user names none."""
    if not config.may_price:
        return "highs"  # It is never called, and takes no time to look for.
    model = config.pricing.model
    if model in PRICING_MODELS or model.endswith(".mzn"):
        return "gecode"
    return "highs"


def _find_in_minizinc(name: str) -> Installation | None:
    """Return the MiniZinc solver of this name, or None if there is none that should be used."""
    entry = SOLVERS.get(name)
    if entry and entry.route != "minizinc":
        return None  # MiniZinc also offers MIP solvers, which price better on the Pyomo model.
    return installations().get(name)


def find_model_installation(pricing_solver: str | None) -> Installation:
    """Return the MiniZinc solver that compiles and checks a user's model under this pricing solver.

    CP-SAT gets only the inequalities that are read from the model, so Gecode does the rest.
    """
    name = pricing_solver
    if name is None or name == "cp-sat":
        name = "gecode"
    installation = installations().get(name)
    if installation is None:
        raise unavailable_error(name)
    return installation


def _check_model_language(settings: Pricing, installation: Installation | None) -> None:
    """Raise if the user's pricing model is in a language that the pricing solver cannot run."""
    if settings.model in PRICING_MODELS or settings.solver == "cp-sat":
        return
    entry = SOLVERS.get(str(settings.solver))
    runs_minizinc = installation is not None or (entry is not None and entry.route == "minizinc")
    is_minizinc_model = settings.model.endswith(".mzn")
    if is_minizinc_model == runs_minizinc:
        return
    choices = "highs, cbc or another MIP solver"
    if is_minizinc_model:
        choices = "gecode or chuffed"
    raise InputError(f"the pricing solver {settings.solver} cannot run {settings.model}; use {choices}")


def _default_core_size(name: str) -> int:
    entry = find_solver_entry(name)
    if entry is None:
        return DEFAULT_CORE_SIZE
    return entry.core_size

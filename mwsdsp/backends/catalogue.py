"""Each solver that mwsdsp knows, described once. To add one, add an entry to `SOLVERS`."""

import importlib.util
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple

#: The number of free columns in the pricing stage ``core``, unless a solver's entry has another.
DEFAULT_CORE_SIZE = 12

#: A value that cannot pass for a further option on a solver's command line.
PLAIN_VALUE = re.compile(r"(?!-\D)\S*")

#: A name that cannot pass for several options.
PLAIN_NAME = re.compile(r"[\w/-]+")


class OptionNames(NamedTuple):
    """A solver's own names for the settings that all solvers share. None leaves a setting unset."""

    time: str
    gap: str | None
    threads: str | None
    seed: str


@dataclass(frozen=True)
class Solver:
    """A description of what a solver can do, and of how to talk to it.

    Attributes
    ----------
    name
        The name by which users choose it.
    route
        What carries a model to it: one of our two matrix interfaces, Pyomo's ``SolverFactory``, or MiniZinc.
    roles
        The roles that it can fill.
    how_to_get
        The advice on installing it that an error gives.
    program, package
        Its executable and its Python package. Pyomo reaches the package as ``NAME_direct``.
    option_names
        The names of the common settings, for a Pyomo solver. A solver with no ``gap`` proves the optimum
        before it reports one.
    needs_integer_seconds
        Whether its time limit must be an integer.
    presets
        The native options that every call gets.
    infeasible_in_log
        The words by which its log says that a model is infeasible, if Pyomo can miss that.
    core_size
        The number of free columns of the pricing stage ``core`` that it solves in about a second.
    safe_options
        Patterns for the native options that are known to keep its bound valid: limits, logging, and the
        choice of cuts, heuristics and search. Tolerances, cutoffs and relaxations are not among them.
    """

    name: str
    route: Literal["highspy", "ortools", "pyomo", "minizinc"]
    roles: tuple[str, ...] = ("lp", "mip", "pricing")
    how_to_get: str = ""
    program: str | None = None
    package: str | None = None
    option_names: OptionNames | None = None
    needs_integer_seconds: bool = False
    presets: Mapping[str, str] = field(default_factory=dict)
    infeasible_in_log: str | None = None
    core_size: int = DEFAULT_CORE_SIZE
    safe_options: str = ""

    def is_absent(self) -> bool:
        """Return whether a look at the disk, which takes no time, shows that the solver is not installed."""
        if self.has_package():
            return False
        return not (self.program and shutil.which(self.program))

    def has_package(self) -> bool:
        """Return whether the solver's Python package is installed, without importing it."""
        return bool(self.package and importlib.util.find_spec(self.package))


_ENTRIES = (
    Solver(
        "highs",
        "highspy",
        package="highspy",
        # Through Pyomo, a second number of threads in one process would make HiGHS fail.
        option_names=OptionNames("time_limit", "mip_rel_gap", None, "random_seed"),
        safe_options="time_limit threads parallel random_seed presolve output_flag log_* mip_rel_gap "
        "mip_abs_gap mip_max_* mip_heuristic_* mip_detect_symmetry mip_allow_* mip_pscost_minreliable "
        "mip_lp_age_limit mip_pool_* mip_report_level mip_min_logging_interval simplex_*strategy",
    ),
    # CBC and GLPK get no gap, because after stopping at one they report their solution as the bound.
    Solver(
        "cbc",
        "pyomo",
        how_to_get="apt install coinor-cbc",
        program="cbc",
        option_names=OptionNames("sec", None, None, "randomCbcSeed"),
        presets={"timeMode": "elapsed"},
        safe_options="sec seconds timemode threads randomcbcseed randomseed maxnodes maxsolutions presolve "
        "preprocess cuts cutsonoff *cuts heuristics heuristicsonoff feasibilitypump rins rens "
        "strongbranching nodestrategy",
    ),
    Solver(
        "glpk",
        "pyomo",
        how_to_get="apt install glpk-utils",
        program="glpsol",
        option_names=OptionNames("tmlim", None, None, "seed"),
        needs_integer_seconds=True,
        infeasible_in_log="HAS NO PRIMAL FEASIBLE SOLUTION",
        safe_options="tmlim memlim seed cuts gomory mir cover clique fpump first last mostf drtom pcost "
        "dfs bfs bestb bestp presol nopresol intopt nointopt",
    ),
    Solver(
        "scip",
        "pyomo",
        roles=("mip", "pricing"),
        how_to_get="pip install '.[scip]' in the mwsdsp checkout",
        program="scip",
        package="pyscipopt",
        option_names=OptionNames("limits/time", "limits/gap", None, "randomization/randomseedshift"),
        safe_options="limits/time limits/*gap limits/*nodes limits/memory limits/solutions limits/bestsol "
        "randomization/* display/* heuristics/* nodeselection/* branching/*/priority "
        "separating/maxrounds* separating/*/freq presolving/maxrounds presolving/maxrestarts",
    ),
    Solver(
        "cp-sat",
        "ortools",
        roles=("mip", "pricing"),
        how_to_get="pip install '.[cpsat]' in the mwsdsp checkout",
        package="ortools",
        safe_options="max_time_in_seconds max_deterministic_time max_number_of_conflicts max_memory_in_mb "
        "relative_gap_limit absolute_gap_limit num_workers num_full_subsolvers interleave_* random_seed "
        "log_* cp_model_presolve cp_model_probing_level max_presolve_iterations symmetry_level "
        "linearization_level cut_level max_num_cuts add_*_cuts search_branching optimize_with_core "
        "subsolvers extra_subsolvers ignore_subsolvers use_lns use_feasibility_* stop_after_first_solution",
    ),
    Solver(
        "gurobi",
        "pyomo",
        how_to_get="pip install gurobipy",
        program="gurobi_cl",
        package="gurobipy",
        option_names=OptionNames("TimeLimit", "MIPGap", "Threads", "Seed"),
        safe_options="timelimit worklimit nodelimit solutionlimit mipgap mipgapabs threads seed outputflag "
        "logfile logtoconsole presolve cuts *cuts heuristics mipfocus method symmetry varbranch numericfocus",
    ),
    Solver(
        "cplex",
        "pyomo",
        how_to_get="pip install cplex",
        program="cplex",
        package="cplex",
        option_names=OptionNames("timelimit", "mip_tolerances_mipgap", "threads", "randomseed"),
        safe_options="timelimit dettimelimit threads parallel randomseed mip_tolerances_*mipgap mip_cuts_* "
        "mip_limits_nodes mip_limits_solutions mip_strategy_* mip_display emphasis_* lpmethod "
        "preprocessing_presolve preprocessing_symmetry",
    ),
    Solver(
        "xpress",
        "pyomo",
        how_to_get="pip install xpress",
        package="xpress",
        option_names=OptionNames("timelimit", "miprelstop", "threads", "randomseed"),
        safe_options="maxtime timelimit maxnode maxmipsol miprelstop mipabsstop threads randomseed outputlog "
        "presolve cutstrategy heuremphasis",
    ),
    Solver(
        "gecode",
        "minizinc",
        roles=("pricing",),
        how_to_get="mwsdsp solvers install, or apt install minizinc",
        safe_options="c-d a-d decay node fail restart restart-base restart-scale nogoods nogoods-limit",
    ),
    Solver(
        "chuffed",
        "minizinc",
        roles=("pricing",),
        how_to_get="mwsdsp solvers install, or apt install chuffed-flatzinc",
        core_size=7,
        safe_options="vsids toggle-vsids switch-to-vsids-after restart restart-base restart-scale learn "
        "branch-random sat-polarity prop-fifo n-of-learnts learnts-mlimit eager-limit sat-var-limit sbps",
    ),
)
SOLVERS = {solver.name: solver for solver in _ENTRIES}

#: MiniZinc's own flags that keep the bound of any solver behind it valid.
SAFE_IN_MINIZINC = "p parallel f free-search r random-seed t time-limit solver-time-limit s statistics o[0-5]"


def find_solver_entry(name: str) -> Solver | None:
    """Return the entry for ``name``, which may be another interface to it, such as ``gurobi_direct``."""
    for word in re.split(r"[_.]", name):
        if word in SOLVERS:
            return SOLVERS[word]
    return None


def unsafe_options(name: str, options: Mapping[str, Any], in_minizinc: bool) -> list[str]:
    """Return the ``options`` that are not known to keep the bound of the solver ``name`` valid."""
    safe_patterns = []
    if in_minizinc:
        safe_patterns += SAFE_IN_MINIZINC.split()
    solver = find_solver_entry(name)
    # A MIP solver behind MiniZinc does not take the options that it takes through Pyomo.
    if solver and (solver.route == "minizinc") == in_minizinc:
        safe_patterns += solver.safe_options.split()
    return [option for option, value in options.items() if not _is_safe(option, value, safe_patterns)]


def _is_safe(option: str, value: Any, safe_patterns: list[str]) -> bool:
    if not PLAIN_VALUE.fullmatch(str(value)) or not PLAIN_NAME.fullmatch(option):
        return False
    bare_name = option.lower().lstrip("-")
    return any(fnmatchcase(bare_name, pattern) for pattern in safe_patterns)

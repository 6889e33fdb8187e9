import functools
import gc
import os
import time

import forked_workers
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from mwsdsp import solve
from mwsdsp.backends import pyomo_solvers, solver_process
from mwsdsp.backends.catalogue import SOLVERS
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.backends.roles import Solvers
from mwsdsp.config import Config
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.problems.kinds import create_problem
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import DUAL_DESCENT, GAP_CLOSING, DualDescentParameters
from mwsdsp.user_models.compact_milp import COMPACT

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Name file contents by position. An archive holds a time, and all workers must collect the same ids."""
    return argname if isinstance(val, bytes) or (isinstance(val, str) and len(val) > 60) else None


@functools.cache
def is_installed(name):
    if name in ("gecode", "chuffed"):
        return name in installations()
    if name == "cp-sat":
        return not SOLVERS[name].is_absent()
    return pyomo_solvers.installed_version(name) is not None


@pytest.fixture
def need():
    """Skip a test whose solver is missing."""

    def check(*names):
        for name in names:
            if not is_installed(name):
                pytest.skip(f"{name} is not installed")

    return check


def _fail_if_skipped_in_ci(report):
    """CI has every extra and every open solver, so a skip there hides a fault."""
    if report.skipped and os.environ.get("CI") and "commercial" not in str(report.longrepr):
        report.outcome = "failed"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))


def pytest_collection_finish():
    """All that the tests import stays for good, so the garbage collector need not look at it again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def quick_workers(request, monkeypatch):
    """Fork the processes of solvers, except where processes are what is tested."""
    if request.path.parent.name not in ("bench", "cli", "engine", "support") and os.name == "posix":
        monkeypatch.setattr(solver_process, "subprocess", forked_workers.SUBPROCESS)


@pytest.fixture(autouse=True)
def refuted_bounds(monkeypatch):
    """Fail a test in which a solution beats a bound. A test that expects it must empty this list.

    A run drops such a bound with only a warning, so its result looks sound although a prover is wrong.
    """
    refuted = []
    warn = Run.warn

    def record(run, message):
        if message.startswith("a solution beats"):
            refuted.append(message)
        warn(run, message)

    monkeypatch.setattr(Run, "warn", record)
    yield refuted
    assert not refuted


@pytest.fixture
def tune(monkeypatch):
    """Change fields of one of the frozen parameter objects for a test."""

    def change(parameters, **fields):
        for name, value in fields.items():
            assert name in vars(parameters)
            monkeypatch.setitem(vars(parameters), name, value)

    return change


@pytest.fixture
def no_exhaustive_search(tune):
    """Keep the shortcut for tiny problems from answering in the place of the algorithm under test."""
    tune(GAP_CLOSING, max_exhaustive_work=0)


@pytest.fixture(autouse=True)
def no_compact_model(request, tune):
    """The compact model would answer most tests before the algorithm under test could run."""
    if not (request.node.get_closest_marker("compact_model") or request.path.parent.name == "manual"):
        tune(COMPACT, max_tiny_nonzeros=0, max_nonzeros=0)


@pytest.fixture
def solve_to_branch(tune):
    """`solve`. A run that tests the tree gets short descents: rougher prices leave it more to do."""

    def call(*arguments, **settings):
        tune(
            DUAL_DESCENT,
            max_descents=DualDescentParameters.max_descents if settings.get("root_enumeration", True) else 2,
        )
        return solve(*arguments, **settings)

    return call


@pytest.fixture(scope="session")
def kernels():
    return kernel_loader.load_all()


@pytest.fixture
def make_run():
    """Build the state of a solve, for testing one piece of a method."""
    opened = []

    def make(matrix, k, **settings):
        config, deadline = Config().updated(settings), Deadline()
        opened.append(Solvers(config, deadline))
        problem = create_problem(np.asarray(matrix, float), k, presolve=False, rules=config.rules)
        return Run(problem, config, opened[-1], time.monotonic(), deadline)

    yield make
    for solvers in opened:
        solvers.close()

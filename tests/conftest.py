import functools
import os

import pytest
from hypothesis import HealthCheck, settings

from mwsdsp import compiled
from mwsdsp.backends import pyomo_solvers
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.deadline import Deadline

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@functools.cache
def is_installed(name):
    if name in ("gecode", "chuffed"):
        return name in installations()
    return pyomo_solvers.installed_version(name) is not None


@pytest.fixture
def need():
    """Skip a test whose solver is missing; in CI, fail it."""

    def check(*names):
        for name in names:
            if not is_installed(name):
                (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")

    return check


@pytest.fixture(scope="session")
def kernels():
    return compiled.load(Deadline())

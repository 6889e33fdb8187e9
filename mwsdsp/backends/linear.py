"""What is asked of an LP or MIP solver, and what it answers."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.blocks import Floats


class Termination(Enum):
    """Why a solver stopped. Whether it has a solution is a separate matter."""

    FINISHED = "finished"
    TIME_LIMIT = "time limit"
    OTHER_LIMIT = "other limit"
    INFEASIBLE = "infeasible"


class Extension(NamedTuple):
    """How an LP grows out of an earlier one, for a solver that still holds that.

    ``arguments`` build a model with the same variables, which lacks only coefficients that the earlier had.
    """

    key: Hashable
    after: Hashable
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Task:
    """A maximisation model to build and solve. It is built where it is solved, within the deadline.

    Attributes
    ----------
    variables, duals
        The names of the variables and of the inequalities whose values are wanted.
    scale
        A factor on the objective that suits the solver's tolerances; answers are scaled back.
    start
        A solution to begin from: values by variable name, in index order.
    fixed
        Whether the start is binding.
    nonzeros
        Roughly the size of the model.
    echo
        Whether the solver's own output goes to standard error.
    """

    build: Callable[..., Any]
    arguments: tuple[Any, ...]
    variables: tuple[str, ...]
    duals: tuple[str, ...] = ()
    scale: float = 1.0
    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    start: Mapping[str, Floats] = field(default_factory=dict)
    fixed: bool = False
    nonzeros: int = 0
    step: Extension | None = None
    echo: bool = False

    def model(self) -> Any:
        """Build the model, with the start as its variables' values."""
        model = self.build(*self.arguments)
        for name, values in self.start.items():
            for variable, value in zip(model.component(name).values(), values.ravel().tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
                variable.fixed |= self.fixed
        return model


@dataclass(frozen=True)
class Outcome:
    """A solver's answer, final or interim.

    Attributes
    ----------
    values
        The best solution by variable name, in index order; empty if there is none.
    duals
        The sizes of an optimal LP's duals, since interfaces disagree on their signs.
    bound
        What the solver proved about a MIP's optimum, with its tolerances added.
    """

    termination: Termination = Termination.TIME_LIMIT
    objective: float = -math.inf
    bound: float = math.inf
    values: Mapping[str, Floats] = field(default_factory=dict)
    duals: Mapping[str, Floats] = field(default_factory=dict)


def gather(model: Any, names: tuple[str, ...], value_of: Callable[[Any], float]) -> dict[str, Floats]:
    """One array for each named component."""
    return {name: np.array([value_of(each) for each in model.component(name).values()]) for name in names}


def solver_scale(largest: float) -> float:
    """The power of two that brings ``largest`` to about 3000.

    Solvers' tolerances are absolute, near 1e-6. At this size they stay below a relative gap of 1e-9.
    """
    return math.ldexp(1, 12 - math.frexp(largest)[1])

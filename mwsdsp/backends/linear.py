"""What is asked of an LP or MIP solver, and what it answers."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.blocks import Floats

#: An objective is scaled so that its largest coefficient is just below 2 to this power.
SCALED_EXPONENT = 12


class Termination(Enum):
    """The reason why a solver stopped. Whether it has a solution is a separate matter."""

    FINISHED = "finished"
    TIME_LIMIT = "time limit"
    OTHER_LIMIT = "other limit"
    INFEASIBLE = "infeasible"


class Extension(NamedTuple):
    """A description of how an LP grows out of an earlier one, for a solver that still holds the earlier LP.

    Attributes
    ----------
    key
        The identifier of this LP.
    after
        The identifier of the earlier LP.
    arguments
        The arguments that build a model with the same variables as this LP, which lacks only
        coefficients that the earlier LP had.
    """

    key: Hashable
    after: Hashable
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Task:
    """A maximisation model to build and solve. It is built where it is solved, within the deadline.

    Attributes
    ----------
    build, arguments
        The function that returns the Pyomo model, and its arguments.
    variables, duals
        The names of the variables and of the inequalities whose values are wanted.
    scale
        A factor on the objective that suits the solver's tolerances; answers are scaled back.
    gap, threads, seed
        The settings that all solvers share.
    start
        A solution to begin from: values by variable name, in index order.
    fixed
        Whether the start is binding.
    nonzeros
        An estimate of the size of the model, which decides whether HiGHS gets a process of its own.
    step
        How the model extends an LP that was solved before, if it does.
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
    termination
        The reason why the solver stopped.
    objective
        The value of the best solution.
    values
        The best solution by variable name, in index order; empty if there is none.
    duals
        The absolute values of an optimal LP's duals, since interfaces disagree on their signs.
    bound
        What the solver proved about a MIP's optimum, with its tolerances added.
    """

    termination: Termination = Termination.TIME_LIMIT
    objective: float = -math.inf
    bound: float = math.inf
    values: Mapping[str, Floats] = field(default_factory=dict)
    duals: Mapping[str, Floats] = field(default_factory=dict)


def gather_values(model: Any, names: tuple[str, ...], value_of: Callable[[Any], float]) -> dict[str, Floats]:
    """Return, for each named component of ``model``, an array with ``value_of`` each of its members."""
    arrays = {}
    for name in names:
        members = model.component(name).values()
        arrays[name] = np.array([value_of(member) for member in members])
    return arrays


def solver_scale(largest: float) -> float:
    """Return the power of two that brings ``largest`` to about 3000.

    Solvers' tolerances are absolute, near 1e-6. At this size they stay below a relative gap of 1e-9.
    """
    _, exponent = math.frexp(largest)
    return math.ldexp(1, SCALED_EXPONENT - exponent)

"""A linear program that is given by its matrix. HiGHS takes it as it is, and other solvers through Pyomo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.blocks import Floats, Mask


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise ``gains @ x`` with ``matrix @ x <= limits`` and x from ``low`` to ``high``.

    The matrix is a sparse one by rows, and ``whole`` marks the integers.
    """

    gains: Floats
    matrix: Any
    limits: Floats
    low: Floats
    high: Floats
    whole: Mask

    def task(self, **settings: Any) -> Task:
        """Ask for x, and for the duals if there is no integer."""
        scale = solver_scale(float(np.abs(self.gains).max(initial=0)) or 1.0)
        duals = () if self.whole.any() else ("within",)
        size = self.matrix.nnz + len(self.gains)
        return Task(program_model, (self,), ("x",), duals, scale, nonzeros=size, **settings)


def variables_like(low: Floats, high: Floats, whole: Mask) -> Any:
    """Pyomo variables with these ranges."""
    import pyomo.environ as pyo

    ranges = [
        tuple(end if math.isfinite(end) else None for end in ends) for ends in zip(low, high, strict=True)
    ]
    domains = [pyo.Integers if each else pyo.Reals for each in whole]
    return pyo.Var(range(len(low)), domain=lambda _, i: domains[i], bounds=lambda _, i: ranges[i])


def constraints_like(matrix: Any, limits: Floats, variables: Sequence[Any] | dict[int, Any]) -> Any:
    """Pyomo constraints that say ``matrix @ variables <= limits``."""
    import pyomo.environ as pyo

    ends, places, factors = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()

    def rule(_: Any, line: int) -> Any:
        terms = (factors[at] * variables[places[at]] for at in range(ends[line], ends[line + 1]))
        return None, pyo.quicksum(terms), float(limits[line])

    return pyo.Constraint(range(len(limits)), rule=rule)


def program_model(program: Program) -> Any:
    """The program as a Pyomo model."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel("Program")
    m.x = variables_like(program.low, program.high, program.whole)
    gains = (gain * m.x[place] for place, gain in enumerate(program.gains.tolist()))
    m.gain = pyo.Objective(expr=pyo.quicksum(gains), sense=pyo.maximize)
    m.within = constraints_like(program.matrix, program.limits, m.x)
    return m

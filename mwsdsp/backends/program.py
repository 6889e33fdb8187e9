"""A linear program that is given by its matrix. HiGHS takes it as it is, and other solvers through Pyomo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.blocks import Floats, Indices, Mask, rounding_error

#: HiGHS can overrun its time on many integers. Each counts as so many nonzeros, so that a worker takes those.
INTEGER_SIZE = 30


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise ``gains @ x`` with ``matrix @ x <= limits`` and x from ``low`` to ``high``.

    The matrix is a sparse one by rows, and ``is_integer`` marks the integers.
    """

    gains: Floats
    matrix: Any
    limits: Floats
    low: Floats
    high: Floats
    is_integer: Mask

    def task(self, **settings: Any) -> Task:
        """Ask for x, and for the duals if there is no integer."""
        scale = solver_scale(float(np.abs(self.gains).max(initial=0)) or 1.0)
        duals = () if self.is_integer.any() else ("within",)
        size = self.matrix.nnz + INTEGER_SIZE * int(self.is_integer.sum()) if self.is_integer.any() else 0
        return Task(program_model, (self,), ("x",), duals, scale, nonzeros=size, **settings)

    def bound(self, duals: Floats) -> float:
        """What any ``duals`` of at least 0 prove about the optimum, with no trust in the solver."""
        gains = self.gains - duals @ self.matrix
        ends = np.where(gains > 0, self.high, self.low)[gains != 0]
        sizes = (np.abs(self.gains) + duals @ abs(self.matrix))[gains != 0] @ np.maximum(np.abs(ends), 1)
        error = rounding_error(self.matrix.shape, float(sizes + duals @ np.abs(self.limits)))
        return float(duals @ self.limits + gains[gains != 0] @ ends) + error

    def tied(self, follows: Indices) -> "tuple[Program, Any]":
        """The program in which each variable equals the one that it ``follows``, or is 0 if that is -1.

        Also return the matrix that turns its solutions into those of this one.
        """
        from scipy import sparse

        kept, tied = np.flatnonzero(follows == np.arange(len(follows))), np.flatnonzero(follows >= 0)
        entries = np.ones(len(tied)), (tied, np.searchsorted(kept, follows[tied]))
        expansion = sparse.csr_array(entries, (len(follows), len(kept)))
        matrix, low, high = self.matrix @ expansion, self.low[kept], self.high[kept]
        can_bind = matrix.maximum(0) @ high + matrix.minimum(0) @ low > self.limits
        binding = np.flatnonzero(can_bind)
        core = Program(
            self.gains @ expansion, matrix[binding], self.limits[binding], low, high, self.is_integer[kept]
        )
        return core, expansion


def variables_like(low: Floats, high: Floats, is_integer: Mask) -> Any:
    """Pyomo variables with these ranges."""
    import pyomo.environ as pyo

    ranges = [
        tuple(end if math.isfinite(end) else None for end in ends) for ends in zip(low, high, strict=True)
    ]
    domains = [pyo.Integers if each else pyo.Reals for each in is_integer]
    return pyo.Var(range(len(low)), domain=lambda _, i: domains[i], bounds=lambda _, i: ranges[i])


def constraints_like(matrix: Any, limits: Floats, variables: Sequence[Any]) -> Any:
    """Pyomo constraints that say ``matrix @ variables <= limits``."""
    import pyomo.environ as pyo

    ends, places, factors = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()

    def rule(_: Any, line: int) -> Any:
        terms = (factors[at] * variables[places[at]] for at in range(ends[line], ends[line + 1]))
        # Pyomo takes no constraint without a variable.
        return (
            None,
            pyo.quicksum(terms) if ends[line] < ends[line + 1] else 0 * variables[0],
            float(limits[line]),
        )

    return pyo.Constraint(range(len(limits)), rule=rule)


def program_model(program: Program) -> Any:
    """The program as a Pyomo model."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel("Program")
    m.x = variables_like(program.low, program.high, program.is_integer)
    gains = (gain * m.x[place] for place, gain in enumerate(program.gains.tolist()))
    m.gain = pyo.Objective(expr=pyo.quicksum(gains), sense=pyo.maximize)
    m.within = constraints_like(program.matrix, program.limits, m.x)
    return m

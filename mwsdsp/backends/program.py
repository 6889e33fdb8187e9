"""A linear program that is given by its matrix. HiGHS takes it as it is, and other solvers through Pyomo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.blocks import Floats, Indices, Mask, rounding_error

#: HiGHS can overrun its time on many integers. Each counts as so many nonzeros, so that a worker takes those.
NONZEROS_PER_INTEGER = 30


@dataclass(frozen=True, eq=False)
class Program:
    """A linear or mixed-integer program that maximises ``c @ x`` subject to ``A @ x <= b``.

    Attributes
    ----------
    objective_coefficients
        The vector c.
    matrix
        The matrix A, in SciPy's CSR format.
    right_hand_sides
        The vector b.
    low, high
        The lower and the upper bound of each variable.
    is_integer
        Whether each variable is an integer.
    """

    objective_coefficients: Floats
    matrix: Any
    right_hand_sides: Floats
    low: Floats
    high: Floats
    is_integer: Mask

    def task(self, **settings: Any) -> Task:
        """Return the task that asks a solver for x, and for the duals if no variable is an integer."""
        largest_coefficient = float(np.abs(self.objective_coefficients).max(initial=0))
        scale = solver_scale(largest_coefficient or 1.0)
        integer_count = int(self.is_integer.sum())
        if integer_count == 0:
            return Task(program_model, (self,), ("x",), duals=("within",), scale=scale, **settings)
        nonzeros = self.matrix.nnz + NONZEROS_PER_INTEGER * integer_count
        return Task(program_model, (self,), ("x",), scale=scale, nonzeros=nonzeros, **settings)

    def bound(self, duals: Floats) -> float:
        """Return the upper bound that any nonnegative ``duals`` prove, with no trust in the solver."""
        reduced_costs = self.objective_coefficients - duals @ self.matrix
        is_nonzero = reduced_costs != 0
        best_values = np.where(reduced_costs > 0, self.high, self.low)[is_nonzero]
        dual_objective = float(duals @ self.right_hand_sides + reduced_costs[is_nonzero] @ best_values)

        cost_sizes = (np.abs(self.objective_coefficients) + duals @ abs(self.matrix))[is_nonzero]
        magnitude = cost_sizes @ np.maximum(np.abs(best_values), 1) + duals @ np.abs(self.right_hand_sides)
        return dual_objective + rounding_error(self.matrix.shape, float(magnitude))

    def is_feasible(self, values: Floats, relative_tolerance: float, continuous_tolerance: float) -> bool:
        """Return whether the ``values`` meet the constraints.

        Each may be violated by ``relative_tolerance`` of the size of its terms, and by
        ``continuous_tolerance`` more if it has a continuous variable.
        """
        sizes = abs(self.matrix)
        has_continuous = sizes @ ~self.is_integer > 0
        tolerances = relative_tolerance * (sizes @ np.abs(values)) + continuous_tolerance * has_continuous
        return bool((self.matrix @ values <= self.right_hand_sides + tolerances).all())

    def aggregate(self, follows: Indices) -> "tuple[Program, Any]":
        """Return the program in which each variable equals the one that it ``follows``, or is 0 for -1.

        Also return the matrix that turns the solutions of that smaller program into those of this one.
        """
        from scipy import sparse

        leaders = np.flatnonzero(follows == np.arange(len(follows)))
        followers = np.flatnonzero(follows >= 0)
        leader_positions = np.searchsorted(leaders, follows[followers])
        ones = np.ones(len(followers))
        expansion = sparse.csr_array((ones, (followers, leader_positions)), (len(follows), len(leaders)))

        matrix = self.matrix @ expansion
        low = self.low[leaders]
        high = self.high[leaders]
        max_activity = matrix.maximum(0) @ high + matrix.minimum(0) @ low
        can_bind = np.flatnonzero(max_activity > self.right_hand_sides)
        aggregated = Program(
            objective_coefficients=self.objective_coefficients @ expansion,
            matrix=matrix[can_bind],
            right_hand_sides=self.right_hand_sides[can_bind],
            low=low,
            high=high,
            is_integer=self.is_integer[leaders],
        )
        return aggregated, expansion


def _finite_or_none(bound: float) -> float | None:
    if math.isfinite(bound):
        return bound
    return None


def build_variables(low: Floats, high: Floats, is_integer: Mask) -> Any:
    """Return Pyomo variables with these bounds and domains, indexed from 0."""
    import pyomo.environ as pyo

    def domain_rule(_: Any, index: int) -> Any:
        if is_integer[index]:
            return pyo.Integers
        return pyo.Reals

    # A rule runs only when the model is built, so it reads copies that the caller cannot change.
    is_integer = np.array(is_integer)
    bounds = [
        (_finite_or_none(lower), _finite_or_none(upper)) for lower, upper in zip(low, high, strict=True)
    ]
    return pyo.Var(range(len(low)), domain=domain_rule, bounds=lambda _, index: bounds[index])


def build_constraints(matrix: Any, right_hand_sides: Floats, variables: Sequence[Any]) -> Any:
    """Return the Pyomo constraints that say ``matrix @ variables <= right_hand_sides``."""
    import pyomo.environ as pyo

    starts = matrix.indptr.tolist()
    indices = matrix.indices.tolist()
    coefficients = matrix.data.tolist()

    def rule(_: Any, constraint: int) -> Any:
        terms = range(starts[constraint], starts[constraint + 1])
        if terms:
            body = pyo.quicksum(coefficients[term] * variables[indices[term]] for term in terms)
        else:
            body = 0 * variables[0]  # Pyomo takes no constraint without a variable.
        return None, body, float(right_hand_sides[constraint])

    return pyo.Constraint(range(len(right_hand_sides)), rule=rule)


def program_model(program: Program) -> Any:
    """Return the program as a Pyomo model."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel("Program")
    m.x = build_variables(program.low, program.high, program.is_integer)
    coefficients = program.objective_coefficients.tolist()
    terms = (coefficient * m.x[index] for index, coefficient in enumerate(coefficients))
    m.gain = pyo.Objective(expr=pyo.quicksum(terms), sense=pyo.maximize)
    m.within = build_constraints(program.matrix, program.right_hand_sides, m.x)
    return m

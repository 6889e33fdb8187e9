"""A mixed-integer program as a relaxation with nothing but integers, in its variables and in its data.

A continuous variable x becomes the integer ``floor(x / step)``, and each coefficient is rounded to a
multiple of a step. The most that this can change a constraint is added to its right-hand side, and the
most that it can change the objective is added to the bound. So each solution of the program has a
counterpart here, a bound stays proven, and an infeasible relaxation shows that the program is infeasible.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.conditioning import ROUNDING, STEP_SLACK, condition_program, undominated_ranges
from mwsdsp.backends.implied_integers import declare_implied_integers
from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats

#: No sum of terms exceeds about this. It is far from the limit of 64 bits, and floats hold it exactly.
MAX_ACTIVITY = 2.0**52

#: A continuous variable takes integers of this many bits, which leaves as many for its coefficients.
GRID_BITS = 26

#: No variable may be larger than this, since the sizes of all of them must add up within 64 bits.
MAX_VALUE = 2.0**40

#: Coefficients are rounded no more finely than is needed to keep a sum within this fraction of its range.
PRECISION = 2.0**-40

#: The smallest objective coefficient is divided into at most this many parts to find a common divisor.
MAX_DENOMINATOR = 10**6

#: This fraction of the objective's range covers the floating-point operations that lead to its bound.
BOUND_ROUNDING = 2.0**-49


class IntegerProgram(NamedTuple):
    """A program that maximises ``objective @ x`` subject to ``A @ x <= right_hand_sides``, all in integers.

    The arrays ``starts``, ``variables`` and ``coefficients`` hold A in the CSR format.
    """

    objective: Any
    starts: Any
    variables: Any
    coefficients: Any
    right_hand_sides: Any
    low: Any
    high: Any


class UnboundedVariableError(Exception):
    """The variable at ``position`` has no bounds that fit, and none follow from the program."""

    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position


class Discretisation:
    """The integer relaxation of a program, and the way back from its solutions and bounds.

    Attributes
    ----------
    program, units
        A well-scaled program with finite bounds and the same optimum, and the unit of each variable.
    steps
        What 1 in each variable of the relaxation stands for in ``program``.
    relaxation
        The program in integers.
    objective_step
        What 1 in the objective of the relaxation stands for.
    objective_error
        The most by which a solution's objective can exceed that of its counterpart in the relaxation.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.units = _presolve(program)
        low = self.program.low
        high = self.program.high
        sizes = np.maximum(np.abs(low), np.abs(high))
        is_too_large = ~np.isfinite(sizes) | (self.program.is_integer & (sizes > MAX_VALUE))
        if is_too_large.any():
            raise UnboundedVariableError(int(is_too_large.argmax()))

        self._is_on_grid = ~self.program.is_integer & (sizes > 0)
        self.steps = np.where(self._is_on_grid, _power_of_two_above(sizes) / 2**GRID_BITS, 1.0)
        integer_low = np.floor(low / self.steps)
        integer_high = np.floor(high / self.steps)
        self._sizes = np.maximum(np.abs(integer_low), np.abs(integer_high))

        objective, self.objective_step, self.objective_error = self._round_objective()
        matrix, right_hand_sides = self._round_constraints()
        self.relaxation = IntegerProgram(
            objective=objective,
            starts=matrix.indptr,
            variables=matrix.indices,
            coefficients=matrix.data,
            right_hand_sides=right_hand_sides,
            low=integer_low.astype(np.int64),
            high=integer_high.astype(np.int64),
        )

    def bound(self, integer_bound: float) -> float:
        """Return the bound on the program that a bound on the relaxation proves."""
        return integer_bound * self.objective_step + self.objective_error

    def _round_objective(self) -> tuple[Any, float, float]:
        """Return the integer objective, its step, and the most by which it can be too low."""
        coefficients = np.where(self._sizes > 0, self.program.objective_coefficients * self.steps, 0)
        activity = float(np.abs(coefficients) @ self._sizes)
        if activity == 0:
            return np.zeros(len(coefficients), np.int64), 1.0, 0.0
        finest_step = float(_choose_steps(activity, self._sizes[coefficients != 0].sum()))
        step = max(finest_step, _common_divisor(coefficients))
        integers = np.round(coefficients / step)
        rounding_error = np.abs(coefficients - integers * step) @ self._sizes
        grid_error = np.maximum(coefficients, 0) @ self._is_on_grid
        return integers.astype(np.int64), step, float(rounding_error + grid_error) + BOUND_ROUNDING * activity

    def _round_constraints(self) -> tuple[Any, Any]:
        """Return the integer matrix, and right-hand sides that cut off the counterpart of no solution."""
        matrix = self.program.matrix.copy()
        count = matrix.shape[0]
        constraint = np.repeat(np.arange(count), np.diff(matrix.indptr))
        sizes = self._sizes[matrix.indices]

        def sum_by_constraint(term_values: Any) -> Any:
            return np.bincount(constraint, term_values, count)

        coefficients = np.where(sizes > 0, matrix.data * self.steps[matrix.indices], 0)
        activities = sum_by_constraint(np.abs(coefficients) * sizes)
        steps = _choose_steps(activities, sum_by_constraint(sizes))
        multiples = coefficients / steps[constraint]
        integers = np.round(multiples).astype(np.int64)

        sides = self.program.right_hand_sides / steps
        rounding_error = sum_by_constraint(np.abs(multiples - integers) * sizes)
        grid_error = sum_by_constraint(np.maximum(-multiples, 0) * self._is_on_grid[matrix.indices])
        tie = ROUNDING * (activities / steps + grid_error)
        # A side beyond all activities says the same as any other side there.
        sides = np.clip(sides + rounding_error + grid_error + tie, -4 * MAX_ACTIVITY, 4 * MAX_ACTIVITY)

        divisors = np.zeros(count, np.int64)
        np.gcd.at(divisors, constraint, integers)
        divisors = np.maximum(divisors, 1)
        matrix.data = integers // divisors[constraint]
        matrix.eliminate_zeros()
        return matrix, np.floor(sides).astype(np.int64) // divisors


def _presolve(program: Program) -> tuple[Program, Floats]:
    """Return a program with the same optimum, more integers and tighter bounds, and its variables' units."""
    can_bind = np.flatnonzero(program.right_hand_sides < math.inf)
    matrix = program.matrix.tocsr()[can_bind].astype(float)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    program = replace(program, matrix=matrix, right_hand_sides=program.right_hand_sides[can_bind])
    program = declare_implied_integers(program)
    program = replace(
        program,
        low=np.where(program.is_integer, np.ceil(program.low - STEP_SLACK), program.low),
        high=np.where(program.is_integer, np.floor(program.high + STEP_SLACK), program.high),
    )
    if (program.low > program.high).any():
        program = _build_infeasible_program(len(program.low))
    low, high = undominated_ranges(program)
    return condition_program(replace(program, low=low, high=high), step_slack=STEP_SLACK)


def _build_infeasible_program(variable_count: int) -> Program:
    """Return a program whose one constraint is ``0 <= -1``, since CP-SAT rejects bounds that cross."""
    from scipy import sparse

    zeros = np.zeros(variable_count)
    matrix = sparse.csr_array((1, variable_count))
    return Program(zeros, matrix, np.array([-1.0]), zeros, zeros, np.ones(variable_count, bool))


def _power_of_two_above(values: Any) -> Any:
    """Return the least power of two above each value, and 1 for 0."""
    _, exponents = np.frexp(values)
    return np.ldexp(1.0, exponents)


def _choose_steps(activities: Any, total_sizes: Any) -> Any:
    """Return the power of two to whose multiples the coefficients of each sum are rounded.

    ``activities`` are the largest sizes of the sums, and ``total_sizes`` those with all coefficients 1.
    """
    precise_enough = PRECISION * activities / np.maximum(total_sizes, 1)
    return _power_of_two_above(np.maximum(activities / MAX_ACTIVITY, precise_enough))


def _common_divisor(coefficients: Floats) -> float:
    """Return a number that divides all coefficients but for rounding, as with decimals, or else 0."""
    sizes = np.abs(coefficients[coefficients != 0])
    smallest = float(sizes.min())
    if smallest < PRECISION * sizes.max():
        return 0.0
    parts = 1
    while parts <= MAX_DENOMINATOR:
        multiples = sizes / smallest * parts
        misfits = multiples[np.abs(multiples - multiples.round()) > ROUNDING * multiples]
        if len(misfits) == 0:
            return smallest / parts
        denominator = Fraction(misfits.min()).limit_denominator(MAX_DENOMINATOR).denominator
        if denominator == 1:
            break
        parts *= denominator
    return 0.0

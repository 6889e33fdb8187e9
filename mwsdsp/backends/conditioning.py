"""Restating a program so that a solver's tolerances, which are absolute, cannot change its solutions.

Decimal coefficients become integers, a big M is tightened, and continuous variables and constraints are
scaled to units near 1. Each step keeps the integer solutions, but for ties within `ROUNDING`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.support.narrowing import narrow

#: Two sums that differ by less than this fraction of the size of their terms are a tie.
ROUNDING = 2.0**-46

#: A ``step_slack`` for right-hand sides that were added up from larger numbers, with an unknown error.
STEP_SLACK = 1e-10

#: Coefficients count as decimals if they have at most so many digits after the first of the smallest one.
MAX_DIGITS = 6

#: No coefficient is restated as an integer above this.
MAX_INTEGER_COEFFICIENT = 1e11

#: A coefficient is a big M if it is so many times larger than it needs to be.
BIG_M_RATIO = 16.0

#: The relative error of a right-hand side that was computed from a big M: two units in the last place.
BIG_M_ROUNDING = 2.0**-51

#: A strict constraint without integer coefficients is tightened by this fraction of the size of its terms.
STRICT_MARGIN = 4 * ROUNDING

#: The number of passes in which bounds and units are propagated from one variable to the next.
PROPAGATION_PASSES = 4

#: A variable whose unit is within this factor of 1 is not scaled.
UNSCALED_RANGE = 256.0

#: The two directions in which the left-hand side of a constraint can be pushed.
UP = 1
DOWN = -1


class _Constraints:
    """A copy of a program's constraints and bounds, which the methods change in place.

    A *term* is a nonzero of the matrix. The arrays ``constraint``, ``variable`` and ``coefficients`` have
    an entry for each term, and the last of them is the data of ``matrix`` itself.
    """

    def __init__(self, program: Program) -> None:
        self.matrix: Any = program.matrix.astype(float)
        self.matrix.eliminate_zeros()
        self.right_hand_sides = program.right_hand_sides.astype(float)
        self.is_integer = program.is_integer
        self.low = program.low.astype(float)
        self.high = program.high.astype(float)
        self.count = len(self.right_hand_sides)
        self.constraint = np.repeat(np.arange(self.count), np.diff(self.matrix.indptr))
        self.variable = self.matrix.indices
        self.coefficients = self.matrix.data

    def sum_by_constraint(self, term_values: Any) -> Floats:
        """Return the sum of ``term_values`` over the terms of each constraint."""
        return np.bincount(self.constraint, term_values, self.count).astype(float)

    def reduce_by_constraint(self, operation: Any, term_values: Any, initial: Any) -> Any:
        """Return ``term_values`` reduced by a NumPy ufunc over the terms of each constraint."""
        reduced = np.full(self.count, initial)
        operation.at(reduced, self.constraint, term_values)
        return reduced

    def smallest_terms(self, values: Any = 1.0) -> Floats:
        """Return the size of each constraint's smallest term that is not 0 at these ``values``, or 1."""
        sizes = np.abs(self.coefficients * values)
        nonzero_sizes = np.where(sizes > 0, sizes, np.inf)
        smallest = self.reduce_by_constraint(np.minimum, nonzero_sizes, np.inf)
        return np.where(np.isfinite(smallest), smallest, 1.0)

    def extreme_values(self, direction: int) -> Floats:
        """Return, for each term, the bound of its variable that pushes it furthest `UP` or `DOWN`."""
        takes_high = direction * self.coefficients > 0
        bounds = np.where(takes_high, self.high[self.variable], self.low[self.variable])
        return np.where(self.coefficients != 0, bounds, 0.0)

    def tighten_bounds(self, is_movable: Mask) -> None:
        """Tighten the bounds of the movable variables to what the constraints imply one at a time."""
        for _ in range(PROPAGATION_PASSES):
            if not self._narrow_by(self._find_narrowing_constraints(is_movable), is_movable):
                return

    def _find_narrowing_constraints(self, is_movable: Mask) -> Indices:
        """Return the constraints in which the term of a movable variable can span more than the slack."""
        minima = self.coefficients * self.extreme_values(DOWN)
        slacks = self.right_hand_sides - self.sum_by_constraint(minima)
        spans = np.abs(self.coefficients) * (self.high - self.low)[self.variable]
        is_wide = (spans > slacks[self.constraint]) | np.isinf(spans)
        return np.flatnonzero(self.sum_by_constraint(is_wide & is_movable[self.variable]))

    def _narrow_by(self, constraints: Indices, is_movable: Mask) -> bool:
        """Let each of the ``constraints`` narrow the movable variables, and return whether any did.

        One that cannot hold narrows nothing, and still shows a solver that there is no solution.
        """
        previous_low = self.low.copy()
        previous_high = self.high.copy()
        # Plain Python reads a memory view several times faster than an array.
        starts: Any = self.matrix.indptr.data
        variables: Any = self.variable.data
        coefficients: Any = self.coefficients.data
        limits: Any = self.right_hand_sides.data
        is_integer: Any = self.is_integer.data
        low: Any = self.low.data
        high: Any = self.high.data
        narrowed: Any = np.zeros(len(low), np.int64).data
        for constraint in constraints.tolist():
            terms = slice(starts[constraint], starts[constraint + 1])
            limit = limits[constraint]
            narrowed_count = narrow(
                variables[terms], coefficients[terms], limit, is_integer, low, high, narrowed, ROUNDING, 0.0
            )
            for index in range(narrowed_count):
                variable = narrowed[index]
                if not is_movable[variable] or low[variable] > high[variable]:
                    low[variable] = previous_low[variable]
                    high[variable] = previous_high[variable]
        return not (np.array_equal(self.low, previous_low) and np.array_equal(self.high, previous_high))

    def drop_dominated_values(self, objective_coefficients: Floats, direction: int) -> None:
        """Tighten the bounds of the variables that lose nothing by moving `UP`, or `DOWN`.

        Such a variable can always move as far as its constraints allow with all other terms at their maximum.
        """
        maxima = self.coefficients * self.extreme_values(UP)
        is_unbounded = np.isinf(maxima)
        maxima[is_unbounded] = 0
        others = self.sum_by_constraint(maxima)[self.constraint] - maxima
        sizes = np.abs(self.right_hand_sides) + self.sum_by_constraint(np.abs(maxima))
        slack = self.right_hand_sides[self.constraint] - others - ROUNDING * sizes[self.constraint]
        slack[self.sum_by_constraint(is_unbounded)[self.constraint] > is_unbounded] = -np.inf

        # The reach is measured along the direction.
        reach = np.maximum(direction * self.low, direction * self.high)
        resists = direction * self.coefficients > 0
        np.minimum.at(reach, self.variable[resists], slack[resists] / np.abs(self.coefficients[resists]))
        reach = np.where(self.is_integer, np.floor(reach), reach)
        # A variable that nothing holds back can move to any value, of which 0 is one.
        reach[reach == np.inf] = 0
        reach[direction * objective_coefficients < 0] = -np.inf
        if direction == UP:
            self.low = np.maximum(self.low, reach)
        else:
            self.high = np.minimum(self.high, -reach)

    def make_integral(self, is_strict: Mask, step_slack: float) -> Mask:
        """Give integer coefficients to the constraints in integer variables that can have them.

        Return which constraints now have them.
        """
        is_eligible = self.sum_by_constraint(~self.is_integer[self.variable]) == 0
        smallest = self.smallest_terms()
        decade = 10.0 ** np.floor(np.log10(smallest))
        decimal_steps = [decade / 10**digits for digits in range(MAX_DIGITS + 1)]
        is_pending = is_eligible
        for step in (smallest, *decimal_steps):
            if not is_pending.any():
                break
            is_divided = self._divide_by_step(step, is_pending, is_strict, step_slack)
            is_pending = is_pending & ~is_divided
        return is_eligible & ~is_pending

    def _divide_by_step(self, step: Floats, is_pending: Mask, is_strict: Mask, step_slack: float) -> Mask:
        """Restate each pending constraint whose coefficients are multiples of its ``step``. Return which."""
        multiples = self.coefficients / step[self.constraint]
        is_fractional = np.abs(multiples - multiples.round()) > ROUNDING * np.abs(multiples)
        is_too_large = np.abs(multiples) > MAX_INTEGER_COEFFICIENT
        fits = is_pending & (self.sum_by_constraint(is_fractional | is_too_large) == 0)
        term_fits = fits[self.constraint]
        integers = np.where(term_fits, multiples, 0).round().astype(np.int64)
        divisors = np.maximum(self.reduce_by_constraint(np.gcd, integers, 0), 1)
        self.coefficients[term_fits] = (integers // divisors[self.constraint])[term_fits]

        sides = self.right_hand_sides / step / divisors
        slack = step_slack + ROUNDING * np.abs(sides)
        rounded_sides = np.where(is_strict, np.ceil(sides - slack) - 1, np.floor(sides + slack))
        self.right_hand_sides[fits] = rounded_sides[fits]
        return fits

    def tighten_big_m(self, direction: int, is_integral: Mask, is_strict: Mask) -> None:
        """Shrink the coefficients of integer variables that are far larger than they need to be.

        With all terms pushed `UP`, these are the variables of which one step makes a constraint redundant.
        With all terms pushed `DOWN`, they are those of which one step violates it.
        """
        extremes = self.extreme_values(direction)
        terms = self.coefficients * extremes
        distance = direction * (self.sum_by_constraint(terms) - self.right_hand_sides)
        # A big M leaves its rounding error in the right-hand side, and that must not cut off a solution.
        magnitude = self.sum_by_constraint(np.abs(terms)) + np.abs(self.right_hand_sides)
        distance -= direction * np.where(is_integral, 0, BIG_M_ROUNDING * magnitude)

        largest_values = np.abs([self.low, self.high]).max(axis=0)
        moves = np.where(self.is_integer, 1, largest_values)[self.variable]
        must_pass = is_strict | (direction == DOWN)  # Reaching the right-hand side is not enough for these.
        needed = np.maximum(np.where(must_pass, 2, 1) * distance, self.smallest_terms(moves))
        needed_by_term = needed[self.constraint]

        is_big = self.is_integer[self.variable] & (np.abs(self.coefficients) > BIG_M_RATIO * needed_by_term)
        is_big &= np.isfinite(distance)[self.constraint]
        self.coefficients[is_big] = np.copysign(needed_by_term, self.coefficients)[is_big]
        is_changed = self.sum_by_constraint(is_big) > 0
        new_sides = self.sum_by_constraint(self.coefficients * extremes) - direction * distance
        self.right_hand_sides[is_changed] = new_sides[is_changed]

    def choose_units(self) -> Floats:
        """Return a power of two as the unit of each variable. An integer variable has the unit 1.

        For a continuous variable it is about the least by which another variable moves it, or else its size.
        """
        bound_sizes = np.abs([self.low, self.high])
        largest_bounds = bound_sizes.max(axis=0)
        max_units = np.where(largest_bounds > 0, largest_bounds, np.inf)
        units = np.where(self.is_integer, 1.0, np.inf)
        for _ in range(PROPAGATION_PASSES):
            units = self._propagate_units(units)
            has_continuous_unit = np.isfinite(units) & ~self.is_integer
            units = np.where(has_continuous_unit, np.minimum(units, max_units), units)
        largest_finite_bounds = np.where(np.isfinite(bound_sizes), bound_sizes, 0).max(axis=0)
        units = np.where(np.isfinite(units), units, largest_finite_bounds)
        is_near_one = (units >= 1 / UNSCALED_RANGE) & (units <= UNSCALED_RANGE)
        units = np.where((units == 0) | is_near_one, 1, units)
        return 2.0 ** np.round(np.log2(units))

    def _propagate_units(self, units: Floats) -> Floats:
        """Return ``units``, in which infinity means unknown, with those that follow from the known ones."""
        known_units = np.where(np.isfinite(units), units, 0)[self.variable]
        known_moves = np.abs(self.coefficients) * known_units
        largest_moves = self.reduce_by_constraint(np.maximum, known_moves, 0.0)[self.constraint]
        follows = (known_units == 0) & (largest_moves > 0) & (self.coefficients != 0)
        implied_units = largest_moves[follows] / np.abs(self.coefficients[follows])
        propagated = units.copy()
        np.minimum.at(propagated, self.variable[follows], implied_units)
        return propagated

    def scale_variables(self, units: Floats) -> None:
        """Measure each variable in its unit."""
        self.coefficients *= units[self.variable]
        self.low = self.low / units
        self.high = self.high / units

    def exclude_ties(self, is_strict: Mask) -> None:
        """Lower the right-hand side of each strict constraint by more than a rounding error."""
        magnitude = self.sum_by_constraint(np.abs(self.coefficients)) + np.abs(self.right_hand_sides)
        self.right_hand_sides -= is_strict * STRICT_MARGIN * magnitude

    def scale_constraints(self) -> None:
        """Scale by powers of two, so that no constraint has coefficients that are all tiny or all huge."""
        largest = self.reduce_by_constraint(np.maximum, np.abs(self.coefficients), 0.0)
        # With no variable, the sign of the right-hand side is all that counts.
        side_sizes = np.where(self.right_hand_sides != 0, np.abs(self.right_hand_sides), 1)
        largest = np.where(largest > 0, largest, side_sizes)
        typical = np.minimum(np.maximum(1, self.smallest_terms()), largest)
        scales = 2.0 ** -np.round(np.log2(typical))
        self.coefficients *= scales[self.constraint]
        self.right_hand_sides *= scales


def implied_ranges(program: Program) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds on the variables that the constraints imply one at a time."""
    constraints = _Constraints(program)
    with np.errstate(all="ignore"):
        constraints.tighten_bounds(np.ones(len(program.low), bool))
    return constraints.low, constraints.high


def undominated_ranges(program: Program) -> tuple[Floats, Floats]:
    """Return lower and upper bounds on the variables within which an optimal solution lies, if any does."""
    constraints = _Constraints(program)
    is_wide = ~program.is_integer | (program.high - program.low > 1)
    if not is_wide.any():
        return constraints.low, constraints.high
    with np.errstate(all="ignore"):
        for _ in range(PROPAGATION_PASSES):
            constraints.tighten_bounds(is_wide)
            constraints.drop_dominated_values(program.objective_coefficients, UP)
            constraints.drop_dominated_values(program.objective_coefficients, DOWN)
            if np.isfinite([constraints.low, constraints.high]).all():
                break
    return constraints.low, constraints.high


def condition_program(
    program: Program, is_movable: Mask | None = None, is_strict: Mask | None = None, step_slack: float = 0.0
) -> tuple[Program, Floats]:
    """Return the restated program, and the unit of each of its variables.

    The constraints keep their order.

    Parameters
    ----------
    program
        The program as it was stated.
    is_movable
        The variables whose bounds may be tightened; all of them by default.
    is_strict
        The constraints that exclude ties; none by default.
    step_slack
        A right-hand side that misses an integer number of steps by no more than this is that number.
    """
    constraints = _Constraints(program)
    if is_movable is None:
        is_movable = np.ones(len(program.low), bool)
    if is_strict is None:
        is_strict = np.zeros(constraints.count, bool)
    with np.errstate(all="ignore"):
        is_integral = constraints.make_integral(is_strict, step_slack)
        is_strict = is_strict & ~is_integral
        constraints.tighten_bounds(is_movable)
        constraints.tighten_big_m(UP, is_integral, is_strict)
        constraints.tighten_big_m(DOWN, is_integral, is_strict)
        # Without its big M, a constraint may have integer coefficients after all.
        is_strict &= ~constraints.make_integral(is_strict, step_slack)
        units = constraints.choose_units()
        constraints.scale_variables(units)
        constraints.exclude_ties(is_strict)
        constraints.scale_constraints()
    restated = replace(
        program,
        objective_coefficients=program.objective_coefficients * units,
        matrix=constraints.matrix,
        right_hand_sides=constraints.right_hand_sides,
        low=constraints.low,
        high=constraints.high,
    )
    return restated, units

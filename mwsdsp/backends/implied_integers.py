"""Finding the continuous variables of a program that can be declared integer without changing its optimum."""

from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Mask

#: A variable that is found to be an integer can make others so. This many rounds look for them.
MAX_ROUNDS = 4


def declare_implied_integers(program: Program) -> Program:
    """Return ``program`` with those continuous variables declared integer that an optimum has so."""
    for _ in range(MAX_ROUNDS):
        if program.is_integer.all():
            break
        terms = _Terms(program)
        is_implied = _is_product(program, terms) | _can_be_rounded(program, terms)
        if not (is_implied & ~program.is_integer).any():
            break
        program = replace(program, is_integer=program.is_integer | is_implied)
    return program


class _Terms:
    """The nonzeros of a program, each with its constraint, its variable and its coefficient."""

    def __init__(self, program: Program) -> None:
        entries = program.matrix.tocoo()
        self.constraint = entries.row
        self.variable = entries.col.astype(np.int64)
        self.coefficient = entries.data
        self.is_continuous = ~program.is_integer[self.variable]
        self.right_hand_side = program.right_hand_sides[self.constraint]
        self._constraint_count, self._variable_count = entries.shape

    def count_in_constraint(self, is_counted: Mask) -> Any:
        """Return, for each term, how many terms of its constraint are counted."""
        return np.bincount(self.constraint[is_counted], minlength=self._constraint_count)[self.constraint]

    def continuous_variable(self) -> Any:
        """Return, for each term, a continuous variable of its constraint, or -1 if there is none."""
        variables = np.full(self._constraint_count, -1)
        variables[self.constraint[self.is_continuous]] = self.variable[self.is_continuous]
        return variables[self.constraint]

    def variables_of(self, is_chosen: Mask) -> Mask:
        """Return which variables have a term that is chosen."""
        return np.bincount(self.variable[is_chosen], minlength=self._variable_count) > 0


def _is_integral(values: Any) -> Mask:
    """Return which values are integers or infinite."""
    return np.asarray(values == np.round(values))


def _is_product(program: Program, terms: _Terms) -> Mask:
    """Return which variables the McCormick inequalities tie to a product of binary variables.

    Such an x is at least 0, at most each of its n factors, and at least their sum less n - 1.
    """
    is_binary = program.is_integer & (program.low >= 0) & (program.high <= 1)
    is_binary_term = is_binary[terms.variable]
    length = terms.count_in_constraint(np.ones_like(is_binary_term))
    has_one_continuous = terms.count_in_constraint(terms.is_continuous) == 1
    # This number identifies the pair of a term's variable and the continuous variable beside it.
    pair = terms.continuous_variable() * len(is_binary) + terms.variable

    has_plus_x = terms.count_in_constraint(terms.is_continuous & (terms.coefficient == 1)) == 1
    is_upper_limit = has_plus_x & (length == 2) & (terms.right_hand_side == 0)
    limits_x = is_upper_limit & is_binary_term & (terms.coefficient == -1)

    is_factor = has_one_continuous & is_binary_term & (terms.coefficient == 1) & np.isin(pair, pair[limits_x])
    factor_count = terms.count_in_constraint(is_factor)
    has_only_factors = (factor_count > 0) & (factor_count == length - 1)
    is_lower_limit = has_only_factors & (terms.right_hand_side == factor_count - 1)
    is_forced = is_lower_limit & terms.is_continuous & (terms.coefficient == -1)
    return terms.variables_of(is_forced) & (program.low >= 0)


def _can_be_rounded(program: Program, terms: _Terms) -> Mask:
    """Return which variables can be rounded up, or down, in any solution at no loss.

    That holds if all that limits the variable in that direction is an integer whenever the integers are.
    """
    is_fractional = terms.is_continuous | ~_is_integral(terms.coefficient)
    has_integer_limit = (terms.count_in_constraint(is_fractional) == 1) & _is_integral(terms.right_hand_side)
    may_stop_between = ~(has_integer_limit & (np.abs(terms.coefficient) == 1))
    stops_rising = terms.variables_of(may_stop_between & (terms.coefficient > 0))
    stops_falling = terms.variables_of(may_stop_between & (terms.coefficient < 0))
    can_rise = (program.objective_coefficients >= 0) & _is_integral(program.high) & ~stops_rising
    can_fall = (program.objective_coefficients <= 0) & _is_integral(program.low) & ~stops_falling
    return can_rise | can_fall

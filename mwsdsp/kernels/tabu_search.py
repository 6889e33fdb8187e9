"""The compiled tabu search for good sets of columns, which feeds the dual descent."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Flags, Flags2, Integers, Singles, Singles2
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.propagation import Domains, SideConstraints, propagate_root, repair_columns

#: A column that has changed is tabu for this many steps.
TENURE = 4

#: With few columns, the tenure is at most their number divided by this, so that most may still change.
COLUMNS_PER_TABU_STEP = 3

#: The value of a step that cannot be taken.
INFEASIBLE = -1e30

#: The column to pass to a repair that may change every column.
NO_COLUMN = -1


class TabuSearchState(NamedTuple):
    """A pricing problem for the tabu search, and the workspace of that search.

    Attributes
    ----------
    columns, prices
        The profits and the price of each column.
    start
        Each row's sum before any column is taken.
    min_columns, max_columns
        The limits on the size of a set.
    sums
        Workspace for each row's sum over the present set.
    free_from
        Workspace for the step from which each column may change again.
    trial, trial_sums
        Workspace for a set that is being tried, and for each row's sum over it.
    """

    columns: Singles2
    prices: Singles
    start: Singles
    min_columns: int
    max_columns: int
    sums: Singles
    free_from: Integers
    trial: Flags
    trial_sums: Singles


@kernel
def _sum_gains(sums: Singles, column: Singles, sign: float) -> float:
    """Return the total of the positive rows of ``sums + sign * column``."""
    total = np.float32(0)
    factor = np.float32(sign)
    for row in range(len(sums)):
        total += max(sums[row] + factor * column[row], np.float32(0))
    return float(total)


@kernel
def _add_column(sums: Singles, column: Singles, sign: float) -> None:
    factor = np.float32(sign)
    for row in range(len(sums)):
        sums[row] += factor * column[row]


@kernel
def _copy_set(source: Flags, target: Flags) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@kernel
def _sign_of_flip(is_taken: bool) -> float:
    """Return -1 for dropping a column that is taken, and 1 for taking one that is not."""
    if is_taken:
        return -1.0
    return 1.0


@kernel
def _evaluate_trial(state: TabuSearchState, taken: Flags, price: float) -> float:
    """Return the value of the set ``trial``, given the sums and the ``price`` of the set ``taken``."""
    for row in range(len(state.sums)):
        state.trial_sums[row] = state.sums[row]
    size = 0
    for column in range(len(taken)):
        size += state.trial[column]
        if state.trial[column] != taken[column]:
            sign = _sign_of_flip(taken[column])
            _add_column(state.trial_sums, state.columns[column], sign)
            price += sign * state.prices[column]
    if not state.min_columns <= size <= state.max_columns:
        return INFEASIBLE
    return _sum_gains(state.trial_sums, state.sums, 0.0) - price


@kernel
def run_tabu_search(
    state: TabuSearchState,
    guard: SideConstraints,
    ranges: Domains,
    rng: Integers,
    path: Flags2,
    values: Singles,
) -> None:
    """Start from the set ``path[0]``, and take or drop the best column at each step.

    The set and the value after each step go into ``path`` and ``values``. Where the side constraints in
    ``guard`` require it, other columns change together with that column.
    """
    if not (propagate_root(guard, ranges) and repair_columns(guard, ranges, path[0], NO_COLUMN, rng)):
        return
    column_count = len(state.columns)
    tenure = min(TENURE, column_count // COLUMNS_PER_TABU_STEP)
    sums = state.sums
    for row in range(len(sums)):
        sums[row] = state.start[row]
    size = 0
    price = 0.0
    for column in range(column_count):
        state.free_from[column] = 0
        if path[0, column]:
            _add_column(sums, state.columns[column], 1.0)
            size += 1
            price += state.prices[column]
    values[0] = _sum_gains(sums, sums, 0.0) - price

    for step in range(1, len(path)):
        # Find the best neighbour that is not tabu.
        taken = path[step - 1]
        _copy_set(taken, path[step])
        best_value = INFEASIBLE
        for column in range(column_count):
            size_limit_binds = size >= state.max_columns
            if taken[column]:
                size_limit_binds = size <= state.min_columns
            if size_limit_binds or state.free_from[column] > step:
                continue
            is_constrained = guard.first_uses[column] < guard.first_uses[column + 1]
            if is_constrained:
                _copy_set(taken, state.trial)
                state.trial[column] = not taken[column]
                if not repair_columns(guard, ranges, state.trial, column, rng):
                    continue
                value = _evaluate_trial(state, taken, price)
            else:
                sign = _sign_of_flip(taken[column])
                value = _sum_gains(sums, state.columns[column], sign) - price - sign * state.prices[column]
            if value > best_value:
                best_value = value
                if is_constrained:
                    _copy_set(state.trial, path[step])
                else:
                    _copy_set(taken, path[step])
                path[step, column] = not taken[column]
        values[step] = best_value

        # Move to it.
        for column in range(column_count):
            if path[step, column] != taken[column]:
                sign = _sign_of_flip(taken[column])
                _add_column(sums, state.columns[column], sign)
                size += int(sign)
                price += sign * state.prices[column]
                state.free_from[column] = step + 1 + tenure

"""The small subproblems into which a pricing model falls once the columns are fixed.

Each row has one subproblem for being taken and one for being left out, and others concern only the columns.
No two share an auxiliary variable. A short branch and bound gives the most that those variables can gain, or
-inf if they have no values. It never gives too little.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Bytes2, Doubles, Doubles2, Flags, Flags2, Integers
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.propagation import MIN_CHANGE, maximise_term, narrow
from mwsdsp.support.narrowing import VIOLATED

#: The search in one subproblem has at most so many nodes and depths.
MAX_NODES = 200
MAX_DEPTHS = 40

#: One node makes at most so many passes over the constraints.
MAX_PASSES = 30

#: The link of the last constraint in a list, and that of a constraint which is in no list.
END = -1
UNLISTED = -2

#: The value of a subproblem that has yet to be solved.
UNSOLVED = math.inf

#: The branching variable of a node that needs none.
NO_VARIABLE = -1


class RowSubproblems(NamedTuple):
    """Constraints ``L @ columns + A @ auxiliary <= limits``, each of which belongs to one subproblem.

    The subproblems of the taken rows come first, then those of the rows left out, and then the others. The
    limits already have the tolerance for rounding.

    Attributes
    ----------
    first_loads, loaded, loads
        The matrix L in compressed sparse columns.
    starts, variables, coefficients
        The matrix A in compressed sparse rows. The variables are counted within their subproblem.
    heads, links
        For each subproblem, a linked list of the constraints that can bind with none of their columns taken.
    first_variables, low, high, is_integer, gains
        Where each subproblem's variables begin, and their ranges, kinds and objective coefficients.
    base
        The value of each subproblem with no column taken.
    max_row_gains
        For each row, the most that taking it can gain over leaving it out. It is empty if no subproblem
        has a row.
    """

    first_loads: Integers
    loaded: Integers
    loads: Doubles
    subproblem_of: Integers
    limits: Doubles
    starts: Integers
    variables: Integers
    coefficients: Doubles
    heads: Integers
    links: Integers
    first_variables: Integers
    low: Doubles
    high: Doubles
    is_integer: Flags
    gains: Doubles
    base: Doubles
    max_row_gains: Doubles


class SubproblemWorkspace(NamedTuple):
    """The arrays in which one thread solves the subproblems of a column set.

    Attributes
    ----------
    limits, heads, links
        The limits less the loads of the set, and the lists with the loaded constraints added.
    values, is_skipped
        The value of each subproblem, and whether it is not needed.
    low, high, narrowed
        The ranges of one subproblem's variables at each depth, and those that were last narrowed.
    sums, taken
        The sum of each row, and the set.
    """

    limits: Doubles
    heads: Integers
    links: Integers
    values: Doubles
    is_skipped: Flags
    low: Doubles2
    high: Doubles2
    narrowed: Integers
    sums: Doubles
    taken: Flags

    @classmethod
    def of(cls, subproblems: RowSubproblems, rows: int) -> "SubproblemWorkspace":
        """Return a workspace for a matrix with so many ``rows``."""
        max_variables = np.diff(subproblems.first_variables).max(initial=0)
        return cls(
            limits=subproblems.limits.copy(),
            heads=subproblems.heads.copy(),
            links=subproblems.links.copy(),
            values=subproblems.base.copy(),
            is_skipped=np.zeros(len(subproblems.base), bool),
            low=np.zeros((MAX_DEPTHS, max_variables)),
            high=np.zeros((MAX_DEPTHS, max_variables)),
            narrowed=np.zeros(max_variables, np.int64),
            sums=np.zeros(rows),
            taken=np.zeros(len(subproblems.first_loads) - 1, bool),
        )


# One subproblem.


@kernel
def _propagate(subproblems: RowSubproblems, workspace: SubproblemWorkspace, index: int, depth: int) -> bool:
    """Narrow the ranges at ``depth`` by the listed constraints, and return whether those can still hold."""
    is_integer = subproblems.is_integer[subproblems.first_variables[index] :]
    for _ in range(MAX_PASSES):
        has_changed = False
        constraint = workspace.heads[index]
        while constraint != END:
            start = subproblems.starts[constraint]
            stop = subproblems.starts[constraint + 1]
            narrowed_count = narrow(
                subproblems.variables[start:stop],
                subproblems.coefficients[start:stop],
                workspace.limits[constraint],
                is_integer,
                workspace.low[depth],
                workspace.high[depth],
                workspace.narrowed,
                0.0,
                MIN_CHANGE,
            )
            if narrowed_count == VIOLATED:
                return False
            has_changed |= narrowed_count > 0
            constraint = workspace.links[constraint]
        if not has_changed:
            break
    return True


@kernel
def _choose_branching_variable(
    subproblems: RowSubproblems, workspace: SubproblemWorkspace, index: int, depth: int
) -> int:
    """Return the open integer with the smallest range in any constraint that may still be violated."""
    first = subproblems.first_variables[index]
    low = workspace.low[depth]
    high = workspace.high[depth]
    chosen = NO_VARIABLE
    chosen_width = math.inf
    constraint = workspace.heads[index]
    while constraint != END:
        max_activity = 0.0
        narrowest = chosen
        narrowest_width = chosen_width
        for term in range(subproblems.starts[constraint], subproblems.starts[constraint + 1]):
            variable = subproblems.variables[term]
            max_activity += maximise_term(subproblems.coefficients[term], low[variable], high[variable])
            width = high[variable] - low[variable]
            if subproblems.is_integer[first + variable] and 0 < width < narrowest_width:
                narrowest = variable
                narrowest_width = width
        if max_activity > workspace.limits[constraint]:
            chosen = narrowest
            chosen_width = narrowest_width
        constraint = workspace.links[constraint]
    return chosen


@kernel
def _branch_and_bound(subproblems: RowSubproblems, workspace: SubproblemWorkspace, index: int) -> float:
    """Return an upper bound on a subproblem with variables. A node that is not split counts by its bound."""
    first = subproblems.first_variables[index]
    variable_count = subproblems.first_variables[index + 1] - first
    low = workspace.low
    high = workspace.high
    for variable in range(variable_count):
        low[0, variable] = subproblems.low[first + variable]
        high[0, variable] = subproblems.high[first + variable]

    best = -math.inf
    nodes = 0
    depth = 0
    while depth >= 0:
        if not _propagate(subproblems, workspace, index, depth):
            depth -= 1
            continue
        bound = 0.0
        has_open_integer = False
        for variable in range(variable_count):
            gain = subproblems.gains[first + variable]
            bound += maximise_term(gain, low[depth, variable], high[depth, variable])
            is_open = low[depth, variable] < high[depth, variable]
            has_open_integer |= is_open and subproblems.is_integer[first + variable]

        chosen = NO_VARIABLE
        if bound > best and has_open_integer and nodes < MAX_NODES and depth + 1 < MAX_DEPTHS:
            chosen = _choose_branching_variable(subproblems, workspace, index, depth)
        if chosen == NO_VARIABLE:
            best = max(best, bound)
            depth -= 1
            continue

        # The half of the range that gains more is searched first, one level deeper.
        for variable in range(variable_count):
            low[depth + 1, variable] = low[depth, variable]
            high[depth + 1, variable] = high[depth, variable]
        middle = np.floor((low[depth, chosen] + high[depth, chosen]) / 2)
        if subproblems.gains[first + chosen] > 0:
            low[depth + 1, chosen] = middle + 1
            high[depth, chosen] = middle
        else:
            high[depth + 1, chosen] = middle
            low[depth, chosen] = middle + 1
        depth += 1
        nodes += 1
    return best


# All subproblems of a column set.


@kernel
def _load_columns(subproblems: RowSubproblems, workspace: SubproblemWorkspace, taken: Flags) -> None:
    """Subtract the loads of the ``taken`` columns, list their constraints, and mark those subproblems."""
    for column in range(len(taken)):
        if not taken[column]:
            continue
        for entry in range(subproblems.first_loads[column], subproblems.first_loads[column + 1]):
            constraint = subproblems.loaded[entry]
            index = subproblems.subproblem_of[constraint]
            if workspace.is_skipped[index]:
                continue
            workspace.limits[constraint] -= subproblems.loads[entry]
            workspace.values[index] = UNSOLVED
            if workspace.links[constraint] == UNLISTED:
                workspace.links[constraint] = workspace.heads[index]
                workspace.heads[index] = constraint


@kernel
def _solve_marked(subproblems: RowSubproblems, workspace: SubproblemWorkspace) -> None:
    """Find the value of each unsolved subproblem, and restore its limits and its list."""
    for index in range(len(workspace.values)):
        if workspace.values[index] != UNSOLVED:
            continue
        has_variables = subproblems.first_variables[index] < subproblems.first_variables[index + 1]
        value = 0.0
        if has_variables:
            value = _branch_and_bound(subproblems, workspace, index)
        constraint = workspace.heads[index]
        while constraint != END:
            if workspace.limits[constraint] < 0 and not has_variables:
                value = -math.inf
            following = workspace.links[constraint]
            workspace.limits[constraint] = subproblems.limits[constraint]
            workspace.links[constraint] = subproblems.links[constraint]
            constraint = following
        workspace.heads[index] = subproblems.heads[index]
        workspace.values[index] = value


@kernel
def solve_row_subproblems(
    subproblems: RowSubproblems,
    workspace: SubproblemWorkspace,
    taken: Flags,
    sums: Doubles,
    penalty: float,
    is_lazy: bool,
) -> float:
    """Turn each row's sum into what taking the row adds, and return what the set gains with no row.

    A row that cannot be taken adds -inf. One that must be taken adds at least the ``penalty``, which the set
    pays in advance. If ``is_lazy``, a row that cannot add anything may seem to lose less than it does.
    """
    row_count = len(subproblems.max_row_gains)
    for index in range(len(workspace.values)):
        workspace.values[index] = subproblems.base[index]
    for row in range(row_count):
        workspace.is_skipped[row] = is_lazy and sums[row] <= -subproblems.max_row_gains[row]
    _load_columns(subproblems, workspace, taken)
    _solve_marked(subproblems, workspace)

    constant = 0.0
    for index in range(2 * row_count, len(workspace.values)):
        constant += workspace.values[index]
    for row in range(row_count):
        value_if_taken = sums[row] + workspace.values[row]
        value_if_left_out = workspace.values[row_count + row]
        if value_if_left_out == -math.inf:
            sums[row] = max(value_if_taken, 0.0) + penalty
            constant += min(value_if_taken, 0.0) - penalty
            continue
        if workspace.is_skipped[row]:
            sums[row] += subproblems.max_row_gains[row]
        else:
            sums[row] = value_if_taken - value_if_left_out
        constant += value_if_left_out
    return constant


@kernel
def adjust_sets(
    subproblems: RowSubproblems,
    workspace: SubproblemWorkspace,
    sets: Flags2,
    sums: Doubles2,
    penalty: float,
    is_lazy: bool,
    constants: Doubles,
) -> None:
    """Call `solve_row_subproblems` for each of the ``sets``, and write its results to ``constants``."""
    for index in range(len(sets)):
        constants[index] = solve_row_subproblems(
            subproblems, workspace, sets[index], sums[index], penalty, is_lazy
        )


@kernel
def bound_sets(
    subproblems: RowSubproblems,
    workspace: SubproblemWorkspace,
    columns: Doubles2,
    initial_sums: Doubles,
    prices: Doubles,
    packed: Bytes2,
    bounds: Doubles,
) -> None:
    """Write to ``bounds`` the profit of each packed set if every row that has a choice takes its best."""
    sums = workspace.sums
    taken = workspace.taken
    for index in range(len(packed)):
        profit = 0.0
        for row in range(len(sums)):
            sums[row] = initial_sums[row]
        for column in range(len(taken)):
            taken[column] = packed[index, column >> 3] & (0x80 >> (column & 7)) != 0
            if taken[column]:
                profit -= prices[column]
                cells = columns[column]
                for row in range(len(sums)):
                    sums[row] += cells[row]
        profit += solve_row_subproblems(subproblems, workspace, taken, sums, 0.0, True)
        for row in range(len(sums)):
            profit += max(sums[row], 0.0)
        bounds[index] = profit

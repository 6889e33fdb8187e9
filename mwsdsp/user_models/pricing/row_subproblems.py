"""The decomposition of a pricing model into the subproblems that remain once the columns are fixed."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.propagation import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE
from mwsdsp.kernels.row_subproblems import END, UNLISTED, UNSOLVED, RowSubproblems, SubproblemWorkspace
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.pricing.row_constraints import find_single_rows, fix_row_as_taken
from mwsdsp.user_models.system import System, max_activities

#: The kernels of a `RowSubproblemSolver`.
ROW_SUBPROBLEM_KERNELS = ("adjust_sets", "bound_sets")

#: A penalty that only makes a forced row add more than nothing.
TINY_PENALTY = 1e-30

#: The work for one set is estimated for so many columns, in additions for each subproblem and each term.
TYPICAL_SET_SIZE = 3
WORK_PER_SUBPROBLEM = 4
WORK_PER_TERM = 25


class _Variables(NamedTuple):
    """The auxiliary variables of all subproblems, sorted by the subproblem that is their ``owner``."""

    owner: Indices
    low: Floats
    high: Floats
    is_integer: Mask
    gains: Floats


class _Constraints(NamedTuple):
    """The constraints ``loads @ columns + auxiliary @ variables <= limits``, and the subproblem of each."""

    owner: Indices
    loads: Any
    auxiliary: Any
    limits: Floats


def _split_into_subproblems(system: System, rows: Indices, row_count: int) -> tuple[_Constraints, _Variables]:
    """Give each constraint and variable its subproblem, and copy those of a row for the row left out.

    ``rows`` has the row of each constraint, or -1.
    """
    coefficients = system.coefficients
    has_row = rows >= 0
    _, groups = np.unique(system.components[~has_row], return_inverse=True)
    constraint_owner = rows.copy()
    constraint_owner[~has_row] = 2 * row_count + groups
    terms = coefficients.auxiliary.tocoo()
    variable_owner = np.zeros(len(system.low), np.int64)
    variable_owner[terms.col] = constraint_owner[terms.row]

    copied_constraints = np.flatnonzero(has_row)
    copied_variables = np.flatnonzero(variable_owner < row_count)
    variable_owner = np.append(variable_owner, row_count + variable_owner[copied_variables])
    order = np.argsort(variable_owner, kind="stable")
    originals = np.append(np.arange(len(system.low)), copied_variables)[order]
    variables = _Variables(
        owner=variable_owner[order],
        low=system.low[originals],
        high=system.high[originals],
        is_integer=system.is_integer[originals],
        gains=system.gains[originals],
    )

    loads_if_taken, limits_if_taken = fix_row_as_taken(system)
    limits_if_left_out = system.limits - coefficients.blocks @ np.ones(1)
    copied_terms = coefficients.auxiliary[copied_constraints][:, copied_variables]
    auxiliary = sparse.csr_array(sparse.block_diag([coefficients.auxiliary, copied_terms], "csr"))
    constraints = _Constraints(
        owner=np.append(constraint_owner, row_count + rows[copied_constraints]),
        loads=sparse.vstack([loads_if_taken, coefficients.columns[copied_constraints]], "csr"),
        auxiliary=auxiliary[:, order],
        limits=np.append(limits_if_taken, limits_if_left_out[copied_constraints]),
    )
    return constraints, variables


def _drop_redundant(constraints: _Constraints, variables: _Variables) -> _Constraints:
    """Raise the limits by the tolerance for rounding, and keep the constraints that some set can violate."""
    owner, loads, auxiliary, limits = constraints
    magnitudes = np.nan_to_num(np.maximum(np.abs(variables.low), np.abs(variables.high)), posinf=0)
    sizes = np.abs(limits) + abs(loads).sum(axis=1) + abs(auxiliary) @ magnitudes
    limits = limits + ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * sizes
    max_loads = loads.maximum(0).sum(axis=1)
    kept = np.flatnonzero(max_activities(auxiliary, variables.low, variables.high) + max_loads > limits)
    return _Constraints(owner[kept], loads[kept], auxiliary[kept], limits[kept])


def _link_binding(constraints: _Constraints, variables: _Variables, count: int) -> tuple[Indices, Indices]:
    """Return the heads and the links of the lists of constraints that can bind with no column taken."""
    heads = np.full(count, END)
    links = np.full(len(constraints.limits), UNLISTED)
    can_bind = max_activities(constraints.auxiliary, variables.low, variables.high) > constraints.limits
    for constraint in np.flatnonzero(can_bind).tolist():
        owner = constraints.owner[constraint]
        links[constraint] = heads[owner]
        heads[owner] = constraint
    return heads, links


def _bound_row_gains(constraints: _Constraints, variables: _Variables, row_count: int) -> Floats:
    """Return the most that taking each row gains. That is known only if leaving it out is unconstrained."""
    gains = variables.gains
    best_values = np.select([gains > 0, gains < 0], [variables.high, variables.low])
    max_gains = np.bincount(variables.owner, gains * best_values, 2 * row_count)
    constraint_counts = np.bincount(constraints.owner, minlength=2 * row_count)
    left_out = slice(row_count, 2 * row_count)
    return np.where(constraint_counts[left_out] == 0, max_gains[:row_count] - max_gains[left_out], np.inf)


def build_row_subproblems(system: System) -> RowSubproblems:
    """Return the unsolved subproblems of a ``system`` in which each component mentions at most one row."""
    rows = find_single_rows(system)
    row_count = 0
    if (rows >= 0).any():
        row_count = system.shape[0]
    constraints, variables = _split_into_subproblems(system, rows, row_count)
    count = max(2 * row_count, constraints.owner.max(initial=-1) + 1)
    constraints = _drop_redundant(constraints, variables)
    heads, links = _link_binding(constraints, variables, count)
    loads = constraints.loads.tocsc()
    auxiliary = constraints.auxiliary
    first_variables = np.searchsorted(variables.owner, np.arange(count + 1))
    local_variables = auxiliary.indices - first_variables[variables.owner[auxiliary.indices]]
    return RowSubproblems(
        first_loads=loads.indptr.astype(np.int64),
        loaded=loads.indices.astype(np.int64),
        loads=loads.data.astype(float),
        subproblem_of=constraints.owner.astype(np.int64),
        limits=constraints.limits,
        starts=auxiliary.indptr.astype(np.int64),
        variables=local_variables.astype(np.int64),
        coefficients=auxiliary.data.astype(float),
        heads=heads,
        links=links,
        first_variables=first_variables,
        low=variables.low,
        high=variables.high,
        is_integer=variables.is_integer,
        gains=variables.gains,
        base=np.full(count, UNSOLVED),
        max_row_gains=_bound_row_gains(constraints, variables, row_count),
    )


class RowSubproblemSolver:
    """A solver that says which rows a column set forbids or forces, and what the auxiliary variables gain.

    Creating one waits for its kernels.
    """

    def __init__(self, system: System) -> None:
        kernels = kernel_loader.load(Deadline(), *ROW_SUBPROBLEM_KERNELS)
        assert kernels
        self._kernels = kernels
        self._row_count, column_count = system.shape
        self.subproblems = build_row_subproblems(system)
        self.max_gain = system.max_gain

        workspace = self.new_workspace()
        empty_set = np.zeros((1, column_count), bool)
        sums = np.zeros((1, self._row_count))
        kernels.adjust_sets(self.subproblems, workspace, empty_set, sums, 0.0, False, np.zeros(1))
        self.subproblems.base[:] = workspace.values

    def new_workspace(self) -> SubproblemWorkspace:
        """Return a workspace for one thread."""
        return SubproblemWorkspace.of(self.subproblems, self._row_count)

    @property
    def work(self) -> float:
        """An estimate of the additions for one set with a few columns."""
        subproblems = self.subproblems
        loaded_constraints = TYPICAL_SET_SIZE * np.diff(subproblems.first_loads).mean()
        terms_per_constraint = 1 + len(subproblems.coefficients) / (len(subproblems.limits) + 1)
        term_work = WORK_PER_TERM * loaded_constraints * terms_per_constraint
        return float(WORK_PER_SUBPROBLEM * len(subproblems.base) + term_work)

    def adjusted(
        self, sets: Mask, sums: Floats, penalty: float = TINY_PENALTY, is_lazy: bool = True
    ) -> tuple[Floats, Floats]:
        """Return what each row adds to each set, given its ``sums``, and what each set gains with no row.

        `mwsdsp.kernels.row_subproblems.solve_row_subproblems` explains the other parameters.
        """
        sets = np.ascontiguousarray(sets, bool)
        sums = np.array(sums, float, order="C")
        constants = np.zeros(len(sets))
        workspace = self.new_workspace()
        self._kernels.adjust_sets(self.subproblems, workspace, sets, sums, penalty, is_lazy, constants)
        return sums, constants

    def bounds(self, packed: np.ndarray, columns: Floats, initial_sums: Floats, prices: Floats) -> Floats:
        """Return an upper bound on the profit of each packed set, given the profits of the ``columns``."""
        bounds = np.zeros(len(packed))
        workspace = self.new_workspace()
        self._kernels.bound_sets(self.subproblems, workspace, columns, initial_sums, prices, packed, bounds)
        return bounds

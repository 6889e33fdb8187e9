"""The compact model: K copies of the pricing model, the master's constraints, and disjointness or coverage.

=========  ==================================================================
Variable   Meaning
=========  ==================================================================
used       whether copy k holds a submatrix
takes_row  whether it takes row i
takes_col  whether it takes column j
covers     their product, only for a cell with a weight or in a constraint
auxiliary  the pricing model's other variables for each copy, and the master's
=========  ==================================================================

A pricing constraint ``a x <= b`` becomes ``a x <= b used`` in each copy, so an unused copy may be all 0.

Lines can be fixed. A line that is fixed in a submatrix shares the variable ``used``, so the submatrix may
still be dropped, and its cells share the variables of their other lines. With most lines fixed the model is
small, and is one step of the fix-and-optimise search.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Block, Floats, Indices, Mask, memberships
from mwsdsp.rules import Rules
from mwsdsp.user_models.program_builder import ABSENT, ProgramBuilder
from mwsdsp.user_models.system import COUNT, System, max_activities, variable_slices

#: The states of a line in a `Neighbourhood`: left out, taken if the submatrix is used, or left to the solver.
OUT, IN, FREE = range(3)


class Neighbourhood(NamedTuple):
    """The state of each row and each column, with one row of each array for each submatrix."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def all_free(cls, k: int, shape: tuple[int, ...]) -> "Neighbourhood":
        """Return the neighbourhood that holds every solution."""
        return cls(np.full((k, shape[0]), FREE), np.full((k, shape[1]), FREE))

    @classmethod
    def around(cls, blocks: Sequence[Block], shape: tuple[int, ...]) -> "Neighbourhood":
        """Return the neighbourhood in which every line is fixed as the ``blocks`` have it."""
        rows, columns = memberships(blocks, shape)
        return cls(np.where(rows, IN, OUT), np.where(columns, IN, OUT))

    @classmethod
    def with_free_rows(cls, column_sets: Mask, shape: tuple[int, ...]) -> "Neighbourhood":
        """Return the neighbourhood of all submatrices with these ``column_sets``."""
        return cls(np.full((len(column_sets), shape[0]), FREE), np.where(column_sets, IN, OUT))

    @classmethod
    def with_free_columns(cls, blocks: Sequence[Block], shape: tuple[int, ...]) -> "Neighbourhood":
        """Return the neighbourhood of all submatrices with the rows of the ``blocks``."""
        return cls(cls.around(blocks, shape).rows, np.full((len(blocks), shape[1]), FREE))

    def without_forbidden_lines(self, is_forbidden: Mask) -> "Neighbourhood":
        """Leave out each free line that has a forbidden cell in a line that is fixed in."""
        rows = self.rows.copy()
        columns = self.columns.copy()
        for row_states, column_states in zip(rows, columns, strict=True):
            is_barred_row = is_forbidden[:, column_states == IN].any(axis=1)
            is_barred_column = is_forbidden[row_states == IN].any(axis=0)
            row_states[is_barred_row & (row_states == FREE)] = OUT
            column_states[is_barred_column & (column_states == FREE)] = OUT
        return Neighbourhood(rows, columns)


@dataclass(frozen=True, eq=False)
class CompactData:
    """What a compact model is built from.

    Attributes
    ----------
    weights
        What each covered cell adds; -inf is a forbidden cell.
    row_costs, column_costs, block_cost
        What a submatrix pays for each line, and for being used. The costs in the ``rules`` are among them.
    pricing, master
        The constraints on each submatrix, and those on all together.
    """

    weights: Floats
    row_costs: Floats
    column_costs: Floats
    block_cost: float
    rules: Rules
    pricing: System
    master: System

    @cached_property
    def is_forbidden(self) -> Mask:
        """Which cells no submatrix may cover."""
        return np.isneginf(self.weights)

    @cached_property
    def needs_variable(self) -> Mask:
        """Which of the other cells have a weight, or a term in a constraint."""
        is_needed = np.ascontiguousarray(self.weights != 0)
        for system in (self.pricing, self.master):
            is_needed.flat[system.coefficients.cells.indices] = True
        return is_needed & ~self.is_forbidden

    def estimate_nonzeros(self, k: int) -> int:
        """Return about how many coefficients the model has with ``k`` copies and no line fixed."""
        per_copy = 7 * self.needs_variable.sum() + 3 * self.is_forbidden.sum() + 2 * sum(self.weights.shape)
        per_copy += self.pricing.matrix.nnz + self.master.matrix.nnz
        pairs = 0
        if not (self.rules.overlap or self.rules.exclusive):
            pairs = k * (k - 1) // 2
        return k * int(per_copy) + pairs * 3 * sum(self.weights.shape)


class Copy(NamedTuple):
    """The indices of one submatrix's variables in the program.

    Attributes
    ----------
    rows, columns
        One for each line: `ABSENT` if it is left out, and ``used`` if it is fixed in.
    cells, covers
        The cells that it may cover and that need a variable, counted row by row, and the variable of each.
    is_product
        Which of those have a variable of their own, since their row and their column are both free.
    """

    used: int
    rows: Indices
    columns: Indices
    cells: Indices
    covers: Indices
    is_product: Mask
    auxiliary: Indices


class CompactModel:
    """The compact model of one neighbourhood, as a `Program` and the meaning of its variables.

    Attributes
    ----------
    copies, master_auxiliary
        Where the variables of each submatrix are, and the master's own.
    constraint_names
        What each constraint guarantees, or what the user calls it.
    pricing_constraints, row_limits, master_constraints
        Where these constraints are in the program. The first two have an entry for each copy: the pricing
        model's constraints, with `ABSENT` for those that cannot bind, and the least and the most rows.
    """

    program: Program
    master_constraints: Indices

    def __init__(self, data: CompactData, neighbourhood: Neighbourhood) -> None:
        self.data = data
        self._builder = ProgramBuilder()
        self.pricing_constraints: list[Indices] = []
        self.row_limits: list[Indices] = []
        self._states = neighbourhood.without_forbidden_lines(data.is_forbidden)
        self.copies = [self._add_variables(*states) for states in zip(*self._states, strict=True)]
        for copy in self.copies:
            self._add_rules(copy)
            self._add_pricing_model(copy)
        self.master_auxiliary = self._add_master()
        if data.rules.overlap:
            self._add_coverage()
        else:
            self._add_cell_weights()
            self._add_disjointness()
        self._add_products()
        self._break_symmetry()
        self.program = self._builder.build()
        self.constraint_names = self._builder.constraint_names()

    def blocks_in(self, values: Floats) -> list[Block]:
        """Return the submatrices of a solution of the program."""
        is_set = np.append(values > 0.5, False)  # The last entry serves the absent variables.
        blocks = [Block.where(is_set[copy.rows], is_set[copy.columns]) for copy in self.copies]
        return [block for block in blocks if block.size]

    def with_every_copy_used(self) -> Program:
        """Return the program in which no submatrix may be dropped. Its LP is tighter."""
        lower = self.program.low.copy()
        lower[[copy.used for copy in self.copies]] = 1
        return replace(self.program, low=lower)

    def _add_variables(self, row_states: np.ndarray, column_states: np.ndarray) -> Copy:
        builder = self._builder
        used = int(builder.add_variables(1)[0])
        rows = self._add_lines(row_states, used)
        columns = self._add_lines(column_states, used)

        may_be_covered = np.outer(rows != ABSENT, columns != ABSENT)
        cell_rows, cell_columns = np.nonzero(may_be_covered & self.data.needs_variable)
        is_product = (row_states[cell_rows] == FREE) & (column_states[cell_columns] == FREE)
        covers = np.where(column_states[cell_columns] == IN, rows[cell_rows], columns[cell_columns])
        covers[is_product] = builder.add_variables(int(is_product.sum()))

        pricing = self.data.pricing
        auxiliary = builder.add_variables(
            len(pricing.low), np.minimum(pricing.low, 0), np.maximum(pricing.high, 0), pricing.is_integer
        )
        cells = cell_rows * len(columns) + cell_columns
        return Copy(used, rows, columns, cells, covers, is_product, auxiliary)

    def _add_lines(self, states: np.ndarray, used: int) -> Indices:
        variables = np.where(states == IN, used, ABSENT)
        variables[states == FREE] = self._builder.add_variables(int((states == FREE).sum()))
        return variables

    def _add_rules(self, copy: Copy) -> None:
        """Add the costs, the size limits and the forbidden cells of one submatrix."""
        builder = self._builder
        data = self.data
        builder.add_to_objective([copy.used], -data.block_cost)
        builder.add_to_objective(copy.rows, -data.row_costs)
        builder.add_to_objective(copy.columns, -data.column_costs)

        min_rows, max_rows, min_columns, max_columns = data.rules.sizes(data.weights.shape)
        self.row_limits.append(self._limit_size("rows", copy.rows, copy.used, min_rows, max_rows))
        self._limit_size("cols", copy.columns, copy.used, min_columns, max_columns)

        may_be_covered = np.outer(copy.rows != ABSENT, copy.columns != ABSENT)
        rows, columns = np.nonzero(may_be_covered & data.is_forbidden)
        variables = np.column_stack([copy.rows[rows], copy.columns[columns], np.full(len(rows), copy.used)])
        builder.add_sums("forbidden_avoided", variables, [1, 1, -1], 0)

    def _limit_size(self, side: str, lines: Indices, used: int, minimum: int, maximum: int) -> Indices:
        variables = np.append(lines, used)[None]
        ones = np.ones(len(lines))
        maximum = min(maximum, int((lines != ABSENT).sum()))
        lower = self._builder.add_sums(f"enough_{side}", variables, np.append(-ones, minimum), 0)
        upper = self._builder.add_sums(f"not_too_many_{side}", variables, np.append(ones, -maximum), 0)
        return np.append(lower, upper)

    def _restate(self, system: System, copy: Copy, auxiliary: Indices) -> sparse.csr_array:
        """Return the coefficients in ``system`` of one copy's variables and of the ``auxiliary`` ones."""
        where = variable_slices(system.shape)
        sources = np.concatenate(
            [
                [COUNT],
                where.rows.start + np.arange(len(copy.rows)),
                where.columns.start + np.arange(len(copy.columns)),
                where.cells.start + copy.cells,
                where.auxiliary.start + np.arange(len(auxiliary)),
            ]
        )
        targets = np.concatenate([[copy.used], copy.rows, copy.columns, copy.covers, auxiliary])
        is_present = targets != ABSENT
        entries = (np.ones(is_present.sum()), (sources[is_present], targets[is_present]))
        substitution = sparse.csr_array(entries, (system.matrix.shape[1], self._builder.variable_count))
        return sparse.csr_array(system.matrix @ substitution)

    def _add_pricing_model(self, copy: Copy) -> None:
        """Add the constraints of one copy that can bind, and what its auxiliary variables gain."""
        builder = self._builder
        pricing = self.data.pricing
        matrix = self._restate(pricing, copy, copy.auxiliary)
        lower = np.zeros(builder.variable_count)
        upper = np.ones(builder.variable_count)
        lower[copy.used] = 1
        lower[copy.auxiliary] = pricing.low
        upper[copy.auxiliary] = pricing.high
        binding = np.flatnonzero(max_activities(matrix, lower, upper) > 0)
        constraints = np.full(len(pricing), ABSENT)
        constraints[binding] = builder.add_matrix(pricing.names[binding], matrix[binding], 0)
        self.pricing_constraints.append(constraints)
        builder.add_to_objective(copy.auxiliary, pricing.gains)

        # A range was widened to hold 0. It must hold again in a used copy, and an unused one must not gain.
        variables = np.column_stack([copy.auxiliary, np.full(len(copy.auxiliary), copy.used)])
        ones = np.ones(len(variables))
        needs_lower = (pricing.low > 0) | (pricing.gains < 0)
        needs_upper = (pricing.high < 0) | (pricing.gains > 0)
        above_lower = np.column_stack([-ones, pricing.low])
        below_upper = np.column_stack([ones, -pricing.high])
        builder.add_sums("auxiliary_in_range", variables[needs_lower], above_lower[needs_lower], 0)
        builder.add_sums("auxiliary_in_range", variables[needs_upper], below_upper[needs_upper], 0)

    def _add_master(self) -> Indices:
        """Add the master's constraints on the sum of all copies, and return its auxiliary variables."""
        builder = self._builder
        master = self.data.master
        auxiliary = builder.add_variables(len(master.low), master.low, master.high, master.is_integer)
        builder.add_to_objective(auxiliary, master.gains)
        matrix = self._restate(master, self.copies[0], auxiliary)
        for copy in self.copies[1:]:
            matrix = matrix + self._restate(master, copy, auxiliary[:0])
        self.master_constraints = builder.add_matrix(master.names, matrix, master.limits)
        return auxiliary

    def _covers_by_cell(self) -> tuple[Indices, Floats]:
        """Return the distinct lists of the variables that cover a weighted cell, and the weight of each.

        Cells with the same variables and the same sign are one entry, as overlap groups are in the master.
        """
        weights = self.data.weights.ravel()
        cells = np.unique(np.concatenate([copy.cells for copy in self.copies]))
        covers = np.full((len(cells), len(self.copies)), ABSENT)
        for number, copy in enumerate(self.copies):
            covers[np.searchsorted(cells, copy.cells), number] = copy.covers
        signed = np.column_stack([covers, weights[cells] > 0])
        groups, group_of = np.unique(signed, axis=0, return_inverse=True)
        return groups[:, :-1], np.bincount(group_of.ravel(), weights[cells], len(groups)).astype(float)

    def _add_coverage(self) -> None:
        """Count each cell once, however many submatrices cover it."""
        builder = self._builder
        covers, weights = self._covers_by_cell()
        is_shared = ((covers != ABSENT).sum(axis=1) > 1) & (weights != 0)
        builder.add_to_objective(covers[~is_shared], weights[~is_shared, None])

        covers = covers[is_shared]
        weights = weights[is_shared]
        covered = builder.add_variables(len(weights))
        builder.add_to_objective(covered, weights)
        gains = np.column_stack([covered, covers])[weights > 0]
        builder.add_sums("gain_needs_cover", gains, [1] + [-1] * len(self.copies), 0)
        for of_copy in covers.T:
            losses = np.column_stack([of_copy, covered])[(weights < 0) & (of_copy != ABSENT)]
            builder.add_sums("loss_is_paid", losses, [1, -1], 0)

    def _add_cell_weights(self) -> None:
        weights = self.data.weights.ravel()
        for copy in self.copies:
            self._builder.add_to_objective(copy.covers, weights[copy.cells])

    def _add_disjointness(self) -> None:
        """Keep the submatrices from sharing a cell, or an exclusive line."""
        rules = self.data.rules
        rows = np.array([copy.rows for copy in self.copies])
        columns = np.array([copy.columns for copy in self.copies])
        if rules.rows.exclusive:
            self._add_at_most_one("row_taken_once", rows.T)
        if rules.columns.exclusive:
            self._add_at_most_one("col_taken_once", columns.T)
        if rules.exclusive:
            return

        is_row_fixed = self._states.rows == IN
        is_column_fixed = self._states.columns == IN
        for holders in _maximal_sets(is_column_fixed.T):
            self._add_at_most_one("cell_used_once", rows[holders].T)
        for holders in _maximal_sets(is_row_fixed.T):
            self._add_at_most_one("cell_used_once", columns[holders].T)
        is_settled = (is_row_fixed @ is_row_fixed.T) | (is_column_fixed @ is_column_fixed.T)
        for first, second in itertools.combinations(range(len(self.copies)), 2):
            if not is_settled[first, second]:
                self._keep_apart(rows[[first, second]].T, columns[[first, second]].T)

        # These are implied for integers. Without them the LP would earn a positive cell once in each copy.
        if any(copy.is_product.any() for copy in self.copies):
            covers, weights = self._covers_by_cell()
            self._add_at_most_one("cell_used_once", covers[weights > 0])

    def _add_at_most_one(self, name: str, variables: Indices) -> None:
        can_bind = (variables != ABSENT).sum(axis=1) > 1
        self._builder.add_sums(name, np.unique(variables[can_bind], axis=0), 1, 1)

    def _keep_apart(self, row_pairs: Indices, column_pairs: Indices) -> None:
        """Let two submatrices share rows or columns, but not both."""
        row_pairs = row_pairs[(row_pairs != ABSENT).all(axis=1)]
        column_pairs = column_pairs[(column_pairs != ABSENT).all(axis=1)]
        if not (len(row_pairs) and len(column_pairs)):
            return
        builder = self._builder
        (shares_rows,) = builder.add_variables(1)
        by_row = np.column_stack([row_pairs, np.full(len(row_pairs), shares_rows)])
        by_column = np.column_stack([column_pairs, np.full(len(column_pairs), shares_rows)])
        builder.add_sums("rows_apart", by_row, [1, 1, -1], 1)
        builder.add_sums("cols_apart", by_column, [1, 1, 1], 2)

    def _add_products(self) -> None:
        """Tie each cell's own variable to its lines, on the side to which the rest of the model pushes it."""
        builder = self._builder
        if not any(copy.is_product.any() for copy in self.copies):
            return
        rest = builder.build()
        is_pushed_up = rest.objective_coefficients > 0
        is_pushed_down = rest.objective_coefficients < 0
        # A cut that only tightens the LP needs no exact product.
        terms = rest.matrix[np.flatnonzero(builder.constraint_names() != "cell_used_once")]
        is_pushed_up[terms.indices[terms.data < 0]] = True
        is_pushed_down[terms.indices[terms.data > 0]] = True
        for copy in self.copies:
            covers = copy.covers[copy.is_product]
            rows, columns = np.divmod(copy.cells[copy.is_product], len(copy.columns))
            rows = copy.rows[rows]
            columns = copy.columns[columns]
            up = is_pushed_up[covers]
            builder.add_sums("cover_needs_row", np.column_stack([covers, rows])[up], [1, -1], 0)
            builder.add_sums("cover_needs_col", np.column_stack([covers, columns])[up], [1, -1], 0)
            variables = np.column_stack([rows, columns, covers, np.full(len(covers), copy.used)])
            builder.add_sums("both_force_cover", variables[is_pushed_down[covers]], [1, 1, -1, -1], 0)

    def _break_symmetry(self) -> None:
        """Of the copies in which nothing is fixed, the used ones come first."""
        is_free = (self._states.rows == FREE).all(axis=1) & (self._states.columns == FREE).all(axis=1)
        used = np.array([copy.used for copy in self.copies])[is_free]
        self._builder.add_sums("used_first", np.column_stack([used[1:], used[:-1]]), [1, -1], 0)


def _maximal_sets(sets: Mask) -> Mask:
    """Return the distinct ``sets`` of two or more members that lie within no other."""
    sets = np.unique(sets[sets.sum(axis=1) > 1], axis=0)
    lies_within = ~(sets @ ~sets.T)
    return sets[lies_within.sum(axis=1) == 1]

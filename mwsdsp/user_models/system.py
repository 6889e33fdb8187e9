"""Linear inequalities about submatrices: the one form that every model of a user's is read into."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mwsdsp.backends.conditioning import ROUNDING, STEP_SLACK, condition_program
from mwsdsp.backends.program import Program
from mwsdsp.blocks import Block, Floats, Indices, Mask, memberships
from mwsdsp.user_models.nonlinear import Expression

#: What rules a submatrix out in advance leaves this share of an inequality's terms for rounding.
SLACK = 1e-9

#: The index of the variable that counts the submatrices.
COUNT = 0

#: The name of the inequalities that only serve to over-estimate a nonlinear value.
OVER_ESTIMATE = "the over-estimate of the objective"

#: Finite numbers that stand in for infinity and for 0.
HUGE = 1e300
TINY = 1e-300


class ByKind(NamedTuple):
    """One value for each kind of variable in a `System`. ``blocks`` is for the count of submatrices."""

    blocks: Any
    rows: Any
    columns: Any
    cells: Any
    auxiliary: Any = None


def max_activity(factors: Floats, low: Floats, high: Floats) -> float:
    """Return the largest value of a linear form within ranges that may be infinite."""
    return float(factors @ np.where(factors > 0, high, np.where(factors < 0, low, 0)))


def max_activities(matrix: Any, low: Floats, high: Floats) -> Floats:
    """Return the `max_activity` of each constraint in a sparse ``matrix``."""
    terms = matrix.tocoo()
    ends = np.where(terms.data > 0, high[terms.col], np.where(terms.data < 0, low[terms.col], 0))
    return np.bincount(terms.row, terms.data * ends, matrix.shape[0]).astype(float)


def variable_slices(shape: tuple[int, ...]) -> ByKind:
    """Return where each kind of variable lies among those of a system."""
    rows, columns, cells, auxiliary = accumulate([1, shape[0], shape[1], shape[0] * shape[1]])
    return ByKind(
        slice(COUNT, rows),
        slice(rows, columns),
        slice(columns, cells),
        slice(cells, auxiliary),
        slice(auxiliary, None),
    )


@dataclass(frozen=True, eq=False)
class NonlinearValue:
    """The part of a submatrix's value that is not linear.

    Attributes
    ----------
    expression, sums
        The value in the user's units is the expression of these linear sums. They are stated as a system
        with one row for each argument, whose limits mean nothing.
    estimate, unit
        The auxiliary variable that stands for the value among the inequalities, and the unit that it counts
        in. The inequalities named `OVER_ESTIMATE` let it reach at least the true value.
    is_estimate_exact
        Whether they also keep it from exceeding the true value.
    """

    expression: Expression
    sums: "System"
    estimate: int
    unit: float = 1.0
    is_estimate_exact: bool = False

    @property
    def needs_auxiliaries(self) -> bool:
        """Whether a sum holds an auxiliary variable, so that the lines alone do not give the value."""
        return bool(self.sums.mentions.auxiliary.any())


@dataclass(frozen=True, eq=False)
class System:
    """The inequalities ``matrix @ x <= limits``, for one submatrix or for several together.

    x counts the submatrices, then those that hold each row, each column and each cell. The model's
    auxiliary variables come last.

    Attributes
    ----------
    names
        What the user calls each inequality.
    low, high, is_integer, gains
        The range of each auxiliary variable, whether it is an integer, and what it adds to the objective.
    nonlinear
        A value that one of the auxiliary variables only over-estimates. Code that ignores this still gets
        valid bounds, but not the true value of a submatrix.
    """

    shape: tuple[int, ...]
    matrix: Any
    limits: Floats
    names: np.ndarray
    low: Floats
    high: Floats
    is_integer: Mask
    gains: Floats
    nonlinear: NonlinearValue | None = None

    def __len__(self) -> int:
        return len(self.limits)

    @cached_property
    def coefficients(self) -> ByKind:
        """The coefficients of each kind of variable."""
        return ByKind(*(self.matrix[:, kind] for kind in variable_slices(self.shape)))

    @cached_property
    def mentions(self) -> ByKind:
        """For each kind of variable, which inequalities have one."""
        return ByKind(*(np.diff(kind.indptr) > 0 for kind in self.coefficients))

    @cached_property
    def _count_coefficients(self) -> Floats:
        return self.coefficients.blocks @ np.ones(1)

    @cached_property
    def max_gain(self) -> float:
        """The most that the auxiliary variables can add, by their ranges alone."""
        return max_activity(self.gains, self.low, self.high)

    @cached_property
    def components(self) -> Indices:
        """A number for each inequality, which those share that auxiliary variables connect."""
        if not len(self.low):
            return np.arange(len(self))
        auxiliary = self.coefficients.auxiliary
        graph = sparse.block_array([[None, auxiliary], [auxiliary.T, None]])
        _, labels = connected_components(graph, directed=False)
        return np.asarray(labels[: len(self)])

    @cached_property
    def involves_gains(self) -> Mask:
        """Which inequalities bear on what the auxiliary variables add."""
        holds_gain = abs(self.coefficients.auxiliary) @ (self.gains != 0) > 0
        return np.isin(self.components, self.components[holds_gain])

    @cached_property
    def involves_rows(self) -> Mask:
        """Which inequalities bear on the rows that are taken."""
        return np.isin(self.components, self.components[self.mentions.rows | self.mentions.cells])

    @cached_property
    def on_columns(self) -> "System":
        """The inequalities in the columns alone that can rule out a set, whatever that set would gain."""
        system = self.subsystem(~self.involves_rows)
        auxiliary = system.coefficients.auxiliary
        # A variable that is only ever pushed one way may as well be at that end.
        only_rises = auxiliary.maximum(0).sum(axis=0) == 0
        only_falls = auxiliary.minimum(0).sum(axis=0) == 0
        low = np.where(only_rises, np.nan_to_num(system.high, posinf=HUGE), system.low)
        high = np.where(only_falls & ~only_rises, np.nan_to_num(system.low, neginf=-HUGE), system.high)
        with np.errstate(all="ignore"):
            activities = max_activities(auxiliary, low, high)
            activities += system.coefficients.columns.maximum(0).sum(axis=1)
        always_holds = activities + system._count_coefficients <= system.limits
        return system.subsystem(~always_holds)

    def clip_multipliers(self, multipliers: Floats) -> Floats:
        """Cut the ``multipliers`` back until no auxiliary variable gains by running to an infinite end."""
        for sign, ends in ((1, self.high), (-1, self.low)):
            is_unbounded = np.isinf(ends)
            if not is_unbounded.any():
                continue
            terms = (-sign * self.coefficients.auxiliary[:, is_unbounded]).maximum(0).tocoo()
            pushes = np.maximum(multipliers @ terms, TINY)
            allowed_pushes = (1 - SLACK) * -sign * self.gains[is_unbounded]
            shares = np.clip(allowed_pushes, 0, pushes) / pushes
            factors = np.ones(len(self))
            np.minimum.at(factors, terms.row[terms.data > 0], shares[terms.col[terms.data > 0]])
            multipliers = multipliers * factors
        return multipliers

    def subsystem(self, kept: Mask) -> "System":
        """Return some of the inequalities, with the auxiliary variables that they have.

        That is a relaxation. Of a nonlinear value it knows only the over-estimate.
        """
        matrix = self.matrix[np.flatnonzero(kept)]
        first = variable_slices(self.shape).auxiliary.start
        is_auxiliary = matrix.indices >= first
        used, renumbered = np.unique(matrix.indices[is_auxiliary] - first, return_inverse=True)
        matrix.indices[is_auxiliary] = first + renumbered
        matrix.resize(matrix.shape[0], first + len(used))
        return System(
            self.shape,
            matrix,
            self.limits[kept],
            self.names[kept],
            self.low[used],
            self.high[used],
            self.is_integer[used],
            self.gains[used],
        )

    def combined_with(self, other: "System") -> "System":
        """Return the inequalities and auxiliary variables of both, with this one's nonlinear value."""
        first = variable_slices(self.shape).auxiliary.start
        shared = sparse.vstack([self.matrix[:, :first], other.matrix[:, :first]])
        auxiliary = sparse.block_diag([self.coefficients.auxiliary, other.coefficients.auxiliary])
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("limits", "names", "low", "high", "is_integer", "gains")
        }
        return replace(self, matrix=sparse.csr_array(sparse.hstack([shared, auxiliary], "csr")), **arrays)

    def transposed(self) -> "System":
        """Return the same system for the transposed matrix."""
        row_count, column_count = self.shape
        old = self.coefficients
        cells = old.cells.copy()
        rows, columns = np.divmod(cells.indices, column_count)
        cells.indices = columns * row_count + rows
        cells.has_sorted_indices = False
        matrix = sparse.hstack([old.blocks, old.columns, old.rows, cells, old.auxiliary], "csr")
        nonlinear = self.nonlinear
        if nonlinear:
            nonlinear = replace(nonlinear, sums=nonlinear.sums.transposed())
        return replace(self, shape=(column_count, row_count), matrix=matrix, nonlinear=nonlinear)

    def given_columns(self, columns: Mask) -> tuple[Any, Floats]:
        """Return each row's coefficient for one submatrix with these ``columns``, and the constant rest."""
        coefficients = self.coefficients
        cells = coefficients.cells.tocoo()
        cell_rows, cell_columns = np.divmod(cells.col, self.shape[1])
        entries = (cells.data * columns[cell_columns], (cells.row, cell_rows))
        by_row = coefficients.rows + sparse.csr_array(entries, coefficients.rows.shape)
        return by_row, self._count_coefficients + coefficients.columns @ columns

    def for_one_submatrix(self) -> tuple[Any, Floats]:
        """Return the coefficients of the rows, the columns and the auxiliary variables, and their limits."""
        coefficients = self.coefficients
        matrix = sparse.hstack([coefficients.rows, coefficients.columns, coefficients.auxiliary], "csr")
        return matrix, self.limits - self._count_coefficients

    def usage(self, blocks: Sequence[Block]) -> Floats:
        """Return what each block adds to each inequality, with one column to a block."""
        coefficients = self.coefficients
        rows, columns = memberships(blocks, self.shape)
        usage = coefficients.blocks.toarray() + coefficients.rows @ rows.T + coefficients.columns @ columns.T
        if coefficients.cells.nnz:
            for number in range(len(blocks)):
                usage[:, number] += coefficients.cells @ np.outer(rows[number], columns[number]).ravel()
        return usage

    def fractional_slack(self, values: Floats, rows: Floats, columns: Floats) -> Floats:
        """Return the slack of each inequality for these fractional ``values`` of blocks with those lines."""
        coefficients = self.coefficients
        used = coefficients.blocks @ values.sum(keepdims=True) + coefficients.rows @ (values @ rows)
        slack = self.limits - (used + coefficients.columns @ (values @ columns))
        if coefficients.cells.nnz:
            slack -= coefficients.cells @ ((rows.T * values) @ columns).ravel()
        return slack

    def slack(self, blocks: Sequence[Block]) -> Floats:
        """Return how far each inequality is from being broken by ``blocks``, with all auxiliaries at 0."""
        sizes = np.abs(self.limits) + self._absolute.usage(blocks).sum(axis=1)
        return self.limits - self.usage(blocks).sum(axis=1) + ROUNDING * sizes

    @cached_property
    def _absolute(self) -> "System":
        return replace(self, matrix=abs(self.matrix))

    def prices(self, multipliers: Floats) -> ByKind:
        """Return what each variable pays under these ``multipliers`` of the inequalities."""
        by_variable = self._by_variable
        cells = 0.0
        if self.coefficients.cells.nnz:
            cells = (multipliers @ self.coefficients.cells).reshape(self.shape)
        return ByKind(
            float((by_variable.blocks @ multipliers)[0]),
            by_variable.rows @ multipliers,
            by_variable.columns @ multipliers,
            cells,
            by_variable.auxiliary @ multipliers,
        )

    @cached_property
    def _by_variable(self) -> ByKind:
        blocks, rows, columns, _, auxiliary = self.coefficients
        return ByKind(blocks.T.tocsr(), rows.T.tocsr(), columns.T.tocsr(), None, auxiliary.T.tocsr())

    @cached_property
    def without_estimate(self) -> "System":
        """The constraints and the linear gains alone. The auxiliary variables keep their indices."""
        if self.nonlinear is None:
            return self
        kept = np.flatnonzero(self.names != OVER_ESTIMATE)
        gains = self.gains.copy()
        gains[self.nonlinear.estimate] = 0
        return replace(
            self,
            matrix=self.matrix[kept],
            limits=self.limits[kept],
            names=self.names[kept],
            gains=gains,
            nonlinear=None,
        )

    def nonlinear_gain(self, sums: Any) -> Any:
        """Return the nonlinear value in the units of the ``gains``, or -inf where it is not defined.

        The ``sums`` have one row for each argument, as ``nonlinear.sums.usage(blocks)`` gives them.
        """
        assert self.nonlinear
        with np.errstate(all="ignore"):
            values = self._nonlinear_scale * self.nonlinear.expression.evaluate(sums)
        return np.where(np.isfinite(values), values, -np.inf)

    def nonlinear_slopes(self, sums: Floats) -> ByKind:
        """Return what each variable adds to the `nonlinear_gain`, to first order near these ``sums``."""
        assert self.nonlinear
        return self.nonlinear.sums.prices(self._nonlinear_scale * self.nonlinear.expression.gradient(sums))

    @property
    def _nonlinear_scale(self) -> float:
        """The factor from the user's units to those of the gains, which may have been rescaled."""
        assert self.nonlinear
        return float(self.gains[self.nonlinear.estimate] / self.nonlinear.unit)


class SystemBuilder:
    """Gathers a `System`. One that is ``for_each`` submatrix has its limits as coefficients of the count.

    It then also holds for several submatrices together, and for none.
    """

    def __init__(self, shape: tuple[int, ...], for_each: bool) -> None:
        self.shape = shape
        self._for_each = for_each
        self._slices = variable_slices(shape)
        self._ends = array("q", [0])
        self._variables = array("q")
        self._coefficients = array("d")
        self._limits: list[float] = []
        self._names: list[str] = []
        self._is_strict: list[bool] = []
        self._auxiliaries: list[tuple[float, float, bool]] = []
        self._gains: dict[int, float] = {}
        self._nonlinear: NonlinearValue | None = None

    @property
    def first_auxiliary(self) -> int:
        """The index of the first auxiliary variable."""
        return self._slices.auxiliary.start

    def row(self, row: int) -> int:
        """Return the variable of a row."""
        return int(self._slices.rows.start + row)

    def column(self, column: int) -> int:
        """Return the variable of a column."""
        return int(self._slices.columns.start + column)

    def cell(self, row: Indices | int, column: Indices | int) -> Any:
        """Return the variable of a cell, or those of several."""
        return self._slices.cells.start + row * self.shape[1] + column

    def product(self, first: int, second: int) -> int | None:
        """Return the variable that is the product of two for a single submatrix, if there is one."""
        if first > second:
            first, second = second, first
        _, rows, columns, cells, _ = self._slices
        if first == COUNT or first == second < cells.stop:
            return second
        if first < rows.stop <= second < columns.stop:
            return int(self.cell(first - rows.start, second - columns.start))
        return None

    def add_auxiliary(self, low: float, high: float, is_integer: bool) -> int:
        """Return a new auxiliary variable."""
        if is_integer:
            low = float(np.ceil(low - SLACK))
            high = float(np.floor(high + SLACK))
        self._auxiliaries.append((low, high, is_integer))
        return self.first_auxiliary + len(self._auxiliaries) - 1

    def range_of(self, variable: int) -> tuple[float, float, bool]:
        """Return the ends of an auxiliary variable, and whether it is an integer."""
        return self._auxiliaries[variable - self.first_auxiliary]

    def require(
        self, terms: Mapping[int, float], lower: float, upper: float, name: str, strict: bool = False
    ) -> None:
        """Have the sum of the ``terms`` lie between ``lower`` and ``upper``, which may be infinite."""
        if upper != math.inf:
            self._add_inequality(terms, terms.values(), upper, name, strict)
        if lower != -math.inf:
            self._add_inequality(terms, [-factor for factor in terms.values()], -lower, name, strict)

    def _add_inequality(
        self, variables: Iterable[int], coefficients: Iterable[float], limit: float, name: str, strict: bool
    ) -> None:
        self._variables.extend(variables)
        self._coefficients.extend(coefficients)
        self._ends.append(len(self._variables))
        self._limits.append(limit)
        self._names.append(name)
        self._is_strict.append(strict)

    def maximise(self, terms: Mapping[int, float], constant: float = 0.0) -> System:
        """Give the auxiliaries their gains. Return the other terms as a row with the limit ``-constant``."""
        first = self.first_auxiliary
        self._gains = {variable - first: gain for variable, gain in terms.items() if variable >= first}
        others = {variable: gain for variable, gain in terms.items() if variable < first}
        rest = SystemBuilder(self.shape, for_each=False)
        rest.require(others, -math.inf, -constant, "the objective")
        return rest._build_as_stated()

    def set_nonlinear_value(
        self, expression: Expression, sums: Sequence[Mapping[int, float]], estimate: int, is_exact: bool
    ) -> None:
        """Say that the variable ``estimate`` stands for this expression of the ``sums``."""
        builder = SystemBuilder(self.shape, for_each=False)
        builder._auxiliaries = self._auxiliaries
        for terms in sums:
            builder.require(terms, -math.inf, 0.0, "the objective")
        self._nonlinear = NonlinearValue(
            expression,
            builder._build_as_stated(),
            estimate - self.first_auxiliary,
            is_estimate_exact=is_exact,
        )

    def _build_as_stated(self) -> System:
        low, high, is_integer = np.array(self._auxiliaries, float).reshape(-1, 3).T
        arrays = (np.array(self._coefficients), np.array(self._variables), np.array(self._ends))
        matrix = sparse.csr_array(arrays, (len(self._limits), self.first_auxiliary + len(low)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        limits = np.array(self._limits, float)
        gains = np.zeros(len(low))
        gains[list(self._gains)] = list(self._gains.values())
        return System(
            self.shape, matrix, limits, np.array(self._names, object), low, high, is_integer > 0, gains
        )

    def build(self, max_count: float = math.inf) -> System:
        """Return the system, conditioned for solvers. One for all submatrices has ``max_count`` at most."""
        stated = self._build_as_stated()
        matrix = stated.matrix
        limits = stated.limits
        if self._for_each:
            max_count = 1
            limits = limits - matrix[:, [COUNT]] @ np.ones(1)
            matrix.data[matrix.indices == COUNT] = 0

        # The cells are many, so only the variables in use take part.
        used = np.union1d(matrix.indices, self.first_auxiliary + np.arange(len(stated.low)))
        is_auxiliary = used >= self.first_auxiliary
        zeros = np.zeros(len(used) - len(stated.low))
        arrays = (matrix.data, np.searchsorted(used, matrix.indices), matrix.indptr)
        program = Program(
            np.append(zeros, stated.gains),
            sparse.csr_array(arrays, (len(limits), len(used))),
            limits,
            np.append(zeros, stated.low),
            np.append(zeros + max_count, stated.high),
            np.append(zeros == 0, stated.is_integer),
        )
        program, units = condition_program(program, is_auxiliary, np.array(self._is_strict, bool), STEP_SLACK)

        binding, limits, names = _binding(program, stated.names)
        matrix = sparse.csr_array(
            (binding.data, used[binding.indices], binding.indptr), (len(limits), matrix.shape[1])
        )
        if self._for_each:
            entries = (limits, (np.arange(len(limits)), np.full(len(limits), COUNT)))
            matrix = matrix - sparse.csr_array(entries, matrix.shape)
            limits = np.zeros(len(limits))
        matrix.eliminate_zeros()
        return System(
            self.shape,
            matrix,
            limits,
            names,
            program.low[is_auxiliary],
            program.high[is_auxiliary],
            stated.is_integer,
            program.objective_coefficients[is_auxiliary],
            self._nonlinear_in(units[is_auxiliary]),
        )

    def _nonlinear_in(self, units: Floats) -> NonlinearValue | None:
        """Return the nonlinear value for auxiliary variables that now count in these ``units``."""
        if self._nonlinear is None:
            return None
        sums = self._nonlinear.sums
        matrix = sums.matrix.copy()
        matrix.data *= np.append(np.ones(self.first_auxiliary), units)[matrix.indices]
        unit = float(units[self._nonlinear.estimate])
        return replace(self._nonlinear, sums=replace(sums, matrix=matrix), unit=unit)


def _binding(program: Program, names: np.ndarray) -> tuple[Any, Floats, np.ndarray]:
    """Return the inequalities that the ranges do not imply, with their limits and names.

    A variable that gains is in at least one of them, if that only states its range.
    """
    kept = np.flatnonzero(
        max_activities(program.matrix, program.low, program.high) > program.right_hand_sides
    )
    matrix = program.matrix[kept]
    signs = np.sign(program.objective_coefficients)
    lone = np.setdiff1d(np.flatnonzero(signs), matrix.indices[matrix.data != 0])
    ranges = sparse.csr_array((signs[lone], (np.arange(len(lone)), lone)), (len(lone), len(signs)))
    limits = np.append(program.right_hand_sides[kept], max_activities(ranges, program.low, program.high))
    names = np.append(names[kept], ["the objective"] * len(lone))
    return sparse.vstack([matrix, ranges], "csr"), limits, names


def size_limits(shape: tuple[int, ...], sizes: tuple[int, int, int, int]) -> System:
    """Return the limits on the rows and the columns of each submatrix, without those that say nothing."""
    builder = SystemBuilder(shape, for_each=True)
    min_rows, max_rows, min_columns, max_columns = sizes
    rows = dict.fromkeys(map(builder.row, range(shape[0])), 1.0)
    columns = dict.fromkeys(map(builder.column, range(shape[1])), 1.0)
    builder.require(rows, min_rows, max_rows, "the size limits")
    builder.require(columns, min_columns, max_columns, "the size limits")
    return builder.build()


def unconstrained(shape: tuple[int, ...]) -> System:
    """Return the system with no inequality."""
    return SystemBuilder(shape, for_each=False).build()

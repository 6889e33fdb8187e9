"""Linear inequalities about submatrices: the one form that every model of a user's is read into."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mwsdsp.backends.conditioning import ROUNDING, STEP_SLACK, condition_program
from mwsdsp.backends.program import Program
from mwsdsp.blocks import Block, Floats, Indices, Mask, memberships

#: What rules a submatrix out in advance leaves this share of an inequality's terms for rounding.
SLACK = 1e-9

#: The place of the count among the variables.
COUNT = 0


class ByKind(NamedTuple):
    """One value for each kind of variable in a `System`."""

    blocks: Any
    rows: Any
    columns: Any
    cells: Any
    auxiliary: Any = None


def max_activity(factors: Floats, low: Floats, high: Floats) -> float:
    """The largest value of a linear form within ranges that may be infinite."""
    return float(factors @ np.where(factors > 0, high, np.where(factors < 0, low, 0)))


def max_activities(matrix: Any, low: Floats, high: Floats) -> Floats:
    """The same for each line of a sparse ``matrix``."""
    terms = matrix.tocoo()
    ends = np.where(terms.data > 0, high[terms.col], np.where(terms.data < 0, low[terms.col], 0))
    return np.bincount(terms.row, terms.data * ends, matrix.shape[0]).astype(float)


def variable_slices(shape: tuple[int, ...]) -> ByKind:
    """Where each kind of variable lies, as a slice."""
    ends = np.cumsum([0, 1, *shape, shape[0] * shape[1]]).tolist()
    return ByKind(*map(slice, ends, [*ends[1:], None]))


@dataclass(frozen=True, eq=False)
class System:
    """``matrix @ x <= limits``, for one submatrix or for several together.

    x counts the submatrices, then those that hold each row, each column and each cell. The model's own
    variables come last.

    Attributes
    ----------
    names
        What the user calls each inequality.
    low, high, whole, gains
        The range of each own variable, whether it is an integer, and what it adds to the objective.
    """

    shape: tuple[int, ...]
    matrix: Any
    limits: Floats
    names: np.ndarray
    low: Floats
    high: Floats
    is_integer: Mask
    gains: Floats

    def __len__(self) -> int:
        return len(self.limits)

    @cached_property
    def coefficients(self) -> ByKind:
        """The coefficients of each kind of variable."""
        return ByKind(*(self.matrix[:, each] for each in variable_slices(self.shape)))

    @cached_property
    def mentions(self) -> ByKind:
        """For each kind of variable, which inequalities have one."""
        return ByKind(*(np.diff(each.indptr) > 0 for each in self.coefficients))

    @cached_property
    def max_gain(self) -> float:
        """The most that the own variables can add, by their ranges alone."""
        return max_activity(self.gains, self.low, self.high)

    @cached_property
    def involves_gains(self) -> Mask:
        """Which inequalities bear on what the own variables add."""
        return np.isin(
            self.components, self.components[abs(self.coefficients.auxiliary) @ (self.gains != 0) > 0]
        )

    @cached_property
    def on_columns(self) -> "System":
        """The inequalities in the columns alone that can rule out a set, whatever that set would gain."""
        system = self.subsystem(~self.involves_rows)
        parts = system.coefficients
        # A helper that is only ever pushed one way may as well be at that end.
        rises, falls = ((sign * parts.auxiliary).maximum(0).sum(axis=0) == 0 for sign in (1, -1))
        low = np.where(rises, np.nan_to_num(system.high, posinf=1e300), system.low)
        high = np.where(falls & ~rises, np.nan_to_num(system.low, neginf=-1e300), system.high)
        with np.errstate(all="ignore"):
            most = max_activities(parts.auxiliary, low, high) + parts.columns.maximum(0).sum(axis=1)
        return system.subsystem(~(most + parts.blocks @ np.ones(1) <= system.limits))

    def clip_multipliers(self, multipliers: Floats) -> Floats:
        """The ``multipliers``, cut back until no own variable gains by running off to an infinite end."""
        for sign, ends in ((1, self.high), (-1, self.low)):
            if np.isinf(ends).any():
                terms = (-sign * self.coefficients.auxiliary[:, np.isinf(ends)]).maximum(0).tocoo()
                push = np.maximum(multipliers @ terms, 1e-300)
                shares, least = (1 - SLACK) * -sign * self.gains[np.isinf(ends)], np.ones(len(self))
                shares = np.clip(shares, 0, push) / push
                np.minimum.at(least, terms.row[terms.data > 0], shares[terms.col[terms.data > 0]])
                multipliers = multipliers * least
        return multipliers

    def subsystem(self, kept: Mask) -> "System":
        """Some of the inequalities, with the own variables that they have. That is a relaxation."""
        matrix, first = self.matrix[np.flatnonzero(kept)], variable_slices(self.shape).auxiliary.start
        is_own = matrix.indices >= first
        used, renumbered = np.unique(matrix.indices[is_own] - first, return_inverse=True)
        matrix.indices[is_own] = first + renumbered
        matrix.resize(matrix.shape[0], first + len(used))
        own = (each[used] for each in (self.low, self.high, self.is_integer, self.gains))
        return System(self.shape, matrix, self.limits[kept], self.names[kept], *own)

    def combined_with(self, other: "System") -> "System":
        """The inequalities of both, each with its own variables."""
        first = variable_slices(self.shape).auxiliary.start
        shared = sparse.vstack([self.matrix[:, :first], other.matrix[:, :first]])
        matrix = sparse.hstack(
            [shared, sparse.block_diag([self.coefficients.auxiliary, other.coefficients.auxiliary])], "csr"
        )
        rest = ("limits", "names", "low", "high", "is_integer", "gains")
        return System(
            self.shape,
            sparse.csr_array(matrix),
            *(np.concatenate([getattr(self, name), getattr(other, name)]) for name in rest),
        )

    def transposed(self) -> "System":
        """The same for the transposed matrix."""
        (rows, columns), parts = self.shape, self.coefficients
        cells = parts.cells.copy()
        row, column = np.divmod(cells.indices, columns)
        cells.indices, cells.has_sorted_indices = column * rows + row, False
        matrix = sparse.hstack([parts.blocks, parts.columns, parts.rows, cells, parts.auxiliary], "csr")
        return replace(self, shape=(columns, rows), matrix=matrix)

    @cached_property
    def components(self) -> Indices:
        """A number for each inequality, which those share that own variables connect."""
        if not len(self.low):
            return np.arange(len(self))
        graph = sparse.block_array(
            [[None, self.coefficients.auxiliary], [self.coefficients.auxiliary.T, None]]
        )
        return np.asarray(connected_components(graph, directed=False)[1][: len(self)])

    @cached_property
    def involves_rows(self) -> Mask:
        """Which inequalities bear on the rows that are taken."""
        return np.isin(self.components, self.components[self.mentions.rows | self.mentions.cells])

    def given_columns(self, columns: Mask) -> tuple[Any, Floats]:
        """For one submatrix with these ``columns``: the coefficient of each row, and the constant rest."""
        parts, cells = self.coefficients, self.coefficients.cells.tocoo()
        row, column = np.divmod(cells.col, self.shape[1])
        by_row = sparse.csr_array((cells.data * columns[column], (cells.row, row)), parts.rows.shape)
        return parts.rows + by_row, parts.blocks @ np.ones(1) + parts.columns @ columns

    def for_one_submatrix(self) -> tuple[Any, Floats]:
        """For one submatrix: the coefficients of the rows, columns and own variables, and their limits."""
        parts = self.coefficients
        return sparse.hstack(
            [parts.rows, parts.columns, parts.auxiliary], "csr"
        ), self.limits - parts.blocks @ np.ones(1)

    def usage(self, blocks: Sequence[Block]) -> Floats:
        """What each block adds to each inequality, with one column to a block."""
        parts, (rows, columns) = self.coefficients, memberships(blocks, self.shape)
        usage = parts.blocks.toarray() + parts.rows @ rows.T + parts.columns @ columns.T
        if parts.cells.nnz:
            for place, (in_rows, in_columns) in enumerate(zip(rows, columns, strict=True)):
                usage[:, place] += parts.cells @ np.outer(in_rows, in_columns).ravel()
        return usage

    def fractional_slack(self, shares: Floats, rows: Floats, columns: Floats) -> Floats:
        """The room in each inequality for these ``shares`` of blocks with those memberships."""
        parts = self.coefficients
        used = (
            parts.blocks @ shares.sum(keepdims=True)
            + parts.rows @ (shares @ rows)
            + parts.columns @ (shares @ columns)
        )
        return (
            self.limits
            - used
            - (parts.cells @ ((rows.T * shares) @ columns).ravel() if parts.cells.nnz else 0)
        )

    def slack(self, blocks: Sequence[Block]) -> Floats:
        """How far each inequality is from being broken by ``blocks``, with the own variables at 0."""
        sizes = np.abs(self.limits) + self._sizes.usage(blocks).sum(axis=1)
        return self.limits - self.usage(blocks).sum(axis=1) + ROUNDING * sizes

    @cached_property
    def _sizes(self) -> "System":
        return replace(self, matrix=abs(self.matrix))

    def prices(self, multipliers: Floats) -> ByKind:
        """What each variable pays under these ``multipliers`` of the inequalities."""
        count, rows, columns, own = (each @ multipliers for each in self._by_variable)
        cells = (
            (multipliers @ self.coefficients.cells).reshape(self.shape)
            if self.coefficients.cells.nnz
            else 0.0
        )
        return ByKind(float(count[0]), rows, columns, cells, own)

    @cached_property
    def _by_variable(self) -> list[Any]:
        return [each.T.tocsr() for each in (*self.coefficients[:3], self.coefficients.auxiliary)]


class SystemBuilder:
    """Gathers a `System`. One that is ``for_each`` submatrix has its limits as coefficients of the count.

    It then also holds for several submatrices together, and for none.
    """

    def __init__(self, shape: tuple[int, ...], for_each: bool) -> None:
        self._shape, self._for_each, self._places = shape, for_each, variable_slices(shape)
        self._ends, self._variables, self._coefficients = array("q", [0]), array("q"), array("d")
        self._limits: list[float] = []
        self._names: list[str] = []
        self._is_strict: list[bool] = []
        self._own: list[tuple[float, float, bool]] = []
        self._gains: dict[int, float] = {}

    def row(self, row: int) -> int:
        """The variable of a row."""
        return int(self._places.rows.start + row)

    def column(self, column: int) -> int:
        """The variable of a column."""
        return int(self._places.columns.start + column)

    def cell(self, row: Indices | int, column: Indices | int) -> Any:
        """The variable of a cell, or those of several."""
        return self._places.cells.start + row * self._shape[1] + column

    def product(self, first: int, second: int) -> int | None:
        """The variable that is the product of two for a single submatrix, if there is one."""
        (first, second), (_, rows, columns, cells, _) = sorted((first, second)), self._places
        if first == COUNT or first == second < cells.stop:
            return second
        if first < rows.stop <= second < columns.stop:
            return int(self.cell(first - rows.start, second - columns.start))
        return None

    def add_auxiliary(self, low: float, high: float, is_integer: bool) -> int:
        """A new variable of the model's own."""
        self._own.append(
            (np.ceil(low - SLACK), np.floor(high + SLACK), is_integer)
            if is_integer
            else (low, high, is_integer)
        )
        return int(self._places.auxiliary.start + len(self._own) - 1)

    def require(
        self, terms: Mapping[int, float], lower: float, upper: float, name: str, strict: bool = False
    ) -> None:
        """Have the sum of the ``terms`` lie between ``lower`` and ``upper``, which may be infinite."""
        for sign, limit in ((1, upper), (-1, -lower)):
            if limit == np.inf:
                continue
            self._variables.extend(terms)
            self._coefficients.extend([sign * each for each in terms.values()])
            self._ends.append(len(self._variables))
            self._limits.append(limit)
            self._names.append(name)
            self._is_strict.append(strict)

    def maximise(self, terms: Mapping[int, float], constant: float = 0.0) -> System:
        """Give the own variables their gains. Return the rest as a line with the limit ``-constant``."""
        first, rest = self._places.auxiliary.start, SystemBuilder(self._shape, for_each=False)
        self._gains = {place - first: each for place, each in terms.items() if place >= first}
        rest.require(
            {at: each for at, each in terms.items() if at < first}, -np.inf, -constant, "the objective"
        )
        return rest.stated()

    def stated(self) -> System:
        """All that has been required, as it was. Limits stay limits."""
        low, high, is_integer = np.array(self._own, float).reshape(-1, 3).T
        arrays = (np.array(each) for each in (self._coefficients, self._variables, self._ends))
        matrix = sparse.csr_array(tuple(arrays), (len(self._limits), self._places.auxiliary.start + len(low)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        names = np.array(self._names, object)
        gains = np.array([self._gains.get(place, 0.0) for place in range(len(low))])
        return System(
            self._shape, matrix, np.array(self._limits, float), names, low, high, is_integer > 0, gains
        )

    def build(self, most: float = np.inf) -> System:
        """The same, conditioned for solvers. Several submatrices together are at ``most`` so many."""
        stated = self.stated()
        matrix, limits, first = stated.matrix, stated.limits, self._places.auxiliary.start
        if self._for_each:
            limits, most = limits - stated.coefficients.blocks @ np.ones(1), 1
            matrix.data[matrix.indices == COUNT] = 0
        # The cells are many, so only the variables in use take part.
        used = np.union1d(matrix.indices, first + np.arange(len(stated.low)))
        ours, places = used < first, np.searchsorted(used, matrix.indices)
        program = Program(
            np.append(np.zeros(ours.sum()), stated.gains),
            sparse.csr_array((matrix.data, places, matrix.indptr), (len(limits), len(used))),
            limits,
            np.append(np.zeros(ours.sum()), stated.low),
            np.append(np.full(ours.sum(), most), stated.high),
            np.append(ours[ours], stated.is_integer),
        )
        program, _ = condition_program(program, ~ours, np.array(self._is_strict, bool), STEP_SLACK)
        found, limits, names = _binding(program, stated.names)
        matrix = sparse.csr_array(
            (found.data, used[found.indices], found.indptr), (len(limits), matrix.shape[1])
        )
        if self._for_each:
            lines = np.arange(len(limits))
            matrix = matrix - sparse.csr_array((limits, (lines, 0 * lines)), matrix.shape)
            limits = np.zeros(len(lines))
        matrix.eliminate_zeros()
        own = {"low": program.low[~ours], "high": program.high[~ours]}
        own["gains"] = program.objective_coefficients[~ours]
        return replace(stated, matrix=matrix, limits=limits, names=names, **own)


def _binding(program: Program, names: np.ndarray) -> tuple[Any, Floats, np.ndarray]:
    """The inequalities that the ranges do not imply. A variable that gains is in one, if only its range."""
    kept = np.flatnonzero(
        max_activities(program.matrix, program.low, program.high) > program.right_hand_sides
    )
    matrix, signs = program.matrix[kept], np.sign(program.objective_coefficients)
    lone = np.setdiff1d(np.flatnonzero(signs), matrix.indices[matrix.data != 0])
    ends = sparse.csr_array((signs[lone], (np.arange(len(lone)), lone)), (len(lone), len(signs)))
    limits = np.append(program.right_hand_sides[kept], max_activities(ends, program.low, program.high))
    return sparse.vstack([matrix, ends], "csr"), limits, np.append(names[kept], ["the objective"] * len(lone))


def size_limits(shape: tuple[int, ...], sizes: tuple[int, int, int, int]) -> System:
    """The least and the most rows, then columns, of each submatrix; left out where they say nothing."""
    builder = SystemBuilder(shape, for_each=True)
    for place, count, (least, most) in zip(
        (builder.row, builder.column), shape, (sizes[:2], sizes[2:]), strict=True
    ):
        ends = least or -np.inf, most if most < count else np.inf
        builder.require(dict.fromkeys(map(place, range(count)), 1.0), *ends, "the size limits")
    return builder.build()


def unconstrained(shape: tuple[int, ...]) -> System:
    """The system with no inequality."""
    return SystemBuilder(shape, for_each=False).build()

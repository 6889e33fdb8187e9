"""What a pricer is asked and what it answers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.blocks import (
    Block,
    Floats,
    Mask,
    positive_sum,
    rounding_error,
    select_best_lines,
    with_finite_weights,
)
from mwsdsp.problems.column_constraints import ColumnConstraints
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import PRICING

Cell = tuple[int, int]


class RowPairDecision(NamedTuple):
    """A branching decision about two cells of one row.

    Attributes
    ----------
    row, first, second : int
        The row, and the columns of the two cells.
    together : bool
        If true, a candidate covers both cells or neither. If false, it never covers both.
    """

    row: int
    first: int
    second: int
    together: bool

    def broken_by(self, column_sets: Mask) -> Mask:
        """Return, for each column set, whether a block with it breaks the decision by taking the row."""
        has_first = column_sets[..., self.first]
        has_second = column_sets[..., self.second]
        if self.together:
            return has_first != has_second
        return has_first & has_second


class CellPairDecision(NamedTuple):
    """A branching decision about two cells of different rows.

    Attributes
    ----------
    first, second : tuple of int
        The row and the column of each cell.
    together : bool
        If true, a candidate covers both cells or neither. If false, it never covers both.
    """

    first: Cell
    second: Cell
    together: bool

    def broken_by(self, rows: Mask, columns: Mask) -> Mask:
        """Return, for each block given by its memberships, whether it breaks the decision."""
        first_row, first_column = self.first
        second_row, second_column = self.second
        covers_first = rows[..., first_row] & columns[..., first_column]
        covers_second = rows[..., second_row] & columns[..., second_column]
        if self.together:
            return covers_first != covers_second
        return covers_first & covers_second


def satisfies_decisions(
    rows: Mask,
    columns: Mask,
    row_decisions: Sequence[RowPairDecision],
    cell_decisions: Sequence[CellPairDecision],
) -> Mask:
    """Return, for each block given by its memberships, whether it keeps all the branching decisions."""
    is_broken = np.zeros(len(rows), bool)
    for row_decision in row_decisions:
        is_broken |= rows[:, row_decision.row] & row_decision.broken_by(columns)
    for cell_decision in cell_decisions:
        is_broken |= cell_decision.broken_by(rows, columns)
    return ~is_broken


@dataclass(frozen=True, eq=False)
class PricingProblem:
    """The task of a pricer: find blocks whose profits, less the prices of their lines, beat a threshold.

    A pricer may ignore all but the profits. Its bound then holds all the more, and its candidates are
    repaired or dropped. The methods take column sets as a Boolean array with one row for each set.

    Attributes
    ----------
    profits : numpy.ndarray
        The weights less the duals; -inf is a forbidden cell.
    threshold : float
        The profit that a candidate must beat.
    limit : int
        How many candidates are of use.
    deadline : Deadline
        When the pricer should return. It has the methods ``remaining()`` and ``expired()``.
    rng : numpy.random.Generator
        The source of any random choices.
    rules : sequence of RowPairDecision
        The branching decisions about two cells of one row. These are not the user's `Rules`.
    hints : sequence of Block
        Blocks worth starting from.
    row_prices, column_prices : numpy.ndarray
        What a block pays for each line: its cost, and the duals of the master's constraints on it. A single
        number is taken for every line.
    sizes : Rules
        The size limits.
    links : sequence of CellPairDecision
        The branching decisions about two cells of different rows.
    needs_row : bool
        Whether a block with no rows could seem to pay, and so must be ruled out.
    ties_rows : bool
        Whether the best rows for a column set may be forbidden, so that a pricer must choose the rows too.
    constant : float
        What every block gains, once the problem is `relaxed`.
    menu, propagator, helpers, responder : object or None
        What was read from a user's pricing model. Only the subclass for such models fills and uses them.

    Examples
    --------
    >>> import numpy as np
    >>> from mwsdsp import PricingProblem
    >>> problem = PricingProblem(np.array([[3.0, -1.0], [-2.0, 4.0], [1.0, 1.0]]))
    >>> column_sets = np.array([[True, False], [True, True]])
    >>> problem.values(column_sets).tolist()
    [4.0, 6.0]
    >>> [block.rows.tolist() for block in problem.completed(column_sets)]
    [[0, 2], [0, 1, 2]]
    """

    profits: Floats
    threshold: float = 0.0
    limit: int = 1
    deadline: Deadline = field(default_factory=Deadline)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    rules: Sequence[RowPairDecision] = ()
    hints: Sequence[Block] = ()
    row_prices: Any = 0.0
    column_prices: Any = 0.0
    sizes: Rules = NO_RULES
    links: Sequence[CellPairDecision] = ()
    needs_row: bool = False
    ties_rows: bool = False
    menu: Any = None
    propagator: Any = None
    helpers: Any = None
    constant: float = 0.0
    responder: Any = None

    def __post_init__(self) -> None:
        row_count, column_count = self.profits.shape
        object.__setattr__(self, "row_prices", np.zeros(row_count) + self.row_prices)
        object.__setattr__(self, "column_prices", np.zeros(column_count) + self.column_prices)

    @property
    def is_listed(self) -> bool:
        """Whether exact pricing evaluates every column set, since they are few."""
        row_count, column_count = self.profits.shape
        set_count = 1 << column_count
        return row_count * set_count <= PRICING.max_listed_cells

    @property
    def listed_sets(self) -> np.ndarray:
        """The sets that exact pricing then evaluates, packed into bits. Set n has column j if n has bit j."""
        column_count = self.profits.shape[1]
        numbers = np.arange(2**column_count)
        bits = (numbers[:, None] >> np.arange(column_count)) & 1
        return np.packbits(bits, axis=1)

    @property
    def sets_per_slice(self) -> int:
        """How many of the `listed_sets` exact pricing handles between two pauses."""
        return max(1, PRICING.chunk_cells // self.profits.shape[0])

    def screen_sets(self, packed_sets: np.ndarray, cutoff: float) -> np.ndarray:
        """Drop column sets that cannot beat a cutoff, where that is cheaper than to compute their `values`.

        Parameters
        ----------
        packed_sets : numpy.ndarray
            Some of the `listed_sets`.
        cutoff : float
            The profit to beat.

        Returns
        -------
        numpy.ndarray
            The packed sets that are left.
        """
        return packed_sets

    @property
    def suits_enumeration(self) -> bool:
        """Whether an enumeration of the column sets finds the best block, and not only a bound."""
        return self.is_completable

    @property
    def column_constraints(self) -> ColumnConstraints:
        """The side constraints on the columns of a block."""
        return ColumnConstraints(self.profits.shape[1])

    @property
    def needs_relaxing(self) -> bool:
        """Whether the `relaxed` problem differs from this one."""
        return False

    def relaxed(self) -> "PricingProblem":
        """Relax the auxiliary variables of a user's model.

        Returns
        -------
        PricingProblem
            A problem whose `values` bound the profit of every allowed block, whatever those variables gain.
            With no such variables it is this one.
        """
        return self

    @property
    def least_rows(self) -> int:
        """The fewest rows to take, even at a loss."""
        return max(self.sizes.rows.forced, int(self.needs_row))

    @property
    def limits_rows(self) -> bool:
        """Whether the number of rows is limited."""
        return bool(self.least_rows or self.sizes.max_rows)

    @property
    def is_completable(self) -> bool:
        """Whether the best rows for a column set are found by sorting."""
        return not (self.links or self.ties_rows)

    @property
    def rows_follow(self) -> bool:
        """Whether a row is taken exactly when it adds something."""
        return self.is_completable and not self.limits_rows

    @cached_property
    def is_bare(self) -> bool:
        """Whether nothing but the profits and the branching decisions within rows has a say."""
        has_prices = self.row_prices.any() or self.column_prices.any()
        return self.rows_follow and not (has_prices or self.sizes.columns.is_limited)

    @cached_property
    def bonus(self) -> float:
        """The most that negative prices and a model's auxiliary variables can add to a block."""
        return self._bonus_from_prices()

    def _bonus_from_prices(self) -> float:
        negative_prices = np.minimum(self.row_prices, 0).sum() + np.minimum(self.column_prices, 0).sum()
        return float(max(self.constant, 0) - negative_prices)

    @cached_property
    def finite(self) -> Floats:
        """The profits with no -inf, and the same optimum."""
        may_force_rows = bool(self.least_rows) or not self.is_completable
        bonus = self.bonus
        if may_force_rows:  # Under a negative threshold, a block may then be of use although it loses.
            bonus -= min(self.threshold, 0)
        return with_finite_weights(self.profits, deep=may_force_rows, bonus=bonus)

    @cached_property
    def margin(self) -> float:
        """More than the rounding error of summing the profit of a block near the best."""
        magnitude = positive_sum(self.profits) + self.bonus - min(self.threshold, 0) + abs(self.constant)
        return rounding_error(self.profits.shape, 2 * magnitude)

    def safe_bound(self, bound: float) -> float:
        """Add the rounding error of summing a block's profits to a bound.

        Parameters
        ----------
        bound : float
            A bound that a pricer proved in floating point.

        Returns
        -------
        float
            That bound plus the `margin`.
        """
        return bound + self.margin

    def profit(self, block: Block) -> float:
        """Compute the profit of one block.

        Parameters
        ----------
        block : Block
            Any rows and columns.

        Returns
        -------
        float
            Its profits less the prices of its lines, with what a model's auxiliary variables gain.
        """
        paid = self.row_prices[block.rows].sum() + self.column_prices[block.columns].sum()
        return block.weight(self.profits) - float(paid)

    def responses(self, column_sets: Mask) -> tuple[Floats, Floats]:
        """Compute the parts of the profit of each column set, before any rows are chosen.

        Parameters
        ----------
        column_sets : numpy.ndarray of bool
            One row for each set.

        Returns
        -------
        sums : numpy.ndarray
            The `row_sums` of each set.
        constants : numpy.ndarray
            What each set gains with no row, its prices aside.
        """
        sums = column_sets @ self.finite.T - self.row_prices
        for decision in self.rules:
            sums[decision.broken_by(column_sets), decision.row] = -np.inf
        return sums, np.full(len(sums), self.constant)

    def row_sums(self, column_sets: Mask) -> Floats:
        """Compute what each row would add to each column set.

        Parameters
        ----------
        column_sets : numpy.ndarray of bool
            One row for each set.

        Returns
        -------
        numpy.ndarray
            For each set, each row's sum less its price, or -inf if the row must be left out.
        """
        sums, _ = self.responses(column_sets)
        return sums

    def best_rows(self, sums: Floats) -> Mask:
        """Choose the best rows within the size limits.

        Parameters
        ----------
        sums : numpy.ndarray
            The `row_sums` of some column sets.

        Returns
        -------
        numpy.ndarray of bool
            For each set, the rows to take.
        """
        return select_best_lines(sums, self.least_rows, self.sizes.max_rows)

    def gains(self, column_sets: Mask) -> Floats:
        """Compute what each row adds to each column set when the best rows are taken.

        Parameters
        ----------
        column_sets : numpy.ndarray of bool
            One row for each set.

        Returns
        -------
        numpy.ndarray
            The `row_sums`, with 0 for each row that is not taken.
        """
        return self._zero_unselected_rows(self.row_sums(column_sets))

    def _zero_unselected_rows(self, sums: Floats) -> Floats:
        """Return the `row_sums` with 0 for each row that is not taken. They may be overwritten."""
        if self.limits_rows:
            return np.where(self.best_rows(sums), sums, 0)
        return np.maximum(sums, 0, out=sums)

    def values(self, column_sets: Mask) -> Floats:
        """Compute the profit of each column set with its best rows.

        Parameters
        ----------
        column_sets : numpy.ndarray of bool
            One row for each set.

        Returns
        -------
        numpy.ndarray
            The profit of each set, or -inf for one of the wrong size or that a user's model rules out.
        """
        sums, constants = self.responses(column_sets)
        values = self._zero_unselected_rows(sums).sum(axis=1) - column_sets @ self.column_prices + constants
        is_allowed = self.sizes.columns.admits(column_sets.sum(axis=1))
        return np.where(is_allowed, values, -np.inf)

    def limit_prices(self, sums: Floats) -> tuple[Floats, Floats]:
        """Compute the Lagrange multiplier of the row limits that is exact for each column set.

        If every row pays such a price and the constant is added, a block that keeps the limits is worth no
        less. So the limits may be dropped from a bound.

        Parameters
        ----------
        sums : numpy.ndarray
            The `row_sums` of some column sets.

        Returns
        -------
        prices : numpy.ndarray
            For each set, the price on every row.
        constants : numpy.ndarray
            For each set, that price times the number of rows that the limit says.
        """
        is_taken = self.best_rows(sums)
        best_left_out = sums.max(axis=1, where=~is_taken, initial=0)
        worst_taken = sums.min(axis=1, where=is_taken, initial=0)
        prices = np.where(np.isfinite(worst_taken), best_left_out + worst_taken, 0)
        return prices, prices * is_taken.sum(axis=1)

    def completed(self, column_sets: Mask) -> list[Block]:
        """Give each column set its best rows.

        Parameters
        ----------
        column_sets : numpy.ndarray of bool
            One row for each set.

        Returns
        -------
        list of Block
            One block for each set.
        """
        row_sets = self.best_rows(self.row_sums(column_sets))
        return [Block.where(rows, columns) for rows, columns in zip(row_sets, column_sets, strict=True)]

    def transposed(self) -> "PricingProblem":
        """Exchange the rows and the columns.

        Returns
        -------
        PricingProblem
            The same problem for the transposed matrix, with nothing known of a user's model.
        """
        # Two cells of one row come to lie in different rows.
        cell_decisions = []
        for row, first_column, second_column, together in self.rules:
            cell_decisions.append(CellPairDecision((first_column, row), (second_column, row), together))
        for first_cell, second_cell, together in self.links:
            cell_decisions.append(CellPairDecision(first_cell[::-1], second_cell[::-1], together))
        return replace(
            self,
            rules=(),
            links=cell_decisions,
            profits=self.profits.T,
            hints=[hint.transposed() for hint in self.hints],
            row_prices=self.column_prices,
            column_prices=self.row_prices,
            sizes=self.sizes.transposed(),
            needs_row=self.needs_row or self.bonus > 0,
        )


@dataclass(frozen=True)
class Priced:
    """The answer of a pricer. Finding no candidate proves nothing; only the bound does.

    Attributes
    ----------
    candidates : iterable of Block
        The blocks found. Those that do not beat the threshold are dropped later.
    bound : float
        A proven bound on the profit of any block. It is infinite for a heuristic.

    Examples
    --------
    >>> from mwsdsp import Block, Priced
    >>> Priced([Block([0, 1], [2])]).bound
    inf
    """

    candidates: Iterable[Block] = ()
    bound: float = math.inf


Pricer = Callable[[PricingProblem], Priced]


def restricting(pricer: Pricer) -> Pricer:
    """Declare that only the submatrices which a pricer can return are allowed.

    A solution then holds none but its candidates, unchanged, and its bound is taken for those it allows.

    Parameters
    ----------
    pricer : callable
        A function from a `PricingProblem` to `Priced`.

    Returns
    -------
    callable
        The same function with that declaration, to pass to `solve` as its ``pricer``.

    Examples
    --------
    This pricer allows only submatrices with one column.

    >>> import numpy as np
    >>> import mwsdsp
    >>> @mwsdsp.restricting
    ... def single_columns(problem):
    ...     column_sets = np.eye(problem.profits.shape[1], dtype=bool)
    ...     return mwsdsp.Priced(problem.completed(column_sets), problem.values(column_sets).max())
    >>> mwsdsp.solve(np.array([[3.0, 1.0], [2.0, 1.0]]), 1, pricer=single_columns).objective
    5.0
    """

    @wraps(pricer)
    def declared(problem: PricingProblem) -> Priced:
        return pricer(problem)

    declared.restricts = True  # type: ignore[attr-defined]
    return declared


def on_short_side(pricer: Pricer, problem: PricingProblem) -> Priced:
    """Call ``pricer`` with the matrix transposed if it is wide and there are no branching decisions."""
    row_count, column_count = problem.profits.shape
    if problem.rules or problem.links or row_count >= column_count:
        return pricer(problem)
    priced = pricer(problem.transposed())
    return Priced([block.transposed() for block in priced.candidates], priced.bound)

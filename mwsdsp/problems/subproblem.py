"""What a pricer is asked and what it answers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mwsdsp.blocks import Block, Floats, Mask, best_lines, positive_sum, rounding_error, with_finite_weights
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import PRICING

if TYPE_CHECKING:
    from mwsdsp.user_models.pieces import Responder
    from mwsdsp.user_models.propagation import Propagator

Cell = tuple[int, int]


class RowPairDecision(NamedTuple):
    """Two cells of one row that a candidate covers both or neither if ``together``, else never both."""

    row: int
    first: int
    second: int
    together: bool

    def broken_by(self, column_sets: Mask) -> Mask:
        """For each column set, whether it shuts the row out."""
        first, second = column_sets[..., self.first], column_sets[..., self.second]
        return first != second if self.together else first & second


class CellPairDecision(NamedTuple):
    """The same for two cells of different rows."""

    first: Cell
    second: Cell
    together: bool

    def broken_by(self, rows: Mask, columns: Mask) -> Mask:
        """For each block, given by its memberships, whether it breaks the link."""
        first, second = (rows[..., row] & columns[..., column] for row, column in (self.first, self.second))
        return first != second if self.together else first & second


def satisfies_decisions(
    rows: Mask, columns: Mask, rules: Sequence[RowPairDecision], links: Sequence[CellPairDecision]
) -> Mask:
    """For each block, given by its memberships, whether it keeps all the decisions of branching."""
    broken = [rows[:, rule.row] & rule.broken_by(columns) for rule in rules]
    return ~np.any(
        [np.zeros(len(rows), bool), *broken, *(link.broken_by(rows, columns) for link in links)], axis=0
    )


@dataclass(frozen=True, eq=False)
class PricingProblem:
    """Find blocks whose ``profits``, less the prices of their lines, sum to more than ``threshold``.

    A pricer may ignore all but the profits. Its bound then holds all the more, and its candidates are
    mended or dropped.

    Attributes
    ----------
    profits
        The weights less the duals; -inf is a forbidden cell.
    limit
        How many candidates are of use.
    rules, links
        The pairs of cells that branch-and-price ties.
    hints
        Blocks worth starting from.
    row_prices, column_prices
        What a block pays for each line: its cost, and the duals of the master's constraints on it.
    sizes
        The size limits.
    needs_row
        Whether a block with no rows could seem to pay, and so must be ruled out.
    ties_rows, menu, propagator, helpers
        What is known of the user's pricing model, as in `Problem`.
    constant, responder
        What stands in for the helpers once the problem is `relaxed`.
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
    menu: np.ndarray | None = None
    propagator: "Propagator | None" = None
    helpers: Any = None
    constant: float = 0.0
    responder: "Responder | None" = None

    def __post_init__(self) -> None:
        for name, count in zip(("row_prices", "column_prices"), self.profits.shape, strict=True):
            object.__setattr__(self, name, np.zeros(count) + getattr(self, name))

    @property
    def is_listed(self) -> bool:
        """Whether exact pricing weighs every set of columns, since they are few."""
        return self.menu is not None or len(self.profits) << self.profits.shape[1] <= PRICING.listed_cells

    def relaxed(self) -> "PricingProblem":
        """The problem whose `values` bound the profit of every allowed block, whatever its helpers gain."""
        return self.helpers.relaxed(self) if self.helpers else self

    @property
    def least_rows(self) -> int:
        """The fewest rows to take, even at a loss."""
        return self.sizes.rows.forced or int(self.needs_row)

    @property
    def limits_rows(self) -> bool:
        """Whether the number of rows is limited."""
        return bool(self.least_rows or self.sizes.max_rows)

    @property
    def is_completable(self) -> bool:
        """Whether the best rows for a set of columns are found by sorting."""
        return not (self.links or self.ties_rows)

    @property
    def rows_follow(self) -> bool:
        """Whether a row is taken exactly when it adds something."""
        return self.is_completable and not self.limits_rows

    @cached_property
    def is_bare(self) -> bool:
        """Whether nothing but the profits and the pairs within rows has a say."""
        priced = self.row_prices.any() or self.column_prices.any()
        return self.rows_follow and not (priced or self.sizes.columns.is_limited)

    @cached_property
    def bonus(self) -> float:
        """The most that negative prices and a model's helpers can add to a block."""
        gains = (
            self.helpers.each.max_gain if self.helpers else self.responder.max_gain if self.responder else 0.0
        )
        paid = np.minimum(self.row_prices, 0).sum() + np.minimum(self.column_prices, 0).sum()
        return float(max(gains, 0) + max(self.constant, 0) - paid)

    @cached_property
    def finite(self) -> Floats:
        """The profits with no -inf, and the same optimum."""
        deep = bool(self.least_rows) or not self.is_completable
        return with_finite_weights(
            self.profits, deep=deep, bonus=self.bonus - min(self.threshold, 0) if deep else self.bonus
        )

    @cached_property
    def margin(self) -> float:
        """More than the rounding error of summing the profit of a block near the best."""
        size = positive_sum(self.profits) + self.bonus - min(self.threshold, 0) + abs(self.constant)
        return rounding_error(self.profits.shape, 2 * size)

    def safe_bound(self, bound: float) -> float:
        """Add the rounding error of summing a block's profits to a bound that a pricer proved."""
        return bound + self.margin

    def profit(self, block: Block) -> float:
        """A block's profits less the prices of its lines, with what a model's helpers gain."""
        paid = self.row_prices[block.rows].sum() + self.column_prices[block.columns].sum()
        return block.weight(self.profits) - float(paid) + (self.helpers.gain(block) if self.helpers else 0.0)

    def responses(self, column_sets: Mask) -> tuple[Floats, Floats]:
        """The `row_sums` of each column set, and what it gains with no row, its prices aside."""
        sums = column_sets @ self.finite.T - self.row_prices
        for rule in self.rules:
            sums[rule.broken_by(column_sets), rule.row] = -np.inf
        if self.responder:
            return (found := self.responder.adjusted(column_sets, sums))[0], found[1] + self.constant
        return sums, np.full(len(sums), self.constant)

    def row_sums(self, column_sets: Mask) -> Floats:
        """For each column set, what each row would add to it; -inf if the row must be left out."""
        return self.responses(column_sets)[0]

    def best_rows(self, sums: Floats) -> Mask:
        """The rows to take, given their `row_sums`."""
        return best_lines(sums, self.least_rows, self.sizes.max_rows)

    def gains(self, column_sets: Mask) -> Floats:
        """For each column set, what each row adds to it: 0 if the row is better or must be left out."""
        return self._taken(self.row_sums(column_sets))

    def _taken(self, sums: Floats) -> Floats:
        return np.where(self.best_rows(sums), sums, 0) if self.limits_rows else np.maximum(sums, 0, out=sums)

    def values(self, column_sets: Mask) -> Floats:
        """The best profit of each column set; -inf for one of the wrong size, or that a model rules out."""
        sums, constants = self.responses(column_sets)
        values = self._taken(sums).sum(axis=1) - column_sets @ self.column_prices + constants
        is_fit = self.sizes.columns.admits(column_sets.sum(axis=1))
        return np.where(
            is_fit & self.propagator.passes(column_sets) if self.propagator else is_fit, values, -np.inf
        )

    def limit_prices(self, sums: Floats) -> tuple[Floats, Floats]:
        """For each line of `row_sums`, the price on every row that takes the place of the row limits.

        Also return the refund for as many rows as the limit says. Under any such price and its refund, a
        block that keeps the limits is worth no less, so the limits may be dropped from a bound.
        """
        taken = self.best_rows(sums)
        best_left, worst_taken = sums.max(1, where=~taken, initial=0), sums.min(1, where=taken, initial=0)
        prices = np.where(np.isfinite(worst_taken), best_left + worst_taken, 0)
        return prices, prices * taken.sum(axis=1)

    def completed(self, column_sets: Mask) -> list[Block]:
        """Each column set with its best rows."""
        return list(map(Block.where, self.best_rows(self.row_sums(column_sets)), column_sets))

    def transposed(self) -> "PricingProblem":
        """The same problem for the transposed matrix, with nothing known of a user's model."""
        pairs = [
            CellPairDecision((row, first), (row, second), kind) for row, first, second, kind in self.rules
        ]
        return replace(
            self,
            rules=(),
            links=[
                CellPairDecision(first[::-1], second[::-1], kind)
                for first, second, kind in (*pairs, *self.links)
            ],
            menu=None,
            propagator=None,
            helpers=None,
            profits=self.profits.T,
            hints=[hint.transposed() for hint in self.hints],
            row_prices=self.column_prices,
            column_prices=self.row_prices,
            sizes=self.sizes.transposed(),
            needs_row=self.needs_row or self.bonus > 0,
        )


@dataclass(frozen=True)
class Priced:
    """Candidates, and a proven bound on the profit of any block. Finding nothing proves nothing."""

    candidates: Iterable[Block] = ()
    bound: float = math.inf


Pricer = Callable[[PricingProblem], Priced]


def restricting(pricer: Pricer) -> Pricer:
    """Declare that only the submatrices which ``pricer`` can return are allowed.

    A solution then holds none but its candidates, unchanged, and its bound is taken for those it allows.
    """

    @wraps(pricer)
    def declared(problem: PricingProblem) -> Priced:
        return pricer(problem)

    declared.restricts = True  # type: ignore[attr-defined]
    return declared


def on_short_side(pricer: Pricer, problem: PricingProblem) -> Priced:
    """Call ``pricer`` with the matrix turned so that it has no more columns than rows."""
    if problem.rules or problem.links or problem.profits.shape[0] >= problem.profits.shape[1]:
        return pricer(problem)
    priced = pricer(problem.transposed())
    return Priced([block.transposed() for block in priced.candidates], priced.bound)

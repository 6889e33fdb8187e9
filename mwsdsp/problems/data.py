"""The matrix that the methods work on, and the way back to the user's."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, positive_sums, rounding_error, with_finite_weights
from mwsdsp.errors import InputError
from mwsdsp.problems.presolve import drop_lines, merge_lines, weight_step
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.support.sparse_storage import Cropped

#: Weights are rescaled when the largest lies outside 2 ** ±this, so that heuristics can use single precision.
SAFE_EXPONENT = 20

#: The scale stays within 2 ** ±this, so that it and its inverse are finite.
MAX_SCALE_EXPONENT = 1000

#: A bound is rounded down to a multiple of the weights' step only if it is less than this many steps.
MAX_ROUNDED_STEPS = 2**50

#: The number of steps in a bound is first raised by this fraction, which covers the error of the division.
STEP_COUNT_TOLERANCE = 2**-50


class Fees(NamedTuple):
    """What the objective of a user's models charges for each row, each column, and being a block at all."""

    rows: Any = 0.0
    columns: Any = 0.0
    block: float = 0.0


def _smallest_loss(weights: Floats) -> float:
    """Return the size of the negative cell nearest to 0, or 0 if no allowed cell is negative."""
    nearest = weights.max(where=weights < 0, initial=-np.inf)
    if nearest == -np.inf:
        return 0.0
    return float(-nearest)


def _choose_scale_exponent(weights: Floats, largest: float, rules: Rules, modelled: bool) -> int:
    """Return the exponent of the power of two to divide the weights by. It is 0 unless they are extreme."""
    unit = max(largest, 0)
    if modelled:
        if unit == 0:
            unit = _smallest_loss(weights)
        unit = max(unit, rules.row_cost, rules.column_cost)
    _, exponent = math.frexp(unit)
    if abs(exponent) <= SAFE_EXPONENT:
        return 0
    return min(max(exponent, -MAX_SCALE_EXPONENT), MAX_SCALE_EXPONENT)


def _reduce(weights: Floats, rules: Rules, presolve: bool) -> tuple[Floats, Indices, Indices]:
    """Return the weights after any presolve, and for each original row and column its new index or -1."""
    if not presolve:
        row_count, column_count = weights.shape
        return weights, np.arange(row_count), np.arange(column_count)
    if rules.binds_lines:
        return drop_lines(weights, rules)
    return merge_lines(weights)


def _align_merged_rows(matrix: Floats, row_of: Indices, blocks: list[Block]) -> list[Block]:
    """Return the ``blocks`` with each merged row in the same blocks as the one of its group that gains most.

    Rows that presolve has dropped leave all blocks.
    """
    gains = np.zeros(len(row_of))
    for block in blocks:
        gains[block.rows] += matrix[block.cells].sum(axis=1)
    by_group_and_gain = np.lexsort((-gains, row_of))
    groups, group_starts = np.unique(row_of[by_group_and_gain], return_index=True)
    best_row_of_group = by_group_and_gain[group_starts]
    followed_rows = best_row_of_group[np.searchsorted(groups, row_of)]
    aligned = []
    for block in blocks:
        takes_row = np.isin(followed_rows, block.rows) & (row_of >= 0)
        aligned.append(Block(np.flatnonzero(takes_row), block.columns))
    return aligned


@dataclass(frozen=True, eq=False)
class ProblemData:
    """The data of a problem: at most ``k`` blocks in ``weights``, where -inf is a forbidden cell.

    Attributes
    ----------
    scale
        The power of two that turns these weights into the user's.
    row_of, column_of
        For each of the user's rows and columns, the line that stands for it, or -1 if it was dropped.
    transposed
        Whether the user's rows are the columns of ``weights``.
    step, step_error
        Every solution's value is within ``step_error`` of a multiple of ``step``. A step of 0 says nothing.
    rules
        The rules for ``weights``, in its orientation and units.
    forces_rows
        Whether a rule or a user's model may keep a losing row in a submatrix.
    offset
        The constant in the objective of a user's master. Only the answer counts it.
    """

    weights: Floats
    k: int
    scale: float
    row_of: Indices
    column_of: Indices
    transposed: bool
    step: float
    step_error: float
    rules: Rules
    forces_rows: bool
    fees: Fees = Fees()  # noqa: RUF009
    offset: float = 0.0

    @classmethod
    def of(
        cls,
        original: Floats | Cropped,
        k: int,
        presolve: bool,
        tall: bool = False,
        rules: Rules = NO_RULES,
        modelled: bool = False,
    ) -> Self:
        """Return the problem for the user's weights, which are rescaled if they are extreme.

        With ``presolve`` lines are dropped and merged, and with ``tall`` the columns become the short side.
        ``modelled`` says that a model of the user's has a say. It may demand or reward a submatrix that
        loses, so the costs and the losses then count in full.
        """
        if isinstance(original, Cropped):
            stored = cls.of(original.cells, k, presolve, tall, rules, modelled)
            row_places, column_places = original.places()
            # A line that is not stored has the place -1, which selects the -1 that is appended here.
            return replace(
                stored,
                row_of=np.append(stored.row_of, -1)[row_places],
                column_of=np.append(stored.column_of, -1)[column_places],
            )
        largest = original.max()
        exponent = _choose_scale_exponent(original, largest, rules, modelled)
        scale = math.ldexp(1, exponent)
        with np.errstate(over="ignore"):
            weights = original
            if exponent:
                weights = original / scale
            weights = np.ascontiguousarray(weights)
            weights, row_of, column_of = _reduce(weights, rules, presolve and largest > 0)
        step, step_error = weight_step(original, (rules.row_cost, rules.column_cost), may_lose=modelled)

        max_cost = math.inf
        if not modelled:  # A cost above all the gains is as good as any higher one, which could overflow.
            max_cost = 2 * weights.size * max(largest / scale, 0) + 1
        rules = replace(
            rules.within(weights.shape),
            row_cost=min(rules.row_cost / scale, max_cost),
            column_cost=min(rules.column_cost / scale, max_cost),
        )
        transposed = tall and weights.shape[0] < weights.shape[1]
        if transposed:
            weights = weights.T
            rules = rules.transposed()
        problem = cls(
            weights=weights,
            k=k,
            scale=scale,
            row_of=row_of,
            column_of=column_of,
            transposed=transposed,
            step=step / scale,
            step_error=step_error / scale,
            rules=rules,
            forces_rows=modelled or rules.min_rows > 1,
        )
        if not math.isfinite(2 * problem.positive_sum * scale):
            raise InputError("the positive cells sum to more than a float holds; scale the matrix down")
        return problem

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape after presolve and transposing, which may not be the user's."""
        return self.weights.shape

    @cached_property
    def finite(self) -> Floats:
        """The weights with no -inf, and the same optimum."""
        return with_finite_weights(self.weights, deep=self.forces_rows, bonus=self.max_bonus)

    @cached_property
    def line_gains(self) -> tuple[Floats, Floats]:
        """The sum of the positive cells in each row, and in each column."""
        return positive_sums(self.weights)

    @cached_property
    def positive_sum(self) -> float:
        """The sum of the positive cells: the first bound of every run."""
        row_gains, _ = self.line_gains
        return float(row_gains.sum())

    @cached_property
    def max_bonus(self) -> float:
        """The most that the models can add to a solution. A bound on the weights alone needs it."""
        return self._max_bonus_from_fees()

    def _max_bonus_from_fees(self) -> float:
        """Return the most that negative fees can add to a solution."""
        rewards = [float(np.maximum(-np.asarray(fee), 0).sum()) for fee in self.fees]
        return self.k * sum(rewards)

    @property
    def magnitude(self) -> float:
        """At least half the sum of the absolute terms of any solution that matters, for rounding errors."""
        return self.positive_sum + self.max_bonus

    @cached_property
    def largest(self) -> float:
        """The heaviest cell or bonus, the unit in which tolerances and prices are set."""
        return self._largest_weight_or_reward()

    def _largest_weight_or_reward(self) -> float:
        """Return the largest weight of a cell, or the largest reward among the fees if that is more."""
        largest_reward = max(-np.min(fee) for fee in self.fees)
        return float(max(self.weights.max(), largest_reward))

    @cached_property
    def line_costs(self) -> tuple[Floats, Floats]:
        """What a block pays for each row, and for each column."""
        row_count, column_count = self.shape
        row_costs = np.zeros(row_count) + self.rules.row_cost + self.fees.rows
        column_costs = np.zeros(column_count) + self.rules.column_cost + self.fees.columns
        return row_costs, column_costs

    def charge(self, block: Block) -> float:
        """Return what a block pays in costs and fees."""
        fees = self.fees
        total_fee = 0.0
        if np.ndim(fees.rows):
            total_fee = float(fees.rows[block.rows].sum() + fees.columns[block.columns].sum() + fees.block)
        return self.rules.cost(block) + total_fee

    def value(self, block: Block) -> float:
        """Return a block's weight less its costs and fees."""
        return block.weight(self.weights) - self.charge(block)

    def safe_bound(self, bound: float) -> float:
        """Add the rounding error of presolve, then round down to a value that a solution can have."""
        original_shape = (len(self.row_of), len(self.column_of))
        bound += rounding_error(original_shape, self.magnitude)
        if self.step and abs(bound) < self.step * MAX_ROUNDED_STEPS:
            upward_factor = 1 + math.copysign(STEP_COUNT_TOLERANCE, bound)
            step_count = math.floor((bound + self.step_error) / self.step * upward_factor)
            bound = min(bound, step_count * self.step + self.step_error)
        return bound

    def in_user_units(self, value: float) -> float:
        """Return the user's objective for a solution of this value."""
        return (value + self.offset) * self.scale

    def lift(self, block: Block) -> Block:
        """Return the user's rows and columns for a block of this problem."""
        if self.transposed:
            block = block.transposed()
        return Block.where(np.isin(self.row_of, block.rows), np.isin(self.column_of, block.columns))

    def project(self, original: Floats, blocks: list[Block]) -> list[Block]:
        """Return blocks of this problem that weigh at least as much as the user's disjoint ``blocks``.

        Of the lines that were merged into one, the one that gains most sets the memberships of all.
        """
        blocks = _align_merged_rows(original, self.row_of, blocks)
        transposed_blocks = [block.transposed() for block in blocks]
        transposed_blocks = _align_merged_rows(original.T, self.column_of, transposed_blocks)
        projected = []
        for transposed_block in transposed_blocks:
            user_block = transposed_block.transposed()
            block = Block(self.row_of[user_block.rows], self.column_of[user_block.columns])
            if self.transposed:
                block = block.transposed()
            if block.size:
                projected.append(block)
        return projected

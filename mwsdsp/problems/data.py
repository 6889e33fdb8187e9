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

#: Weights are rescaled when the largest lies outside 2 ** ±this, so that single precision can steer.
SAFE_EXPONENT = 20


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
    rules
        For ``weights``, in its orientation and units.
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
        """Rescale extreme weights; drop and merge lines if ``presolve``; have few columns if ``tall``.

        ``modelled`` says that a model of the user's has a say. It may demand or reward a submatrix that
        loses, so the costs and the losses then count in full.
        """
        if isinstance(original, Cropped):
            inner, (rows, columns) = (
                cls.of(original.cells, k, presolve, tall, rules, modelled),
                original.places(),
            )
            return replace(
                inner,
                row_of=np.append(inner.row_of, -1)[rows],
                column_of=np.append(inner.column_of, -1)[columns],
            )
        largest = original.max()
        unit = max(largest, 0)
        if modelled:
            unit = max(unit or _smallest_loss(original), rules.row_cost, rules.column_cost)
        exponent = math.frexp(unit)[1]
        exponent = min(max(exponent, -1000), 1000) if abs(exponent) > SAFE_EXPONENT else 0
        scale = math.ldexp(1, exponent)
        with np.errstate(over="ignore"):
            weights = np.ascontiguousarray(original / scale if exponent else original)
            row_of, column_of = map(np.arange, weights.shape)
            if presolve and largest > 0:
                weights, row_of, column_of = (
                    drop_lines(weights, rules) if rules.binds_lines else merge_lines(weights)
                )
        transposed = tall and weights.shape[0] < weights.shape[1]
        step, error = weight_step(original, (rules.row_cost, rules.column_cost), may_lose=modelled)
        most = math.inf
        if not modelled:  # A cost above all the gains is as good as any higher one, which could overflow.
            most = 2 * weights.size * max(largest / scale, 0) + 1
        row_cost, column_cost = (min(cost / scale, most) for cost in (rules.row_cost, rules.column_cost))
        rules = replace(rules.within(weights.shape), row_cost=row_cost, column_cost=column_cost)
        rules = rules.transposed() if transposed else rules
        weights = weights.T if transposed else weights
        problem = cls(
            weights,
            k,
            scale,
            row_of,
            column_of,
            transposed,
            step / scale,
            error / scale,
            rules,
            modelled or rules.min_rows > 1,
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
        return with_finite_weights(self.weights, deep=self.forces_rows, bonus=self.most_bonus)

    @cached_property
    def line_gains(self) -> tuple[Floats, Floats]:
        """The sum of the positive cells in each row, and in each column."""
        return positive_sums(self.weights)

    @cached_property
    def positive_sum(self) -> float:
        """The sum of the positive cells: the first bound of every run."""
        return float(self.line_gains[0].sum())

    @cached_property
    def most_bonus(self) -> float:
        """The most that the models can add to a solution. A bound on the weights alone needs it."""
        return self._most_from_fees()

    def _most_from_fees(self) -> float:
        return self.k * sum(float(np.maximum(-np.asarray(each), 0).sum()) for each in self.fees)

    @property
    def magnitude(self) -> float:
        """At least half the total size of the terms in a solution that matters."""
        return self.positive_sum + self.most_bonus

    @cached_property
    def largest(self) -> float:
        """The heaviest cell or bonus, the unit in which tolerances and prices are set."""
        return self._heaviest()

    def _heaviest(self) -> float:
        return float(max(self.weights.max(), *(-np.min(each) for each in self.fees)))

    @cached_property
    def line_costs(self) -> tuple[Floats, Floats]:
        """What a block pays for each row, and for each column."""
        rows, columns = map(np.zeros, self.shape)
        return (
            rows + self.rules.row_cost + self.fees.rows,
            columns + self.rules.column_cost + self.fees.columns,
        )

    def charge(self, block: Block) -> float:
        """What a block pays in costs and fees."""
        rows, columns, each = self.fees
        fees = float(rows[block.rows].sum() + columns[block.columns].sum() + each) if np.ndim(rows) else 0.0
        return self.rules.cost(block) + fees

    def value(self, block: Block) -> float:
        """A block's weight less that."""
        return block.weight(self.weights) - self.charge(block)

    def safe_bound(self, bound: float) -> float:
        """Add the rounding error of presolve, then round down to a value that a solution can have."""
        bound += rounding_error((len(self.row_of), len(self.column_of)), self.magnitude)
        if self.step and abs(bound) < self.step * 2**50:
            steps = math.floor((bound + self.step_error) / self.step * (1 + math.copysign(2**-50, bound)))
            bound = min(bound, steps * self.step + self.step_error)
        return bound

    def in_user_units(self, value: float) -> float:
        """The user's objective for a solution of this value."""
        return (value + self.offset) * self.scale

    def lift(self, block: Block) -> Block:
        """The user's rows and columns for a block of this problem."""
        block = block.transposed() if self.transposed else block
        return Block.where(np.isin(self.row_of, block.rows), np.isin(self.column_of, block.columns))

    def project(self, original: Floats, blocks: list[Block]) -> list[Block]:
        """Blocks of this problem that weigh at least as much as the user's disjoint ``blocks``.

        Of the lines that were merged into one, the one that gains most sets the memberships of all.
        """
        for matrix, line_of in ((original, self.row_of), (original.T, self.column_of)):
            gain = np.zeros(len(line_of))
            for block in blocks:
                gain[block.rows] += matrix[block.cells].sum(axis=1)
            order = np.lexsort((-gain, line_of))
            lines, first = np.unique(line_of[order], return_index=True)
            leader = order[first][np.searchsorted(lines, line_of)]
            blocks = [
                Block(block.columns, np.flatnonzero(np.isin(leader, block.rows) & (line_of >= 0)))
                for block in blocks
            ]
        blocks = [Block(self.row_of[block.rows], self.column_of[block.columns]) for block in blocks]
        return [block.transposed() if self.transposed else block for block in blocks if block.size]

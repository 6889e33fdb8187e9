"""What a pricer is asked and what it answers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Block, Floats, Mask, positive_sum, rounding_error, tame
from mwsdsp.support.deadline import Deadline


class Rule(NamedTuple):
    """Two cells of one row that a candidate covers both or neither if ``together``, else never both."""

    row: int
    first: int
    second: int
    together: bool

    def broken_by(self, column_sets: Mask) -> Mask:
        """For each column set, whether it shuts the row out."""
        first, second = column_sets[..., self.first], column_sets[..., self.second]
        return first != second if self.together else first & second


@dataclass(frozen=True, eq=False)
class PricingProblem:
    """Find blocks whose ``profits`` sum to more than ``threshold``.

    Attributes
    ----------
    profits
        The weights less the duals; -inf is a forbidden cell.
    limit
        How many candidates are of use.
    rules
        Set by branch-and-price only. A pricer may ignore them; rows that break one are then removed.
    hints
        Blocks worth starting from.
    """

    profits: Floats
    threshold: float = 0.0
    limit: int = 1
    deadline: Deadline = field(default_factory=Deadline)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    rules: Sequence[Rule] = ()
    hints: Sequence[Block] = ()

    @cached_property
    def finite(self) -> Floats:
        """The profits with no -inf, and the same optimum."""
        return tame(self.profits)

    def safe_bound(self, bound: float) -> float:
        """Add the rounding error of summing a block's profits to a bound that a pricer proved."""
        return bound + rounding_error(self.profits.shape, 2 * positive_sum(self.profits))

    def gains(self, column_sets: Mask) -> Floats:
        """For each column set, what each row adds to it: 0 if the row is better or must be left out."""
        gains = np.maximum(column_sets @ self.finite.T, 0)
        for rule in self.rules:
            gains[rule.broken_by(column_sets), rule.row] = 0
        return gains

    def completed(self, column_sets: Mask) -> list[Block]:
        """Each column set with its best rows."""
        return [Block.where(*pair) for pair in zip(self.gains(column_sets), column_sets, strict=True)]


@dataclass(frozen=True)
class Priced:
    """Candidates, and a proven bound on the profit of any block. Finding nothing proves nothing."""

    candidates: Iterable[Block] = ()
    bound: float = math.inf


Pricer = Callable[[PricingProblem], Priced]


def on_short_side(pricer: Pricer, problem: PricingProblem) -> Priced:
    """Call ``pricer`` with the matrix turned so that it has no more columns than rows."""
    if problem.rules or problem.profits.shape[0] >= problem.profits.shape[1]:
        return pricer(problem)
    hints = [hint.transposed() for hint in problem.hints]
    priced = pricer(replace(problem, profits=problem.profits.T, hints=hints))
    return Priced([block.transposed() for block in priced.candidates], priced.bound)

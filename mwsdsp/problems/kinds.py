"""The two problems that need no model of the user's."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mwsdsp.blocks import Block, Floats, covered_weight
from mwsdsp.errors import InputError
from mwsdsp.problems.base import Problem
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.support.sparse_storage import Cropped

#: Bounds multiply weights by K, and the products must be finite in single precision.
LARGEST_K = 10**30

#: Under a user's model, K is also a coefficient and a bound of variables, which solvers must handle.
LARGEST_K_UNDER_MODELS = 10**9

#: K is cut off here in the rank of overlapping blocks, 2 ** K - 1, which no matrix reaches anyway.
MAX_RANK_EXPONENT = 30


class Packing(Problem):
    """The problem of the paper, in which no cell is in two blocks."""

    is_additive = True

    @property
    def master(self) -> str:
        return "mwsdsp.master.restricted:Master"

    @property
    def rank(self) -> int:
        return self.k

    def total(self, blocks: Sequence[Block]) -> float:
        return sum(self.value(block) for block in blocks)

    def drop_useless_blocks(self, blocks: Sequence[Block]) -> list[Block]:
        return [block for block in blocks if self.value(block) > 0]

    def to_pricing_weights(self, weights: Floats) -> Floats:
        return weights

    def pricing_value(self, block: Block) -> float:
        return self.value(block)

    def project_duals(self, duals: Floats, weights: Floats) -> Floats:
        return np.maximum(duals, 0, out=duals)


class Covering(Problem):
    """The coverage problem, in which blocks may overlap and a cell counts once however many cover it."""

    is_additive = False

    @property
    def master(self) -> str:
        return "mwsdsp.master.covering:CoveringMaster"

    @property
    def rank(self) -> int:
        return int(2 ** min(self.k, MAX_RANK_EXPONENT) - 1)

    @property
    def has_rank_bound(self) -> bool:
        return super().has_rank_bound and self.rank < min(self.shape)

    @cached_property
    def favours_maximal(self) -> bool:
        rules = self.rules
        if rules.max_rows or rules.max_columns or rules.row_cost or rules.column_cost:
            return False
        is_negative = self.weights < 0
        has_affordable_loss = (is_negative & (self.weights >= self.finite)).any()
        # A minimum size can make a row take a cell that it cannot afford.
        may_force_loss = rules.rows.forced and (is_negative & np.isfinite(self.weights)).any()
        return not (has_affordable_loss or may_force_loss)

    def total(self, blocks: Sequence[Block]) -> float:
        return covered_weight(self.weights, blocks) - sum(self.charge(block) for block in blocks)

    def drop_useless_blocks(self, blocks: Sequence[Block]) -> list[Block]:
        cover_counts = np.zeros(self.shape, np.int32)
        for block in blocks:
            cover_counts[block.cells] += 1
        kept = []
        for block in blocks:
            cells = self.weights[block.cells]
            is_only_cover = cover_counts[block.cells] == 1
            if cells.min() > -np.inf and cells.sum(where=is_only_cover) > self.charge(block):
                kept.append(block)
            else:
                cover_counts[block.cells] -= 1
        return kept

    def to_pricing_weights(self, weights: Floats) -> Floats:
        """Divide each loss by K, since K blocks may share it."""
        return np.where(weights < 0, weights / self.k, weights)

    def pricing_value(self, block: Block) -> float:
        return block.weight(self.pricing_weights) - self.charge(block)

    def project_duals(self, duals: Floats, weights: Floats) -> Floats:
        """Keep each dual within its cell's gain, since a second cover neither gains nor loses."""
        return np.clip(duals, 0, np.maximum(weights, 0), out=duals)


def create_problem(
    weights: Floats | Cropped,
    k: int,
    presolve: bool,
    tall: bool = False,
    rules: Rules = NO_RULES,
    modelled: bool = False,
) -> Problem:
    """Return the problem that the ``rules`` ask for. `ProblemData.of` explains the other arguments."""
    if modelled and k > LARGEST_K_UNDER_MODELS:
        raise InputError(f"with a model of yours, K must be at most {LARGEST_K_UNDER_MODELS:,}")
    if k > LARGEST_K:
        raise InputError(f"K must be at most {LARGEST_K:.0e}")
    if rules.overlap:
        return Covering.of(weights, k, presolve, tall, rules, modelled)
    return Packing.of(weights, k, presolve, tall, rules, modelled)

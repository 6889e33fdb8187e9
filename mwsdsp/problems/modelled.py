"""A stock problem under the user's models."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from mwsdsp.blocks import Block
from mwsdsp.modelling.conditions import Conditions
from mwsdsp.modelling.own_models import OwnModels
from mwsdsp.modelling.repair import Repair
from mwsdsp.modelling.system import System, unconstrained
from mwsdsp.problems.base import Problem
from mwsdsp.problems.kinds import Covering, Packing
from mwsdsp.problems.pricing import PricingProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class Modelled(Problem):
    """Answers for the user's models, and leaves all else to the stock problem that it wraps.

    Attributes
    ----------
    own, conditions, terms
        The models, what they were read to ask, and what their master adds to the objective.
    ceiling
        A bound on a formulation that has an objective of its own.
    """

    own: OwnModels
    conditions: Conditions
    terms: System | None = None
    ceiling: float | None = None

    def __post_init__(self) -> None:
        own, conditions, terms = self.own, self.conditions, self.terms
        vars(self).update(
            is_stock=False,
            knows_each=conditions.knows_each,
            knows_together=conditions.knows_together,
            has_own_pricing=bool(own.pricing or own.minizinc) or not conditions.knows_each,
            has_own_master=bool(own.master),
            has_own_objective=self.ceiling is not None or bool(terms and (terms.matrix.nnz or self.offset)),
            ties_rows=conditions.ties_rows,
            demands=conditions.each if own.pricing else None,
            minizinc=own.minizinc,
            formulation=own.formulation,
            together=conditions.together,
            priceable=conditions.priceable,
            propagator=conditions.on_columns,
        )

    @staticmethod
    def around(stock: Problem, **models: Any) -> "Modelled":
        """The ``stock`` problem under the ``models``, which are the fields of this class."""
        kind = ModelledPacking if stock.is_additive else ModelledCovering
        return kind(**{each.name: getattr(stock, each.name) for each in fields(stock)}, **models)

    def barring(self, rejected: Sequence[Block], answer: Sequence[Block]) -> Self:
        """The same without the ``rejected`` blocks, and without that whole ``answer``."""
        return replace(self, conditions=self.conditions.barring(rejected, answer))

    def bonus(self, blocks: Sequence[Block], found: float) -> float | None:
        if not self.has_own_objective:
            return None
        if self.terms is None:
            return found * self.scale
        return float(self.terms.usage(list(map(self.lift, blocks))).sum() - self.terms.limits[0])

    def repair(self, pricing: PricingProblem | None = None) -> Repair:
        each, together = self.conditions.each, self.conditions.together
        if pricing is None:
            return Repair(
                self.weights, self.finite, *self.line_costs, self.fees.block, self.rules, each, together
            )
        prices = pricing.row_prices, pricing.column_prices, 0.0
        return Repair(
            pricing.profits, pricing.finite, *prices, pricing.sizes, each, unconstrained(self.shape)
        )

    def first_bounds(self) -> dict[str, float]:
        return super().first_bounds() if self.ceiling is None else {"ranges": self.ceiling / self.scale}

    @property
    def has_rank_bound(self) -> bool:
        return super().has_rank_bound and self.ceiling is None

    @property
    def allows_empty(self) -> bool:
        return not self.formulation

    def tidied(self, blocks: Iterable[Block]) -> list[Block]:
        """Trimming a block could break the user's pricing, and dropping one their master."""
        kept = list(filter(self.rules.admits, blocks))
        return kept if self.own.master or self.formulation else self.needed(kept)

    def verdict(self, block: Block) -> bool | None:
        return self.conditions.verdict(block)

    def allows_together(self, blocks: Sequence[Block]) -> bool:
        return self.conditions.allows_together(blocks)

    def is_barred(self, blocks: Sequence[Block]) -> bool:
        return self.conditions.is_barred(blocks)

    def vouch(self, blocks: Iterable[Block]) -> None:
        self.conditions.vouch(blocks)


class ModelledPacking(Modelled, Packing):
    """Disjoint blocks under the user's models."""

    @property
    def master(self) -> str:
        return super().master if self.knows_together else "mwsdsp.master.unread:UnreadMaster"


class ModelledCovering(Modelled, Covering):
    """Overlapping blocks under the user's models."""


def as_modelled(problem: Problem) -> Modelled:
    """For an algorithm that suits only a problem under the user's models."""
    assert isinstance(problem, Modelled)
    return problem

"""The loop of column generation, which `cg` and the tree both run."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.errors import InputError
from mwsdsp.pricing.stages import TOLERANCE
from mwsdsp.problems.base import Problem
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import Priced
from mwsdsp.tuning.proofs import CLOSING

if TYPE_CHECKING:
    from mwsdsp.master.restricted import Relaxation


@dataclass(eq=False)
class Generation:
    """The state of the loop, for a stabiliser and a stopping rule to read.

    Attributes
    ----------
    centre
        The duals with the best proven bound, or the last that were priced if that pricing proved nothing.
    bound
        The best Lagrangian bound so far.
    iteration, tries
        The number of this LP, counted from 1, and how often it has been priced in vain.
    relaxation
        The LP's ``value``, ``shares`` and ``duals``.
    new, is_proven
        The candidates that the last pricing added, and whether it proved a bound.
    """

    problem: Problem
    centre: DualSolution | None = None
    bound: float = math.inf
    iteration: int = 0
    tries: int = 0
    relaxation: "Relaxation" = field(init=False)
    new: Sequence[Block] = ()
    is_proven: bool = False

    def learn(self, point: DualSolution, priced: Priced) -> None:
        """Take in the pricing at a point. A proven centre gives way to an unproven one with no candidate."""
        bound = self.problem.bound(proven := replace(point, profit=priced.bound))
        self.is_proven = bound < math.inf
        if bound < self.bound:
            self.bound, self.centre = bound, proven
        elif not self.is_proven and (self.bound == math.inf or not priced.candidates):
            self.centre = point

    def improves(self, block: Block) -> bool:
        """Whether ``block`` would improve the LP."""
        own = self.relaxation.centre
        return self.problem.profit(block, own) > own.profit + TOLERANCE * self.problem.largest


class GrowingMaster(Protocol):
    """A restricted master that takes new candidates."""

    def relax(self) -> "Relaxation | None":
        """Solve the LP; None if there was no time."""

    def add(self, blocks: Iterable[Block]) -> Sequence[Block]:
        """Take the ``blocks`` that are new, and return them."""


#: Returns the points to price before the LP's own duals: weights for the centre, or duals on the cells.
Stabiliser = Callable[[Generation], Iterable[float | Floats]]


def smoothing(state: Generation) -> Iterable[float]:
    """Wentges's stabiliser: price close to the centre, and move towards the LP's duals if that fails."""
    return CLOSING.smoothing if state.centre else ()


def generate_columns(
    master: GrowingMaster,
    pricer: Callable[[DualSolution, Generation], Priced],
    stabiliser: Stabiliser,
    stopping_rule: Callable[[Generation], str | None],
    state: Generation,
) -> Generator[None, None, str]:
    """Alternate the LP with pricing. Yield after each round, and return why it ended.

    The ``stopping_rule`` is asked before each pricing, and stops the loop by giving a reason.
    """
    while (relaxation := master.relax()) is not None:
        state.relaxation, state.iteration, state.tries = relaxation, state.iteration + 1, 0
        for point in _points(stabiliser, state):
            if reason := stopping_rule(state):
                return reason
            priced = pricer(point, state)
            state.learn(point, priced)
            state.new = master.add(filter(state.improves, priced.candidates))
            if state.new:
                break
            state.tries += 1
        yield
        if not state.new:
            return "converged" if state.is_proven else "stalled"
    return "time_limit"


def _points(stabiliser: Stabiliser, state: Generation) -> Iterator[DualSolution]:
    """The LP's own duals come last, so no stabiliser can end the loop too early."""
    own = state.relaxation.centre
    for shown in filter(None, (own, state.centre)):
        shown.duals.flags.writeable = False
    if not isinstance(wishes := stabiliser(state), Iterable):
        raise InputError(f"a stabiliser must return a list of points, not {wishes!r}")
    for wish in wishes:
        yield _point(wish, own, state)
    yield own


def _point(wish: Any, own: DualSolution, state: Generation) -> DualSolution:
    """Whatever a stabiliser asks for, the duals give a valid bound."""
    problem = state.problem
    if isinstance(wish, Real) and 0 <= float(wish) <= 1:
        return (state.centre or own).blend(own, float(wish))
    if isinstance(wish, np.ndarray) and wish.shape == problem.shape and np.isfinite(wish).all():
        return DualSolution(
            problem.capped(wish.astype(float), problem.weights), own.profit, problem.base_prices
        )
    raise InputError(
        f"a stabiliser's point must be a weight from 0 to 1 or a finite array of shape {problem.shape}, "
        f"not {f'an array of shape {wish.shape}' if isinstance(wish, np.ndarray) else repr(wish)}"
    )

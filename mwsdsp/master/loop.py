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
from mwsdsp.tuning.proofs import GAP_CLOSING

if TYPE_CHECKING:
    from mwsdsp.master.restricted import Relaxation


@dataclass(eq=False)
class Generation:
    """The state of the loop of column generation, for a stabiliser and a stopping rule to read.

    Attributes
    ----------
    problem
        The problem, with its ``weights``, its ``k`` and its ``largest`` weight.
    centre
        The stability centre. It is the dual solution with the best proven bound, or the last that was priced
        if that pricing proved nothing. Its ``duals`` are an array like the matrix. At first it is None.
    bound
        The best Lagrangian bound so far. It is infinite until a pricing has been exact.
    iteration
        The number of this LP, counted from 1.
    tries
        How often this LP has been priced without a new candidate.
    relaxation
        The optimum of the LP, with its ``value``, the ``shares`` of the candidates and the cells' ``duals``.
    new
        The candidates that the last pricing added.
    is_proven
        Whether the last pricing proved a bound.

    Examples
    --------
    >>> import mwsdsp
    >>> def after_one_round(state):
    ...     return state.iteration > 1
    >>> matrix = [[9, 3, -9, -2], [-7, 3, -5, 7], [-6, -2, 8, -4], [-9, 9, -7, 2]]
    >>> result = mwsdsp.solve(matrix, 2, stopping_rule=after_one_round, pricing_stages=["alternation"])
    >>> result.stop_reason, len(result.rounds)
    ('stopping_rule', 1)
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
        """Update the bound and the stability centre after a pricing.

        A centre with a proven bound gives way to an unproven point only if that point gave no candidate.

        Parameters
        ----------
        point
            The dual solution that was priced.
        priced
            The pricer's answer.
        """
        proven_point = replace(point, profit=priced.bound)
        bound = self.problem.bound(proven_point)
        self.is_proven = bound < math.inf
        if bound < self.bound:
            self.bound = bound
            self.centre = proven_point
        elif not self.is_proven and (self.bound == math.inf or not priced.candidates):
            self.centre = point

    def improves(self, block: Block) -> bool:
        """Test a block against the duals of the last LP.

        Parameters
        ----------
        block
            The block to test.

        Returns
        -------
        bool
            Whether its reduced profit is positive, so that it would improve the LP.
        """
        lp_duals = self.relaxation.dual_solution
        return self.problem.profit(block, lp_duals) > lp_duals.profit + TOLERANCE * self.problem.largest


class GrowingMaster(Protocol):
    """A restricted master that takes new candidates."""

    def relax(self) -> "Relaxation | None":
        """Solve the LP. Return None if there was no time."""

    def add(self, blocks: Iterable[Block]) -> Sequence[Block]:
        """Take the ``blocks`` that are new, and return them."""


#: A function that returns the points to price before the LP's own duals. A point is a weight for the
#: stability centre, or an array of duals on the cells.
Stabiliser = Callable[[Generation], Iterable[float | Floats]]


def smoothing(state: Generation) -> Iterable[float]:
    """Return the points of Wentges's smoothing: close to the centre, and then closer to the LP's duals."""
    if state.centre is None:
        return ()
    return GAP_CLOSING.smoothing_weights


def generate_columns(
    master: GrowingMaster,
    pricer: Callable[[DualSolution, Generation], Priced],
    stabiliser: Stabiliser,
    stopping_rule: Callable[[Generation], str | None],
    state: Generation,
) -> Generator[None, None, str]:
    """Alternate the LP master with pricing until no candidate improves it.

    Parameters
    ----------
    master
        An object whose ``relax()`` solves the LP, and whose ``add(blocks)`` returns the blocks that are new.
    pricer
        A function from a dual solution and the state to `Priced`.
    stabiliser
        A function from the state to the points at which to price before the LP's own duals.
    stopping_rule
        A function of the state that is asked before each pricing. It stops the loop by returning a reason.
    state
        The state, which the loop updates in place.

    Yields
    ------
    None
        Once after each round, so that the caller can report it or do other work.

    Returns
    -------
    str
        The stopping rule's reason, or ``converged`` if no improving candidate is proven to exist,
        ``stalled`` if none was found, or ``time_limit`` if the master had no time.

    Raises
    ------
    InputError
        If the stabiliser returns anything but weights from 0 to 1 and finite arrays like the matrix.
    """
    while True:
        relaxation = master.relax()
        if relaxation is None:
            return "time_limit"
        state.relaxation = relaxation
        state.iteration += 1
        state.tries = 0
        for point in _pricing_points(stabiliser, state):
            reason = stopping_rule(state)
            if reason:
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


def _pricing_points(stabiliser: Stabiliser, state: Generation) -> Iterator[DualSolution]:
    """Yield the stabiliser's points and then the LP's own duals, so no stabiliser ends the loop too early."""
    lp_duals = state.relaxation.dual_solution
    lp_duals.duals.flags.writeable = False
    if state.centre:
        state.centre.duals.flags.writeable = False
    requests = stabiliser(state)
    if not isinstance(requests, Iterable):
        raise InputError(f"a stabiliser must return a list of points, not {requests!r}")
    for request in requests:
        yield _convert_point(request, lp_duals, state)
    yield lp_duals


def _convert_point(request: Any, lp_duals: DualSolution, state: Generation) -> DualSolution:
    """Return the dual solution for what a stabiliser asks. Whatever that is, it gives a valid bound."""
    problem = state.problem
    if isinstance(request, Real) and 0 <= float(request) <= 1:
        centre = state.centre or lp_duals
        return centre.blend(lp_duals, float(request))
    if isinstance(request, np.ndarray):
        if request.shape == problem.shape and np.isfinite(request).all():
            duals = problem.project_duals(request.astype(float), problem.weights)
            return DualSolution(duals, lp_duals.profit, problem.base_prices)
        description = f"an array of shape {request.shape}"
    else:
        description = repr(request)
    raise InputError(
        f"a stabiliser's point must be a weight from 0 to 1 or a finite array of shape {problem.shape}, "
        f"not {description}"
    )

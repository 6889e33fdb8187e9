"""The branch-and-price tree, searched best bound first."""

import heapq
import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.exact.branching import BranchingDecisions
from mwsdsp.exact.node import SOURCE, Node
from mwsdsp.exact.submatrix_enumeration import close_with_all_blocks
from mwsdsp.master.loop import Generation, generate_columns, smoothing
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import INTEGRALITY, master_of
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.tuning.proofs import CLOSING
from mwsdsp.tuning.schedules import ALLOWED


@dataclass(order=True)
class _Open:
    rank: tuple[float, int]
    restrictions: BranchingDecisions = field(compare=False)
    blocks: Sequence[Block] = field(compare=False)
    centre: DualSolution | None = field(compare=False)

    @property
    def bound(self) -> float:
        """No solution that keeps the restrictions weighs more."""
        return -self.rank[0]


class Tree:
    """The open nodes. The global bound is the highest bound of a node, open or not."""

    def __init__(
        self,
        run: Run,
        pricer: StagedPricer,
        centre: DualSolution | None,
        pricing_time_limit: float,
        known: Sequence[Block] = (),
    ) -> None:
        """``pricing_time_limit`` is the seconds that one pricing may take; if that proves nothing, the search ends.

        The root starts with the best solution and the ``known`` candidates.
        """
        self._run, self._pricer, self._rng = run, pricer, run.rng(6)
        self._pricing_time_limit = pricing_time_limit
        self._pool_size = CLOSING.small_pool_size if run.problem.has_small_master else CLOSING.pool_size
        self._numbers = itertools.count(0, -1)
        self._open = [_Open((-math.inf, 0), BranchingDecisions(), known, centre)]
        self._settled, self._number, self._inherited = -math.inf, 0, math.inf

    def slices(self) -> Generator[None, None, str]:
        """Search, yielding after each round of column generation, and return why it ended."""
        run = self._run
        for count in itertools.count():
            if not self._open:
                break
            waiting = heapq.heappop(self._open)
            if waiting.bound <= run.cutoff():
                self._settled = max(self._settled, waiting.bound)
                break
            run.count("tree", "nodes", calls=1)
            self._number, self._inherited = count, waiting.bound
            if not (yield from self._solve(*self._opened(waiting))):
                return "solver_failed" if self._pricer.has_failed else "stalled"
            self._publish(-math.inf)
        self._publish(-math.inf)
        return "finished"

    def _publish(self, current: float) -> None:
        waiting = self._open[0].bound if self._open else -math.inf
        self._run.prove(max(self._run.objective, self._settled, waiting, current), SOURCE)

    def _bound(self, state: Generation) -> float:
        return min(self._inherited, state.bound)

    def _opened(self, waiting: _Open) -> tuple[Node, Generation]:
        """The node, with its parent's candidates and a first bound from its parent's duals."""
        run, problem, restrictions = self._run, self._run.problem, waiting.restrictions
        blocks = restrictions.imposed([*waiting.blocks, *run.solution], problem.shape, not problem.ties_rows)
        pool, price = (
            Pool(problem, filter(problem.rules.admits, blocks)),
            CLOSING.first_penalty * problem.largest,
        )
        node = Node(run, self._pricer, self._rng, self._pricing_time_limit, restrictions, pool, price)
        state = Generation(problem, waiting.centre)
        if centre := waiting.centre:
            priced = node.price_from(
                point := replace(centre, profit=centre.profit - 0.1 * abs(centre.profit)), ()
            )
            state.learn(point, priced)
            node.add(priced.candidates)
        return node, state

    def _solve(self, node: Node, state: Generation) -> Generator[None, None, bool]:
        """Prune the node or branch on it. Return False if neither could be done."""
        run, reason = self._run, (yield from self._generate(node, state))
        while reason == "converged" and state.relaxation.shortfall > INTEGRALITY and node.raise_price():
            reason = yield from self._generate(node, state)
        if reason == "stalled":
            node.master().combine(run.deadline.within(ALLOWED.exact_call))
        if reason in ("stalled", "time_limit"):
            return False
        if reason != "pruned" and node.branches and state.relaxation.shortfall <= INTEGRALITY:
            self._branch(node, state)
            return True
        self._settled = max(self._settled, self._bound(state))
        return True

    def _generate(self, node: Node, state: Generation) -> Generator[None, None, str]:
        run = self._run
        loop = generate_columns(node, node.price, smoothing, lambda _: self._why_stop(node, state), state)
        while self._bound(state) > run.cutoff():
            self._publish(self._bound(state))
            yield
            try:
                next(loop)
            except StopIteration as end:
                return str(end.value)
            self._after_round(node, state)
        return "pruned"

    def _why_stop(self, node: Node, state: Generation) -> str | None:
        """The stopping rule. A node that cannot be pruned branches once its bound is close to its LP."""
        run, bound, relaxation = self._run, self._bound(state), state.relaxation
        is_close = bound - relaxation.value < CLOSING.early_branching * (bound - run.cutoff())
        if is_close and node.branches and relaxation.shortfall <= INTEGRALITY and not state.tries:
            run.record_round(relaxation.value, 0, "branching", self._number)
            return "branching"
        return "pruned" if bound <= run.cutoff() else None

    def _after_round(self, node: Node, state: Generation) -> None:
        run, relaxation = self._run, state.relaxation
        if not self._number:
            self._publish(state.bound)
            # With no search, solutions come from the integer master alone.
            if not run.problem.is_stock and state.iteration.bit_count() == 1:
                node.master().combine(run.deadline.share(0.2).within(ALLOWED.exact_call))
        run.record_round(relaxation.value, len(state.new), self._pricer.last_stage, self._number)
        if state.new and (node.branches or relaxation.value < run.cutoff()):
            node.age(state, self._pool_size + len(relaxation.group_duals) // 2)

    def _branch(self, node: Node, state: Generation) -> None:
        run, problem = self._run, self._run.problem
        if self._number % CLOSING.integer_every == 0:
            blocks = state.relaxation.support(node.pool) if problem.is_stock else node.pool.blocks
            master_of(run, Pool(problem, blocks)).combine(run.deadline.within(self._pricing_time_limit))
        if not (self._number or problem.merges_rows) and state.centre and run.config.root_enumeration:
            close_with_all_blocks(run, state.centre)
        node.age(state, self._pool_size // 2)
        for restrictions in node.branches:
            rank = (-self._bound(state), next(self._numbers))
            heapq.heappush(self._open, _Open(rank, restrictions, node.pool.blocks, state.centre))

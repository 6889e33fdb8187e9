"""The branch-and-price tree, searched best bound first."""

import heapq
import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace

from mwsdsp.blocks import Block, memberships
from mwsdsp.bounds.lagrangian import Centre
from mwsdsp.engine.run import Run
from mwsdsp.exact.all_blocks import close_with_all_blocks
from mwsdsp.exact.branching import Pair, children, choose_link, choose_pair, merged_by_columns, rounded
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import INTEGRALITY, Master, Relaxation
from mwsdsp.master.stabilised import Generation, Restrictions
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.tuning.proofs import CLOSING
from mwsdsp.tuning.schedules import ALLOWED

SOURCE = "branch-and-price"


@dataclass(order=True)
class _Node:
    rank: tuple[float, int]
    restrictions: Restrictions = field(compare=False)
    blocks: Sequence[Block] = field(compare=False)
    centre: Centre | None = field(compare=False)

    @property
    def bound(self) -> float:
        """No solution that keeps the restrictions weighs more."""
        return -self.rank[0]


class Tree:
    """The open nodes. The global bound is the highest bound of a node, open or not."""

    def __init__(self, run: Run, stages: Sequence[str], centre: Centre | None, patience: float) -> None:
        """``patience`` is the seconds that one pricing may take; if that proves nothing, the search ends."""
        self._run, self._pricer, self._rng = run, StagedPricer(run, stages), run.rng(6)
        self._patience = patience
        self._numbers = itertools.count(0, -1)
        self._open = [_Node((-math.inf, 0), Restrictions(), run.solution, centre)]
        self._settled, self._number, self._root_rounds = 0.0, 0, 0
        self._merges = not (run.problem.rules.rows.is_limited or run.ties_rows or run.plugins.master)

    def slices(self) -> Generator[None, None, str]:
        """Search, yielding after each round of column generation, and return why it ended."""
        run = self._run
        for count in itertools.count():
            if not self._open:
                break
            node = heapq.heappop(self._open)
            if node.bound <= run.cutoff():
                self._settled = max(self._settled, node.bound)
                break
            run.count("tree", "nodes", calls=1)
            self._number = count
            if not (yield from self._solve(node, count % CLOSING.integer_every == 0)):
                return "solver_failed" if self._pricer.has_failed else "stalled"
            self._publish(0.0)
        self._publish(0.0)
        return "finished"

    def _publish(self, current: float) -> None:
        waiting = self._open[0].bound if self._open else 0.0
        self._run.prove(max(self._run.objective, self._settled, waiting, current), SOURCE)

    def _solve(self, node: _Node, combine: bool) -> Generator[None, None, bool]:
        """Prune the node or branch on it. Return False if neither could be done."""
        run, generation = self._run, self._generation(node)
        while (bound := min(node.bound, generation.bound)) > run.cutoff():
            self._publish(bound)
            yield
            if (relaxation := generation.master().relax(run.deadline)) is None:
                return False
            pair = self._examine(generation.pool, relaxation)
            feasible = relaxation.shortfall <= INTEGRALITY
            early = bound - relaxation.value < CLOSING.early_branching * (bound - run.cutoff())
            if pair and feasible and early:
                run.record_round(relaxation.value, 0, "branching", self._number)
            else:
                if self._extend(generation, relaxation, bool(pair)) or generation.bound <= run.cutoff():
                    continue
                if not generation.proven:
                    generation.master().combine(run.deadline.within(ALLOWED.exact_call))
                    return False
                if not feasible and self._raise_price(generation):
                    continue
                bound = min(bound, generation.bound)
            if not (pair and feasible):
                # What is left above this solution is rounding, or is due to a master's own variables.
                if run.plugins.master:
                    generation.master().combine(run.deadline.within(ALLOWED.exact_call))
                break
            self._branch(generation, relaxation, pair, bound, combine)
            return True
        self._settled = max(self._settled, bound)
        return True

    def _extend(self, generation: Generation, relaxation: Relaxation, fractional: bool) -> bool:
        """Price, and return whether the pool gained a candidate."""
        run = self._run
        new = generation.pool.extend(generation.price(relaxation, run.deadline.within(self._patience)))
        if not self._number:
            self._publish(generation.bound)
            self._root_rounds += 1
            # With no search, solutions come from the integer master alone.
            if run.plugins.decides and self._root_rounds.bit_count() == 1:
                generation.master().combine(run.deadline.share(0.2).within(ALLOWED.exact_call))
        run.record_round(relaxation.value, len(new), self._pricer.last_stage, self._number)
        if new and (fractional or relaxation.value < run.cutoff()):
            generation.age(relaxation, CLOSING.pool_size + len(relaxation.group_duals) // 2)
        return bool(new)

    def _raise_price(self, generation: Generation) -> bool:
        """Make a shortfall dearer, unless it is as dear as it may be."""
        if generation.shortfall_price >= CLOSING.highest_penalty * self._run.problem.largest:
            return False
        generation.shortfall_price *= CLOSING.penalty_rise
        return True

    def _branch(
        self, generation: Generation, relaxation: Relaxation, pair: Pair, bound: float, combine: bool
    ) -> None:
        run = self._run
        if combine:
            blocks = generation.pool.blocks if run.plugins.decides else relaxation.support(generation.pool)
            Master(run, Pool(run.problem, blocks)).combine(run.deadline.within(self._patience))
        if (
            not self._number
            and (run.ties_rows or run.plugins.master)
            and generation.centre
            and run.config.root_enumeration
        ):
            close_with_all_blocks(run, generation.centre)
        generation.age(relaxation, CLOSING.pool_size // 2)
        for restrictions in children(generation.restrictions, *pair):
            rank = (-bound, next(self._numbers))
            heapq.heappush(self._open, _Node(rank, restrictions, generation.pool.blocks, generation.centre))

    def _generation(self, node: _Node) -> Generation:
        """The node's master, with its parent's candidates and a first bound from its parent's duals."""
        run, problem = self._run, self._run.problem
        blocks = node.restrictions.imposed([*node.blocks, *run.solution], problem.shape, not run.ties_rows)
        pool = Pool(problem, filter(problem.rules.admits, blocks))
        price = CLOSING.first_penalty * problem.largest
        generation = Generation(run, self._pricer, pool, self._rng, node.restrictions, node.centre, price)
        if node.centre:
            point = replace(node.centre, profit=node.centre.profit - 0.1 * abs(node.centre.profit))
            pool.extend(generation.price_at(point, (), run.deadline.within(self._patience)))
        return generation

    def _examine(self, pool: Pool, relaxation: Relaxation) -> Pair | None:
        """Offer the rounded LP solution, and return what to branch on if it is fractional."""
        problem, used = self._run.problem, relaxation.shares > 0
        if not used.any():
            return None
        blocks = list(itertools.compress(pool.blocks, used))
        run, shares = self._run, relaxation.shares[used]
        rows, columns = memberships(blocks, problem.shape)
        row_shares, sets = merged_by_columns(rows, columns, shares)
        solution = list(itertools.compress(blocks, shares > 0.5 + INTEGRALITY))
        if not (run.ties_rows or run.plugins.master):
            merged = sorted(rounded(row_shares, sets), key=lambda block: -problem.value(block))
            run.offer(problem.rules.compatible(merged, problem.shape, problem.k), SOURCE)
        if not self._merges:
            run.offer(sorted(solution, key=lambda block: -problem.value(block))[: problem.k], SOURCE)
        pair = choose_pair(problem.finite, row_shares, sets)
        return pair if pair or self._merges else choose_link(rows, columns, shares)

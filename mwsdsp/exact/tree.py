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
from mwsdsp.master.restricted import INTEGRALITY, create_master
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.tuning.proofs import GAP_CLOSING
from mwsdsp.tuning.schedules import BUDGETS

#: The stream of random numbers of the tree.
RANDOM_STREAM = 6

#: A node's first pricing takes the candidates whose profit is within this share of the parent's best.
FIRST_PRICING_MARGIN = 0.1

#: At the root, an integer master may take this share of the time left.
ROOT_INTEGER_SHARE = 0.2


@dataclass(order=True)
class _OpenNode:
    """A node that waits in the heap, with its parent's candidates and stability centre.

    The ``priority`` is its bound and its serial number, both negated. So the highest bound comes first, and
    among equal bounds the newest node.
    """

    priority: tuple[float, int]
    decisions: BranchingDecisions = field(compare=False)
    blocks: Sequence[Block] = field(compare=False)
    centre: DualSolution | None = field(compare=False)

    @property
    def bound(self) -> float:
        """The parent's bound, which no solution that keeps the decisions exceeds."""
        negated_bound, _ = self.priority
        return -negated_bound


class Tree:
    """The search tree. The global bound is the highest bound of a node, whether it is open or closed.

    The root starts from the stability ``centre``, with the best solution and the ``candidates``. One pricing
    may take ``pricing_time_limit`` seconds. If that proves nothing, the search ends.
    """

    def __init__(
        self,
        run: Run,
        pricer: StagedPricer,
        centre: DualSolution | None,
        pricing_time_limit: float,
        candidates: Sequence[Block] = (),
    ) -> None:
        self._run = run
        self._pricer = pricer
        self._rng = run.rng(RANDOM_STREAM)
        self._pricing_time_limit = pricing_time_limit
        self._pool_size = (
            GAP_CLOSING.small_master_pool_size if run.problem.has_small_master else GAP_CLOSING.pool_size
        )
        self._serial_numbers = itertools.count()
        self._open_nodes = [_OpenNode((-math.inf, 0), BranchingDecisions(), candidates, centre)]
        self._highest_closed_bound = -math.inf
        # The number of the node that is being solved, and the bound of its parent.
        self._node_number = 0
        self._parent_bound = math.inf

    def slices(self) -> Generator[None, None, str]:
        """Search, yielding after each round of column generation, and return why it ended."""
        run = self._run
        for number in itertools.count():
            if not self._open_nodes:
                break
            open_node = heapq.heappop(self._open_nodes)
            if open_node.bound <= run.cutoff():
                self._close(open_node.bound)
                break
            run.count("tree", "nodes", calls=1)
            self._node_number = number
            self._parent_bound = open_node.bound
            node, state = self._set_up_node(open_node)
            is_resolved = yield from self._solve_node(node, state)
            if not is_resolved:
                return "solver_failed" if self._pricer.has_failed else "stalled"
            self._prove_global_bound()
        self._prove_global_bound()
        return "finished"

    @property
    def _is_at_root(self) -> bool:
        return self._node_number == 0

    def _close(self, bound: float) -> None:
        self._highest_closed_bound = max(self._highest_closed_bound, bound)

    def _prove_global_bound(self, current_node_bound: float = -math.inf) -> None:
        highest_open_bound = -math.inf
        if self._open_nodes:
            highest_open_bound = self._open_nodes[0].bound
        bound = max(self._run.objective, self._highest_closed_bound, highest_open_bound, current_node_bound)
        self._run.prove(bound, SOURCE)

    def _node_bound(self, state: Generation) -> float:
        return min(self._parent_bound, state.bound)

    def _set_up_node(self, open_node: _OpenNode) -> tuple[Node, Generation]:
        """Return the node, with its parent's candidates and a first bound from its parent's duals."""
        run = self._run
        problem = run.problem
        decisions = open_node.decisions
        inherited = [*open_node.blocks, *run.solution]
        blocks = decisions.select_blocks(inherited, problem.shape, repair=not problem.needs_solver)
        pool = Pool(problem, filter(problem.rules.admits, blocks))
        penalty = GAP_CLOSING.initial_penalty * problem.largest
        node = Node(run, self._pricer, self._rng, self._pricing_time_limit, decisions, pool, penalty)
        centre = open_node.centre
        state = Generation(problem, centre)
        if centre:
            point = replace(centre, profit=centre.profit - FIRST_PRICING_MARGIN * abs(centre.profit))
            priced = node.price_from(point, hints=())
            state.learn(point, priced)
            node.add(priced.candidates)
        return node, state

    def _solve_node(self, node: Node, state: Generation) -> Generator[None, None, bool]:
        """Prune the node or branch on it. Return False if neither could be done."""
        reason = yield from self._generate_columns(node, state)
        while reason == "converged" and state.relaxation.shortfall > INTEGRALITY and node.raise_penalty():
            reason = yield from self._generate_columns(node, state)
        if reason == "stalled":
            node.master().solve_integer(self._run.deadline.within(BUDGETS.exact_call_seconds))
        if reason in ("stalled", "time_limit"):
            return False
        if reason != "pruned" and self._can_branch(node, state):
            self._branch(node, state)
        else:
            self._close(self._node_bound(state))
        return True

    @staticmethod
    def _can_branch(node: Node, state: Generation) -> bool:
        """Return whether the node's LP is fractional and meets all its constraints."""
        return bool(node.branches) and state.relaxation.shortfall <= INTEGRALITY

    def _generate_columns(self, node: Node, state: Generation) -> Generator[None, None, str]:
        """Run the loop at this node, and return why it ended."""
        loop = generate_columns(node, node.price, smoothing, lambda _: self._stop_reason(node, state), state)
        while self._node_bound(state) > self._run.cutoff():
            self._prove_global_bound(self._node_bound(state))
            yield
            try:
                next(loop)
            except StopIteration as end:
                return str(end.value)
            self._finish_round(node, state)
        return "pruned"

    def _stop_reason(self, node: Node, state: Generation) -> str | None:
        """Apply the stopping rule. A node that cannot be pruned branches once its bound is near its LP."""
        run = self._run
        bound = self._node_bound(state)
        lp_value = state.relaxation.value
        is_near_lp = bound - lp_value < GAP_CLOSING.early_branching_fraction * (bound - run.cutoff())
        if is_near_lp and self._can_branch(node, state) and state.tries == 0:
            run.record_round(lp_value, 0, "branching", self._node_number)
            return "branching"
        if bound <= run.cutoff():
            return "pruned"
        return None

    def _finish_round(self, node: Node, state: Generation) -> None:
        run = self._run
        relaxation = state.relaxation
        if self._is_at_root:
            self._prove_global_bound(state.bound)
            # With no search, solutions come from the integer master alone. It runs ever more rarely.
            is_power_of_two = state.iteration.bit_count() == 1
            if not run.problem.has_local_search and is_power_of_two:
                node.master().solve_integer(
                    run.deadline.share(ROOT_INTEGER_SHARE).within(BUDGETS.exact_call_seconds)
                )
        run.record_round(relaxation.value, len(state.new), self._pricer.last_stage, self._node_number)
        if state.new and (node.branches or relaxation.value < run.cutoff()):
            node.shrink_pool(state, self._pool_size + len(relaxation.group_duals) // 2)

    def _branch(self, node: Node, state: Generation) -> None:
        """Look for a better solution among the node's candidates, and put its children into the heap."""
        run = self._run
        problem = run.problem
        if self._node_number % GAP_CLOSING.nodes_per_integer_master == 0:
            blocks = state.relaxation.support(node.pool) if problem.has_local_search else node.pool.blocks
            create_master(run, Pool(problem, blocks)).solve_integer(
                run.deadline.within(self._pricing_time_limit)
            )
        if self._is_at_root and not problem.merges_rows and state.centre and run.config.root_enumeration:
            close_with_all_blocks(run, state.centre)
        node.shrink_pool(state, self._pool_size // 2)
        for decisions in node.branches:
            priority = (-self._node_bound(state), -next(self._serial_numbers))
            heapq.heappush(self._open_nodes, _OpenNode(priority, decisions, node.pool.blocks, state.centre))

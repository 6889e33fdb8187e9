"""Exact solving from start to end, as slices of work that `bnp` runs alone and `auto` among others."""

import math
from collections.abc import Generator, Iterator
from itertools import islice

from mwsdsp import compiled
from mwsdsp.blocks import rounding_error
from mwsdsp.exact import tuples
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.problem import PricingProblem
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.run import Run

#: Up to this many columns, enumeration is the fastest exact pricing. Beyond, only K = 1 is in its reach.
NARROW = 32

#: The steps of the first dual descent, and how many follow, each twice as long, before the tree starts.
FIRST_STEPS, DESCENTS = 60, 5

#: The slices of root enumeration before the tree starts, and then for each round of the tree.
HEAD_START, SLICES_PER_ROUND = 100, 8

#: Each pass of root enumeration aims this many times further below the Lagrangian bound.
DEEPENING = 1.3

#: The slices of enumeration for K = 1 before a solver gets its first turn.
SINGLE_SLICES = 200


def _enumerates(run: Run) -> bool:
    rows, columns = run.problem.shape
    return "enumeration" in (run.config.pricing.stages or ()) and rows >= columns


def is_within_reach(run: Run) -> bool:
    """Whether exact solving may well improve the bound."""
    rows, columns = run.problem.shape
    if run.problem.k == 1:
        return columns <= 200 and rows * columns <= 200_000
    return columns <= NARROW if _enumerates(run) else rows * columns <= 1000


def _solver_stages(run: Run) -> list[str]:
    return [name for name in run.config.pricing.stages or () if name != "enumeration"]


def _single(run: Run, patience: float) -> Generator[None, None, str]:
    """With K = 1 the problem is its own pricing problem."""
    problem = run.problem

    def pricing(seconds: float) -> PricingProblem:
        return PricingProblem(problem.weights, run.cutoff(), 1, run.deadline.within(seconds), run.rng(7))

    if _enumerates(run):
        enumeration = Enumeration(pricing(math.inf))
        yield from enumeration.slices()
        priced = enumeration.priced()
        bound = priced.bound + rounding_error(problem.shape, 2 * problem.positive_sum)
    else:
        priced = StagedPricer(run).price(pricing(patience), thorough=True)
        bound = priced.bound
    run.offer(islice(priced.candidates, 1), "pricing")
    run.prove(bound, "lagrangian")
    return "finished" if bound < math.inf else "stalled"


def _deepen(run: Run, descent: DualDescent) -> Iterator[None]:
    """Rule out ever lower targets. When a pass has cost more than a descent would, descend again."""
    steps, depth, spent = FIRST_STEPS, 0.0, 0
    enumerable = run.config.root_enumeration and run.problem.k <= tuples.MOST_K
    for count in range(DESCENTS + 3):
        cost = 0
        for _ in descent.improve(steps):
            cost += 1
            yield
        steps *= 2
        spent = 0
        last = count == DESCENTS + 2
        while enumerable and descent.best and compiled.is_loaded() and (last or spent <= cost):
            gap = descent.bound - run.cutoff()
            depth = max(
                DEEPENING * (descent.bound - run.upper_bound), descent.bound - run.upper_bound + gap / 20
            )
            attempt = tuples.rule_out(run, descent.best, descent.bound - min(depth, gap))
            try:
                while last or spent <= 2 * cost:
                    next(attempt)
                    spent += 1
                    yield
            except StopIteration as end:
                if not end.value:
                    break
                yield


def exact_slices(run: Run, patience: float) -> Generator[None, None, str]:
    """Work towards a proof, and return why there is nothing more to do.

    ``patience`` is the seconds that one pricing may take.
    """
    if run.problem.k == 1:
        return (yield from _single(run, patience))
    root: Iterator[None] = iter(())
    stages, centre = _solver_stages(run), None
    if _enumerates(run) and (run.problem.shape[1] <= NARROW or "whole" not in stages):
        descent = DualDescent(run)
        root, stages = _deepen(run, descent), ["enumeration"]
        for count, _ in enumerate(root):
            yield
            if descent.best and count >= HEAD_START:
                break
        centre = descent.best

    from mwsdsp.exact.tree import Tree  # Most small matrices are done before Pyomo is needed.

    tree = Tree(run, stages, centre, patience).slices()
    while True:
        try:
            next(tree)
        except StopIteration as end:
            yield from root
            return str(end.value)
        yield
        yield from islice(root, SLICES_PER_ROUND)

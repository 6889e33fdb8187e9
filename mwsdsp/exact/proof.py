"""Exact solving from start to end, as slices of work that `bnp` runs alone and `auto` among others."""

import math
from collections.abc import Generator, Iterable, Iterator
from itertools import islice

from mwsdsp.blocks import Block
from mwsdsp.bounds.lagrangian import Centre
from mwsdsp.engine.run import Run
from mwsdsp.exact import tuples
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.kernels import loading
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.problem import PricingProblem
from mwsdsp.pricing.solver_models import price_with_solver
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.support.deadline import Deadline

#: Up to this many columns, enumeration is the fastest exact pricing. Beyond, only K = 1 is in its reach.
NARROW = 32

#: The steps of the first dual descent. Each is twice as long as the last, until one gains less than
#: this share of the gap.
FIRST_STEPS, MOST_DESCENTS, LEAST_GAIN = 60, 9, 0.03

#: The slices of root enumeration before the tree starts, and then for each round of the tree.
HEAD_START, SLICES_PER_ROUND = 400, 20

#: The head start while the kernels are still being compiled, and only the descent can run.
COLD_HEAD_START = 20

#: Each pass of root enumeration aims this many times further below the Lagrangian bound.
DEEPENING = 1.3

#: The slices of enumeration for K = 1 before the MIP solver gets a turn, its size limit and seconds.
SINGLE_SLICES, MOST_MIP_CELLS, MIP_SECONDS = 50, 20_000, 10.0


def _enumerates(run: Run) -> bool:
    return "enumeration" in (run.config.pricing.stages or ()) and not run.plugins.pricer


def is_within_reach(run: Run) -> bool:
    """Whether exact solving may well improve the bound."""
    rows, columns = run.problem.shape
    if run.problem.k == 1:
        return columns <= 200 and rows * columns <= 200_000
    return columns <= NARROW if _enumerates(run) else rows * columns <= 1000


def _solver_stages(run: Run) -> list[str]:
    """Enumeration would never end on a wide matrix, so it is left out where a solver can prove."""
    stages = run.config.pricing.stages or ()
    return [name for name in stages if name != "enumeration" or "whole" not in stages]


def _single(run: Run, patience: float) -> Generator[None, None, str]:
    """With K = 1 the problem is its own pricing problem."""
    problem = run.problem

    def pricing(deadline: Deadline) -> PricingProblem:
        return PricingProblem(problem.weights, run.cutoff(), 1, deadline, run.rng(7))

    def take(candidates: Iterable[Block], bound: float) -> str:
        run.offer(islice(candidates, 1), "pricing")
        run.prove(bound, "lagrangian")
        return "finished" if bound < math.inf else "stalled"

    if not _enumerates(run):
        priced = StagedPricer(run).price(pricing(run.deadline.within(patience)), thorough=True)
        return take(priced.candidates, priced.bound)
    whole = pricing(run.deadline)
    enumeration = Enumeration(whole)
    slices = enumeration.slices()
    yield from islice(slices, SINGLE_SLICES)
    if not enumeration.complete and problem.weights.size <= MOST_MIP_CELLS:
        # Where one block dominates, the LP relaxation of the MIP model is often tight.
        turn = run.deadline.share(0.5).within(MIP_SECONDS)
        with run.timed("pricing", "mip"):
            priced = price_with_solver(run.solvers.mip, run.config.pricing.model, pricing(turn))
        take(priced.candidates, whole.safe_bound(priced.bound))
        yield
    yield from slices
    priced = enumeration.priced()
    return take(priced.candidates, whole.safe_bound(priced.bound))


def _deepen(run: Run, centre: Centre, bound: float) -> Iterator[None]:
    """Rule out ever lower targets, from the Lagrangian ``bound`` down, so that each pass proves something."""
    target = bound
    while target > run.cutoff():
        depth = bound - run.upper_bound
        depth = max(DEEPENING * depth, depth + (bound - run.cutoff()) / 20)
        target = max(run.cutoff(), bound - depth)
        if not (yield from tuples.rule_out(run, centre, target)):
            return
        yield


def _root(run: Run, descent: DualDescent) -> Iterator[None]:
    """Descend on the duals and enumerate under them, with equal work, until descending stops paying."""
    enumerates = run.config.root_enumeration and tuples.is_applicable(run.problem)
    for doublings in range(MOST_DESCENTS):
        before, work = descent.bound, 0
        for _ in descent.improve(FIRST_STEPS << doublings):
            work += 1
            yield
        yield
        last = doublings > 1 and before - descent.bound < LEAST_GAIN * (before - run.objective)
        last |= doublings == MOST_DESCENTS - 1
        while enumerates and last and not loading.load(run.deadline.within(0.02)):
            yield
        if enumerates and descent.best and loading.is_loaded():
            yield from islice(_deepen(run, descent.best, descent.bound), None if last else 20 + work)
        if last:
            return


def exact_slices(run: Run, patience: float) -> Generator[None, None, str]:
    """Work towards a proof, and return why there is nothing more to do.

    ``patience`` is the seconds that one pricing may take.
    """
    if run.problem.k == 1:
        return (yield from _single(run, patience))
    root: Iterator[None] = iter(())
    stages, centre = _solver_stages(run), None
    if _enumerates(run) and (run.problem.shape[1] <= NARROW or "whole" not in stages):
        loading.load(run.deadline.within(0))
        descent = DualDescent(run)
        root, stages = _root(run, descent), ["enumeration"]
        for count, _ in enumerate(root):
            yield
            if descent.best and count >= (HEAD_START if loading.is_loaded() else COLD_HEAD_START):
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

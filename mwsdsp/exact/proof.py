"""Exact solving from start to end, as slices of work that `bnp` runs alone and `auto` among others.

The root work of `root` gets a head start. If that leaves a gap, the tree joins, and the two take turns.
"""

from collections.abc import Generator, Iterator
from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.prover import Prover, enumerates
from mwsdsp.exact.root import root_slices
from mwsdsp.exact.single import solve_single

#: Up to this many columns, enumeration is the fastest exact pricing. Beyond, only K = 1 is in its reach.
NARROW = 32

#: The slices of root enumeration before the tree starts, and then for each round of the tree.
HEAD_START, SLICES_PER_ROUND = 400, 20


def is_within_reach(run: Run) -> bool:
    """Whether exact solving may well improve the bound."""
    rows, columns = run.problem.shape
    if run.problem.k == 1:
        return columns <= 200 and rows * columns <= 200_000
    return columns <= NARROW if enumerates(run) else rows * columns <= 1000


def _in_turn(tree: Generator[None, None, str], root: Iterator[None]) -> Generator[None, None, str]:
    """Alternate between the two until both are done, and return why the tree ended."""
    while True:
        try:
            next(tree)
        except StopIteration as end:
            yield from root
            return str(end.value)
        yield
        yield from islice(root, SLICES_PER_ROUND)


def exact_slices(run: Run, patience: float) -> Generator[None, None, str]:
    """Work towards a proof, and return why there is nothing more to do.

    ``patience`` is the seconds that one pricing may take.
    """
    plugins, is_single = run.plugins, run.problem.k == 1 and not run.plugins.master
    if is_single or not run.objective:
        reason = yield from solve_single(run, patience)
        if is_single or run.closed:
            return reason
    stages, prover = list(run.config.pricing.stages or ()), Prover(run, patience)
    root: Iterator[None] = iter(())
    centre = None
    is_narrow = run.problem.shape[1] <= NARROW or run.menu is not None or "whole" not in stages
    if prover.is_compiled and not is_narrow:  # Enumeration would never end.
        stages.remove("enumeration")
    elif prover.is_compiled:
        # The solver is asked only where cells of different rows are tied.
        stages = ["enumeration", "whole"]
    if prover.stage in stages and not (run.ties_rows or plugins.master or plugins.pricer):
        descent = DualDescent(run, prover)
        root = root_slices(run, prover, descent)
        for count, _ in enumerate(root):
            yield
            if descent.best and count >= HEAD_START:
                break
        centre = descent.best

    from mwsdsp.exact.tree import Tree  # Most small matrices are done before Pyomo is needed.

    return (yield from _in_turn(Tree(run, stages, centre, patience).slices(), root))

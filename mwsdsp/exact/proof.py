"""Exact solving from start to end, as slices of work that `bnp` runs alone and `auto` among others.

The root work of `root` gets a head start. If that leaves a gap, the tree joins, and the two take turns.
"""

from collections.abc import Generator, Iterator
from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.root import root_slices
from mwsdsp.exact.single import solve_single

#: Up to this many columns, enumeration is the fastest exact pricing. Beyond, only K = 1 is in its reach.
NARROW = 32

#: The slices of root enumeration before the tree starts, and then for each round of the tree.
HEAD_START, SLICES_PER_ROUND = 400, 20


def enumerates(run: Run) -> bool:
    """Whether the compiled enumeration may price."""
    return "enumeration" in (run.config.pricing.stages or ()) and not run.plugins.pricer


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
    if run.problem.k == 1:
        return (yield from solve_single(run, enumerates(run), patience))
    stages = list(run.config.pricing.stages or ())
    root: Iterator[None] = iter(())
    centre = None
    if enumerates(run) and (run.problem.shape[1] <= NARROW or "whole" not in stages):
        descent = DualDescent(run)
        root = root_slices(run, descent)
        for count, _ in enumerate(root):
            yield
            if descent.best and count >= HEAD_START:
                break
        stages, centre = ["enumeration"], descent.best
    elif "whole" in stages:  # Enumeration would never end on a wide matrix.
        stages = [name for name in stages if name != "enumeration"]

    from mwsdsp.exact.tree import Tree  # Most small matrices are done before Pyomo is needed.

    return (yield from _in_turn(Tree(run, stages, centre, patience).slices(), root))

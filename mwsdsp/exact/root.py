"""Closing the gap without branching: descend on the duals, and enumerate under them."""

from collections.abc import Iterator
from itertools import islice

from mwsdsp.bounds.lagrangian import Centre
from mwsdsp.engine.run import Run
from mwsdsp.exact import tuples
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.prover import Prover

#: The steps of the first dual descent. Each is twice as long as the last, until one gains less than
#: this share of the gap.
FIRST_STEPS, MOST_DESCENTS, LEAST_GAIN = 60, 9, 0.03

#: Each pass of root enumeration aims this many times further below the Lagrangian bound, and at least
#: this share of the gap further. A solver's passes are dear, so it takes long ones.
DEEPENING, LEAST_DEPTH, LEAST_DEPTH_BY_SOLVER = 1.3, 0.05, 0.5

#: The slices for combining the sets of a descent, where no search may look for solutions.
COMBINING_SLICES = 20


def _deepen(run: Run, prover: Prover, centre: Centre, bound: float) -> Iterator[None]:
    """Rule out ever lower targets, from the Lagrangian ``bound`` down, so that each pass proves something."""
    target, least = bound, LEAST_DEPTH if prover.is_compiled else LEAST_DEPTH_BY_SOLVER
    while target > run.cutoff():
        depth = bound - min(run.upper_bound, target)
        depth = max(DEEPENING * depth, depth + least * (bound - run.cutoff()))
        target = max(run.cutoff(), bound - depth)
        if not (yield from tuples.rule_out(run, prover, centre, target)):
            return
        yield


def root_slices(run: Run, prover: Prover, descent: DualDescent) -> Iterator[None]:
    """Descend on the duals and enumerate under them, with equal work, until descending stops paying."""
    has_room = run.problem.k <= tuples.MOST_K
    for doublings in range(MOST_DESCENTS):
        before, work = descent.bound, 0
        for _ in descent.improve(FIRST_STEPS << doublings):
            work += 1
            yield
        yield
        if descent.best is None:
            return
        if has_room and run.plugins.restricts:
            yield from islice(tuples.search_tuples(run, descent.best, descent.sets, 0.0), COMBINING_SLICES)
        last = doublings > 1 and before - descent.bound < LEAST_GAIN * (before - run.objective)
        last |= doublings == MOST_DESCENTS - 1
        # A solver's listing cannot be paused, so it waits for good duals.
        if has_room and run.config.root_enumeration and (prover.is_compiled or last or doublings > 2):
            yield from islice(_deepen(run, prover, descent.best, descent.bound), None if last else 20 + work)
        if last:
            return

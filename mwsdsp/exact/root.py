"""Closing the gap without branching: descend on the duals, and enumerate under them."""

from collections.abc import Iterator
from itertools import islice

from mwsdsp.bounds.lagrangian import Centre
from mwsdsp.engine.run import Run
from mwsdsp.exact import tuples
from mwsdsp.exact.dual_descent import DualDescent

#: The steps of the first dual descent. Each is twice as long as the last, until one gains less than
#: this share of the gap.
FIRST_STEPS, MOST_DESCENTS, LEAST_GAIN = 60, 9, 0.03

#: Each pass of root enumeration aims this many times further below the Lagrangian bound.
DEEPENING = 1.3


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


def root_slices(run: Run, descent: DualDescent) -> Iterator[None]:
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
        if enumerates and descent.best:
            yield from islice(_deepen(run, descent.best, descent.bound), None if last else 20 + work)
        if last:
            return

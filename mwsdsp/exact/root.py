"""Closing the gap without branching: descend on the duals, prove their bound, and enumerate under them."""

import math
from collections.abc import Iterator
from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.exact import root_enumeration
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.tuning.proofs import CLOSING, DESCENT


def _deepen(run: Run, exact_pricer: ExactPricer, dual_solution: DualSolution, bound: float) -> Iterator[None]:
    """Rule out ever lower targets, from the Lagrangian ``bound`` down, so that each pass proves something."""
    target, least = (
        bound,
        CLOSING.least_depth
        if exact_pricer.is_compiled and exact_pricer.is_cheap
        else CLOSING.least_slow_depth,
    )
    while target > run.cutoff():
        depth = bound - min(run.upper_bound, target)
        depth = max(CLOSING.deepening * depth, depth + least * (bound - run.cutoff()))
        target = max(run.cutoff(), bound - depth)
        if not (yield from root_enumeration.rule_out(run, exact_pricer, dual_solution, target)):
            return
        yield


def _advise(run: Run, exact_pricer: ExactPricer, descent: DualDescent) -> None:
    """Note what more time would prove, for the case that the run ends without it."""
    run.prospect = (
        None
        if exact_pricer.is_tight
        else (descent.estimate, run.elapsed() + exact_pricer.pace.seconds_needed)
    )


def root_slices(run: Run, exact_pricer: ExactPricer, descent: DualDescent) -> Iterator[None]:
    """Descend, prove and enumerate with about equal work, until descending stops paying."""
    enumerates, work = run.problem.k <= CLOSING.most_k and run.problem.is_additive, 0
    for doublings in range(DESCENT.most_descents):
        before, began = descent.estimate, run.elapsed()
        for _ in descent.descend(DESCENT.first_steps << doublings):
            work += 1
            yield
        hoped, is_final = descent.estimate, doublings == DESCENT.most_descents - 1
        # A first bound is worth having at once. Later ones wait for good duals.
        is_due = exact_pricer.pace.is_proof_due(run.elapsed() - began, doublings > 1 or not descent.best)
        is_due = is_due or (hoped <= run.cutoff() and doublings > 0)
        if enumerates:  # Where the LP is tight, its best sets make the best solution.
            sets = descent.working.sets[: DESCENT.combined_sets]
            yield from islice(
                root_enumeration.search_tuples(run, descent.dual_solution(), sets, -math.inf),
                DESCENT.combining_slices,
            )
        is_mature = doublings > (3 if exact_pricer.is_cheap else 1)
        settled = is_mature and before - hoped < DESCENT.least_gain * (before - run.objective)
        is_full = settled or is_final or is_due
        if exact_pricer.is_cheap or (
            hoped < run.upper_bound and (is_full or exact_pricer.is_tight or doublings == 2)
        ):
            yield from descent.prove(math.inf if is_full else DESCENT.trial_slices + work // 2)
            _advise(run, exact_pricer, descent)
        yield
        if not exact_pricer.is_tight and (exact_pricer.pace.is_hopeless or not exact_pricer.is_compiled):
            return
        # If pricing found a much better set, the descent had settled too early.
        surprise = descent.estimate - hoped - 1e-9 * abs(hoped)
        last = is_final or (settled and surprise < DESCENT.least_gain * max(hoped - run.objective, 0))
        # Listing the sets takes long, so it is put off until the prices are good.
        may_list = (exact_pricer.is_compiled and exact_pricer.is_cheap) or last or doublings > 2
        if enumerates and run.config.root_enumeration and descent.best and exact_pricer.is_tight and may_list:
            yield from islice(
                _deepen(run, exact_pricer, descent.best, descent.bound), None if last else 20 + work
            )
        if last:
            return

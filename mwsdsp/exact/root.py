"""The work at the root: it descends on the duals, proves their bound, and enumerates under them."""

import math
from collections.abc import Iterator
from itertools import islice

from mwsdsp.engine.run import ExpectedBound, Run
from mwsdsp.exact import root_enumeration
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.tuning.proofs import DUAL_DESCENT, GAP_CLOSING

# The descents are numbered from 0, and each is twice as long as the one before.

#: From this descent on, the duals are good enough for a full proof, if that is cheap.
FIRST_GOOD_DESCENT = 2

#: From these descents on, a small gain ends the work: if pricing is cheap, and if it is expensive.
FIRST_SETTLED_IF_CHEAP = 4
FIRST_SETTLED_IF_EXPENSIVE = 2

#: Listing the sets takes long, so with expensive pricing it waits for this descent.
FIRST_LISTING_DESCENT = 3

#: Between two descents, enumeration may take as many slices as the descents so far, and these.
EXTRA_ENUMERATION_SLICES = 20

#: A relative change of the estimate below this is rounding.
ESTIMATE_TOLERANCE = 1e-9


def root_slices(run: Run, exact_pricer: ExactPricer, descent: DualDescent) -> Iterator[None]:
    """Descend, prove and enumerate with about equal work, until descending stops paying."""
    can_search_tuples = run.problem.k <= GAP_CLOSING.max_enumeration_k and run.problem.is_additive
    descent_slices = 0
    for number in range(DUAL_DESCENT.max_descents):
        previous_estimate = descent.estimate
        started = run.elapsed()
        for _ in descent.descend(DUAL_DESCENT.initial_steps * 2**number):
            descent_slices += 1
            yield
        estimate = descent.estimate
        is_final = number == DUAL_DESCENT.max_descents - 1
        is_proof_due = _is_proof_due(run, exact_pricer, descent, number, run.elapsed() - started)
        if can_search_tuples:
            yield from _combine_best_sets(run, descent)

        has_settled = _has_settled(run, exact_pricer, number, previous_estimate, estimate)
        wants_full_proof = has_settled or is_final or is_proof_due
        wants_proof = wants_full_proof or exact_pricer.is_tight or number == FIRST_GOOD_DESCENT
        if exact_pricer.is_cheap or (wants_proof and estimate < run.upper_bound):
            trial_slices = DUAL_DESCENT.trial_slices + descent_slices // 2
            yield from descent.prove(math.inf if wants_full_proof else trial_slices)
            _record_expected_bound(run, exact_pricer, descent)
        yield
        if not exact_pricer.is_tight and (exact_pricer.budget.is_hopeless or not exact_pricer.is_compiled):
            return

        # If pricing found a much better set, the descent had settled too early.
        estimate_error = descent.estimate - estimate - ESTIMATE_TOLERANCE * abs(estimate)
        was_estimate_right = estimate_error < DUAL_DESCENT.min_gap_reduction * max(
            estimate - run.objective, 0
        )
        is_last = is_final or (has_settled and was_estimate_right)
        may_list = _is_listing_cheap(exact_pricer) or is_last or number >= FIRST_LISTING_DESCENT
        may_enumerate = can_search_tuples and run.config.root_enumeration and exact_pricer.is_tight
        if may_enumerate and may_list and descent.best:
            passes = _rule_out_lower_targets(run, exact_pricer, descent.best, descent.bound)
            if not is_last:
                passes = islice(passes, EXTRA_ENUMERATION_SLICES + descent_slices)
            yield from passes
            del passes  # An unfinished search gives up its memory and its job now.
        if is_last:
            return


def _is_listing_cheap(exact_pricer: ExactPricer) -> bool:
    return exact_pricer.is_compiled and exact_pricer.is_cheap


def _is_proof_due(
    run: Run, exact_pricer: ExactPricer, descent: DualDescent, number: int, descent_seconds: float
) -> bool:
    """Return whether the time calls for a full proof now, or whether one would close the gap."""
    # A first bound is worth having at once. Later ones wait for good duals.
    is_worthwhile = number >= FIRST_GOOD_DESCENT or not descent.best
    if exact_pricer.budget.is_proof_due(descent_seconds, is_worthwhile):
        return True
    return number > 0 and descent.estimate <= run.cutoff()


def _has_settled(
    run: Run, exact_pricer: ExactPricer, number: int, previous_estimate: float, estimate: float
) -> bool:
    """Return whether the last descent closed too little of the gap for another to pay."""
    first_settled = FIRST_SETTLED_IF_CHEAP if exact_pricer.is_cheap else FIRST_SETTLED_IF_EXPENSIVE
    if number < first_settled:
        return False
    return previous_estimate - estimate < DUAL_DESCENT.min_gap_reduction * (previous_estimate - run.objective)


def _combine_best_sets(run: Run, descent: DualDescent) -> Iterator[None]:
    """Search briefly among the descent's best sets. Where the LP is tight, they make the best solution."""
    sets = descent.working_set.sets[: DUAL_DESCENT.combined_sets]
    search = root_enumeration.search_tuples(run, descent.dual_solution(), sets, -math.inf)
    return islice(search, DUAL_DESCENT.combining_slices)


def _record_expected_bound(run: Run, exact_pricer: ExactPricer, descent: DualDescent) -> None:
    """Record what more time would prove, for the case that the run ends without it."""
    if exact_pricer.is_tight:
        run.expected_bound = None
    else:
        seconds = run.elapsed() + exact_pricer.budget.seconds_needed
        run.expected_bound = ExpectedBound(descent.estimate, seconds)


def _rule_out_lower_targets(
    run: Run, exact_pricer: ExactPricer, dual_solution: DualSolution, bound: float
) -> Iterator[None]:
    """Rule out ever lower targets, from the Lagrangian ``bound`` down, so that each pass proves something."""
    min_share = (
        GAP_CLOSING.min_target_step
        if _is_listing_cheap(exact_pricer)
        else GAP_CLOSING.min_target_step_if_slow
    )
    target = bound
    while target > run.cutoff():
        proven_depth = bound - min(run.upper_bound, target)
        depth = max(
            GAP_CLOSING.target_growth * proven_depth, proven_depth + min_share * (bound - run.cutoff())
        )
        target = max(run.cutoff(), bound - depth)
        is_ruled_out = yield from root_enumeration.rule_out(run, exact_pricer, dual_solution, target)
        if not is_ruled_out:
            return
        yield

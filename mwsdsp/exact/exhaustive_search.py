"""An exhaustive search in NumPy, which solves a tiny problem sooner than kernels could be loaded."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, Mask, rounding_error
from mwsdsp.engine.run import Run
from mwsdsp.exact.bit_sets import decode_sets
from mwsdsp.exact.exact_pricer import can_enumerate
from mwsdsp.problems.base import Problem
from mwsdsp.tuning.proofs import GAP_CLOSING

SOURCE = "exhaustive-search"

#: No problem with more columns or a larger K is tiny, so its work need not be counted.
MAX_TINY_SIZE = 16

#: Beyond the work for each row, a subset of a tuple costs as much as this many rows.
SUBSET_OVERHEAD = 10


def is_tiny(run: Run) -> bool:
    """Return whether the rows choose alone, and all tuples of column sets can be tried in a moment."""
    problem = run.problem
    rows, columns = problem.shape
    if max(columns, problem.k) > MAX_TINY_SIZE or problem.rules.rows.is_limited:
        return False
    tuple_count = math.comb(2**columns + problem.k - 1, problem.k)
    work = tuple_count * 2**problem.k * (rows + SUBSET_OVERHEAD)
    # The search leaves no certificate.
    is_allowed = can_enumerate(run) and run.config.root_enumeration and not run.wants_certificate
    return work <= GAP_CLOSING.max_exhaustive_work and is_allowed


def _list_tuples(problem: Problem, set_sizes: Indices) -> Indices:
    """Return all K-tuples of the codes of allowed column sets. The empty set stands for no block."""
    rules = problem.rules
    codes = np.flatnonzero(rules.columns.admits(set_sizes) | (set_sizes == 0)).tolist()
    tuples = np.array(list(itertools.combinations_with_replacement(codes, problem.k)))
    if rules.columns.exclusive:
        are_disjoint = np.bitwise_or.reduce(tuples, axis=1) == tuples.sum(axis=1)
        return tuples[are_disjoint]
    return tuples


def _list_row_choices(problem: Problem) -> Mask:
    """Return the subsets of the K blocks that one row may join, the empty subset first."""
    choices = np.array(list(itertools.product((False, True), repeat=problem.k)))
    if problem.rules.rows.exclusive:
        return choices[choices.sum(axis=1) <= 1]
    return choices


def _compute_row_gains(problem: Problem, row_sums: Floats, tuples: Indices, choice: Mask) -> Floats:
    """Return, for each tuple, what each row gains by joining this ``choice`` of its sets."""
    union = np.bitwise_or.reduce(tuples[:, choice], axis=1)
    # The codes of sets add up to the code of their union exactly if the sets are disjoint.
    is_forbidden = (union != tuples[:, choice].sum(axis=1)) & problem.is_additive
    return np.where(is_forbidden[:, None], -np.inf, row_sums[union] - problem.rules.row_cost * choice.sum())


def try_all_sets(run: Run) -> Iterator[None]:
    """Try every tuple of column sets, in which each row takes its best choice of them. It is one slice."""
    problem = run.problem
    row_count, column_count = problem.shape
    sets = decode_sets(np.arange(2**column_count), column_count)
    row_sums = sets @ problem.finite.T
    set_sizes = sets.sum(axis=1)
    tuples = _list_tuples(problem, set_sizes)
    choices = _list_row_choices(problem)

    best_gains = np.zeros((len(tuples), row_count))
    for choice in choices[1:]:
        np.maximum(best_gains, _compute_row_gains(problem, row_sums, tuples, choice), out=best_gains)
    values = best_gains.sum(axis=1) - problem.rules.column_cost * set_sizes[tuples].sum(axis=1)

    best_tuple = tuples[values.argmax()]
    gains = [_compute_row_gains(problem, row_sums, best_tuple[None], choice)[0] for choice in choices]
    rows = choices[np.argmax(gains, axis=0)].T
    run.offer(map(Block.where, rows, sets[best_tuple]), SOURCE)
    error = rounding_error(problem.shape, 4 * problem.k * problem.positive_sum)
    run.prove(float(values.max()) + error, SOURCE)
    yield from ()

"""Solving a tiny problem in NumPy, sooner than the compiled code could even be loaded."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Block, rounding_error
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import enumerates
from mwsdsp.tuning.proofs import CLOSING

SOURCE = "exhaustive-search"


def is_tiny(run: Run) -> bool:
    """Whether the rows choose alone, and all tuples of column sets take a moment. That certifies nothing."""
    problem, (rows, columns) = run.problem, run.problem.shape
    if max(columns, problem.k) > 16 or problem.rules.rows.is_limited or not problem.is_stock:
        return False
    work = math.comb(2**columns + problem.k - 1, problem.k) * 2**problem.k * (rows + 10)
    is_allowed = enumerates(run) and run.config.root_enumeration and not run.wants_certificate
    return work <= CLOSING.most_tiny_work and is_allowed


def try_all_sets(run: Run) -> Iterator[None]:
    """For each tuple of column sets, each row takes its best choice of them. An empty set is no block."""
    problem, rules, (rows, count) = run.problem, run.problem.rules, run.problem.shape
    sets = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
    sums, sizes = sets @ problem.finite.T, sets.sum(axis=1)
    codes = np.flatnonzero(rules.columns.admits(sizes) | (sizes == 0)).tolist()
    tuples = np.array(list(itertools.combinations_with_replacement(codes, problem.k)))
    if rules.columns.exclusive:
        tuples = tuples[np.bitwise_or.reduce(tuples, axis=1) == tuples.sum(axis=1)]
    choices = np.array(list(itertools.product((False, True), repeat=problem.k)))
    choices = choices[choices.sum(axis=1) <= (1 if rules.rows.exclusive else problem.k)]

    def gains(tuples: np.ndarray, choice: np.ndarray) -> np.ndarray:
        union = np.bitwise_or.reduce(tuples[:, choice], axis=1)
        clashes = (union != tuples[:, choice].sum(axis=1)) & problem.is_additive
        return np.where(clashes[:, None], -np.inf, sums[union] - rules.row_cost * choice.sum())

    best = np.zeros((len(tuples), rows))
    for choice in choices[1:]:
        np.maximum(best, gains(tuples, choice), out=best)
    values = best.sum(axis=1) - rules.column_cost * sizes[tuples].sum(axis=1)
    winner = tuples[[values.argmax()]]
    taken = choices[np.argmax([gains(winner, choice)[0] for choice in choices], axis=0)]
    run.offer(map(Block.where, taken.T, sets[winner[0]]), SOURCE)
    error = rounding_error(problem.shape, 4 * problem.k * problem.positive_sum)
    run.prove(float(values.max()) + error, SOURCE)
    yield from ()

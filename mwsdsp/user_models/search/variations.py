"""Searching under a master that turns submatrices down for reasons that pricing cannot see."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mwsdsp.blocks import Block, Mask, memberships, select_best_lines
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import create_master
from mwsdsp.problems.base import Problem
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import VARIATIONS
from mwsdsp.user_models.problem import as_modelled

#: The source of the bound that the integer master proves when it is given every submatrix.
SOURCE = "full-master"

#: The stream of random numbers for the variations.
RANDOM_STREAM = 11

#: A variation keeps each line of its parent with one of these probabilities. It then flips this many lines
#: on average.
KEEP_PROBABILITIES = (0.3, 0.7, 0.95, 1)
MEAN_FLIPS = 0.7

#: The share of the variations that change the columns. The others change the rows, and the columns follow.
COLUMN_VARIATION_SHARE = 0.75

#: The master may limit the size, so this share of the variations take only about as many rows as their
#: parent. The base-2 logarithm of the ratio is normal, with one of these standard deviations.
LIMITED_ROWS_SHARE = 0.6
ROW_COUNT_DEVIATIONS = (0, 0.1, 1.5)

#: Each round frees one submatrix of the solution, or up to this many.
MAX_FREED = 2


def _perturb(sets: Mask, rng: np.random.Generator) -> Mask:
    """Return each of the ``sets`` with some of its lines dropped and a few lines flipped."""
    set_count, line_count = sets.shape
    is_kept = rng.random(sets.shape) < rng.choice(KEEP_PROBABILITIES, (set_count, 1))
    is_flipped = rng.random(sets.shape) < MEAN_FLIPS / line_count
    return (sets & is_kept) ^ is_flipped


def _choose_rows(
    problem: Problem, pricing: PricingProblem, columns: Mask, parent_row_count: int, rng: np.random.Generator
) -> Mask:
    """Return the best rows for the ``columns``, perhaps only about as many as the parent has."""
    rules = problem.rules
    sums = pricing.row_sums(columns[None])
    row_count = parent_row_count * 2 ** rng.normal(0, rng.choice(ROW_COUNT_DEVIATIONS))
    max_rows = min(max(round(row_count), rules.min_rows), rules.max_rows or problem.shape[0])
    if rng.random() < LIMITED_ROWS_SHARE:
        return select_best_lines(sums, rules.min_rows, max_rows)[0]
    return pricing.best_rows(sums)[0]


def _draw_variations(
    problem: Problem, parents: Sequence[Block], kept: Sequence[Block], rng: np.random.Generator
) -> list[Block]:
    """Return ``parents`` with a few lines changed and the other side chosen anew, beside the ``kept``."""
    rules = problem.rules
    pricing = problem.pricing(rules.without(problem.weights, kept))
    drawn = [parents[index] for index in rng.integers(len(parents), size=VARIATIONS.variations)]
    parent_rows, parent_columns = memberships(drawn, problem.shape)

    column_gains = _perturb(parent_rows, rng) @ pricing.finite - pricing.column_prices
    best_columns = select_best_lines(column_gains, rules.min_columns, rules.max_columns)
    changes_columns = rng.random((len(drawn), 1)) < COLUMN_VARIATION_SHARE
    column_sets = np.where(changes_columns, _perturb(parent_columns, rng), best_columns)

    variations = []
    for columns, row_count in zip(column_sets, parent_rows.sum(axis=1), strict=True):
        rows = _choose_rows(problem, pricing, columns, row_count, rng)
        variations.append(Block.where(rows, columns))
    return [block for block in variations if rules.admits(block)]


def _solve_master(run: Run, blocks: Iterable[Block]) -> float:
    """Let the user's master choose among the ``blocks``, and return its bound on such choices."""
    master = create_master(run, Pool(run.problem, blocks))
    return master.solve_integer(run.deadline.within(BUDGETS.heuristic_call_seconds))


def _try_all_submatrices(run: Run) -> None:
    """On a tiny matrix, let the master choose among all submatrices, which proves the optimum."""
    problem = as_modelled(run.problem)
    master = problem.models.master
    if not (master and master.samples_all and problem.can_judge_blocks):
        return
    blocks = master.samples()
    if problem.transposed:
        blocks = [block.transposed() for block in blocks]
    candidates = [
        block for block in blocks if problem.rules.admits(block) and problem.verdict(block) is not False
    ]
    run.prove(_solve_master(run, candidates), SOURCE)


def vary(run: Run, known: Sequence[Block] = ()) -> Iterator[None]:
    """For ever, let the user's master choose among the solution, the suggestions, and their variations."""
    rng = run.rng(RANDOM_STREAM)
    remembered = deque(known, VARIATIONS.remembered)
    _try_all_submatrices(run)
    while True:
        suggested: list[Block] = []
        if run.suggestions:
            suggested = list(run.suggestions.pop())
        remembered.extend(suggested)

        solution = run.solution
        order = rng.permutation(len(solution))
        freed_count = rng.integers(1, MAX_FREED + 1)
        kept = [solution[index] for index in order[freed_count:]]
        freed = [block for block in solution if block not in kept]

        # The freed submatrices are repeated so that they make up about half of the parents.
        repeats = 1 + len(remembered) // max(1, len(freed))
        parents = [*remembered, *freed * repeats]
        if parents:
            candidates = [*suggested, *_draw_variations(run.problem, parents, kept, rng)]
            allowed = [block for block in candidates if run.problem.allows(block)]
            _solve_master(run, [*solution, *allowed])
        yield

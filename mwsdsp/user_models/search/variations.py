"""Searching under a master that turns submatrices down for reasons that pricing cannot see."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from mwsdsp.blocks import Block, memberships, select_best_lines
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import create_master
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import VARIATIONS
from mwsdsp.user_models.problem import as_modelled

#: The source of the bound that the integer master proves when it is given every submatrix.
SOURCE = "full-master"


def _variations(
    run: Run, parents: Sequence[Block], kept: Sequence[Block], rng: np.random.Generator
) -> list[Block]:
    """The ``parents`` with a few lines changed and the other side chosen anew, beside the ``kept``."""
    problem = run.problem
    pricing = run.problem.pricing(problem.rules.without(problem.weights, kept))
    rows, columns = memberships(
        [parents[at] for at in rng.integers(len(parents), size=VARIATIONS.variations)], problem.shape
    )

    def varied(members: np.ndarray) -> np.ndarray:
        stays = rng.random(members.shape) < rng.choice([0.3, 0.7, 0.95, 1], (len(members), 1))
        return (members & stays) ^ (rng.random(members.shape) < 0.7 / members.shape[1])

    sizes = problem.rules.min_columns, problem.rules.max_columns
    answering = select_best_lines(varied(rows) @ pricing.finite - pricing.column_prices, *sizes)
    found = []
    for one, parent in zip(
        np.where(rng.random((VARIATIONS.variations, 1)) < 0.75, varied(columns), answering), rows, strict=True
    ):
        # The master may limit the size, so some take only the best rows: about as many as their parent.
        sums, most = pricing.row_sums(one[None]), parent.sum() * 2 ** rng.normal(0, rng.choice([0, 0.1, 1.5]))
        limit = min(max(round(most), problem.rules.min_rows), problem.rules.max_rows or problem.shape[0])
        taken = (
            select_best_lines(sums, problem.rules.min_rows, limit)
            if rng.random() < 0.6
            else pricing.best_rows(sums)
        )
        found.append(Block.where(taken[0], one))
    return [block for block in found if problem.rules.admits(block)]


def _try_all(run: Run) -> None:
    """On a tiny matrix the master can choose among all submatrices, which proves the optimum."""
    master = as_modelled(run.problem).own.master
    if master and master.samples_all and run.problem.can_judge_blocks:
        blocks = [block.transposed() if run.problem.transposed else block for block in master.samples()]
        blocks = [
            each
            for each in blocks
            if run.problem.rules.admits(each) and run.problem.verdict(each) is not False
        ]
        run.prove(
            create_master(run, Pool(run.problem, blocks)).solve_integer(
                run.deadline.within(BUDGETS.heuristic_call_seconds)
            ),
            SOURCE,
        )


def vary(run: Run, known: Sequence[Block] = ()) -> Iterator[None]:
    """For ever, let the user's master choose among the solution, the suggestions, and their variations."""
    rng, parents = run.rng(11), deque(known, VARIATIONS.remembered)
    _try_all(run)
    while True:
        suggested = list(run.suggestions.pop()) if run.suggestions else []
        parents.extend(suggested)
        solution = run.solution
        kept = [solution[at] for at in rng.permutation(len(solution))[rng.integers(1, 3) :]]
        freed = [block for block in solution if block not in kept]
        if sources := [*parents, *freed * (1 + len(parents) // max(1, len(freed)))]:
            blocks = filter(run.problem.allows, [*suggested, *_variations(run, sources, kept, rng)])
            create_master(run, Pool(run.problem, [*solution, *blocks])).solve_integer(
                run.deadline.within(BUDGETS.heuristic_call_seconds)
            )
        yield

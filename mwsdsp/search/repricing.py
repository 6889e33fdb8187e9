"""The search for overlapping submatrices under a user's pricing."""

from collections.abc import Iterator

from mwsdsp.engine.run import Run
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.tuning.schedules import ALLOWED


def reprice(run: Run) -> Iterator[None]:
    """For ever, take out a few submatrices, and price what is left for others."""
    problem, pricer, rng = run.problem, StagedPricer(run), run.rng(15)
    while True:
        kept = max(len(run.solution) - rng.geometric(0.5), 0)
        blocks = [run.solution[place] for place in rng.permutation(len(run.solution))[:kept]]
        while len(blocks) < problem.k:
            profits, turn = (
                problem.rules.without(problem.weights, blocks),
                run.deadline.share(0.5 / problem.k),
            )
            priced = pricer.price(
                run.problem.pricing(profits, deadline=turn.within(ALLOWED.heuristic_call), rng=rng)
            )
            yield
            if (block := next(iter(priced.candidates), None)) is None:
                break
            blocks.append(block)
            run.offer(blocks, "pricing")

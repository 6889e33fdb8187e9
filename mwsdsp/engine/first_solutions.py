"""The solutions that a run has before its method starts: an earlier result, and the best single lines."""

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.result import Result
from mwsdsp.support.feasibility import blocks_of, layout_faults, rule_faults


def _start(run: Run, instance: Instance, earlier: Result) -> list[Block]:
    """The heaviest submatrices of ``earlier`` that keep the rules together, for the run's matrix."""
    instance.check_shape(earlier)
    if faults := layout_faults(earlier.shape, earlier.submatrices, earlier.rules.overlap):
        raise InputError(f"the start is no solution: {faults[0]}")
    rules, weights, blocks = run.config.rules, instance.stored, blocks_of(earlier.submatrices)
    if faults := rule_faults(rules, earlier.submatrices) + layout_faults(
        earlier.shape, earlier.submatrices, rules.overlap
    ):
        run.warn(f"the start is used only as far as it keeps the rules: {faults[0]}")
    if run.problem.is_stock:
        blocks = [rules.trimmed(block, weights) for block in blocks]
    blocks.sort(key=lambda block: rules.cost(block) - block.weight(weights))
    return run.problem.project(weights, rules.compatible(blocks, weights.shape, run.problem.k))


def first_solutions(run: Run, instance: Instance, earlier: Result | None) -> list[Block]:
    """Offer the start, and the K best single lines, which are optimal if K reaches the short side.

    Under a user's models nothing is offered. The start is then returned, for them to judge.
    """
    problem = run.problem
    start = [] if earlier is None else _start(run, instance, earlier)
    if not run.problem.is_stock:
        return start
    run.offer(start, "start")
    for weights, gains in zip((problem.weights, problem.weights.T), problem.line_gains, strict=True):
        richest = np.argsort(-gains, kind="stable")[: problem.k]
        lines = [Block(np.array([line]), np.flatnonzero(weights[line] > 0)) for line in richest]
        lines = lines if weights is problem.weights else [line.transposed() for line in lines]
        run.offer(problem.rules.compatible(lines, problem.shape, problem.k), "lines")
    return []


def warn_of_bypassed_pricer(run: Run) -> None:
    """Say so if the solution owes nothing to a custom pricer, whose author may have meant a restriction."""
    improvements = [
        after
        for before, after in zip([None, *run.trace], run.trace, strict=False)
        if not before or after.objective > before.objective
    ]
    if run.hooks.pricer and improvements and improvements[-1].source in ("lines", "starts", "search"):
        run.warn(
            "this solution was not found by your pricer; if the pricer is meant to restrict the submatrices, "
            "declare that with mwsdsp.restricting"
        )

"""The solutions that a run has before its method starts: an earlier result, and the best single lines."""

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.result import Result
from mwsdsp.support.feasibility import blocks_of, layout_faults, rule_faults


def offer_best_lines(run: Run) -> None:
    """Offer the K best single lines, which are optimal if K reaches the short side."""
    problem = run.problem
    row_gains, column_gains = problem.line_gains
    rows = _select_best_rows(problem.weights, row_gains, problem.k)
    columns = [block.transposed() for block in _select_best_rows(problem.weights.T, column_gains, problem.k)]
    for lines in (rows, columns):
        run.offer(problem.rules.compatible(lines, problem.shape, problem.k), "lines")


def _select_best_rows(weights: Floats, gains: Floats, count: int) -> list[Block]:
    """Return the rows with the largest gains, each as a block of its positive cells."""
    best_rows = np.argsort(-gains, kind="stable")[:count]
    return [Block(np.array([row]), np.flatnonzero(weights[row] > 0)) for row in best_rows]


def convert_start(run: Run, instance: Instance, earlier: Result, may_trim: bool) -> list[Block]:
    """Return the heaviest submatrices of ``earlier`` that keep the rules together, for the run's matrix.

    If ``may_trim``, they first lose the lines that do not pay.
    """
    instance.check_shape(earlier)
    faults = layout_faults(earlier.shape, earlier.submatrices, earlier.rules.overlap)
    if faults:
        raise InputError(f"the start is no solution: {faults[0]}")
    rules = run.config.rules
    weights = instance.stored
    blocks = blocks_of(earlier.submatrices)
    broken_rules = rule_faults(rules, earlier.submatrices)
    broken_rules += layout_faults(earlier.shape, earlier.submatrices, rules.overlap)
    if broken_rules:
        run.warn(f"the start is used only as far as it keeps the rules: {broken_rules[0]}")
    if may_trim:
        blocks = [rules.trimmed(block, weights) for block in blocks]
    blocks.sort(key=lambda block: rules.cost(block) - block.weight(weights))
    return run.problem.project(weights, rules.compatible(blocks, weights.shape, run.problem.k))

"""Branch-and-price under a user's models, where the compiled search stands aside."""

import math
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.plugins import Plugins
from mwsdsp.engine.problem import Problem
from mwsdsp.engine.run import Run
from mwsdsp.exact.all_blocks import close_with_all_blocks
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.proof import is_within_reach
from mwsdsp.exact.prover import Prover
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import Master
from mwsdsp.methods.adoption import adopt
from mwsdsp.methods.auto import auto
from mwsdsp.methods.cg import column_generation
from mwsdsp.methods.greedy import greedy_blocks
from mwsdsp.pricing.stages import PATIENCE_SECONDS, StagedPricer

#: The share of the time for a first solution, and for the problem without the user's master.
START_SHARE = 0.2

#: The rounds of the default method on that problem in a counted run.
COUNTED_ROUNDS = 20

#: The steps of the dual descent before all blocks are listed.
DESCENT_STEPS = 300


def _solve_without_master(run: Run) -> None:
    """Added constraints only remove solutions. So the stock problem's bound holds, and its answer may."""
    problem, config = run.problem, run.config
    stock = Problem.of(problem.weights, problem.k, True, True, problem.rules)
    config = replace(
        config, method="auto", time_limit=None, verbose=0, iterations=config.iterations and COUNTED_ROUNDS
    )
    inner = Run(stock, config, run.solvers, Plugins(), run.started, run.deadline.share(START_SHARE))
    auto(inner)
    for source, bound in inner.bounds.items():
        if source != "low-rank":  # That one comes with a certificate, which is for the inner matrix.
            run.prove(bound * stock.scale, source)
    adopt(run, [stock.lift(block) for block in inner.solution], "search")


def start_under_models(run: Run) -> None:
    """Find a first solution that the user's models allow."""
    if run.plugins.restricts:
        blocks = greedy_blocks(run, StagedPricer(run), run.deadline.share(START_SHARE), run.rng(3))
        if run.plugins.master:
            Master(run, Pool(run.problem, blocks)).combine(run.deadline.share(START_SHARE))
    elif not run.plugins.pricer and "search" in run.config.parts:
        _solve_without_master(run)


def is_opaque(run: Run) -> bool:
    """Whether the user's master has constraints that pricing cannot see, as tried on blocks of all sizes."""
    rng, (rows, columns) = run.rng(8), run.problem.shape
    shares = np.linspace(0, 1, 12)
    blocks = [
        Block(
            rng.permutation(rows)[: max(1, round(tall * rows))],
            rng.permutation(columns)[: max(1, round(wide * columns))],
        )
        for tall, wide in (*zip(shares, shares, strict=True), *zip(shares, shares[::-1], strict=True))
    ]
    added = Master(run, Pool(replace(run.problem, weights=run.problem.finite), blocks)).added
    return bool(added and added.opaque)


def solve_blind(run: Run) -> str:
    """Branching cannot tighten a bound that ignores the user's constraints, but listing all blocks can."""
    whole, run.deadline = run.deadline, run.deadline.share(1 - START_SHARE)
    reason, run.deadline = column_generation(run), whole
    if is_within_reach(run) and not (run.over or run.ties_rows or run.plugins.pricer):
        descent = DualDescent(run, Prover(run, PATIENCE_SECONDS))
        for _ in takewhile(
            lambda _: not run.over, chain(descent.descend(DESCENT_STEPS), descent.prove(math.inf))
        ):
            pass
        if descent.best:
            close_with_all_blocks(run, descent.best)
    return reason

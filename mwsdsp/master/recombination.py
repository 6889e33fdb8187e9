"""The master within the default method: it recombines local optima and seeds the search."""

import math
from collections.abc import Iterator

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.errors import SolverError
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import Master, Relaxation
from mwsdsp.master.stabilised import Generation
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.search.searcher import Exchange
from mwsdsp.support.registry import STAGES

#: The pool holds this many candidates, plus so many for each submatrix, while the model stays this small.
POOL_SIZE, POOL_PER_SUBMATRIX, MOST_NONZEROS = 40, 4, 60_000

#: The seconds for one solver call, unless the run counts iterations.
CALL_SECONDS = 1.5


def _dive(run: Run, pool: Pool, relaxation: Relaxation) -> list[Block]:
    """Fix the largest share, drop what overlaps it, solve the LP again, and so on."""
    shape, k = run.problem.shape, run.problem.k
    fixed: list[Block] = []
    current: Relaxation | None = relaxation
    for _ in range(min(k, 3)):
        if current is None or current.is_integral:
            break
        fixed += [block for block in current.support(pool) if block not in fixed][:1]
        fits = (
            block
            for block in pool.blocks
            if len(run.problem.rules.compatible([*fixed, block], shape, k + 1)) > len(fixed)
        )
        pool = Pool(run.problem, [*fixed, *fits])
        current = Master(run, pool).relax(run.deadline)
    return run.problem.rules.compatible([*fixed, *(current.support(pool) if current else [])], shape, k)


def recombination(run: Run, exchange: Exchange) -> Iterator[None]:
    """For ever: take in local optima, solve the master both ways, hand out seeds, and price."""
    problem, rng = run.problem, run.rng(4)
    # Exact pricing is left to the exact part. A solver on a clock would make counted runs differ.
    stages = [
        name
        for name in run.config.pricing.stages or ()
        if not STAGES[name].proves and not (STAGES[name].uses_solver and run.config.iterations)
    ]
    generation = Generation(run, StagedPricer(run, stages), Pool(problem), rng)
    size = POOL_SIZE + POOL_PER_SUBMATRIX * problem.k
    seconds = math.inf if run.config.iterations else CALL_SECONDS
    while True:
        pool = generation.pool
        pool.extend(run.solution)
        while exchange.optima and len(pool) < 1.3 * size:
            pool.extend(exchange.optima.pop())
        master = generation.master()
        if master.nonzeros > MOST_NONZEROS:
            size = max(2 * problem.k, min(size, len(pool)) * 3 // 4)
        try:
            relaxation = master.relax(run.deadline)
            if relaxation is None:
                return
            yield
            if relaxation.value > run.cutoff():
                master.combine(run.deadline.within(seconds))
                yield
                # Overlapping blocks make a seed too: the search's first step settles their conflicts.
                fractional = relaxation.support(pool)[: problem.k]
                exchange.seeds.append(fractional if rng.random() < 0.5 else _dive(run, pool, relaxation))
                yield
        except SolverError as error:
            run.warn(f"LP master: {error}")
            return
        pool.extend(generation.price(relaxation, run.deadline.within(seconds))[: problem.k + 3])
        run.prove(generation.bound, "lagrangian")
        generation.age(relaxation, size)
        yield

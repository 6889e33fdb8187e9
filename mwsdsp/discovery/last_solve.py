"""Solving the chosen problem in the whole table, from the modules of its trial."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from mwsdsp.blocks import Block, Indices, positive_sum, rounding_error
from mwsdsp.config import Config
from mwsdsp.discovery.exploring import Trial, bare_instance
from mwsdsp.driver import solve
from mwsdsp.engine.rounds import write_log
from mwsdsp.engine.scheduling import BOUNDING_PARTS
from mwsdsp.errors import InputError
from mwsdsp.result import Result, Submatrix, TracePoint
from mwsdsp.support.checking import blocks_of
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import Delivery
from mwsdsp.support.phrases import counted

#: With no limit, the solve gets this many seconds, and so many more for each cell.
SOLVE_SECONDS, SOLVE_SECONDS_PER_CELL = 2.5, 4e-7

#: Past this many cells only the likeliest lines are solved. The modules' own may take this many times more.
MOST_CELLS, MEMBERS_FACTOR = 25_000_000, 2.5

#: The samples that are weighed at a time for the bound.
SLAB_SAMPLES = 1000


def _lines_in_play(trial: Trial) -> Indices:
    """All lines, or as many as fit: the members of the modules, and then those that nearly are."""
    count, samples = len(trial.weighed.lines[0]), trial.weighed.scores.shape[1]
    if (room := MOST_CELLS // samples) >= count:
        return np.arange(count)
    gains, is_member = np.full(count, -np.inf), np.zeros(count, bool)
    for block in trial.blocks:
        gains = np.maximum(gains, trial.weighed.searched(block.columns).mean(axis=1))
        is_member[block.rows] = True
    room = max(int(np.clip(is_member.sum(), room, MEMBERS_FACTOR * room)), trial.model.rules.min_rows)
    return np.sort(np.lexsort([-gains, ~is_member])[:room])


def _for_all_lines(result: Result, trial: Trial) -> Result:
    """What was proven about some of the lines does not hold for all. Their positive cells bound those."""
    shape = len(trial.weighed.lines[0]), trial.weighed.scores.shape[1]
    slabs = (slice(first, first + SLAB_SAMPLES) for first in range(0, shape[1], SLAB_SAMPLES))
    bound = sum(positive_sum(trial.weighed.searched(samples)) for samples in slabs)
    bound += rounding_error(shape, bound)
    trace = tuple(replace(point, upper_bound=bound) for point in result.trace)
    return replace(result, bounds={"positive-sum": bound}, bound_source="positive-sum", trace=trace)


def last_solve(
    trial: Trial,
    k: int,
    config: Config,
    deadline: Deadline,
    progress: Callable[[TracePoint], None] | None,
    delivery: Delivery,
) -> tuple[Result, list[Block]]:
    """Return the result, and its submatrices as lines and samples."""
    weighed, lines = trial.weighed, _lines_in_play(trial)
    if not len(lines):
        raise InputError("no gene varies between the samples, so there can be no module")
    if (least := trial.model.rules.min_rows) > len(lines):
        raise InputError(
            f"no module can meet --min-{weighed.recipe.genes} {least}: the search has "
            f"{counted(len(lines), 'gene')}, those that vary, up to --top-rows"
        )
    weights = weighed.cell_weights(weighed.lines[0][lines], weighed.lines[1][lines])
    instance = bare_instance(np.ascontiguousarray(weighed.oriented(weights)))
    rules, is_whole = asdict(weighed.oriented(trial.model.rules)), len(lines) == len(weighed.lines[0])
    one_round = partial(solve, k=k, pricing_solver="highs", parts=["starts"], iterations=1)
    if trial.blocks:
        own = [
            weighed.oriented(Block(np.flatnonzero(np.isin(lines, each.rows)), each.columns))
            for each in trial.blocks
        ]
        start = [
            Submatrix(tuple(each.rows.tolist()), tuple(each.columns.tolist()), (), (), 0.0)
            for each in own
            if each.size
        ]
        seconds = None if config.iterations else SOLVE_SECONDS + SOLVE_SECONDS_PER_CELL * weights.size
        config = replace(
            config, time_limit=max(deadline.remaining(), 0.1) if config.time_limit else seconds, **rules
        )
        if not is_whole:
            config = replace(
                config,
                parts=tuple(part for part in config.parts if part not in BOUNDING_PARTS) or config.parts,
            )
        # Any result can carry the start.
        earlier = replace(
            one_round(bare_instance(np.zeros((1, 1)))), shape=instance.matrix.shape, submatrices=tuple(start)
        )
        result = delivery.answer_of(
            lambda: solve(instance, k, config=config, start=earlier, progress=progress)
        )
    else:
        result = one_round(instance, **rules)
        delivery.attempt(config.log, partial(write_log, []))
    blocks = [
        Block(lines[each.rows], each.columns) for each in map(weighed.oriented, blocks_of(result.submatrices))
    ]
    return result if is_whole else _for_all_lines(result, trial), blocks

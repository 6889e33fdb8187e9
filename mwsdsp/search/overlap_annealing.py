"""The restarts and the crossover around the compiled annealing of blocks that may overlap."""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.cover_sides import CoverSide, CoverState
from mwsdsp.kernels.random_numbers import create_random_state
from mwsdsp.search.cooling_schedule import draw_log_uniform, interpolate_linearly, plan_cooling
from mwsdsp.search.iterated_local_search import SharedSearchState
from mwsdsp.tuning.schedules import SLICE_WORK
from mwsdsp.tuning.searches import OVERLAP_ANNEALING

#: The number of this search's stream of random numbers.
RANDOM_STREAM = 14

#: The kernel sums in single precision, so a solution this close below the best one is offered too.
RELATIVE_TOLERANCE = 1e-5

#: The number of random rows from which the mean size of a cell is estimated.
SAMPLED_ROWS = 200

#: The table of noise is this much longer than twice the longest side, so that its stretches vary.
EXTRA_NOISE = 4096


class OverlapAnnealer:
    """An annealing that restarts from no blocks, from the best solution, or from a crossover of two.

    Copies that run side by side differ in their ``number``, which selects their random numbers.
    """

    def __init__(self, run: Run, shared: SharedSearchState, number: int) -> None:
        self._run = run
        self._shared = shared
        self._rng = run.rng(RANDOM_STREAM, number)

    def slices(self) -> Iterator[None]:
        """Search for ever, and yield after each slice of work. The kernels must be loaded."""
        problem = self._run.problem
        elite: dict[float, list[Block]] = {}  # The best results so far, by their value.
        rounds_per_block = float(OVERLAP_ANNEALING.initial_rounds_per_block)
        start = self._run.solution
        while True:
            blocks = yield from self._anneal(start, int(rounds_per_block * problem.k))
            elite[problem.total(blocks)] = blocks
            best_values = sorted(elite, reverse=True)[: OVERLAP_ANNEALING.elite_size]
            elite = {value: elite[value] for value in best_values}
            rounds_per_block *= OVERLAP_ANNEALING.rounds_growth
            rounds_per_block = min(rounds_per_block, OVERLAP_ANNEALING.max_rounds_per_block)
            start = self._choose_start(list(elite.values()))

    def _choose_start(self, elite: list[list[Block]]) -> list[Block]:
        """Return no blocks, the best solution, or a crossover of two ``elite`` solutions."""
        draw = self._rng.random()
        first, second = self._rng.integers(len(elite), size=2)
        if draw < OVERLAP_ANNEALING.empty_start_probability:
            return []
        if draw < OVERLAP_ANNEALING.empty_start_probability + OVERLAP_ANNEALING.best_start_probability:
            return self._run.solution
        return self._cross_over(elite[first], elite[second])

    def _cross_over(self, first: list[Block], second: list[Block]) -> list[Block]:
        """Join the blocks of ``first`` that fit a random column best with the worst fits of ``second``."""
        problem = self._run.problem
        _, column_count = problem.shape
        column = self._rng.integers(column_count)
        is_positive = problem.weights[:, column] > 0

        def sort_by_fit(blocks: list[Block]) -> list[Block]:
            return sorted(blocks, key=lambda block: -is_positive[block.rows].mean())

        cut = int(self._rng.integers(problem.k + 1))
        return sort_by_fit(first)[:cut] + sort_by_fit(second)[cut:]

    def _anneal(self, start: Sequence[Block], rounds: int) -> Generator[None, None, list[Block]]:
        """Cool from a random temperature to 0 over so many ``rounds``, and return the best solution."""
        run = self._run
        problem = run.problem
        kernels = kernel_loader.load(run.deadline, "anneal_covers")
        assert kernels
        matrix = self._shared.get_matrix(problem)
        block_count = min(problem.k, max(problem.shape))
        start_rows, start_columns = memberships(start, problem.shape)
        rows = CoverSide.create(matrix.by_column, start_rows, block_count, problem.rules.rows)
        columns = CoverSide.create(matrix.by_row, start_columns, block_count, problem.rules.columns)
        state = _create_state(matrix.by_row, block_count, self._rng)
        random_state = create_random_state(self._rng)

        relative_temperature = draw_log_uniform(self._rng, OVERLAP_ANNEALING.acceptance_temperature_range)
        temperature = relative_temperature * max(run.objective, problem.largest) / block_count
        rounds_per_slice = int(
            SLICE_WORK.overlap_annealing / (matrix.by_row.size + SLICE_WORK.overlap_round_overhead)
        )
        rounds_per_stage = min(rounds_per_slice, rounds // OVERLAP_ANNEALING.cooling_stages) + 1
        best = list(start)
        for stage in plan_cooling(interpolate_linearly, temperature, 0.0, rounds, rounds_per_stage):
            previous_best = state.best_value[0]
            kernels.anneal_covers(rows, columns, state, random_state, stage.steps, stage.first_temperature)
            if state.best_value[0] > previous_best:
                best = _read_best_blocks(rows, columns)
                if state.best_value[0] > run.objective * (1 - RELATIVE_TOLERANCE):
                    run.offer(best, "annealing")
            yield
        return best


def _read_best_blocks(rows: CoverSide, columns: CoverSide) -> list[Block]:
    blocks = []
    for has_row, has_column in zip(rows.best, columns.best, strict=True):
        block = Block.where(has_row, has_column)
        if block.size:
            blocks.append(block)
    return blocks


def _estimate_cell_size(cells: Floats, rng: np.random.Generator) -> float:
    """Return the mean absolute weight in a sample of rows, leaving out zeros and very negative cells."""
    sample = cells[rng.integers(len(cells), size=SAMPLED_ROWS)]
    if not (sample > 0).any():
        return float(cells.max())
    is_ordinary = (sample != 0) & (sample >= -cells.max())
    return float(np.abs(sample[is_ordinary]).mean())


def _create_state(cells: Floats, block_count: int, rng: np.random.Generator) -> CoverState:
    cell_size = _estimate_cell_size(cells, rng)
    longest_side = max(cells.shape)
    return CoverState(
        value=np.zeros(1),
        best_value=np.zeros(1),
        max_temperature=OVERLAP_ANNEALING.max_temperature * cell_size,
        min_temperature=OVERLAP_ANNEALING.min_temperature * cell_size,
        window_range=OVERLAP_ANNEALING.window_range,
        noise=rng.logistic(size=2 * longest_side + EXTRA_NOISE).astype(np.float32),
        gains=np.zeros(longest_side, np.float32),
        preferences=np.zeros(longest_side, np.float32),
        crossing_lines=np.zeros(longest_side + 1, np.int64),
        block_order=np.arange(block_count),
        similarities=np.zeros(block_count),
    )

"""The restarts and the cooling schedule around the compiled annealing of the columns."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.column_annealing import CHUNK_SIZE, AnnealingState, EvaluationPlan
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.kernels.local_search_state import ResponseWorkspace
from mwsdsp.kernels.random_numbers import create_random_state
from mwsdsp.search.cooling_schedule import draw_log_uniform, interpolate_geometrically, plan_cooling
from mwsdsp.search.iterated_local_search import SharedSearchState
from mwsdsp.search.local_search import LocalSearch, SearchMatrix
from mwsdsp.tuning.schedules import SLICE_WORK
from mwsdsp.tuning.searches import COLUMN_ANNEALING

#: The number of this search's stream of random numbers.
RANDOM_STREAM = 9


def suits(run: Run) -> bool:
    """Return whether there are few blocks and columns, and each row can choose its blocks independently."""
    problem = run.problem
    _, column_count = problem.shape
    return (
        1 < problem.k <= COLUMN_ANNEALING.max_k
        and column_count <= COLUMN_ANNEALING.max_columns
        and not problem.rules.rows.is_limited
    )


class ColumnAnnealer:
    """An annealing of the columns that restarts again and again. The local search polishes each result.

    Copies that run side by side differ in their ``number``, which selects their random numbers.
    """

    def __init__(self, run: Run, shared: SharedSearchState, number: int) -> None:
        self._run = run
        self._shared = shared
        self._rng = run.rng(RANDOM_STREAM, number)

    def slices(self) -> Iterator[None]:
        """Search for ever, and yield after each slice of work. The kernels must be loaded."""
        run = self._run
        problem = run.problem
        kernels = kernel_loader.load(run.deadline, "anneal_columns", "run_local_search")
        assert kernels
        matrix = self._shared.get_matrix(problem)
        columns = self._shuffle_into_chunks(matrix)
        column_count = len(columns)
        moves_per_membership = float(COLUMN_ANNEALING.initial_moves)
        while True:
            masks = np.zeros(column_count, np.int32)
            for index, block in enumerate(self._choose_start(kernels, matrix)):
                masks[block.columns] |= 1 << index
            moves = int(moves_per_membership * column_count * problem.k)
            masks = yield from self._anneal(kernels, columns, masks, moves)
            blocks = self._polish(kernels, matrix, masks)
            run.offer(blocks, "annealing")
            self._shared.starts.append(blocks)
            if moves_per_membership < COLUMN_ANNEALING.max_moves:
                moves_per_membership *= COLUMN_ANNEALING.moves_growth
            yield

    def _shuffle_into_chunks(self, matrix: SearchMatrix) -> Floats:
        """Return each column in chunks, with the rows in random order and padded with zeros."""
        column_count, row_count = matrix.by_column.shape
        chunk_count = math.ceil(row_count / CHUNK_SIZE)
        columns = np.zeros((column_count, chunk_count * CHUNK_SIZE), np.float32)
        columns[:, :row_count] = matrix.by_column[:, self._rng.permutation(row_count)]
        return columns.reshape(column_count, chunk_count, CHUNK_SIZE)

    def _choose_start(self, kernels: Kernels, matrix: SearchMatrix) -> list[Block]:
        """Return the best solution, no blocks, or a new local optimum. Each suits some matrices."""
        problem = self._run.problem
        draw = self._rng.random()
        if draw < COLUMN_ANNEALING.best_start_probability:
            return self._run.solution
        best_or_empty = COLUMN_ANNEALING.best_start_probability + COLUMN_ANNEALING.empty_start_probability
        if draw < best_or_empty and problem.rules.min_columns == 1:
            return []
        search = LocalSearch(kernels, matrix, problem.k, [], self._rng, problem.rules)
        return search.advance(COLUMN_ANNEALING.start_rounds_per_block * problem.k)

    def _anneal(
        self, kernels: Kernels, columns: Floats, masks: np.ndarray, moves: int
    ) -> Generator[None, None, np.ndarray]:
        """Cool from a random temperature over so many ``moves``, and return the best masks."""
        problem = self._run.problem
        row_count, column_count = problem.shape
        temperature = draw_log_uniform(self._rng, COLUMN_ANNEALING.temperature_range)
        column_weight = (self._run.objective or problem.largest) / column_count
        move_work = (row_count + SLICE_WORK.annealing_row_overhead) * problem.k
        moves_per_slice = int(SLICE_WORK.column_annealing / move_work) + 1
        random_state = create_random_state(self._rng)
        best_value = -math.inf
        best_masks = masks
        for stage in plan_cooling(
            interpolate_geometrically, temperature, COLUMN_ANNEALING.last_temperature, moves, moves_per_slice
        ):
            state = self._create_state(columns, masks)
            value = kernels.anneal_columns(
                state,
                ResponseWorkspace.empty(problem.k, 0),
                EvaluationPlan.empty(COLUMN_ANNEALING.max_plan_steps),
                random_state,
                stage.steps,
                column_weight * stage.first_temperature,
                column_weight * stage.last_temperature,
            )
            if value > best_value:
                best_value = value
                best_masks = state.best_masks
            masks = state.masks
            yield
        return best_masks

    def _polish(self, kernels: Kernels, matrix: SearchMatrix, masks: np.ndarray) -> list[Block]:
        """Return the local optimum to which the local search descends from these ``masks`` of the columns."""
        problem = self._run.problem
        no_rows = np.zeros(len(matrix.by_row))
        start = [Block.where(no_rows, (masks >> index) & 1) for index in range(problem.k)]
        return LocalSearch(kernels, matrix, problem.k, start, self._rng, problem.rules).advance(0)

    def _create_state(self, columns: Floats, masks: np.ndarray) -> AnnealingState:
        """Return the state for a call of the kernel that starts from these ``masks``."""
        problem = self._run.problem
        rules = problem.rules
        k = problem.k
        row_count, _ = problem.shape
        column_count, chunk_count, _ = columns.shape
        rows_seen = np.minimum(CHUNK_SIZE * np.arange(1, chunk_count + 1), row_count)
        first_chunk = np.clip(columns[:, 0, : rows_seen[0]], -problem.largest, None)
        cell_sizes = np.sqrt((first_chunk.astype(float) ** 2).mean(axis=1))
        return AnnealingState(
            columns=columns,
            deviations=COLUMN_ANNEALING.gain_deviation * cell_sizes,
            extrapolation=row_count / rows_seen,
            error_factors=np.sqrt(row_count * (row_count - rows_seen) / rows_seen),
            min_columns=rules.min_columns,
            max_columns=rules.max_columns or column_count,
            column_cost=rules.column_cost,
            exclusive_rows=rules.rows.exclusive,
            exclusive_columns=rules.columns.exclusive,
            masks=np.zeros(column_count, np.int32),
            best_masks=masks.copy(),
            sizes=np.zeros(k, np.int64),
            shared_columns=np.zeros((k, k), np.int64),
            sums=np.full((chunk_count, k, CHUNK_SIZE), -rules.row_cost, np.float32),
            gains=np.zeros(chunk_count),
            trial_gains=np.zeros(chunk_count),
            partial_gains=np.zeros((k + 1, CHUNK_SIZE), np.float32),
        )

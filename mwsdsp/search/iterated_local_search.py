"""The restarts and the cooling schedule around the compiled iterated local search."""

import threading
from collections import deque
from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.problems.base import Problem
from mwsdsp.search.cooling_schedule import draw_log_uniform, interpolate_linearly, plan_cooling
from mwsdsp.search.local_search import MAX_JOINT_BLOCKS, LocalSearch, SearchMatrix, prepare_search_matrix
from mwsdsp.tuning.schedules import SLICE_WORK
from mwsdsp.tuning.searches import LOCAL_SEARCH

#: The number of this search's stream of random numbers.
RANDOM_STREAM = 2

#: A relative improvement below this is taken for the rounding error of single precision.
RELATIVE_TOLERANCE = 1e-7


class SharedSearchState:
    """The state that the searches of one run share.

    Attributes
    ----------
    starts
        The latest solutions that other heuristics have left for the local search to start from.
    lock
        The lock to hold while taking one of those.
    """

    def __init__(self) -> None:
        self.starts: deque[list[Block]] = deque(maxlen=LOCAL_SEARCH.max_shared_starts)
        self.lock = threading.Lock()
        self._matrix: SearchMatrix | None = None

    def get_matrix(self, problem: Problem) -> SearchMatrix:
        """Return the problem's weights in the form that the kernels read. The first call converts them."""
        with self.lock:
            if self._matrix is None:
                self._matrix = prepare_search_matrix(problem.weights, problem.rules)
            return self._matrix


class IteratedLocalSearch:
    """An iterated local search that restarts again and again, and runs longer each time.

    Copies that run side by side differ in their ``number``, which selects their random numbers.
    """

    def __init__(self, run: Run, shared: SharedSearchState, number: int) -> None:
        self._run = run
        self._shared = shared
        self._rng = run.rng(RANDOM_STREAM, number)

    def slices(self) -> Iterator[None]:
        """Search for ever, and yield after each slice of work. The kernels must be loaded."""
        run = self._run
        k = run.problem.k
        if k > MAX_JOINT_BLOCKS:
            yield from self.window_slices()
        matrix = self._shared.get_matrix(run.problem)
        rounds = float(LOCAL_SEARCH.initial_rounds_per_block * k)
        start = run.solution
        while True:
            yield from self._anneal(matrix, k, start, int(rounds), fixed=[])
            if rounds < LOCAL_SEARCH.max_rounds_per_block * k:
                rounds *= LOCAL_SEARCH.rounds_growth
            start = self._choose_start()

    def window_slices(self) -> Iterator[None]:
        """For ever, search a few blocks of the best solution, with the cells of the others forbidden."""
        two_thirds_of_k = 2 * self._run.problem.k // 3
        max_size = min(LOCAL_SEARCH.max_window_size, two_thirds_of_k)
        while True:
            size = int(self._rng.integers(LOCAL_SEARCH.min_window_size, max_size + 1))
            yield from self._search_window(size)

    def _choose_start(self) -> list[Block]:
        """Return the best solution, no blocks, or a solution that another heuristic has left."""
        start = []
        if self._rng.random() < LOCAL_SEARCH.best_start_probability:
            start = self._run.solution
        with self._shared.lock:
            if self._shared.starts and self._rng.random() < LOCAL_SEARCH.shared_start_probability:
                start = self._shared.starts.pop()[: self._run.problem.k]
        return start

    def _anneal(
        self, matrix: SearchMatrix, block_count: int, start: list[Block], rounds: int, fixed: list[Block]
    ) -> Iterator[None]:
        """Cool from a random temperature to 0, and offer each improvement with the ``fixed`` blocks."""
        run = self._run
        kernels = kernel_loader.load(run.deadline, "run_local_search")
        assert kernels
        search = LocalSearch(kernels, matrix, block_count, start, self._rng, run.problem.rules)
        temperature = draw_log_uniform(self._rng, LOCAL_SEARCH.temperature_range)
        rounds_per_slice = _count_rounds_per_slice(run.problem.shape, block_count)
        fixed_value = run.problem.total(fixed)
        for stage in plan_cooling(interpolate_linearly, temperature, 0.0, rounds, rounds_per_slice):
            cutoff = run.objective * (1 + RELATIVE_TOLERANCE) - fixed_value
            blocks = search.advance(stage.steps, stage.first_temperature, stage.last_temperature, cutoff)
            if blocks:
                self._offer(fixed, blocks)
            yield

    def _offer(self, fixed: list[Block], blocks: list[Block]) -> None:
        """Offer the ``fixed`` blocks, with as much of the new ``blocks`` as is feasible."""
        problem = self._run.problem
        rules = problem.rules
        # Single precision could let a forbidden cell through; trimming takes it out.
        blocks = [rules.trimmed(block, problem.weights) for block in blocks]
        if rules:  # A minimum size can force a forbidden cell on a block.
            blocks = [block for block in blocks if problem.value(block) > 0]
            blocks = rules.compatible([*fixed, *blocks], problem.shape, problem.k)[len(fixed) :]
        self._run.offer([*fixed, *blocks], "search")

    def _search_window(self, size: int) -> Iterator[None]:
        """Search up to ``size`` blocks: related ones of the best solution, and new ones if it has too few."""
        problem = self._run.problem
        solution = self._run.solution
        if solution:
            max_new_count = size // 2
            ordered = self._order_by_similarity(solution)
        else:
            max_new_count = size
            ordered = []
        new_count = min(problem.k - len(solution), max_new_count)
        free = ordered[: size - new_count]
        fixed = ordered[size - new_count :]
        block_count = len(free) + new_count
        matrix = prepare_search_matrix(
            problem.rules.without(problem.weights, fixed, np.float32), problem.rules
        )
        rounds = LOCAL_SEARCH.window_rounds_per_block * block_count
        yield from self._anneal(matrix, block_count, free, rounds, fixed)

    def _order_by_similarity(self, blocks: list[Block]) -> list[Block]:
        """Order the ``blocks``, with noise, by the rows or the columns that they share with a random one."""
        rng = self._rng
        sides = memberships(blocks, self._run.problem.shape)
        holds_line = sides[rng.integers(len(sides))]
        reference = holds_line[rng.integers(len(blocks))]
        similarities = (holds_line & reference).sum(axis=1) / np.sqrt(holds_line.sum(axis=1))
        base = LOCAL_SEARCH.base_similarity * similarities.max()
        priorities = (similarities + base) * rng.exponential(size=len(blocks))
        return [blocks[index] for index in np.argsort(-priorities)]


def _count_rounds_per_slice(shape: tuple[int, ...], block_count: int) -> int:
    """Return how many rounds make a slice, from an estimate of the additions in one round."""
    row_count, column_count = shape
    line_count = row_count + column_count + SLICE_WORK.local_search_line_overhead
    response_work = SLICE_WORK.local_search_pair_work * block_count**2 * line_count
    rounds = int(SLICE_WORK.local_search / (row_count * column_count + response_work))
    return max(SLICE_WORK.min_local_search_rounds, rounds)

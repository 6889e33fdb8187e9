"""Restarts and cooling schedules around the compiled annealing of the short side."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.kernels.annealing import CHUNK, Annealing, Plan
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.sides import Choosing
from mwsdsp.search.cooling import cooling, geometric, log_uniform
from mwsdsp.search.searcher import Exchange
from mwsdsp.search.walk import Walk
from mwsdsp.tuning.schedules import SLICE
from mwsdsp.tuning.searches import ANNEALING


def suits(run: Run) -> bool:
    """Whether rows choose alone, and are enough to make it pay that they always choose best."""
    problem = run.problem
    return (
        1 < problem.k <= ANNEALING.most_k
        and problem.shape[1] <= ANNEALING.most_columns
        and not problem.rules.rows.is_limited
    )


class Annealer:
    """Anneals in ever longer episodes, and lets the local search finish each."""

    def __init__(self, run: Run, exchange: Exchange, number: int) -> None:
        self._run, self._exchange, self._rng = run, exchange, run.rng(9, number)

    def slices(self) -> Iterator[None]:
        """Search for ever. The kernels must be loaded."""
        run, rng = self._run, self._rng
        kernels = loading.load(run.deadline, "anneal", "iterate")
        assert kernels
        lines = self._exchange.lines(run.problem)
        (rows, count), k = run.problem.shape, run.problem.k
        columns = np.zeros((count, -(-rows // CHUNK) * CHUNK), np.float32)
        columns[:, :rows] = lines[1][:, rng.permutation(rows)]
        length = float(ANNEALING.first_moves)
        while True:
            masks = np.zeros(count, np.int32)
            for slot, block in enumerate(self._start(kernels, lines)):
                masks[block.columns] |= 1 << slot
            masks = yield from self._episode(
                columns.reshape(count, -1, CHUNK), masks, int(length * count * k)
            )
            length *= ANNEALING.growth if length < ANNEALING.most_moves else 1
            start = [Block.where(np.zeros(rows), masks >> slot & 1) for slot in range(k)]
            blocks = Walk(kernels, lines, k, start, rng, run.problem.rules).advance(0)
            run.offer(blocks, "annealing")
            self._exchange.seeds.append(blocks)
            yield

    def _start(self, kernels: Kernels, lines: tuple[Floats, Floats]) -> list[Block]:
        """The best solution, a new local optimum, or nothing. Each suits some matrices."""
        problem, draw = self._run.problem, self._rng.random()
        if draw < ANNEALING.from_best:
            return self._run.solution
        if draw < ANNEALING.from_best + ANNEALING.from_nothing and problem.rules.min_columns == 1:
            return []
        return Walk(kernels, lines, problem.k, [], self._rng, problem.rules).advance(
            ANNEALING.start_rounds * problem.k
        )

    def _episode(self, columns: Floats, masks: np.ndarray, moves: int) -> Generator[None, None, np.ndarray]:
        """Cool from a random heat over so many ``moves``, and return the best masks met."""
        run, rng = self._run, self._rng
        problem, kernels = run.problem, loading.load(run.deadline, "anneal", "iterate")
        assert kernels
        heat, unit = log_uniform(rng, ANNEALING.heat), (run.objective or problem.largest) / len(columns)
        most = int(SLICE.annealing / ((problem.shape[0] + 4 * CHUNK) * problem.k)) + 1
        seed, best = rng.integers(2**63, size=1), (-math.inf, masks)
        for count, first, last in cooling(geometric, heat, ANNEALING.last_heat, moves, most):
            state, plan = self._state(columns, masks), Plan.empty(ANNEALING.most_steps)
            value = kernels.anneal(
                state, Choosing.empty(problem.k, 0), plan, seed, count, unit * first, unit * last
            )
            best, masks = (value, state.best_masks) if value > best[0] else best, state.masks
            yield
        return best[1]

    def _state(self, columns: Floats, masks: np.ndarray) -> Annealing:
        problem, (count, chunks, _) = self._run.problem, columns.shape
        (rows, _), k, rules = problem.shape, problem.k, problem.rules
        seen = np.minimum(CHUNK * np.arange(1, chunks + 1), rows)
        sample = np.clip(columns[:, 0, : seen[0]], -problem.largest, None)
        return Annealing(
            columns=columns,
            spread=ANNEALING.spread * np.sqrt((sample.astype(float) ** 2).mean(axis=1)),
            stretch=rows / seen,
            doubt=np.sqrt(rows * (rows - seen) / seen),
            least=rules.min_columns,
            most=rules.max_columns or count,
            column_cost=rules.column_cost,
            exclusive_rows=rules.rows.exclusive,
            exclusive_columns=rules.columns.exclusive,
            masks=np.zeros(count, np.int32),
            best_masks=masks.copy(),
            sizes=np.zeros(k, np.int64),
            shared=np.zeros((k, k), np.int64),
            sums=np.full((chunks, k, CHUNK), -rules.row_cost, np.float32),
            gains=np.zeros(chunks),
            trial=np.zeros(chunks),
            partial=np.zeros((k + 1, CHUNK), np.float32),
        )

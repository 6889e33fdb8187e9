"""Restarts and cooling schedules around the compiled search."""

import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.problems.base import Problem
from mwsdsp.search.cooling import cooling, linear, log_uniform
from mwsdsp.search.walk import MOST_SLOTS, Walk, search_lines
from mwsdsp.tuning.schedules import SLICE
from mwsdsp.tuning.searches import SEARCH

#: A lead below this share is taken for the noise of single precision.
SINGLE_ERROR = 1e-7


@dataclass(eq=False)
class Exchange:
    """The solutions that the searchers hand each other, and the matrix that they share."""

    seeds: deque[list[Block]] = field(default_factory=lambda: deque(maxlen=8))
    lock: threading.Lock = field(default_factory=threading.Lock)
    _lines: tuple[Floats, Floats] | None = None

    def lines(self, problem: Problem) -> tuple[Floats, Floats]:
        """The matrix as `search_lines` gives it, made once."""
        with self.lock:
            self._lines = self._lines or search_lines(problem.weights, problem.rules)
            return self._lines


def _slice_rounds(shape: tuple[int, ...], slots: int) -> int:
    return max(2, int(SLICE.additions / (shape[0] * shape[1] + 8 * slots * slots * (sum(shape) + 100))))


class Searcher:
    """Anneals in ever longer episodes, each from a seed, from the best solution, or from nothing."""

    def __init__(self, run: Run, exchange: Exchange, number: int) -> None:
        self._run, self._exchange, self._rng = run, exchange, run.rng(2, number)

    def slices(self) -> Iterator[None]:
        """Search for ever. The kernels must be loaded."""
        run, exchange, rng = self._run, self._exchange, self._rng
        k = run.problem.k
        if k > MOST_SLOTS:
            yield from self.windows()
        lines = exchange.lines(run.problem)
        length = float(SEARCH.first_rounds * k)
        start = run.solution
        while True:
            yield from self._episode(lines, k, start, int(length), [])
            length *= SEARCH.growth if length < SEARCH.most_rounds * k else 1
            start = run.solution if rng.random() < SEARCH.from_best else []
            with exchange.lock:
                if exchange.seeds and rng.random() < SEARCH.from_seed:
                    start = exchange.seeds.pop()[:k]

    def windows(self) -> Iterator[None]:
        """For ever, search a few submatrices of the best solution, with the cells of the others forbidden."""
        most = min(SEARCH.window[1], 2 * self._run.problem.k // 3)
        while True:
            yield from self._window(int(self._rng.integers(SEARCH.window[0], most + 1)))

    def _episode(
        self, lines: tuple[Floats, Floats], slots: int, start: list[Block], length: int, fixed: list[Block]
    ) -> Iterator[None]:
        """Cool from a random heat to none over ``length`` rounds, and offer the best of each slice."""
        run, rng = self._run, self._rng
        rules = run.problem.rules
        kernels = loading.load(run.deadline, "iterate")
        assert kernels
        walk = Walk(kernels, lines, slots, start, rng, rules)
        heat, most = log_uniform(rng, SEARCH.heat), _slice_rounds(run.problem.shape, slots)
        beside = run.problem.total(fixed)
        for stage in cooling(linear, heat, 0.0, length, most):
            if blocks := walk.advance(*stage, least=run.objective * (1 + SINGLE_ERROR) - beside):
                self._offer(fixed, blocks)
            yield

    def _offer(self, fixed: list[Block], blocks: list[Block]) -> None:
        problem, rules = self._run.problem, self._run.problem.rules
        # Single precision could let a forbidden cell through; trimming takes it out.
        blocks = [rules.trimmed(block, problem.weights) for block in blocks]
        if rules:  # A minimum can force a forbidden cell on a block.
            blocks = [block for block in blocks if problem.value(block) > 0]
            blocks = rules.compatible([*fixed, *blocks], problem.shape, problem.k)[len(fixed) :]
        self._run.offer([*fixed, *blocks], "search")

    def _window(self, size: int) -> Iterator[None]:
        """Search some related submatrices and some empty places."""
        run, rng = self._run, self._rng
        solution = run.solution
        empty = min(run.problem.k - len(solution), size // 2 if solution else size)
        order = []
        if solution:
            sides = memberships(solution, run.problem.shape)
            side = sides[rng.integers(2)]
            likeness = (side & side[rng.integers(len(side))]).sum(axis=1) / np.sqrt(side.sum(axis=1))
            order = np.argsort(-(likeness + 0.1 * likeness.max()) * rng.exponential(size=len(side))).tolist()
        free, fixed = ([solution[i] for i in part] for part in (order[: size - empty], order[size - empty :]))
        slots = len(free) + empty
        lines = search_lines(
            run.problem.rules.without(run.problem.weights, fixed, np.float32), run.problem.rules
        )
        yield from self._episode(lines, slots, free, SEARCH.window_rounds * slots, fixed)

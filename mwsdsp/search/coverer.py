"""Restarts and recombination around the compiled annealing of submatrices that may overlap."""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.kernels.cover_annealing import CoverRoom, CoverSide
from mwsdsp.search.cooling import cooling, linear, log_uniform
from mwsdsp.search.searcher import Exchange
from mwsdsp.tuning.schedules import SLICE
from mwsdsp.tuning.searches import COVERING


class Coverer:
    """Episodes that start from nothing, from a kept solution, or from a mix of two."""

    def __init__(self, run: Run, exchange: Exchange, number: int) -> None:
        self._run, self._exchange, self._rng = run, exchange, run.rng(14, number)

    def slices(self) -> Iterator[None]:
        """Search for ever. The kernels must be loaded."""
        run, rng = self._run, self._rng
        kept: dict[float, list[Block]] = {}
        length, start = float(COVERING.first_rounds), run.solution
        while True:
            blocks = yield from self._episode(start, int(length * run.problem.k))
            kept[run.problem.total(blocks)] = blocks
            kept = dict(sorted(kept.items(), key=lambda item: -item[0])[: COVERING.kept])
            length, draw = min(length * COVERING.growth, COVERING.most_rounds), rng.random()
            first, second = (list(kept.values())[at] for at in rng.integers(len(kept), size=2))
            start = [] if draw < 0.35 else run.solution if draw < 0.55 else self._mixed(first, second)

    def _mixed(self, first: list[Block], second: list[Block]) -> list[Block]:
        """The submatrices of one solution that are nearest to some column, and the farthest of another."""
        problem, column = self._run.problem, self._rng.integers(self._run.problem.shape[1])
        rich = problem.weights[:, column] > 0

        def nearest_first(blocks: list[Block]) -> list[Block]:
            return sorted(blocks, key=lambda block: -rich[block.rows].mean())

        count = int(self._rng.integers(problem.k + 1))
        return nearest_first(first)[:count] + nearest_first(second)[count:]

    def _episode(self, start: Sequence[Block], rounds: int) -> Generator[None, None, list[Block]]:
        run, rng, problem = self._run, self._rng, self._run.problem
        kernels, (by_row, by_column) = loading.load(run.deadline, "cover"), self._exchange.lines(problem)
        assert kernels
        rules, slots, held = (
            problem.rules,
            min(problem.k, max(problem.shape)),
            memberships(start, problem.shape),
        )
        rows, columns = map(
            CoverSide.of, (by_column, by_row), held, (slots, slots), (rules.rows, rules.columns)
        )
        room, seed = _room(by_row, slots, rng), rng.integers(2**63, size=1)
        tolerance = log_uniform(rng, COVERING.tolerance) * max(run.objective, problem.largest) / slots
        most, best = (
            min(int(SLICE.overlap_search / (by_row.size + 20_000)), rounds // COVERING.steps) + 1,
            list(start),
        )
        for stage in cooling(linear, tolerance, 0.0, rounds, most):
            before = room.value[1]
            kernels.cover(rows, columns, room, seed, stage.steps, stage.first_heat)
            if room.value[1] > before:
                best = [block for block in map(Block.where, rows.best, columns.best) if block.size]
                if room.value[1] > run.objective * (1 - 1e-5):
                    run.offer(best, "annealing")
            yield
        return best


def _room(cells: Floats, slots: int, rng: np.random.Generator) -> CoverRoom:
    sample, longest = cells[rng.integers(len(cells), size=200)], max(cells.shape)
    unit = (
        float(np.abs(sample[(sample != 0) & (sample >= -cells.max())]).mean())
        if (sample > 0).any()
        else cells.max()
    )
    gains, wishes = np.zeros((2, longest), np.float32)
    return CoverRoom(
        value=np.zeros(2),
        hottest=COVERING.hottest * float(unit),
        coldest=COVERING.coldest * float(unit),
        most_in_window=COVERING.window,
        noise=rng.logistic(size=2 * longest + 4096).astype(np.float32),
        gains=gains,
        wishes=wishes,
        members=np.zeros(longest + 1, np.int64),
        window=np.arange(slots),
        likeness=np.zeros(slots),
    )

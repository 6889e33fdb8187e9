"""The search under a user's models: anneal the columns under prices, then let a MILP choose the rows."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from mwsdsp.blocks import Block, Mask, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.modelling.repair import Filled
from mwsdsp.modelling.system import Parts
from mwsdsp.pricing.posing import repair_of
from mwsdsp.search.steered import SteeredAnnealer
from mwsdsp.support.deadline import Deadline

#: The range of an episode's first temperature, as a share of the mean weight of a column.
HEAT = (0.02, 0.3)

#: The moves of an episode for each membership: at first, and at most; and how fast they grow.
FIRST_MOVES, MOST_MOVES, GROWTH = 40, 300, 1.05

#: The shares of episodes that start from the best solution, and from nothing. The rest go on from the last.
FROM_BEST, FROM_NOTHING = 0.4, 0.2

#: The most submatrices that are annealed together.
WINDOW = 8

#: Sets of columns get a MILP if their LP comes this close to the best solution.
CLOSE_ENOUGH = 0.99

#: The seconds and the relative gap for one MILP.
CALL_SECONDS, GAP = 2.0, 2e-5

FREE = Parts(0.0, 0.0, 0.0, 0.0, None)


def _blended(old: Parts, new: Parts, share: float) -> Parts:
    return Parts(
        *((1 - share) * ours + share * theirs for ours, theirs in zip(old[:4], new[:4], strict=True)), None
    )


class Repairer:
    """Episodes of annealing, each finished by exact choices of rows and of columns in turn."""

    def __init__(self, run: Run, number: int) -> None:
        assert run.conditions
        self._run, self._rng, self._conditions = run, run.rng(12, number), run.conditions
        self._repair, self._solver = repair_of(run), run.solvers.mip
        self._tried: dict[bytes, list[Parts] | None] = {}
        self._blocks: list[Block] = []
        self._value = 0.0

    def _turn(self) -> Deadline:
        return self._run.deadline.within(CALL_SECONDS)

    def _offer(self, filled: Filled) -> None:
        if self._conditions.knows_each:
            self._conditions.vouch(filled.blocks)
        if filled.value > self._value:
            self._blocks, self._value = filled.blocks, filled.value
        self._run.offer(filled.blocks, "repair")

    def slices(self) -> Iterator[None]:
        """Search for ever."""
        run, rng = self._run, self._rng
        (_, count), k = run.problem.shape, run.problem.k
        unit = run.problem.largest
        while not (self._blocks and loading.is_loaded()):
            if run.suggestions:
                blocks = run.suggestions[-1]
                unit = max(unit, sum(map(run.problem.value, blocks)))
                self._offer(self._repair.mended(self._solver, blocks, self._turn(), GAP))
            yield
            if loading.is_loaded():
                break
        kernels = loading.load(run.deadline)
        assert kernels
        annealer, length = SteeredAnnealer(run, kernels, rng), float(FIRST_MOVES)
        sets, prices = self._padded(self._blocks), [FREE] * k
        while True:
            if run.objective > self._value:
                self._blocks, self._value = run.solution, run.objective
            draw, best = rng.random(), self._padded(self._blocks)
            if draw < FROM_BEST or k > WINDOW:
                sets = best
                prices = (yield from self._finish(sets)) or prices
            elif draw < FROM_BEST + FROM_NOTHING:
                sets = np.zeros_like(sets)
            window = np.sort(rng.permutation(k)[:WINDOW])
            others = [block for slot, block in enumerate(self._blocks) if slot not in window]
            heat, moves = math.exp(rng.uniform(*np.log(HEAT))), int(length * len(window) * min(count, 200))
            steering = self._steering([prices[slot] for slot in window])
            sets = sets.copy()
            sets[window] = yield from annealer.anneal(
                sets[window], others, steering, heat, moves, (self._value or unit) / count
            )
            if new := (yield from self._finish(sets)):
                prices = [_blended(old, each, 0.5) for old, each in zip(prices, new, strict=True)]
            length = min(length * GROWTH, MOST_MOVES)
            yield

    def _padded(self, blocks: list[Block]) -> Mask:
        """The column sets, with an empty one for each slot that is not used."""
        problem = self._run.problem
        return np.pad(memberships(blocks, problem.shape)[1], ((0, problem.k - len(blocks)), (0, 0)))

    def _steering(self, prices: list[Parts]) -> list[Parts]:
        """The prices as they are, or their mean for every slot; both made a little higher or lower."""
        if self._rng.random() < 0.5:
            mean = Parts(*(sum(each) / len(prices) for each in list(zip(*prices, strict=True))[:4]), None)
            prices = [mean] * len(prices)
        factor = self._rng.choice([0.5, 0.8, 1.0, 1.0, 1.2])
        return [_blended(FREE, each, factor) for each in prices]

    def _finish(self, sets: Mask) -> Generator[None, None, list[Parts] | None]:
        """Choose rows and columns in turn while that gains, and return the prices that suit the ``sets``."""
        used = sets.any(axis=1)
        if (key := sets.tobytes()) in self._tried or not used.any():
            return self._tried.get(key)
        if len(self._tried) > WINDOW:
            del self._tried[next(iter(self._tried))]
        hope, found = self._repair.prices_for(self._run.solvers.lp, sets[used], self._turn()) or (
            math.inf,
            [],
        )
        rest = iter(found)
        self._tried[key] = prices = [next(rest) if each else found[0] for each in used] if found else None
        reached, sets = -math.inf, sets[used]
        while hope > CLOSE_ENOUGH * self._value:
            yield
            self._offer(filled := self._repair.rows_for(self._solver, sets, self._turn(), GAP))
            if filled.value <= reached:
                break
            self._offer(better := self._repair.columns_for(self._solver, filled.blocks, self._turn(), GAP))
            if better.value <= filled.value * (1 + GAP):
                break
            reached, sets = better.value, memberships(better.blocks, self._run.problem.shape)[1]
        return prices

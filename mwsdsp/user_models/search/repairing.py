"""The search under a user's models: anneal the columns under prices, and let a MILP choose the rows."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Block, Mask, memberships
from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduler import IDLE_SECONDS
from mwsdsp.kernels import kernel_loader
from mwsdsp.search.cooling_schedule import draw_log_uniform
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import REPAIR
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.search.repair import Filled
from mwsdsp.user_models.search.steered import SteeredAnnealer
from mwsdsp.user_models.system import ByKind

KERNELS = ("anneal_sets", *ROW_SUBPROBLEM_KERNELS)

FREE = ByKind(0.0, 0.0, 0.0, 0.0)


class Point(NamedTuple):
    """A set of columns for each slot, the value of their LP, and the prices that its duals give each slot."""

    sets: Mask
    value: float
    prices: list[ByKind]


def _mixed(prices: list[ByKind], factor: float) -> ByKind:
    """The mean of the ``prices``, times ``factor``."""
    kinds = list(zip(*prices, strict=True))[:4]
    return ByKind(*(factor * sum(each) / len(prices) for each in kinds))


class Repairer:
    """Jumps to new sets of columns, and descends from there in steps, each with the prices of the last."""

    def __init__(self, run: Run, number: int) -> None:
        self._run, self._rng = run, run.rng(12, number)
        self._problem, self._solver = as_modelled(run.problem), run.solvers.mip
        self._repair = self._whole = self._problem.repair()
        self._blocks: list[Block] = []
        self._slots = min(run.problem.k, run.problem.weights.size)
        self._value, self._suggested = run.problem.floor, run.problem.largest

    def _turn(self) -> Deadline:
        return self._run.deadline.within(BUDGETS.short_call_seconds)

    def _offer(self, filled: Filled) -> None:
        """Keep the best here too, since a model that is not wholly known may turn it down."""
        if self._problem.knows_each and not self._repair.responder:
            self._problem.mark_allowed(filled.blocks)
        if filled.value > self._value:
            self._blocks, self._value = filled.blocks, filled.value
        self._run.offer(filled.blocks, "repair")

    def _confirmed(self, filled: Filled) -> Filled:
        """If the quick repair has promised too much, the whole one chooses the rows."""
        problem, blocks = self._problem, filled.blocks
        if not (self._repair.responder and problem.knows_each and filled.value > self._value):
            return filled
        value = problem.total(blocks) if all(map(problem.allows, blocks)) else -math.inf
        if value >= filled.value - REPAIR.shortfall * abs(filled.value):
            return filled._replace(value=value)
        return self._whole.rows_for(
            self._solver, memberships(blocks, problem.shape)[1], self._turn(), REPAIR.gap
        )

    def slices(self) -> Iterator[None]:
        """Search for ever. Until the kernels are there, mend what is suggested."""
        run, rng, mended = self._run, self._rng, None
        while True:
            self._repair = self._problem.quick_repair()
            if (blocks := [None, *run.suggestions][-1]) and blocks is not mended:
                self._suggested, mended = max(self._suggested, sum(map(run.problem.value, blocks))), blocks
                self._offer(
                    self._confirmed(self._repair.mended(self._solver, blocks, self._turn(), REPAIR.gap))
                )
            if kernels := kernel_loader.load(run.deadline.within(IDLE_SECONDS), *KERNELS):
                break
            yield
        self._repair = self._problem.quick_repair()
        self._annealer, moves = (
            SteeredAnnealer(run, kernels, rng, self._repair.fine),
            float(REPAIR.first_moves),
        )
        best = point = Point(self._padded([]), run.problem.floor, [FREE] * self._slots)
        while True:
            if run.objective > self._value:
                self._blocks, self._value = run.solution, run.objective
            if self._value > best.value:
                best = yield from self._weighed(self._padded(self._blocks), best)
                best = best._replace(value=max(best.value, self._value))
            is_close = best.value - point.value < (1 - rng.uniform(REPAIR.least_start, 1)) * abs(best.value)
            start = point if is_close else best
            point = yield from self._descended((yield from self._jumped(start, moves)))
            best, moves = (
                max(best, point, key=lambda each: each.value),
                min(moves * REPAIR.growth, REPAIR.most_moves),
            )

    def _padded(self, blocks: list[Block]) -> Mask:
        """The column sets, with an empty one for each slot that is not used."""
        sets = memberships(blocks[: self._slots], self._run.problem.shape)[1]
        return np.pad(sets, ((0, self._slots - len(sets)), (0, 0)))

    def _jumped(self, start: Point, moves: float) -> Generator[None, None, Point]:
        """Empty none, one or all of the slots, and anneal under prices that are a little off."""
        rng, slots, factor = self._rng, len(start.sets), self._rng.choice(REPAIR.price_factors)
        sets = start.sets.copy()
        sets[rng.permutation(slots)[: rng.choice([0, 1, 1, min(slots, REPAIR.window)])]] = False
        shared = _mixed(start.prices, factor)
        prices = [
            _mixed([own], factor) if one.any() else shared
            for own, one in zip(start.prices, sets, strict=True)
        ]
        heat = math.exp(rng.uniform(*np.log(REPAIR.jump_heat)))
        return (yield from self._weighed((yield from self._annealed(sets, prices, heat, moves, 0.0)), start))

    def _descended(self, point: Point) -> Generator[None, None, Point]:
        """Prices hold only near the sets that they come from, so straying has a price, which adapts."""
        tether, failures = REPAIR.first_tether, 0
        while failures < REPAIR.most_failures:
            sets = yield from self._annealed(
                point.sets, point.prices, REPAIR.step_heat, REPAIR.step_moves, tether
            )
            has_moved = not np.array_equal(sets, point.sets)
            trial = (yield from self._weighed(sets, point)) if has_moved else point
            if trial.value > point.value + REPAIR.gap * abs(point.value):
                point, failures = trial, 0
            else:
                tether, failures = tether * (3 if has_moved else 0.25), failures + 1
        return point

    def _annealed(
        self, sets: Mask, prices: list[ByKind], heat: float, moves: float, tether: float
    ) -> Generator[None, None, Mask]:
        """Anneal a window of the slots, the empty ones first. The cells of the others are forbidden."""
        problem, (slots, count) = self._run.problem, sets.shape
        order = np.argsort(sets.any(axis=1) + self._rng.random(slots))
        window, rest = (
            np.sort(order[: REPAIR.window]),
            {one.tobytes() for one in sets[order[REPAIR.window :]]},
        )
        known = zip(self._blocks, memberships(self._blocks, problem.shape)[1], strict=True)
        others = [block for block, one in known if one.tobytes() in rest]
        worth = abs(self._value) if self._blocks else 0.0
        # The weight of a column, which lies between the means over all and over those in use.
        used = int(memberships(self._blocks, problem.shape)[1].any(axis=0).sum()) or count
        unit = max(worth or self._suggested, problem.largest) / draw_log_uniform(self._rng, (used, count))
        pulls = np.where(sets, -tether * unit, tether * unit)
        steering = [prices[slot]._replace(columns=prices[slot].columns + pulls[slot]) for slot in window]
        sets, moves = sets.copy(), int(moves * len(window) * min(count, 200))
        sets[window] = yield from self._annealer.anneal(sets[window], others, steering, heat, moves, unit)
        return sets

    def _weighed(self, sets: Mask, before: Point) -> Generator[None, None, Point]:
        """Solve the LP of the ``sets``. If that beats the best solution, choose rows and columns in turn."""
        yield
        repair, solver, used = self._repair, self._solver, np.asarray(sets.any(axis=1))
        if not used.any():
            return before._replace(sets=sets, value=self._problem.floor)
        relaxed = repair.best_relaxation(solver, sets[used], self._turn())
        if is_short := relaxed.duals is None and not self._problem.allows_empty:
            relaxed = repair.elastic.best_relaxation(solver, sets[used], self._turn())
        if relaxed.duals is None:
            return before._replace(sets=sets, value=self._problem.floor)
        found, value = repair.prices(relaxed), float(relaxed.program.objective_coefficients @ relaxed.values)
        rest, shared = iter(found), _mixed(found, 1.0)
        prices = [next(rest) if each else shared for each in used]
        if value > self._value + REPAIR.gap * abs(self._value) and not is_short:
            self._offer(filled := self._confirmed(repair.rounded(solver, relaxed, self._turn(), REPAIR.gap)))
            value = max(filled.value, self._problem.floor)  # The LP may promise far more than there is.
            if filled.blocks and filled.value >= self._value and not repair.responder:
                yield
                self._offer(repair.columns_for(solver, filled.blocks, self._turn(), REPAIR.gap))
        return Point(sets, value, prices)

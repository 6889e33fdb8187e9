"""The search under a user's models, for disjoint and for overlapping submatrices.

Each step fixes most lines and lets an optimiser choose the others. The neighbourhoods come from good answers
that the models rejected, from single lines, from annealing the columns under the prices of an LP, and from
freeing a few dozen lines of the best solution.
"""

import math
import time
from collections.abc import Generator, Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Block, Mask, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.search.cooling_schedule import draw_log_uniform
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import FIX_AND_OPTIMISE as TUNING
from mwsdsp.user_models.compact import Neighbourhood
from mwsdsp.user_models.milp_optimiser import Answer
from mwsdsp.user_models.pricing.row_constraints import find_row_ties
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.search.neighbourhoods import (
    NearbyLines,
    draw_row_pattern,
    list_single_lines,
    vary_columns,
)
from mwsdsp.user_models.search.prices import NO_PRICES, combine_prices, read_prices
from mwsdsp.user_models.search.row_optimiser import RowOptimiser
from mwsdsp.user_models.search.set_annealer import SetAnnealer
from mwsdsp.user_models.search.solver_optimiser import SolverOptimiser
from mwsdsp.user_models.system import ByKind

#: The kernels for the annealing. The search begins without them.
KERNELS = ("anneal_sets", *ROW_SUBPROBLEM_KERNELS)

#: The name of this search in the trace of a run.
SOURCE = "repair"

#: The stream of random numbers for this search.
RANDOM_STREAM = 12


class PricedSets(NamedTuple):
    """A column set for each slot, their value with the best rows, and each slot's prices from their LP."""

    sets: Mask
    value: float
    prices: list[ByKind]


class FixAndOptimise:
    """One copy of the search. Copies differ by their ``number``, and share the run's best solution."""

    def __init__(self, run: Run, number: int) -> None:
        self._run = run
        self._problem = as_modelled(run.problem)
        self._rng = run.rng(RANDOM_STREAM, number)
        self._slot_count = min(run.problem.k, run.problem.weights.size)

        # The MILP knows only what could be read of the models, so the run may reject its best answer.
        self._milp = self._problem.user_model.create_optimiser(self._problem, TUNING.gap)
        self._best = Answer([], run.problem.floor)
        self._row_optimiser: RowOptimiser | None = None
        self._solver_optimiser: SolverOptimiser | None = None
        if not self._problem.knows_each:
            self._solver_optimiser = SolverOptimiser(run, self._rng)

        self._seen_suggestion: list[Block] | None = None
        self._unrepaired: list[Block] = []
        self._suggested_weight = run.problem.largest
        self._single_lines = list_single_lines(run.problem)
        # The search near the best solution gets this effort for each unit that goes into annealing.
        self._nearby_share = TUNING.min_nearby_share
        if self._solver_optimiser:
            self._nearby_share = TUNING.max_nearby_share
        self._nearby_credit = 0.0

        self._annealer: SetAnnealer | None = None
        self._jump_moves = float(TUNING.first_jump_moves)
        no_prices = [NO_PRICES] * self._slot_count
        self._best_sets = PricedSets(self._list_column_sets([]), run.problem.floor, no_prices)
        self._last_sets = self._best_sets

    def slices(self) -> Iterator[None]:
        """Search for ever."""
        kernel_loader.request(*KERNELS)
        while True:
            self._load_kernels()
            yield from self._repair_suggestion()
            yield from islice(self._try_single_lines(), TUNING.single_lines_per_round)
            if not self._annealer:
                yield from self._search_nearby()
            elif self._ties_rows and self._nearby_credit > 0:
                self._nearby_credit -= yield from self._measure_effort(self._search_nearby())
            else:
                effort = yield from self._measure_effort(self._search_column_sets())
                self._nearby_credit += effort * self._nearby_share

    def find_first_answer(self) -> Iterator[None]:
        """Search until the run has a submatrix, or until the latest suggestion and all lines were tried."""
        yield from self._repair_suggestion()
        yield from self._try_single_lines()

    def _measure_effort(self, slices: Iterator[None]) -> Generator[None, None, float]:
        """Run the ``slices`` and return their seconds, or in a run that has no clock, their number."""
        effort = 0.0
        started = time.monotonic()
        for _ in slices:
            effort += 1 if self._run.config.iterations else time.monotonic() - started
            yield
            started = time.monotonic()
        return effort

    def _load_kernels(self) -> None:
        if self._annealer:
            return
        kernels = kernel_loader.load(self._run.deadline.within(0), *KERNELS)
        if kernels:
            self._annealer = SetAnnealer(self._run, kernels, self._rng)
            self._row_optimiser = RowOptimiser.relaxing(self._milp, self._problem)

    @cached_property
    def _ties_rows(self) -> bool:
        """Whether the rows of one submatrix depend on each other, which the annealing sees only by prices."""
        pricing = self._problem.user_model.each
        return not self._problem.knows_each or bool(find_row_ties(pricing).any())

    # The step.

    def _step_deadline(self) -> Deadline:
        return self._run.deadline.within(BUDGETS.short_call_seconds)

    def _optimise(self, neighbourhood: Neighbourhood) -> None:
        """Offer the best allowed choice of the free lines."""
        if self._solver_optimiser:
            self._offer_allowed(self._solver_optimiser.optimise(neighbourhood, self._run.deadline))
        else:
            self._offer(self._milp.optimise(neighbourhood, self._step_deadline()))

    def _offer(self, answer: Answer) -> Answer:
        """Offer an answer of the full MILP. Return it, with the models' own value if it may be the best."""
        problem = self._problem
        if answer.value == -math.inf:
            return answer
        if problem.knows_each:
            problem.mark_allowed(answer.blocks)
            if answer.value > self._best.value:
                answer = answer._replace(value=problem.total(answer.blocks))
        if answer.value > self._best.value:
            self._best = answer
        self._run.offer(answer.blocks, SOURCE)
        return answer

    def _offer_allowed(self, answer: Answer) -> None:
        """Offer an answer of the model's own solver. If the master rejects it, that solver cannot help."""
        suggestion = self._latest_suggestion()
        self._run.offer(answer.blocks, SOURCE)
        if self._latest_suggestion() is not suggestion:
            self._seen_suggestion = self._latest_suggestion()

    def _offer_rows(self, answer: Answer) -> Answer:
        """Offer and return rows for fixed columns. If a relaxation overrated them, the full MILP chooses."""
        problem = self._problem
        if self._row_optimiser and problem.knows_each:
            if answer.value <= self._best.value:
                return answer
            value = -math.inf
            if all(problem.allows(block) for block in answer.blocks):
                value = problem.total(answer.blocks)
            if value >= answer.value - TUNING.max_overestimate * abs(answer.value):
                answer = Answer(answer.blocks, value)
            else:
                _, column_sets = memberships(answer.blocks, problem.shape)
                neighbourhood = Neighbourhood.with_free_rows(column_sets, problem.shape)
                answer = self._milp.optimise(neighbourhood, self._step_deadline())
        return self._offer(answer)

    # The neighbourhoods that need no kernel.

    def _latest_suggestion(self) -> list[Block] | None:
        suggestions = self._run.suggestions.copy()
        return suggestions[-1] if suggestions else None

    def _repair_suggestion(self) -> Iterator[None]:
        """Look for an allowed answer near the last one that the models rejected."""
        blocks = self._latest_suggestion()
        if blocks is self._seen_suggestion:
            blocks = self._unrepaired
        else:
            self._seen_suggestion = blocks
        if not blocks:
            return
        weight = sum(self._problem.value(block) for block in blocks)
        self._suggested_weight = max(self._suggested_weight, weight)
        if self._solver_optimiser:
            answer = self._solver_optimiser.repair(blocks, self._run.deadline)
            self._offer_allowed(answer)
            # The solver gets fewer lines after it has run out of time, so another try may succeed.
            self._unrepaired = blocks if len(answer.blocks) < len(blocks) else []
        elif self._row_optimiser:
            self._offer_rows(self._row_optimiser.repair(blocks, self._step_deadline()))
        else:
            self._offer(self._milp.repair(blocks, self._step_deadline()))
        yield

    def _try_single_lines(self) -> Iterator[None]:
        """Complete one line after another, as long as the run has no submatrix."""
        while not self._run.solution:
            neighbourhood = next(self._single_lines, None)
            if neighbourhood is None:
                return
            self._optimise(neighbourhood)
            yield

    @cached_property
    def _nearby_lines(self) -> NearbyLines:
        return NearbyLines(self._problem, self._problem.user_model.each, self._rng)

    def _search_nearby(self) -> Iterator[None]:
        """Optimise one neighbourhood of the best solution. A success earns more time for such steps."""
        run = self._run
        objective = run.objective
        if self._solver_optimiser:
            self._optimise(vary_columns(self._problem, run.solution, self._draw_template(), self._rng))
        else:
            self._optimise_nearby_lines()
        if run.objective > objective + TUNING.min_nearby_improvement * abs(objective):
            self._nearby_share = TUNING.max_nearby_share
        elif not self._solver_optimiser:  # Beside a solver, the annealing can only suggest.
            self._nearby_share = max(self._nearby_share * TUNING.nearby_share_decay, TUNING.min_nearby_share)
        yield

    def _draw_template(self) -> Block | None:
        """Return a block of the best answer under the part of the models that could be read."""
        if not self._best.blocks:
            return None
        return self._best.blocks[self._rng.integers(len(self._best.blocks))]

    def _optimise_nearby_lines(self) -> None:
        model = self._milp.build_model(self._nearby_lines.draw(self._run.solution))
        deadline = self._run.deadline.within(TUNING.nearby_seconds)
        answer = self._milp.solve_exactly(model, deadline)
        self._nearby_lines.adapt(is_solved=not deadline.expired())
        self._offer(answer)

    # The neighbourhoods from annealing.

    def _list_column_sets(self, blocks: list[Block]) -> Mask:
        """Return the column set of each block, and an empty one for each slot that is left."""
        _, sets = memberships(blocks[: self._slot_count], self._problem.shape)
        return np.pad(sets, ((0, self._slot_count - len(sets)), (0, 0)))

    def _search_column_sets(self) -> Iterator[None]:
        """Jump to new column sets, and descend from there."""
        run = self._run
        if run.objective > self._best.value:
            self._best = Answer(run.solution, run.objective)
        if self._best.value > self._best_sets.value:
            priced = yield from self._evaluate(self._list_column_sets(self._best.blocks), self._best_sets)
            self._best_sets = priced._replace(value=max(priced.value, self._best.value))

        start = self._best_sets
        allowed_loss = self._rng.uniform(0, TUNING.max_start_loss) * abs(start.value)
        if self._last_sets.value > start.value - allowed_loss:
            start = self._last_sets
        landing = yield from self._jump(start)
        self._last_sets = yield from self._descend(landing)

        if self._last_sets.value > self._best_sets.value:
            self._best_sets = self._last_sets
        self._jump_moves = min(self._jump_moves * TUNING.jump_growth, TUNING.max_jump_moves)

    def _jump(self, start: PricedSets) -> Generator[None, None, PricedSets]:
        """Restart none, one or all of the slots, and anneal under prices that are a little off."""
        assert self._annealer
        rng = self._rng
        sets = start.sets.copy()
        restart_count = rng.choice([0, 1, 1, min(len(sets), TUNING.window)])
        restarted = rng.permutation(len(sets))[:restart_count]
        sets[restarted] = False

        factor = rng.choice(TUNING.price_factors)
        prices = [combine_prices(start.prices, factor / len(sets))] * len(sets)
        for slot in np.flatnonzero(sets.any(axis=1)):
            prices[slot] = combine_prices([start.prices[slot]], factor)

        if self._annealer.may_force_rows and rng.random() < TUNING.row_pattern_probability:
            for slot in restarted:
                sets[slot] = draw_row_pattern(self._problem, rng)
        temperature = draw_log_uniform(rng, TUNING.jump_temperatures)
        sets = yield from self._anneal(sets, prices, temperature, self._jump_moves, proximal_weight=0.0)
        return (yield from self._evaluate(sets, start))

    def _descend(self, current: PricedSets) -> Generator[None, None, PricedSets]:
        """Anneal briefly and renew the prices, in turns.

        Prices hold only near the sets that they come from, so a proximal term charges for each change.
        """
        proximal_weight = TUNING.first_proximal_weight
        failures = 0
        while failures < TUNING.max_descent_failures:
            sets = yield from self._anneal(
                current.sets,
                current.prices,
                TUNING.descent_temperature,
                TUNING.descent_moves,
                proximal_weight,
            )
            if np.array_equal(sets, current.sets):
                proximal_weight *= TUNING.proximal_decrease
                failures += 1
                continue
            trial = yield from self._evaluate(sets, current)
            if trial.value > current.value + TUNING.gap * abs(current.value):
                current = trial
                failures = 0
            else:
                proximal_weight *= TUNING.proximal_increase
                failures += 1
        return current

    def _anneal(
        self, sets: Mask, prices: list[ByKind], temperature: float, moves: float, proximal_weight: float
    ) -> Generator[None, None, Mask]:
        """Anneal a window of the slots, the empty ones first, beside the best blocks of the others."""
        assert self._annealer
        order = np.argsort(sets.any(axis=1) + self._rng.random(len(sets)))
        window = np.sort(order[: TUNING.window])
        fixed_sets = {column_set.tobytes() for column_set in sets[order[TUNING.window :]]}
        _, best_sets = memberships(self._best.blocks, self._problem.shape)
        fixed_blocks = [
            block
            for block, column_set in zip(self._best.blocks, best_sets, strict=True)
            if column_set.tobytes() in fixed_sets
        ]

        unit = self._draw_column_value(best_sets)
        proximal_prices = proximal_weight * unit * np.where(sets, -1, 1)
        window_prices = [
            prices[slot]._replace(columns=prices[slot].columns + proximal_prices[slot]) for slot in window
        ]
        move_count = int(moves * len(window) * min(sets.shape[1], TUNING.max_counted_columns))
        annealed = sets.copy()
        annealed[window] = yield from self._annealer.anneal(
            sets[window], fixed_blocks, window_prices, temperature, move_count, unit
        )
        return annealed

    def _draw_column_value(self, best_sets: Mask) -> float:
        """Return about what a column is worth in the model's objective: the unit of the temperatures."""
        largest = self._problem.largest
        value = abs(self._best.value)
        if not self._best.blocks:  # The weights may say much or nothing about what allowed answers are worth.
            value = draw_log_uniform(self._rng, (largest, self._suggested_weight))
        column_count = best_sets.shape[1]
        used_count = int(best_sets.any(axis=0).sum()) or column_count
        return max(value, largest) / draw_log_uniform(self._rng, (used_count, column_count))

    def _evaluate(self, sets: Mask, previous: PricedSets) -> Generator[None, None, PricedSets]:
        """Solve the LP of the ``sets``. If that beats the best answer, choose rows and then columns."""
        yield
        problem = self._problem
        unpriced = PricedSets(sets, problem.floor, previous.prices)
        is_used = sets.any(axis=1)
        if not is_used.any():
            return unpriced
        optimiser = self._row_optimiser or self._milp
        neighbourhood = Neighbourhood.with_free_rows(sets[is_used], problem.shape)
        relaxation = optimiser.relax(optimiser.build_model(neighbourhood), self._step_deadline())
        if relaxation.duals is None or relaxation.values is None:
            return unpriced

        used_prices = read_prices(relaxation.model, relaxation.duals)
        prices = [combine_prices(used_prices, 1 / len(used_prices))] * len(sets)
        for slot, slot_prices in zip(np.flatnonzero(is_used), used_prices, strict=True):
            prices[slot] = slot_prices

        value = float(relaxation.model.program.objective_coefficients @ relaxation.values)
        if value > self._best.value + TUNING.gap * abs(self._best.value):
            answer = self._offer_rows(optimiser.solve_core(relaxation, self._step_deadline()))
            value = max(answer.value, problem.floor)  # The LP may promise far more than there is.
            if answer.blocks and answer.value >= self._best.value and not self._row_optimiser:
                yield
                neighbourhood = Neighbourhood.with_free_columns(answer.blocks, problem.shape)
                self._offer(self._milp.optimise(neighbourhood, self._step_deadline()))
        return PricedSets(sets, value, prices)

"""Annealing the columns under a user's models, with prices in the place of what they ask of the rows."""

import math
from collections.abc import Generator, Sequence

import numpy as np

from mwsdsp.blocks import Block, Mask, memberships, tame
from mwsdsp.engine.run import Run
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.states import Choosing, Guard, Ranges, SetAnnealing
from mwsdsp.modelling.propagation import Propagator
from mwsdsp.modelling.system import Parts, size_limits

#: An episode's last temperature, as a share of the mean weight of a column.
LAST_HEAT = 0.012

#: The steps in which an episode cools, and about the additions in one slice.
COOLING_STEPS, SLICE_WORK = 12, 1e8

#: The range of the fine for a column too many at the start, in mean weights of a column. It rises in cooling.
FINE = (0.3, 3.0)


class SteeredAnnealer:
    """Keeps what every episode shares."""

    def __init__(self, run: Run, kernels: Kernels, rng: np.random.Generator) -> None:
        assert run.conditions
        self._run, self._kernels, self._rng = run, kernels, rng
        problem, each, together = run.problem, run.conditions.each, run.conditions.together
        of_columns = each.only(~each.about_rows)
        if problem.rules.columns.is_limited:
            sizes = 0, problem.shape[0], *problem.rules.sizes(problem.shape)[2:]
            of_columns = of_columns.joined(size_limits(problem.shape, sizes))
        self._guard = Propagator(of_columns).guard
        # Only an inequality with a row, a column and no cell can bar a row for the sake of the columns.
        across = each.only(
            each.spread(each.mentions.columns) & each.about_rows & ~each.spread(each.mentions.cells)
        )
        self._across = Propagator(across).guard if len(across) else Guard.none(problem.shape[1])
        self._master = together.only(~(together.about_rows | together.mentions.own))

    def anneal(
        self,
        sets: Mask,
        others: Sequence[Block],
        prices: Sequence[Parts],
        heat: float,
        moves: int,
        unit: float,
    ) -> Generator[None, None, Mask]:
        """Cool from ``heat`` beside the ``others``, which stay as they are, and return the best sets met."""
        state, rng = self._state(sets, others, prices), self._rng
        guards = [part for guard in (self._guard, self._across) for part in (guard, Ranges.of(guard))]
        room, seed = Choosing.empty(*state.sums.shape), rng.integers(2**63, size=1)
        work = 4 * state.sums.size + 60 * len(self._guard.factors) + 10 * len(self._across.factors)
        moves = math.ceil(moves * math.sqrt(4 * state.sums.size / work))
        fine, steps = math.exp(rng.uniform(*np.log(FINE))), max(COOLING_STEPS, int(moves * work / SLICE_WORK))
        for step, now in enumerate(np.geomspace(heat, LAST_HEAT, steps), 1):
            settings = moves // steps + 1, unit * now, unit * fine * heat / now
            self._kernels.anneal_sets(state, room, *guards, seed, *settings)
            if step * moves * work // (steps * SLICE_WORK) > (step - 1) * moves * work // (
                steps * SLICE_WORK
            ):
                yield
        return state.best_sets

    def _state(self, sets: Mask, others: Sequence[Block], prices: Sequence[Parts]) -> SetAnnealing:
        problem, (slots, count) = self._run.problem, sets.shape
        free = problem.rules.without(problem.weights, others)
        cells = [each.cells for each in prices] if any(np.any(each.cells) for each in prices) else [0.0]
        columns = [tame(free - each, np.float32, deep=True, bonus=problem.most_bonus).T for each in cells]
        row_costs, column_costs = problem.line_costs
        master = self._master
        shared = np.hstack([master.parts.columns.toarray(), master.parts.blocks.toarray()])
        limits = master.limits - master.usage(others).sum(axis=1)
        if problem.rules.columns.exclusive:
            shared = np.vstack([shared, np.eye(count, count + 1)])
            limits = np.append(limits, 1 - memberships(others, problem.shape)[1].sum(axis=0))
        sizes = np.abs(shared).max(axis=1, initial=1e-300)
        sums, kept_sums = np.zeros((2, slots, problem.shape[0]), np.float32)
        return SetAnnealing(
            columns=np.ascontiguousarray(columns),
            starts=-np.array([row_costs + each.rows for each in prices], np.float32),
            prices=np.array([column_costs + each.columns for each in prices]),
            fees=np.array([problem.fees.block + each.blocks for each in prices], float),
            exclusive_rows=problem.rules.rows.exclusive,
            shared=shared / sizes[:, None],
            limits=limits / sizes,
            sets=sets.copy(),
            sums=sums,
            kept_sets=sets.copy(),
            kept_sums=kept_sums,
            best_sets=np.zeros_like(sets),
            record=np.array([-math.inf]),
            wanted=np.zeros(problem.shape[0], np.int32),
        )

"""Annealing the columns under a user's models, with prices in the place of what they ask of the rows."""

import math
from collections.abc import Generator, Sequence

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Block, Mask, with_finite_weights
from mwsdsp.engine.run import Run
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.kernels.local_search_state import ResponseWorkspace
from mwsdsp.kernels.propagation import Domains
from mwsdsp.kernels.set_annealing import SetAnnealing
from mwsdsp.search.cooling_schedule import draw_log_uniform, interpolate_geometrically, plan_cooling
from mwsdsp.tuning.schedules import SLICE_WORK
from mwsdsp.tuning.searches import REPAIR
from mwsdsp.user_models.pricing.column_propagator import ColumnPropagator, build_side_constraints
from mwsdsp.user_models.pricing.row_subproblems import RowSubproblemSolver
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.system import ByKind, SystemBuilder, size_limits, unconstrained
from mwsdsp.user_models.use_limits import use_limits


class SteeredAnnealer:
    """Keeps what every episode shares."""

    def __init__(self, run: Run, kernels: Kernels, rng: np.random.Generator, fine: float) -> None:
        """The ``fine`` is for missing a row that a model forces or requires."""
        conditions = as_modelled(run.problem).conditions
        self._run, self._kernels, self._rng = run, kernels, rng
        problem, each, together = run.problem, conditions.each, conditions.together
        of_columns = each.on_columns
        if problem.rules.columns.is_limited:
            sizes = 0, problem.shape[0], *problem.rules.sizes(problem.shape)[2:]
            of_columns = of_columns.combined_with(size_limits(problem.shape, sizes))
        self._guard = ColumnPropagator(of_columns).side_constraints
        helpers = problem.helpers
        self._responder = helpers.responder if helpers else RowSubproblemSolver(unconstrained(problem.shape))
        # A row that no second submatrix can take may be paid any price for being taken.
        self._fine, self._rewards = (
            fine,
            fine * use_limits(together, 0).required * problem.rules.rows.exclusive,
        )
        self._master = together.subsystem(~together.involves_rows)
        if problem.rules.columns.exclusive:
            builder = SystemBuilder(problem.shape, for_each=False)
            for column in range(problem.shape[1]):
                builder.require({builder.column(column): 1.0}, -math.inf, 1, "exclusive columns")
            self._master = self._master.combined_with(builder.build())

    def anneal(
        self,
        sets: Mask,
        others: Sequence[Block],
        prices: Sequence[ByKind],
        heat: float,
        moves: int,
        unit: float,
    ) -> Generator[None, None, Mask]:
        """Cool from ``heat`` beside the ``others``, which stay as they are, and return the best sets met."""
        state, rng = self._state(sets, others, prices), self._rng
        master, limits = self._master, self._master.limits - self._master.usage(others).sum(axis=1)
        uses = build_side_constraints(
            sparse.hstack([master.coefficients.columns, master.coefficients.blocks]),
            len(sets),
            limits,
            master,
        )
        pieces = self._responder.subproblems, self._responder.new_workspace()
        guards = self._guard, Domains.of(self._guard), uses, Domains.of(uses)
        room, seed = ResponseWorkspace.empty(*state.scores.shape), rng.integers(2**63, size=1)
        work = (
            4 * state.sums.size
            + 60 * len(self._guard.coefficients)
            + 20 * len(uses.coefficients)
            + self._responder.work
        )
        moves = math.ceil(moves * math.sqrt(4 * state.sums.size / work))
        fine = draw_log_uniform(rng, REPAIR.fine)
        count = max(REPAIR.cooling_steps, int(moves * work / SLICE_WORK.local_search))
        per_stage, slices = moves // count + 1, 0.0
        stages = plan_cooling(
            interpolate_geometrically, heat, REPAIR.last_heat, count * per_stage, per_stage, is_held=True
        )
        for number, (steps, now, _) in enumerate(stages, 1):
            self._kernels.anneal_sets(
                state, *pieces, room, *guards, seed, steps, unit * now, unit * fine * heat / now
            )
            # Several short stages make one slice.
            if (due := number * moves * work // (count * SLICE_WORK.local_search)) > slices:
                slices = due
                yield
        return state.best_sets

    def _state(self, sets: Mask, others: Sequence[Block], prices: Sequence[ByKind]) -> SetAnnealing:
        problem, slots = self._run.problem, len(sets)
        free = problem.rules.without(problem.weights, others)
        cells = [each.cells for each in prices] if any(np.any(each.cells) for each in prices) else [0.0]
        (row_costs, column_costs), rows = problem.line_costs, problem.shape[0]
        bonus = problem.max_bonus + self._fine * rows
        columns = [with_finite_weights(free - each, np.float32, deep=True, bonus=bonus).T for each in cells]
        sums, scores, kept_sums, kept_scores = np.zeros((4, slots, rows), np.float32)
        return SetAnnealing(
            columns=np.ascontiguousarray(columns),
            starts=np.array([self._rewards - row_costs - each.rows for each in prices], np.float32),
            prices=np.array([column_costs + each.columns for each in prices]),
            fees=np.array([problem.fees.block + each.blocks for each in prices], float),
            exclusive_rows=problem.rules.rows.exclusive,
            row_fine=self._fine,
            sets=sets.copy(),
            sums=sums,
            scores=scores,
            constants=np.zeros(slots),
            kept_sets=sets.copy(),
            kept_sums=kept_sums,
            kept_scores=kept_scores,
            kept_constants=np.zeros(slots),
            best_sets=np.zeros_like(sets),
            record=np.array([-math.inf]),
            wanted=np.zeros(rows, np.int32),
        )

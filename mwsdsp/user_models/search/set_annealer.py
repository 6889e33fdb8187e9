"""Annealing column sets under a user's models, with prices in place of the constraints that tie rows."""

import math
from collections.abc import Generator, Sequence

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Block, Floats, Mask, with_finite_weights
from mwsdsp.engine.run import Run
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.kernels.local_search_state import ResponseWorkspace
from mwsdsp.kernels.propagation import Domains, SideConstraints
from mwsdsp.kernels.set_annealing import ScoredSets, SetAnnealing
from mwsdsp.search.cooling_schedule import draw_log_uniform, interpolate_geometrically, plan_cooling
from mwsdsp.tuning.schedules import SLICE_WORK
from mwsdsp.tuning.searches import FIX_AND_OPTIMISE
from mwsdsp.user_models.pricing.column_propagator import ColumnPropagator, build_side_constraints
from mwsdsp.user_models.pricing.row_subproblems import RowSubproblemSolver
from mwsdsp.user_models.problem import ModelledProblem, as_modelled
from mwsdsp.user_models.search.prices import estimate_row_penalty
from mwsdsp.user_models.system import ByKind, System, SystemBuilder, size_limits, unconstrained
from mwsdsp.user_models.use_limits import find_use_limits

#: The work of a move in additions: for each row of each slot, and for each term of the constraints on one
#: column set and on all together.
WORK_PER_ROW = 4
WORK_PER_SET_TERM = 60
WORK_PER_MASTER_TERM = 20


def _constraints_on_one_set(problem: ModelledProblem) -> System:
    constraints = problem.user_model.each.on_columns
    if not problem.rules.columns.is_limited:
        return constraints
    _, _, min_columns, max_columns = problem.rules.sizes(problem.shape)
    sizes = (0, problem.shape[0], min_columns, max_columns)
    return constraints.combined_with(size_limits(problem.shape, sizes))


def _constraints_on_all_sets(problem: ModelledProblem) -> System:
    master = problem.user_model.together
    constraints = master.subsystem(~master.involves_rows)
    if not problem.rules.columns.exclusive:
        return constraints
    builder = SystemBuilder(problem.shape, for_each=False)
    for column in range(problem.shape[1]):
        builder.require({builder.column(column): 1.0}, -math.inf, 1, "exclusive columns")
    return constraints.combined_with(builder.build())


class SetAnnealer:
    """Calls the compiled annealing, and keeps what all of its runs share."""

    def __init__(self, run: Run, kernels: Kernels, rng: np.random.Generator) -> None:
        problem = as_modelled(run.problem)
        self._problem = problem
        self._kernels = kernels
        self._rng = rng
        self._set_constraints = ColumnPropagator(_constraints_on_one_set(problem)).side_constraints
        self._master = _constraints_on_all_sets(problem)
        if problem.auxiliary:
            self._row_solver = problem.auxiliary.subproblem_solver
        else:
            self._row_solver = RowSubproblemSolver(unconstrained(problem.shape))

        self._row_penalty = estimate_row_penalty(problem)
        row_costs, _ = problem.line_costs
        self._row_gains = -row_costs
        if problem.rules.rows.exclusive:
            # A required row that no second submatrix can take may get any reward for being taken.
            is_required = find_use_limits(problem.user_model.together, "rows").is_required
            self._row_gains = self._row_gains + self._row_penalty * is_required

    @property
    def may_force_rows(self) -> bool:
        """Whether the model may force rows on a column set, so that few columns need not mean few cells."""
        return bool(np.isposinf(self._row_solver.subproblems.max_row_gains).any())

    def anneal(
        self,
        sets: Mask,
        fixed_blocks: Sequence[Block],
        prices: Sequence[ByKind],
        temperature: float,
        moves: int,
        unit: float,
    ) -> Generator[None, None, Mask]:
        """Cool from ``temperature`` times ``unit`` beside the ``fixed_blocks``. Return the best sets met."""
        state = self._create_state(sets, fixed_blocks, prices)
        master = self._restrict_master(len(sets), fixed_blocks)
        arguments = (
            state,
            self._row_solver.subproblems,
            self._row_solver.new_workspace(),
            ResponseWorkspace.empty(*state.row_gains.shape),
            self._set_constraints,
            Domains.of(self._set_constraints),
            master,
            Domains.of(master),
            self._rng.integers(2**63, size=1),
        )

        # Expensive moves are fewer, though not in proportion.
        row_work = WORK_PER_ROW * state.row_gains.size
        move_work = (
            row_work
            + WORK_PER_SET_TERM * len(self._set_constraints.coefficients)
            + WORK_PER_MASTER_TERM * len(master.coefficients)
            + self._row_solver.work
        )
        moves = math.ceil(moves * math.sqrt(row_work / move_work))
        stage_count = max(FIX_AND_OPTIMISE.cooling_stages, int(moves * move_work / SLICE_WORK.local_search))
        stage_moves = moves // stage_count + 1
        stages = plan_cooling(
            interpolate_geometrically,
            temperature,
            FIX_AND_OPTIMISE.last_temperature,
            stage_count * stage_moves,
            stage_moves,
            is_held=True,
        )

        first_penalty = unit * draw_log_uniform(self._rng, FIX_AND_OPTIMISE.master_penalties)
        slice_work = 0.0
        for stage in stages:
            penalty = first_penalty * temperature / stage.first_temperature
            self._kernels.anneal_sets(*arguments, stage.steps, unit * stage.first_temperature, penalty)
            slice_work += stage.steps * move_work
            if slice_work >= SLICE_WORK.local_search:
                slice_work = 0.0
                yield
        return state.best_sets

    def _restrict_master(self, slot_count: int, fixed_blocks: Sequence[Block]) -> SideConstraints:
        """Return what the master asks of the uses of each column, and of the number of sets, in the slots."""
        master = self._master
        limits = master.limits - master.usage(fixed_blocks).sum(axis=1)
        coefficients = sparse.hstack([master.coefficients.columns, master.coefficients.blocks])
        return build_side_constraints(coefficients, slot_count, limits, master)

    def _by_column(self, cells: Floats) -> Floats:
        """Return the ``cells`` as the kernel takes them: finite, in single precision, and by column."""
        problem = self._problem
        to_outweigh = problem.max_bonus + self._row_penalty * problem.shape[0]
        return np.ascontiguousarray(with_finite_weights(cells, np.float32, deep=True, bonus=to_outweigh).T)

    def _create_state(
        self, sets: Mask, fixed_blocks: Sequence[Block], prices: Sequence[ByKind]
    ) -> SetAnnealing:
        problem = self._problem
        row_count, _ = problem.shape
        _, column_costs = problem.line_costs
        weights = problem.rules.without(problem.weights, fixed_blocks)
        if any(np.any(price.cells) for price in prices):
            profits = [self._by_column(weights - price.cells) for price in prices]
        else:
            profits = [self._by_column(weights)]
        shared_weights = np.zeros((0, row_count), np.float32)
        if problem.rules.overlap:
            shared_weights = self._by_column(weights)
        return SetAnnealing(
            profits=np.array(profits),
            shared_weights=shared_weights,
            row_gains=np.array([self._row_gains - price.rows for price in prices], np.float32),
            column_prices=np.array([column_costs + price.columns for price in prices]),
            set_prices=np.array([problem.fees.block + price.blocks for price in prices], float),
            exclusive_rows=problem.rules.rows.exclusive,
            row_penalty=self._row_penalty,
            trial=ScoredSets.of(sets, row_count),
            accepted=ScoredSets.of(sets, row_count),
            best_sets=np.zeros_like(sets),
            best_value=np.array([-math.inf]),
            row_slots=np.zeros(row_count, np.int32),
        )

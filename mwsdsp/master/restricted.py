"""The restricted master over a pool of candidates, as an LP and as an ILP."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.linear import Extension, Outcome, Task, solver_scale
from mwsdsp.blocks import Block, Floats, Mask, memberships
from mwsdsp.engine.run import Run
from mwsdsp.errors import SolverError
from mwsdsp.master.model import build_master
from mwsdsp.master.pool import Pool
from mwsdsp.models.master import MasterData
from mwsdsp.models.master_rules import Holders
from mwsdsp.problems.base import Problem
from mwsdsp.problems.duals import NO_PRICES, DualSolution, Prices
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import GAP_CLOSING

#: A decision of branching on a variable of the master: its index, and the ends of its range.
Range = tuple[int, float, float]

#: A variable within this of an integer is taken to be one.
INTEGRALITY = 1e-6

#: An LP that ends unsolved with more seconds left than this has failed, and did not just run out of time.
TIMEOUT_MARGIN_SECONDS = 2


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The optimum of the LP master.

    Attributes
    ----------
    value
        The LP's objective. It is no bound on the problem, since the LP lacks most candidates.
    shares
        The paper's x: the value of each candidate's variable.
    shortfall
        The amount by which it misses the required cells and the limits of a user's master.
    group_duals
        The paper's lambda for each overlap group.
    duals
        Those duals spread over the cells, plus the duals of other constraints on single cells.
    theta
        The dual of the limit K.
    prices
        The duals of constraints on rows, on columns and on the number of blocks.
    own
        The values of the auxiliary variables of a user's master.
    fractional_variable
        The index of the most fractional integer among those, or None if all are integral.
    """

    value: float
    shares: Floats
    shortfall: float
    group_duals: Floats
    duals: Floats
    theta: float
    prices: Prices = NO_PRICES
    own: Sequence[float] = ()
    fractional_variable: int | None = None

    @property
    def is_integral(self) -> bool:
        """Whether the value of each candidate is an integer."""
        return bool(np.abs(self.shares - self.shares.round()).max(initial=0) <= INTEGRALITY)

    @property
    def threshold(self) -> float:
        """The profit that a candidate must beat to improve the LP."""
        return self.theta + self.prices.block

    @cached_property
    def dual_solution(self) -> DualSolution:
        """The LP's duals, with the `threshold` as their profit."""
        return DualSolution(self.duals, self.threshold, self.prices)

    @property
    def centre(self) -> DualSolution:
        """The `dual_solution`, under the name that users' stabilisers may know it by."""
        return self.dual_solution

    def support(self, pool: Pool) -> list[Block]:
        """Return the candidates of the ``pool`` that have a positive value, the largest value first."""
        order = np.argsort(-self.shares, kind="stable")
        return [pool.blocks[index] for index in order if self.shares[index] > INTEGRALITY]


class NodeRequirements(NamedTuple):
    """What branching adds to the master.

    Attributes
    ----------
    required
        The cells that must be covered.
    ranges
        The bounds on auxiliary variables of a user's master.
    penalty
        The cost of each unit of shortfall, which keeps the LP feasible with any candidates.
    """

    required: Sequence[tuple[int, int]] = ()
    ranges: Sequence[Range] = ()
    penalty: float = 0.0


NO_REQUIREMENTS = NodeRequirements()


def increase_penalty(penalty: float, problem: Problem) -> float | None:
    """Return the next penalty on a shortfall, or None if it is as high as it may be."""
    if penalty >= GAP_CLOSING.max_penalty * problem.largest:
        return None
    return penalty * GAP_CLOSING.penalty_growth


def _solve_lp(run: Run, task: Task, deadline: Deadline) -> Outcome | None:
    """Return the optimum of an LP master with its duals, or None if there was no time for it."""
    with run.timed("master", "lp"):
        outcome = run.solvers.lp.solve(task, deadline)
    if outcome.duals:
        return outcome
    if deadline.remaining() > TIMEOUT_MARGIN_SECONDS:
        raise SolverError(f"{run.solvers.lp.name} did not solve the LP master to optimality")
    return None


def solve_integer_master(
    run: Run, task: Task, blocks: Sequence[Block], deadline: Deadline, bonus: float | None = None
) -> float:
    """Solve an integer master over ``blocks``, offer what it selects, and return the solver's bound."""
    with run.tolerating_solver_failure("integer master"):
        with run.timed("master", "ilp"):
            outcome = run.solvers.mip.solve(task, deadline)
        if outcome.values:
            copies = outcome.values["selects"][: len(blocks)].round().astype(int)
            selected = np.repeat(np.arange(len(blocks)), copies)
            run.offer([blocks[int(index)] for index in selected], "master", bonus)
        return outcome.bound
    return math.inf


def create_master(
    run: Run, pool: Pool, requirements: NodeRequirements = NO_REQUIREMENTS
) -> "RestrictedMaster":
    """Return the kind of master that the run's problem names, over this pool."""
    master_class = resolve_name(run.problem.master)
    return master_class(run, pool, requirements)


class RestrictedMaster(ABC):
    """The master for the candidates that the pool holds at the moment when it is created.

    Attributes
    ----------
    data
        The data of its model, which a subclass states.
    holders
        For each row and for each column, the candidates that hold it, if lines are exclusive.
    """

    data: Any
    holders: tuple[Holders, Holders] | None = None
    _task: Task

    def __init__(self, run: Run, pool: Pool, requirements: NodeRequirements) -> None:
        self._run = run
        self._pool = pool
        self._requirements = requirements
        self._blocks = list(pool.blocks)

    def _model_arguments(self, data: Any, relaxed: bool) -> tuple[Any, ...]:
        """Return the arguments of `build_master`."""
        return data, relaxed, self.holders

    @abstractmethod
    def _build_lp(self) -> Task:
        """Return the stock LP, with an empty candidate if the pool has none."""

    @abstractmethod
    def _empty_relaxation(self) -> Relaxation:
        """Return the optimum of the LP with no candidates."""

    @abstractmethod
    def _read_relaxation(self, outcome: Outcome) -> Relaxation:
        """Return the stock part of the LP's optimum."""

    def relax(self, deadline: Deadline) -> Relaxation | None:
        """Solve the LP. Return None if it was not solved in time."""
        if not self._blocks:
            return self._empty_relaxation()
        return self._solve_relaxation(deadline)

    def _solve_relaxation(self, deadline: Deadline) -> Relaxation | None:
        outcome = _solve_lp(self._run, self._build_lp(), deadline)
        if outcome is None:
            return None
        return self._read_relaxation(outcome)

    def solve_integer(self, deadline: Deadline) -> float:
        """Solve the ILP and offer its answer. Return a bound on any solution made of these candidates.

        It starts from the best solution if the pool holds it.
        """
        problem = self._run.problem
        if not self._blocks:
            if problem.allows_empty or problem.allows_together([]):
                return problem.total([])
            return -math.inf
        copies = Counter(block.key for block in self._run.solution)
        start = {"selects": np.array([copies[block.key] for block in self._blocks], float)}
        task = replace(self._task, arguments=self._model_arguments(self.data, relaxed=False), start=start)
        bound = self._choose(task, self._blocks, deadline)
        if bound < 0 and problem.allows_empty:
            return math.inf  # The empty solution refutes that bound.
        return bound

    def _choose(self, task: Task, blocks: Sequence[Block], deadline: Deadline) -> float:
        """Solve the integer master. A subclass may put another model in its place."""
        return solve_integer_master(self._run, task, blocks, deadline)


def _list_holders(members: Mask, is_exclusive: bool) -> list[list[int]]:
    """Return the candidates that hold each line of one side, or nothing if that side is not exclusive."""
    if not is_exclusive:
        return []
    return [np.flatnonzero(holds_line).tolist() for holds_line in members.T]


def _select_new_holders(holders: Holders, first_new: int) -> Holders:
    """Return each line's new holders. One old holder stays, so that the line's constraint is still stated."""
    selected = []
    for candidates in holders:
        last_old = max(bisect_left(candidates, first_new) - 1, 0)
        selected.append(candidates[last_old:])
    return selected


def _place_line_duals(duals: Floats, holders: Holders, line_count: int) -> Floats:
    """Return a dual for each line. Only the lines that a candidate holds have a constraint."""
    line_duals = np.zeros(line_count)
    held_lines = [line for line, candidates in enumerate(holders) if candidates]
    line_duals[held_lines] = duals
    return line_duals


class Master(RestrictedMaster):
    """The restricted master for disjoint candidates."""

    def __init__(self, run: Run, pool: Pool, requirements: NodeRequirements = NO_REQUIREMENTS) -> None:
        super().__init__(run, pool, requirements)
        problem = run.problem
        rules = problem.rules
        required_rows, required_columns = np.array(requirements.required, np.intp).reshape(-1, 2).T
        self._required_cells = (required_rows, required_columns)
        self.data = MasterData(
            k=problem.k,
            weights=list(pool.weights),
            rows=[block.rows.tolist() for block in pool.blocks],
            columns=[block.columns.tolist() for block in pool.blocks],
            groups=[] if rules.exclusive else pool.groups(),
            required=pool.list_covering_candidates(required_rows, required_columns),
            shortfall_price=requirements.penalty,
            shape=problem.shape,
        )
        constraints = self.data.groups
        if rules.exclusive:
            rows, columns = memberships(pool.blocks, problem.shape)
            row_holders = _list_holders(rows, rules.rows.exclusive)
            column_holders = _list_holders(columns, rules.columns.exclusive)
            self.holders = (row_holders, column_holders)
            constraints = row_holders + column_holders
        scale = solver_scale(max([*map(abs, pool.weights), problem.largest]))
        nonzeros = sum(len(candidates) for candidates in constraints)
        self._task = Task(build_master, (), ("selects",), scale=scale, nonzeros=nonzeros)

    def _build_extension(self) -> Extension:
        """Return what this LP adds to the pool's last one, for a solver that has kept that."""
        pool = self._pool
        previous_size = pool.last_lp_size
        old_candidates, old_groups = previous_size
        pool.last_lp_size = (len(self.data.weights), len(self.data.groups))
        groups = []
        for group, members in enumerate(self.data.groups):
            if group < old_groups:
                members = [candidate for candidate in members if candidate >= old_candidates]
            groups.append(members)
        holders = None
        if self.holders:
            holders = [_select_new_holders(side, old_candidates) for side in self.holders]
        arguments = (replace(self.data, groups=groups), True, holders)
        return Extension((pool.identity, pool.last_lp_size), (pool.identity, previous_size), arguments)

    def _build_lp(self) -> Task:
        data = self.data
        variables = ["selects"]
        constraints = ["group_used_once", "within_limit"]
        if data.required:
            variables.append("shortfall")
            constraints.append("required_covered")
        if self.holders:
            constraints += ["row_held_once", "col_held_once"]
        if not self._blocks:
            data = replace(data, weights=[0.0], rows=[[]], columns=[[]])
        return replace(
            self._task,
            arguments=self._model_arguments(data, relaxed=True),
            variables=tuple(variables),
            duals=tuple(constraints),
            step=self._build_extension(),
        )

    def _empty_relaxation(self) -> Relaxation:
        required_count = len(self.data.required)
        penalty = self.data.shortfall_price
        duals = np.zeros(self.data.shape)
        duals[self._required_cells] = -penalty
        return Relaxation(
            value=-penalty * required_count,
            shares=np.zeros(0),
            shortfall=required_count,
            group_duals=np.zeros(0),
            duals=duals,
            theta=0.0,
            prices=self._run.problem.base_prices,
        )

    def _read_relaxation(self, outcome: Outcome) -> Relaxation:
        prices = self._run.problem.base_prices
        group_duals = outcome.duals["group_used_once"]
        if self.holders:
            row_holders, column_holders = self.holders
            row_count, column_count = self.data.shape
            row_duals = _place_line_duals(outcome.duals["row_held_once"], row_holders, row_count)
            column_duals = _place_line_duals(outcome.duals["col_held_once"], column_holders, column_count)
            prices += Prices.of_exclusive(row_duals, column_duals)
            duals = np.zeros(self.data.shape)
        else:
            duals = self._pool.spread(group_duals)
        shortfall = 0.0
        if self.data.required:
            duals[self._required_cells] -= outcome.duals["required_covered"]
            shortfall = float(outcome.values["shortfall"].sum())
        return Relaxation(
            value=outcome.objective,
            shares=outcome.values["selects"],
            shortfall=shortfall,
            group_duals=group_duals,
            duals=duals,
            theta=float(outcome.duals["within_limit"][0]),
            prices=prices,
        )

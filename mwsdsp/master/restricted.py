"""Solving the restricted master over a pool."""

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
from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.engine.run import Run
from mwsdsp.errors import SolverError
from mwsdsp.master.added import Added, Range, build_master
from mwsdsp.master.pool import Pool
from mwsdsp.models.master import MasterData
from mwsdsp.models.master_rules import Holders
from mwsdsp.problems.base import Problem
from mwsdsp.problems.duals import NO_PRICES, DualSolution, Prices
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import CLOSING

#: A variable within this of a whole number is taken to be one.
INTEGRALITY = 1e-6


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The optimum of the LP master. Its ``value`` is no bound on the problem.

    Attributes
    ----------
    shares
        x: how much of each candidate is selected.
    group_duals, duals
        lambda for each group, and spread over the cells, with those of other constraints on single cells.
    theta
        The dual of the limit K.
    prices
        The duals on whole lines.
    shortfall
        By how much it misses the required cells and the limits of a user's master.
    own
        The values of that master's own variables.
    """

    value: float
    shares: Floats
    shortfall: float
    group_duals: Floats
    duals: Floats
    theta: float
    prices: Prices = NO_PRICES
    own: Sequence[float] = ()

    @property
    def is_integral(self) -> bool:
        """Whether each candidate is selected wholly or not at all."""
        return bool(np.abs(self.shares - self.shares.round()).max(initial=0) <= INTEGRALITY)

    @property
    def threshold(self) -> float:
        """The profit that a candidate must beat to improve the LP."""
        return self.theta + self.prices.block

    @cached_property
    def centre(self) -> DualSolution:
        """The duals, with that profit."""
        return DualSolution(self.duals, self.threshold, self.prices)

    def support(self, pool: Pool) -> list[Block]:
        """The selected candidates, by falling share."""
        order = np.argsort(-self.shares, kind="stable")
        return [pool.blocks[index] for index in order if self.shares[index] > INTEGRALITY]


class NodeRequirements(NamedTuple):
    """The cells that branching wants covered, the ranges that it leaves, and the price of a shortfall."""

    required: Sequence[tuple[int, int]] = ()
    ranges: Sequence[Range] = ()
    price: float = 0.0


NO_REQUIREMENTS = NodeRequirements()


def raised(price: float, problem: Problem) -> float | None:
    """The next price of a shortfall; None if it is as dear as it may be."""
    if price >= CLOSING.highest_penalty * problem.largest:
        return None
    return price * CLOSING.penalty_rise


def solved_lp(run: Run, task: Task, deadline: Deadline) -> Outcome | None:
    """The optimum of an LP master with its duals; None if there was no time for it."""
    with run.timed("master", "lp"):
        outcome = run.solvers.lp.solve(task, deadline)
    if not outcome.duals and deadline.remaining() > 2:
        raise SolverError(f"{run.solvers.lp.name} did not solve the LP master to optimality")
    return outcome if outcome.duals else None


def chosen_by(
    run: Run, task: Task, blocks: Sequence[Block], deadline: Deadline, bonus: float | None = None
) -> float:
    """Solve an integer master over ``blocks``, offer what it selects, and return the solver's bound."""
    with run.tolerating_solver_failure("integer master"):
        with run.timed("master", "ilp"):
            outcome = run.solvers.mip.solve(task, deadline)
        if outcome.values:
            copies = outcome.values["selects"][: len(blocks)].round().astype(int)
            chosen = np.repeat(np.arange(len(blocks)), copies)
            run.offer([blocks[int(index)] for index in chosen], "master", bonus)
        return outcome.bound
    return math.inf


def master_of(run: Run, pool: Pool, demands: NodeRequirements = NO_REQUIREMENTS) -> "RestrictedMaster":
    """The master of the run's problem."""
    return resolve_name(run.problem.master)(run, pool, demands)


class RestrictedMaster(ABC):
    """The master as it stands for the pool's present candidates. A subclass states its ``data``."""

    data: Any
    holders: tuple[Holders, Holders] | None = None
    _task: Task

    def __init__(self, run: Run, pool: Pool, demands: NodeRequirements) -> None:
        self._run, self._pool, self._demands, self._blocks = run, pool, demands, list(pool.blocks)

    @cached_property
    def _added(self) -> Added | None:
        problem, (_, ranges, price) = self._run.problem, self._demands
        if not problem.together:
            return None
        return Added.of(
            problem.together, self._blocks, price if ranges or not problem.allows_empty else 0, ranges
        )

    @abstractmethod
    def _lp(self) -> Task:
        """The stock LP, with an idle candidate if the pool has none."""

    @abstractmethod
    def _relaxation(self, outcome: Outcome | None) -> Relaxation:
        """The stock part of the LP's optimum; with no ``outcome``, that of an empty pool."""

    def relax(self, deadline: Deadline) -> Relaxation | None:
        """Solve the LP. Return None if it was not solved in time."""
        added, problem = self._added, self._run.problem
        if not (self._blocks or added):
            return self._relaxation(None)
        task = self._lp()
        if added:
            task = replace(
                task, variables=(*task.variables, "own", "excess"), duals=(*task.duals, "added"), step=None
            )
        if (outcome := solved_lp(self._run, task, deadline)) is None:
            return None
        found = self._relaxation(outcome)
        if not added:
            return found
        prices, cells = problem.prices_for(added.system, outcome.duals["added"])
        return replace(
            found,
            shares=found.shares[: len(self._blocks)],
            shortfall=found.shortfall + float(outcome.values["excess"].sum()),
            duals=found.duals + cells,
            prices=found.prices + prices,
            own=outcome.values["own"].tolist(),
        )

    def combine(self, deadline: Deadline) -> float:
        """Solve the ILP and offer its answer. Return a bound on any solution made of these candidates.

        It starts from the best solution if the pool holds it.
        """
        run, problem, blocks = self._run, self._run.problem, self._blocks
        if not blocks:
            return problem.total([]) if problem.allows_empty or problem.allows_together([]) else -math.inf
        copies = Counter(block.key for block in run.solution)
        start = {"selects": np.array([copies[block.key] for block in blocks], float)}
        task = replace(self._task, arguments=(self._added, self.data, False, self.holders), start=start)
        bound = self._choose(task, blocks, deadline)
        return math.inf if bound < 0 and problem.allows_empty else bound

    def _choose(self, task: Task, blocks: Sequence[Block], deadline: Deadline) -> float:
        return chosen_by(self._run, task, blocks, deadline)


class Master(RestrictedMaster):
    """For disjoint candidates."""

    def __init__(self, run: Run, pool: Pool, demands: NodeRequirements = NO_REQUIREMENTS) -> None:
        super().__init__(run, pool, demands)
        self._required = tuple(np.array(demands.required, np.intp).reshape(-1, 2).T)
        rules = run.problem.rules
        self.data = MasterData(
            k=run.problem.k,
            weights=list(pool.weights),
            rows=[block.rows.tolist() for block in pool.blocks],
            columns=[block.columns.tolist() for block in pool.blocks],
            groups=[] if rules.exclusive else pool.groups(),
            required=pool.coverers(*self._required),
            shortfall_price=demands.price,
            shape=run.problem.shape,
        )
        if rules.exclusive:
            sides = zip(memberships(pool.blocks, run.problem.shape), (rules.rows, rules.columns), strict=True)
            by_row, by_column = (
                [np.flatnonzero(line).tolist() for line in members.T] if side.exclusive else []
                for members, side in sides
            )
            self.holders = by_row, by_column
        scale = solver_scale(max([*map(abs, pool.weights), run.problem.largest]))
        nonzeros = sum(len(each) for lists in (self.data.groups, *(self.holders or ())) for each in lists)
        self._task = Task(build_master, (), ("selects",), scale=scale, nonzeros=nonzeros)

    def _step(self) -> Extension:
        """How this LP grows out of the pool's last one."""
        pool, data = self._pool, self.data
        known, groups = before = pool.solved
        pool.solved = len(data.weights), len(data.groups)
        news = [
            [c for c in members if c >= known] if g < groups else members
            for g, members in enumerate(data.groups)
        ]
        # A line that was held before keeps one old holder, so that its constraint is still stated.
        holders = self.holders and [
            [each[max(bisect_left(each, known) - 1, 0) :] for each in side] for side in self.holders
        ]
        arguments = (None, replace(data, groups=news), True, holders)
        return Extension((pool.identity, pool.solved), (pool.identity, before), arguments)

    def _lp(self) -> Task:
        data, variables, duals = self.data, ["selects"], ["group_used_once", "within_limit"]
        if data.required:
            variables.append("shortfall")
            duals.append("required_covered")
        if self.holders:
            duals += ["row_held_once", "col_held_once"]
        data = data if self._blocks else replace(data, weights=[0.0], rows=[[]], columns=[[]])
        arguments = (self._added, data, True, self.holders)
        return replace(
            self._task, arguments=arguments, variables=tuple(variables), duals=tuple(duals), step=self._step()
        )

    def _relaxation(self, outcome: Outcome | None) -> Relaxation:
        required, duals, prices = (
            len(self.data.required),
            np.zeros(self.data.shape),
            self._run.problem.base_prices,
        )
        if outcome is None:
            duals[self._required] = -(price := self.data.shortfall_price)
            return Relaxation(-price * required, np.zeros(0), required, np.zeros(0), duals, 0.0, prices)
        group_duals, shortfall = outcome.duals["group_used_once"], 0.0
        if self.holders:
            rows, columns = map(np.zeros, duals.shape)
            for line_duals, holders, name in zip((rows, columns), self.holders, ("row", "col"), strict=True):
                line_duals[[line for line, each in enumerate(holders) if each]] = outcome.duals[
                    f"{name}_held_once"
                ]
            prices += Prices.of_exclusive(rows, columns)
        else:
            duals = self._pool.spread(group_duals)
        if required:
            duals[self._required] -= outcome.duals["required_covered"]
            shortfall = float(outcome.values["shortfall"].sum())
        theta = float(outcome.duals["within_limit"][0])
        return Relaxation(
            outcome.objective, outcome.values["selects"], shortfall, group_duals, duals, theta, prices
        )

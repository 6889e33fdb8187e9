"""Solving the restricted master over a pool."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np

from mwsdsp.backends.linear import Extension, Outcome, Task, solver_scale
from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.engine.run import Run
from mwsdsp.errors import SolverError
from mwsdsp.master.added import build_master
from mwsdsp.master.pool import Pool
from mwsdsp.models.master import MasterData
from mwsdsp.problems.duals import NO_PRICES, Centre, Prices
from mwsdsp.support.deadline import Deadline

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
    """

    value: float
    shares: Floats
    shortfall: float
    group_duals: Floats
    duals: Floats
    theta: float
    prices: Prices = NO_PRICES

    @property
    def is_integral(self) -> bool:
        """Whether each candidate is selected wholly or not at all."""
        return bool(np.abs(self.shares - self.shares.round()).max(initial=0) <= INTEGRALITY)

    @property
    def threshold(self) -> float:
        """The profit that a candidate must beat to improve the LP."""
        return self.theta + self.prices.block

    @cached_property
    def centre(self) -> Centre:
        """The duals, with that profit."""
        return Centre(self.duals, self.threshold, self.prices)

    def support(self, pool: Pool) -> list[Block]:
        """The selected candidates, by falling share."""
        order = np.argsort(-self.shares, kind="stable")
        return [pool.blocks[index] for index in order if self.shares[index] > INTEGRALITY]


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
    with run.surviving("integer master"):
        with run.timed("master", "ilp"):
            outcome = run.solvers.mip.solve(task, deadline)
        if outcome.values:
            chosen = np.flatnonzero(outcome.values["selects"][: len(blocks)] > 0.5)
            run.offer([blocks[int(index)] for index in chosen], "master", bonus)
        return outcome.bound
    return math.inf


def master_of(run: Run, pool: Pool, *branching: Any) -> "Master":
    """The master of the run's problem. Only one that `Problem.can_branch` takes required cells."""
    return resolve_name(run.problem.master)(run, pool, *branching)


class Master:
    """The master as it stands for the pool's present candidates."""

    def __init__(
        self, run: Run, pool: Pool, required: Sequence[tuple[int, int]] = (), shortfall_price: float = 0.0
    ) -> None:
        self._run, self._pool = run, pool
        self._required = tuple(np.array(required, np.intp).reshape(-1, 2).T)
        rules = run.problem.rules
        self.data = MasterData(
            k=run.problem.k,
            weights=list(pool.weights),
            rows=[block.rows.tolist() for block in pool.blocks],
            columns=[block.columns.tolist() for block in pool.blocks],
            groups=[] if rules.exclusive else pool.groups(),
            required=pool.coverers(*self._required),
            shortfall_price=shortfall_price,
            shape=run.problem.shape,
        )
        self.holders = None
        if rules.exclusive:
            sides = zip(memberships(pool.blocks, run.problem.shape), (rules.rows, rules.columns), strict=True)
            by_row, by_column = (
                [np.flatnonzero(line).tolist() for line in members.T] if side.exclusive else []
                for members, side in sides
            )
            self.holders = by_row, by_column
        scale = solver_scale(max([*map(abs, pool.weights), run.problem.largest]))
        self.nonzeros = sum(
            len(each) for lists in (self.data.groups, *(self.holders or ())) for each in lists
        )
        self._task = Task(build_master, (), ("selects",), scale=scale, nonzeros=self.nonzeros)

    @cached_property
    def _added(self) -> Any:
        """The constraints of a user's master with their coefficients for these candidates, if it has any."""
        if not (system := self._run.problem.together):
            return None
        from scipy import sparse

        usage = system.usage(self._pool.blocks[: len(self.data.weights)])
        return system, sparse.hstack([sparse.csr_array(usage), system.parts.own], "csr")

    def _step(self) -> Extension | None:
        """How this LP grows out of the pool's last one. What a user adds is stated anew."""
        pool, data = self._pool, self.data
        if self._added:
            return None
        known, groups = before = pool.solved
        pool.solved = len(data.weights), len(data.groups)
        news = [
            [c for c in members if c >= known] if g < groups else members
            for g, members in enumerate(data.groups)
        ]
        arguments = (None, replace(data, groups=news), True, self.holders)
        return Extension((pool.identity, pool.solved), (pool.identity, before), arguments)

    def relax(self, deadline: Deadline) -> Relaxation | None:
        """Solve the LP. Return None if it was not solved in time."""
        run, pool, required = self._run, self._pool, len(self.data.required)
        duals: Floats = np.zeros(pool.group_of.shape)
        prices = run.problem.base_prices
        if not len(pool):
            price = self.data.shortfall_price
            duals[self._required] = -price
            return Relaxation(-price * required, np.zeros(0), required, np.zeros(0), duals, 0.0, prices)
        wanted = ["group_used_once", "within_limit"]
        if required:
            wanted.append("required_covered")
        if self.holders:
            wanted += ["row_held_once", "col_held_once"]
        if self._added:
            wanted.append("added")
        task = replace(
            self._task,
            arguments=(self._added, self.data, True, self.holders),
            variables=("selects", "shortfall")[: 2 if required else 1],
            duals=tuple(wanted),
            step=self._step(),
        )
        if (outcome := solved_lp(run, task, deadline)) is None:
            return None
        group_duals, shortfall = outcome.duals["group_used_once"], 0.0
        if self.holders:
            rows, columns = map(np.zeros, duals.shape)
            for line_duals, holders, name in zip((rows, columns), self.holders, ("row", "col"), strict=True):
                line_duals[[line for line, each in enumerate(holders) if each]] = outcome.duals[
                    f"{name}_held_once"
                ]
            prices += Prices.of_exclusive(rows, columns)
        else:
            duals = pool.spread(group_duals)
        if required:
            duals[self._required] -= outcome.duals["required_covered"]
            shortfall = float(outcome.values["shortfall"].sum())
        if self._added:
            added, cells = Prices.of_system(self._added[0], outcome.duals["added"], run.problem.k)
            prices, duals = prices + added, duals + cells
        theta = float(outcome.duals["within_limit"][0])
        return Relaxation(
            outcome.objective, outcome.values["selects"], shortfall, group_duals, duals, theta, prices
        )

    def combine(self, deadline: Deadline) -> float:
        """Solve the ILP and offer its answer. Return a bound on any solution made of these candidates.

        It starts from the best solution if the pool holds it.
        """
        run, blocks = self._run, self._pool.blocks[: len(self.data.weights)]
        if not blocks:
            return 0.0
        best = {block.key for block in run.solution}
        start = {"selects": np.array([block.key in best for block in blocks], float)}
        task = replace(self._task, arguments=(self._added, self.data, False, self.holders), start=start)
        bound = self._choose(task, blocks, deadline)
        return bound if bound >= 0 else math.inf

    def _choose(self, task: Task, blocks: Sequence[Block], deadline: Deadline) -> float:
        return chosen_by(self._run, task, blocks, deadline)

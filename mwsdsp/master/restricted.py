"""Solving the restricted master over a pool."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.blocks import Block, Floats
from mwsdsp.engine.run import Run
from mwsdsp.errors import SolverError
from mwsdsp.master.pool import Pool
from mwsdsp.models.master import MasterData, master_model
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
        lambda for each group, and spread over the cells. It is negative only on a required cell.
    theta
        The dual of the limit K.
    """

    value: float
    shares: Floats
    shortfall: float
    group_duals: Floats
    duals: Floats
    theta: float

    @property
    def is_integral(self) -> bool:
        """Whether every share is 0 or 1, so that the selected candidates are a solution."""
        return bool(np.abs(self.shares - self.shares.round()).max(initial=0) <= INTEGRALITY)

    def support(self, pool: Pool) -> list[Block]:
        """The selected candidates, by falling share."""
        order = np.argsort(-self.shares, kind="stable")
        return [pool.blocks[index] for index in order if self.shares[index] > INTEGRALITY]


class Master:
    """The master as it stands for the pool's present candidates."""

    def __init__(
        self, run: Run, pool: Pool, required: Sequence[tuple[int, int]] = (), shortfall_price: float = 0.0
    ) -> None:
        self._run, self._pool = run, pool
        self._required = tuple(np.array(required, np.intp).reshape(-1, 2).T)
        self.data = MasterData(
            k=run.problem.k,
            weights=list(pool.weights),
            rows=[block.rows.tolist() for block in pool.blocks],
            columns=[block.columns.tolist() for block in pool.blocks],
            groups=pool.groups(),
            required=pool.coverers(*self._required),
            shortfall_price=shortfall_price,
        )
        scale = solver_scale(max([*pool.weights, run.problem.largest]))
        self.nonzeros = sum(map(len, self.data.groups))
        build = run.plugins.master or master_model
        self._task = Task(build, (), ("selects",), scale=scale, nonzeros=self.nonzeros)

    def relax(self, deadline: Deadline) -> Relaxation | None:
        """Solve the LP. Return None if it was not solved in time."""
        pool, required = self._pool, len(self.data.required)
        duals: Floats = np.zeros(pool.group_of.shape)
        if not len(pool):
            price = self.data.shortfall_price
            duals[self._required] = -price
            return Relaxation(-price * required, np.zeros(0), required, np.zeros(0), duals, 0.0)
        task = replace(
            self._task,
            arguments=(self.data, True),
            variables=("selects", "shortfall")[: 2 if required else 1],
            duals=("group_used_once", "within_limit", "required_covered")[: 3 if required else 2],
        )
        with self._run.timed("master", "lp"):
            outcome = self._run.solvers.lp.solve(task, deadline)
        if not outcome.duals:
            if deadline.remaining() > 2:
                raise SolverError(f"{self._run.solvers.lp.name} did not solve the LP master to optimality")
            return None
        group_duals, shortfall = outcome.duals["group_used_once"], 0.0
        duals = pool.spread(group_duals)
        if required:
            duals[self._required] -= outcome.duals["required_covered"]
            shortfall = float(outcome.values["shortfall"].sum())
        theta = float(outcome.duals["within_limit"][0])
        return Relaxation(outcome.objective, outcome.values["selects"], shortfall, group_duals, duals, theta)

    def combine(self, deadline: Deadline) -> None:
        """Solve the ILP, starting from the best solution if the pool holds it, and offer the answer."""
        run, blocks = self._run, self._pool.blocks[: len(self.data.weights)]
        best = {block.key for block in run.solution}
        start = {"selects": np.array([block.key in best for block in blocks], float)}
        task = replace(self._task, arguments=(self.data, False), start=start)
        try:
            with run.timed("master", "ilp"):
                outcome = run.solvers.mip.solve(task, deadline)
            if outcome.values:
                chosen = np.flatnonzero(outcome.values["selects"] > 0.5)
                run.offer([blocks[index] for index in chosen], "master")
        except SolverError as error:
            run.warn(f"integer master: {error}")

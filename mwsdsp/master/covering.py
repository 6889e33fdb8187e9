"""Solving the covering master over a pool."""

import math
from dataclasses import replace

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import Relaxation, chosen_by, solved_lp
from mwsdsp.models.covering_master import CoveringData, covering_master_model
from mwsdsp.support.deadline import Deadline


class CoveringMaster:
    """Like `Master`, for candidates that may overlap."""

    holders = None

    def __init__(self, run: Run, pool: Pool) -> None:
        self._run, self._pool, problem = run, pool, run.problem
        covered = pool.group_of >= 0
        cells, count = problem.finite[covered], len(pool.group_sizes)
        self._gains, losses = (
            np.bincount(pool.group_of[covered], np.maximum(each, 0), count) for each in (cells, -cells)
        )
        self.data = CoveringData(
            k=problem.k,
            costs=[problem.rules.cost(block) for block in pool.blocks],
            rows=[block.rows.tolist() for block in pool.blocks],
            columns=[block.columns.tolist() for block in pool.blocks],
            groups=pool.groups(),
            gains=self._gains.tolist(),
            losses=losses.tolist(),
        )
        scale, size = (
            solver_scale(max(self._gains.max(initial=0), problem.largest)),
            sum(map(len, self.data.groups)),
        )
        self._task = Task(covering_master_model, (), ("selects",), scale=scale, nonzeros=2 * size)

    def relax(self, deadline: Deadline) -> Relaxation | None:
        """Solve the LP. A cell's dual is the part of its gain that a further candidate would not earn."""
        run, pool = self._run, self._pool
        if not len(pool):
            return Relaxation(0.0, np.zeros(0), 0.0, np.zeros(0), np.zeros(run.problem.shape), 0.0)
        task = replace(self._task, arguments=(self.data, True), duals=("gain_needs_cover", "within_limit"))
        if (outcome := solved_lp(run, task, deadline)) is None:
            return None
        earned, theta = outcome.duals["gain_needs_cover"], float(outcome.duals["within_limit"][0])
        spent = 1 - np.minimum(earned / np.where(self._gains > 0, self._gains, 1), 1)
        duals = np.maximum(run.problem.weights, 0) * np.append(spent, 0)[pool.group_of]
        return Relaxation(outcome.objective, outcome.values["selects"], 0.0, earned, duals, theta)

    def combine(self, deadline: Deadline) -> float:
        """Solve the ILP and offer its answer. Return a bound on any solution made of these candidates."""
        if not (blocks := self._pool.blocks[: len(self.data.costs)]):
            return 0.0
        bound = chosen_by(self._run, replace(self._task, arguments=(self.data, False)), blocks, deadline)
        return bound if bound >= 0 else math.inf

"""Solving the covering master over a pool."""

from dataclasses import replace

import numpy as np

from mwsdsp.backends.linear import Outcome, Task, solver_scale
from mwsdsp.engine.run import Run
from mwsdsp.master.added import build_master
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import NodeRequirements, Relaxation, RestrictedMaster
from mwsdsp.models.covering_master import CoveringData


class CoveringMaster(RestrictedMaster):
    """For candidates that may overlap."""

    def __init__(self, run: Run, pool: Pool, demands: NodeRequirements) -> None:
        super().__init__(run, pool, demands)
        problem = run.problem
        covered = pool.group_of >= 0
        cells, count = problem.finite[covered], len(pool.group_sizes)
        self._gains, losses = (
            np.bincount(pool.group_of[covered], np.maximum(each, 0), count) for each in (cells, -cells)
        )
        self.data = CoveringData(
            k=problem.k,
            costs=[problem.charge(block) for block in pool.blocks],
            rows=[block.rows.tolist() for block in pool.blocks],
            columns=[block.columns.tolist() for block in pool.blocks],
            groups=pool.groups(),
            gains=self._gains.tolist(),
            losses=losses.tolist(),
            most_copies=1 if problem.is_stock else problem.k,
        )
        scale, size = (
            solver_scale(max(self._gains.max(initial=0), problem.largest)),
            sum(map(len, self.data.groups)),
        )
        self._task = Task(build_master, (), ("selects",), scale=scale, nonzeros=2 * size)

    def _lp(self) -> Task:
        data = self.data if self._blocks else replace(self.data, costs=[0.0], rows=[[]], columns=[[]])
        return replace(
            self._task, arguments=(self._added, data, True, None), duals=("gain_needs_cover", "within_limit")
        )

    def _relaxation(self, outcome: Outcome | None) -> Relaxation:
        """A cell's dual is the part of its gain that a further candidate would not earn."""
        problem = self._run.problem
        if outcome is None:
            return Relaxation(
                0.0, np.zeros(0), 0.0, np.zeros(0), np.zeros(problem.shape), 0.0, problem.base_prices
            )
        earned, theta = outcome.duals["gain_needs_cover"], float(outcome.duals["within_limit"][0])
        spent = 1 - np.minimum(earned / np.where(self._gains > 0, self._gains, 1), 1)
        duals = np.maximum(problem.weights, 0) * np.append(spent, 0)[self._pool.group_of]
        return Relaxation(
            outcome.objective, outcome.values["selects"], 0.0, earned, duals, theta, problem.base_prices
        )

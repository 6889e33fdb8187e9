"""The restricted master for submatrices that may overlap."""

from dataclasses import replace

import numpy as np

from mwsdsp.backends.linear import Outcome, Task, solver_scale
from mwsdsp.engine.run import Run
from mwsdsp.master.model import build_master
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import NodeRequirements, Relaxation, RestrictedMaster
from mwsdsp.models.covering_master import CoveringData


class CoveringMaster(RestrictedMaster):
    """The restricted master in which a cell counts once, however many candidates cover it."""

    def __init__(self, run: Run, pool: Pool, requirements: NodeRequirements) -> None:
        super().__init__(run, pool, requirements)
        problem = run.problem
        is_covered = pool.group_of >= 0
        groups = pool.group_of[is_covered]
        weights = problem.finite[is_covered]
        group_count = len(pool.group_sizes)
        self._gains = np.bincount(groups, np.maximum(weights, 0), group_count)
        losses = np.bincount(groups, np.maximum(-weights, 0), group_count)
        self.data = CoveringData(
            k=problem.k,
            costs=[problem.charge(block) for block in pool.blocks],
            rows=[block.rows.tolist() for block in pool.blocks],
            columns=[block.columns.tolist() for block in pool.blocks],
            groups=pool.groups(),
            gains=self._gains.tolist(),
            losses=losses.tolist(),
            most_copies=problem.max_copies,
        )
        scale = solver_scale(max(self._gains.max(initial=0), problem.largest))
        # A candidate occurs in the constraints on the gain and on the loss of each of its groups.
        nonzeros = 2 * sum(len(members) for members in self.data.groups)
        self._task = Task(build_master, (), ("selects",), scale=scale, nonzeros=nonzeros)

    def _build_lp(self) -> Task:
        data = self.data
        if not self._blocks:
            data = replace(data, costs=[0.0], rows=[[]], columns=[[]])
        return replace(
            self._task,
            arguments=self._model_arguments(data, relaxed=True),
            duals=("gain_needs_cover", "within_limit"),
        )

    def _empty_relaxation(self) -> Relaxation:
        problem = self._run.problem
        return Relaxation(
            value=0.0,
            shares=np.zeros(0),
            shortfall=0.0,
            group_duals=np.zeros(0),
            duals=np.zeros(problem.shape),
            theta=0.0,
            prices=problem.base_prices,
        )

    def _read_relaxation(self, outcome: Outcome) -> Relaxation:
        """Return the LP's optimum. A cell's dual is the part of its gain that a new candidate cannot earn."""
        problem = self._run.problem
        group_duals = outcome.duals["gain_needs_cover"]
        nonzero_gains = np.where(self._gains > 0, self._gains, 1)
        spent_fractions = 1 - np.minimum(group_duals / nonzero_gains, 1)
        # The cells that no candidate covers have the group -1, and so get the 0 at the end.
        duals = np.maximum(problem.weights, 0) * np.append(spent_fractions, 0)[self._pool.group_of]
        return Relaxation(
            value=outcome.objective,
            shares=outcome.values["selects"],
            shortfall=0.0,
            group_duals=group_duals,
            duals=duals,
            theta=float(outcome.duals["within_limit"][0]),
            prices=problem.base_prices,
        )

"""The restricted masters under a user's master that was read: the stock one with further constraints."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from mwsdsp.backends.linear import Outcome, Task
from mwsdsp.backends.program import build_constraints, build_variables
from mwsdsp.blocks import Block
from mwsdsp.exact.branching import choose_variable
from mwsdsp.master.covering import CoveringMaster
from mwsdsp.master.restricted import Master, Range, Relaxation, RestrictedMaster
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.system import System


class AddedConstraints(NamedTuple):
    """The constraints of a user's master, stated for some candidates.

    Attributes
    ----------
    matrix
        The coefficients of the candidates and of the auxiliary variables in the ``system``.
    penalty
        The cost at which the LP may exceed each limit, so that it is feasible with any candidates; or 0.
    """

    system: System
    matrix: Any
    penalty: float

    @classmethod
    def of(
        cls, system: System, blocks: Sequence[Block], penalty: float = 0.0, ranges: Sequence[Range] = ()
    ) -> "AddedConstraints":
        """Return the constraints for these candidates, or for an empty one if there are none."""
        usage = system.usage(blocks) if blocks else np.zeros((len(system), 1))
        matrix = sparse.hstack([sparse.csr_array(usage), system.coefficients.auxiliary], "csr")
        if ranges:
            low = system.low.copy()
            high = system.high.copy()
            for variable, lower, upper in ranges:
                low[variable] = max(lower, low[variable])
                high[variable] = min(upper, high[variable])
            system = replace(system, low=low, high=high)
        return cls(system, matrix, penalty)

    def add_to(self, m: Any, relaxed: bool) -> None:
        """Add the constraints, the auxiliary variables and their gains to a stock master."""
        system = self.system
        excess_count = len(system) if relaxed and self.penalty else 0
        m.own = build_variables(system.low, system.high, system.is_integer & (not relaxed))
        m.excess = pyo.Var(range(excess_count), domain=pyo.NonNegativeReals)
        matrix = sparse.hstack([self.matrix, -sparse.eye_array(len(system), excess_count)], "csr")
        variables = [*m.selects.values(), *m.own.values(), *m.excess.values()]
        m.added = build_constraints(matrix, system.limits, variables)
        gains = sum(gain * m.own[index] for index, gain in enumerate(system.gains.tolist()) if gain)
        m.total_weight.expr += gains - self.penalty * sum(m.excess.values())


class _ExtendedMaster(RestrictedMaster):
    """What the user's constraints change in a restricted master of either kind."""

    @cached_property
    def _added(self) -> AddedConstraints:
        problem = as_modelled(self._run.problem)
        ranges = self._requirements.ranges
        may_be_infeasible = bool(ranges) or not problem.allows_empty
        penalty = self._requirements.penalty if may_be_infeasible else 0
        return AddedConstraints.of(problem.user_model.together, self._blocks, penalty, ranges)

    def relax(self, deadline: Deadline) -> Relaxation | None:
        """Solve the LP. Even with no candidates it has duals to give."""
        return self._solve_relaxation(deadline)

    def _model_arguments(self, data: Any, relaxed: bool) -> tuple[Any, ...]:
        return *super()._model_arguments(data, relaxed), self._added.add_to

    def _build_lp(self) -> Task:
        task = super()._build_lp()  # type: ignore[safe-super]
        variables = (*task.variables, "own", "excess")
        return replace(task, variables=variables, duals=(*task.duals, "added"), step=None)

    def _read_relaxation(self, outcome: Outcome) -> Relaxation:
        relaxation = super()._read_relaxation(outcome)  # type: ignore[safe-super]
        system = self._added.system
        prices, cell_duals = as_modelled(self._run.problem).prices_for(system, outcome.duals["added"])
        auxiliary_values = outcome.values["own"].tolist()
        return replace(
            relaxation,
            shares=relaxation.shares[: len(self._blocks)],
            shortfall=relaxation.shortfall + float(outcome.values["excess"].sum()),
            duals=relaxation.duals + cell_duals,
            prices=relaxation.prices + prices,
            own=auxiliary_values,
            fractional_variable=choose_variable(auxiliary_values, system.is_integer),
        )


class ExtendedPackingMaster(_ExtendedMaster, Master):
    """The master for disjoint candidates, with the user's constraints."""


class ExtendedCoveringMaster(_ExtendedMaster, CoveringMaster):
    """The master for candidates that may overlap, with the user's constraints."""

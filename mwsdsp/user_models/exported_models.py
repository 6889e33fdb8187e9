"""The models that `mwsdsp.exporting` writes if the user has models of their own."""

import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.backends.roles import Solvers, find_model_installation
from mwsdsp.blocks import Block
from mwsdsp.config import Config
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.master.model import build_master
from mwsdsp.master.restricted import INTEGRALITY
from mwsdsp.methods.cg import Round
from mwsdsp.methods.exported_models import ExportedModels
from mwsdsp.methods.milp import check_size
from mwsdsp.pricing.minizinc_model import SolveItem
from mwsdsp.pricing.mip_model import build_pricing_task
from mwsdsp.problems.base import Problem
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.compact_milp import build_compact_model, check_compact_model
from mwsdsp.user_models.compact_pyomo import state_in_pyomo
from mwsdsp.user_models.from_pyomo.pricing_model import read_pricing
from mwsdsp.user_models.master import AddedConstraints
from mwsdsp.user_models.problem_reading import read_problem
from mwsdsp.user_models.solver_models import as_extension, separate_solve_item
from mwsdsp.user_models.sources import ModelSources
from mwsdsp.user_models.unread_master import build_users_master


class ExportedUserModels(ExportedModels):
    """The models for one problem, with those of the user in them."""

    def __init__(self, sources: ModelSources, instance: Instance, problem: Problem, config: Config) -> None:
        super().__init__(problem, config)
        self._sources = sources
        self._instance = instance
        minizinc_solver = None
        if sources.minizinc:
            minizinc_solver = find_model_installation(config.pricing.solver)
        self._models = sources.instantiate(instance, problem.k, config.rules, minizinc_solver)

    def build_milp(self, subject: str) -> tuple[Any, list[str]]:
        """Return the user's formulation, or else the compact model of their pricing model and master."""
        config = self.config
        if self._models.formulation:
            check_size(self.problem, replace(config, time_limit=None))
            return self._models.formulation.linear(), [f"The {config.formulation} MILP for {subject}."]
        deadline = Deadline()
        with closing(Solvers(config, deadline)) as solvers:
            stock_run = Run(self.problem, config, solvers, time.monotonic(), deadline)
            problem = read_problem(stock_run, self._sources, self._instance, deadline)
            check_compact_model(problem, time_limit=None)
            nonlinear = problem.user_model.each.nonlinear
            if nonlinear and not nonlinear.is_estimate_exact:
                raise InputError(
                    f"the value of a submatrix in {self._models.names[0]} "
                    "is not linear, so no LP or MPS file "
                    "can state it"
                )
            model = state_in_pyomo(build_compact_model(problem), problem.scale, problem.offset)
        notes = [
            f"The compact model of {' and '.join(self._models.names)} for {subject}.",
            "takes_row(i_k) and takes_col(j_k) say whether submatrix k takes a line, if used(k) is 1.",
        ]
        nonlinear = problem.user_model.each.nonlinear
        if nonlinear and not nonlinear.is_estimate_exact:
            notes.append("A submatrix's value is not linear, so this model only over-estimates it.")
        return model, notes

    def build_master(self, state: Round, relaxed: bool) -> tuple[Any, list[str]]:
        """Return the restricted master of one iteration, with what the user's master adds."""
        master = self._models.master
        if not master:
            return super().build_master(state, relaxed)
        data = self._rescale_master(state.master)
        blocks = [Block(rows, columns) for rows, columns in zip(data.rows, data.columns, strict=True)]
        reading = master.read()
        constant = -float(reading.terms.limits[0])
        notes = []
        if relaxed and reading.constraints is not None:
            if state.relaxation.shortfall > INTEGRALITY:
                notes.append("These candidates cannot yet meet your constraints.")
            else:
                notes.append(self._describe_maximum(state, constant))
        if self.problem.is_additive:
            weights = np.array(data.weights)
            return build_users_master(master, reading.terms, blocks, weights, relaxed, state.holders), notes
        extend = None
        if reading.constraints:
            extend = AddedConstraints.of(reading.constraints, blocks).add_to
        model = build_master(data, relaxed, None, extend)
        model.total_weight.expr += constant
        return model, notes

    def build_linear_pricing(self, pricing: PricingProblem) -> tuple[Any, list[str]]:
        """Return a pricing problem as a MILP, with the constraints of the user's Pyomo model."""
        if not self._models.pricing:
            return super().build_linear_pricing(pricing)
        constraints, _ = read_pricing(self._models.pricing, self._models.inputs)
        notes = []
        if constraints:
            names = ", ".join(dict.fromkeys(constraints.names))
            notes.append(f"The constraints named demands are yours: {names}.")
        task = build_pricing_task(pricing, as_extension(constraints), unit=self.problem.scale)
        return task.model(), notes

    def prepare_minizinc_pricing(
        self, pricing: PricingProblem
    ) -> tuple[PricingProblem, MiniZincFiles | None, SolveItem | None]:
        """Return the problem without what the user's solve item counts, the user's files, and that item."""
        if not self._models.minizinc:
            return super().prepare_minizinc_pricing(pricing)
        pricing, solve_item = separate_solve_item(pricing, pricing.helpers, self.problem.scale)
        return pricing, self._models.minizinc.user, solve_item

"""The models of the methods as `mwsdsp.exporting` writes them: in the user's units, and with notes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.config import Config
from mwsdsp.methods.milp import check_size, milp_model
from mwsdsp.pricing.minizinc_model import SolveItem
from mwsdsp.pricing.mip_model import build_pricing_task
from mwsdsp.problems.base import Problem
from mwsdsp.problems.subproblem import PricingProblem

if TYPE_CHECKING:
    from mwsdsp.methods.cg import Round


class ExportedModels:
    """Our own models for one problem. Each method returns a Pyomo model and the notes for its file."""

    def __init__(self, problem: Problem, config: Config) -> None:
        self.problem = problem
        self.config = config

    def build_milp(self, subject: str) -> tuple[Any, list[str]]:
        """Return the MILP for all K submatrices. The ``subject`` describes the problem in words."""
        problem = self.problem
        config = self.config
        check_size(problem, replace(config, time_limit=None))
        notes = [f"The {config.formulation} MILP for {subject}."]
        if (problem.finite != problem.weights).any():
            notes.append("Forbidden and very negative cells are raised to a weight that no row can afford.")
        weights = problem.finite * problem.scale
        return milp_model(config.formulation, weights, problem.k, config.rules.within(problem.shape)), notes

    def build_master(self, state: "Round", relaxed: bool) -> tuple[Any, list[str]]:
        """Return the restricted master of one iteration, as an LP if it is ``relaxed``."""
        from mwsdsp.master.model import build_master

        notes = [self._describe_maximum(state)] if relaxed else []
        return build_master(self._rescale_master(state.master), relaxed, state.holders), notes

    def build_linear_pricing(self, pricing: PricingProblem) -> tuple[Any, list[str]]:
        """Return a pricing problem as a MILP."""
        return build_pricing_task(pricing, unit=self.problem.scale).model(), []

    def prepare_minizinc_pricing(
        self, pricing: PricingProblem
    ) -> tuple[PricingProblem, MiniZincFiles | None, SolveItem | None]:
        """Return the problem for our MiniZinc model, any further files, and their solve item."""
        return pricing, None, None

    def _describe_maximum(self, state: "Round", constant: float = 0.0) -> str:
        return f"Its maximum in the run was {state.relaxation.value * self.problem.scale + constant:.12g}."

    def _rescale_master(self, data: Any) -> Any:
        """Return the data of a master with its objective coefficients in the user's units."""

        def rescale(coefficients: Iterable[float]) -> list[float]:
            return [coefficient * self.problem.scale for coefficient in coefficients]

        if self.problem.is_additive:
            return replace(data, weights=rescale(data.weights))
        return replace(
            data, costs=rescale(data.costs), gains=rescale(data.gains), losses=rescale(data.losses)
        )

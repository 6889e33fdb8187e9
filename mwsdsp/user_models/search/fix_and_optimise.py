"""The search under a user's models."""

from collections.abc import Iterator

from mwsdsp.engine.run import Run
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.search.repairing import KERNELS, Repairer
from mwsdsp.user_models.search.repricing import reprice
from mwsdsp.user_models.search.single_lines import single_lines
from mwsdsp.user_models.search.solver_repair import SolverRepairer

__all__ = ["KERNELS", "FixAndOptimise"]


class FixAndOptimise:
    """Chooses among the earlier searches, until one search replaces them."""

    def __init__(self, run: Run, number: int) -> None:
        self._run = run
        self._number = number

    def slices(self) -> Iterator[None]:
        """Search for ever."""
        run = self._run
        problem = as_modelled(run.problem)
        if problem.knows_together:
            yield from single_lines(run)
        if not problem.is_additive:
            yield from reprice(run)
        elif problem.knows_each:
            yield from Repairer(run, self._number).slices()
        else:
            yield from SolverRepairer(run).slices()

"""The problem without the user's constraints, which gives a first bound and first suggestions.

Constraints only remove solutions. So the bounds of the bare problem hold, and its answers may be allowed.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.kernels import kernel_loader
from mwsdsp.methods.parts import GREEDY_STREAM
from mwsdsp.problems.kinds import create_problem
from mwsdsp.search.greedy_starts import construct_greedily
from mwsdsp.search.iterated_local_search import IteratedLocalSearch, SharedSearchState
from mwsdsp.search.overlap_annealing import OverlapAnnealer
from mwsdsp.support.registry import selects_part
from mwsdsp.tuning.searches import LOCAL_SEARCH

SOURCE = "bare-problem"


def bare_problem_slices(run: Run, pricing_time_limit: float) -> Iterator[None]:
    """Search the bare problem briefly, then bound it for as long as that could help the ``run``."""
    if run.problem.positive_sum <= 0:
        return
    bare = _BareProblem(run)
    for _ in bare.search_slices():
        bare.pass_on()
        yield
    if selects_part(run.config.parts, "branch-and-price") and is_within_reach(bare.run):
        for _ in exact_slices(bare.run, pricing_time_limit, branches=False):
            bare.pass_on()
            if not bare.could_improve_bound():
                return
            yield
    bare.pass_on()


class _BareProblem:
    """A run of the bare problem beside the run under the models. It uses no solver that the user named."""

    def __init__(self, modelled: Run) -> None:
        self._modelled = modelled
        self._suggested_value = 0.0
        outer = modelled.problem
        problem = create_problem(outer.weights, outer.k, True, True, outer.rules)
        config = replace(modelled.config, verbose=0)
        config = config.updated({"pricing_stages": ("alternation", "enumeration")})
        self.run = Run(problem, config, modelled.solvers, modelled.started, modelled.deadline)
        self.run.worker_pool = modelled.worker_pool

    def search_slices(self) -> Iterator[None]:
        """Build a solution greedily, and improve it by a fixed amount of local search."""
        run = self.run
        yield from construct_greedily(run, [], [], run.rng(GREEDY_STREAM))
        search_class: type[IteratedLocalSearch | OverlapAnnealer] = OverlapAnnealer
        part = "overlap-search"
        kernel = "anneal_covers"
        if run.problem.is_additive:
            search_class = IteratedLocalSearch
            part = "local-search"
            kernel = "run_local_search"
        if selects_part(run.config.parts, part) and kernel_loader.load(run.deadline, kernel):
            search = search_class(run, SharedSearchState(), 0)
            yield from islice(search.slices(), LOCAL_SEARCH.warm_start_slices_per_block * run.problem.k)

    def pass_on(self) -> None:
        """Give the run under the models the present bound, and any new best solution."""
        if self.run.objective > self._suggested_value:
            self._suggested_value = self.run.objective
            blocks = [self.run.problem.lift(block) for block in self.run.solution]
            self._modelled.suggestions.append(blocks)
            self._modelled.offer(blocks, "search")
        self._modelled.prove(self._to_bound(self.run.upper_bound), SOURCE)

    def could_improve_bound(self) -> bool:
        """Return whether the bare optimum may still lie below the bound under the models."""
        is_beaten = self._modelled.upper_bound < self._to_bound(self.run.objective)
        return not (self.run.is_optimal or is_beaten)

    def _to_bound(self, value: float) -> float:
        """Return the bound under the models that follows from a bound of this ``value`` here."""
        return value * self.run.problem.scale + self._modelled.problem.max_bonus

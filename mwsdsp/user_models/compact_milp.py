"""Solving the whole compact model: as the method ``milp``, and as a part of the default method."""

import itertools
import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

from mwsdsp.backends.linear import Outcome, Termination
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.config import Role
from mwsdsp.engine.run import GAP_SAFETY_FACTOR, Run
from mwsdsp.errors import InputError, ModelTooLargeError
from mwsdsp.exact.exact_pricer import can_enumerate
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.compact import CompactModel, Neighbourhood
from mwsdsp.user_models.problem import ModelledProblem, as_modelled

SOURCE = "compact-model"

#: A constraint of the compact model has about this many coefficients.
NONZEROS_PER_CONSTRAINT = 3

#: On a tiny model, strong branching, restarts and sub-MIP heuristics take HiGHS longer than the tree does.
HIGHS_OPTIONS_FOR_TINY_MODELS = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


@dataclass(frozen=True)
class CompactModelUse:
    """When the default method gives the compact model to the MIP solver, and for how long."""

    #: A model with at most so many coefficients is tried for these seconds before any kernel is loaded.
    max_tiny_nonzeros: int = 4_000
    tiny_seconds: float = 4.0
    #: One with at most so many runs beside the other parts.
    max_nonzeros: int = 40_000
    #: It starts again and again with a longer time limit, since a solver cannot be paused.
    first_seconds: float = 2.0
    growth: float = 4.0

    def list_time_limits(self, run_time_limit: float | None) -> Iterable[float]:
        """Return the seconds of each attempt. A run that ends once it stalls makes only one."""
        if not run_time_limit:
            return [self.first_seconds]
        return (self.first_seconds * self.growth**attempt for attempt in itertools.count())


COMPACT = CompactModelUse()


def build_compact_model(problem: ModelledProblem) -> CompactModel:
    """Return the compact model in which no line is fixed."""
    neighbourhood = Neighbourhood.all_free(_count_copies(problem), problem.shape)
    return CompactModel(problem.user_model.describe_compact_model(problem), neighbourhood)


def _count_copies(problem: ModelledProblem) -> int:
    """Return K, or the number of cells if no more disjoint submatrices can exist."""
    if problem.is_additive:
        return min(problem.k, problem.weights.size)
    return problem.k


def _estimate_nonzeros(problem: ModelledProblem) -> int:
    return problem.user_model.describe_compact_model(problem).estimate_nonzeros(_count_copies(problem))


def check_compact_model(problem: ModelledProblem, time_limit: float | None) -> None:
    """Refuse models that have no compact model, or one that could not even be loaded."""
    from mwsdsp.methods.milp import find_size_obstacle

    if not (problem.knows_each and problem.knows_together):
        causes = "; ".join(problem.reading.remarks)
        raise InputError(f"the compact model needs models that were read in full, but {causes}")
    constraints = _estimate_nonzeros(problem) // NONZEROS_PER_CONSTRAINT
    obstacle = find_size_obstacle(constraints, time_limit)
    if obstacle:
        rows, columns = problem.shape
        raise ModelTooLargeError(
            f"the compact model for {rows} x {columns} with K={problem.k} is too large: its roughly "
            f"{constraints:,} constraints need {obstacle}; use --method auto or --method cg"
        )


def solve_compact_model(run: Run) -> str:
    """Run the method ``milp``: give the compact model to the MIP solver, and return the stop reason."""
    from mwsdsp.methods.milp import finish_milp

    model = build_compact_model(as_modelled(run.problem))
    termination = _solve(run, model, run.config.mip, run.deadline, run.config.threads or 1, is_watched=True)
    return finish_milp(run, termination)


def has_at_most_nonzeros(run: Run, max_nonzeros: int) -> bool:
    """Return whether the default method may use the compact model, and that is no larger than this.

    It may not if the user asked for a pricing solver, for branch-and-price or for a repeatable run.
    """
    problem = as_modelled(run.problem)
    is_wanted = run.config.method == "auto" and can_enumerate(run) and not run.config.iterations
    is_read = problem.knows_each and problem.knows_together
    return is_wanted and is_read and _estimate_nonzeros(problem) <= max_nonzeros


def compact_model_slices(run: Run, time_limits: Iterable[float]) -> Iterator[None]:
    """Give the compact model to the MIP solver once for each of the ``time_limits``, until it finishes."""
    model = build_compact_model(as_modelled(run.problem))
    is_tiny = model.program.matrix.nnz <= COMPACT.max_tiny_nonzeros
    for seconds in time_limits:
        deadline = Deadline(run.deadline.within(seconds).end, _StopWhenOver(run))
        settings = _choose_settings(run.config.mip, is_tiny)
        termination = _solve(run, model, settings, deadline, threads=1, is_watched=not is_tiny)
        if termination is not Termination.TIME_LIMIT:
            return
        yield


def _choose_settings(role: Role, is_tiny: bool) -> Role:
    """Return the settings of the MIP solver. Any options of the user's are left as they are."""
    if is_tiny and role.solver in (None, "highs") and not role.options:
        return replace(role, options=HIGHS_OPTIONS_FOR_TINY_MODELS)
    return role


class _StopWhenOver(threading.Event):
    """The switch of a deadline that ends a solver's call as soon as another part has closed the gap."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        self._run = run

    def is_set(self) -> bool:
        return self._run.deadline.stop.is_set() or self._run.is_optimal or self._run.is_infeasible


def _solve(
    run: Run, model: CompactModel, settings: Role, deadline: Deadline, threads: int, is_watched: bool
) -> Termination:
    """Solve the model, offer its solution and prove its bound. If ``is_watched``, offer interim ones too."""

    def offer(outcome: Outcome) -> None:
        problem = run.problem
        blocks = model.blocks_in(outcome.values["x"])
        # A solver whose options relax the model can answer with overlaps.
        run.offer(problem.rules.compatible(blocks, problem.shape, problem.k), SOURCE)

    # The solver's gap is a share of its own objective, which lacks the constant of a user's master.
    gap = 0.0 if run.problem.offset else GAP_SAFETY_FACTOR * run.config.gap
    task = model.program.task(gap=gap, threads=threads)
    # The run's own solver must stay free, for other parts and for judging the interim solutions.
    with closing(LinearSolver("mip", settings, run.config)) as solver:
        outcome = solver.solve(task, deadline, offer if is_watched else None)
    if outcome.values:
        offer(outcome)
    if outcome.termination is Termination.INFEASIBLE and not solver.distrust_reason:
        run.prove(-math.inf, SOURCE)
    else:
        run.prove(outcome.bound, SOURCE)
    return outcome.termination

"""The steps of a solve between reading the matrix and building the result."""

from collections.abc import Callable
from pkgutil import resolve_name

from mwsdsp.backends.roles import Solvers
from mwsdsp.bounds.certificate_builder import complete_certificate
from mwsdsp.config import Config
from mwsdsp.engine.first_solutions import convert_start, offer_best_lines
from mwsdsp.engine.hooks import Hooks
from mwsdsp.engine.run import Incumbent, Run
from mwsdsp.instance import Instance
from mwsdsp.problems.kinds import create_problem
from mwsdsp.result import Result, TracePoint
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.registry import METHODS
from mwsdsp.tuning.schedules import BUDGETS

ProgressCallback = Callable[[TracePoint], None]


class Procedure:
    """How the problem with only the rules is solved. A subclass solves it under a user's models."""

    def __init__(self, config: Config, hooks: Hooks, progress: ProgressCallback | None = None) -> None:
        self.config = config
        self.hooks = hooks
        self.progress = progress
        self.method = METHODS[config.method]

    def create_run(
        self, instance: Instance, k: int, solvers: Solvers, started: float, deadline: Deadline
    ) -> Run:
        """Presolve the matrix, and return the run for that problem."""
        config = self.config
        may_transpose = self.method.uses_compiled_search and not self.hooks.pricer
        # The user's code counts the rows as the user does, so it needs them all.
        weights = instance.weights if any(self.hooks) else instance.stored
        problem = create_problem(weights, k, bool(config.presolve), may_transpose, config.rules)
        return Run(problem, config, solvers, started, deadline, self.hooks)

    def list_input_warnings(self, instance: Instance) -> list[str]:
        """Return the warnings about the matrix and any other input."""
        return list(instance.warnings_for(False))

    def offer_first_solutions(self, run: Run, instance: Instance, earlier: Result | None) -> None:
        """Offer the ``earlier`` result, and the best single lines."""
        if earlier is not None:
            run.offer(convert_start(run, instance, earlier, may_trim=True), "start")
        offer_best_lines(run)

    def let_method_refuse(self, run: Run) -> None:
        """Call the method's own check of the problem, if it has one."""
        if self.method.check:
            resolve_name(self.method.check)(run.problem, self.config)

    def find_answer(self, run: Run, attempt: Callable[[], str]) -> tuple[str, Incumbent | None]:
        """Call ``attempt``, which supervises `run_method`, and return the stop reason and the answer.

        An answer of None stands for the run's best solution at the moment when the result is built.
        """
        return attempt(), None

    def run_method(self, run: Run) -> str:
        """Run the method, complete any certificate, and return the stop reason."""
        full_deadline = run.deadline
        if run.wants_certificate and not self.method.parallel:
            run.deadline = full_deadline.share(1 - BUDGETS.certificate_fraction)
        reason = "solver_failed"
        with run.tolerating_solver_failure(f"the method {self.config.method}"):
            reason = self._call_method(run)
        if reason in ("finished", "stalled") and run.deadline.expired():
            reason = "time_limit"
        run.deadline = full_deadline
        if run.wants_certificate:
            complete_certificate(run)
        return reason

    def _call_method(self, run: Run) -> str:
        if run.is_over:
            return "finished"
        with run.worker_pool.running_workers(self._count_pool_threads(), lambda: run.is_over):
            return str(resolve_name(self.method.function)(run))

    def _count_pool_threads(self) -> int:
        """Return the threads that share exact pricing. A parallel method starts its own workers."""
        if self.method.parallel or self.config.iterations:
            return 1
        return min(self.config.threads or 1, available_cores())

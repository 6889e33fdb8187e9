"""The steps of a solve under a user's models: reading them, running a method, and the last check."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from mwsdsp.backends.roles import Solvers
from mwsdsp.blocks import Block
from mwsdsp.config import Config
from mwsdsp.engine.first_solutions import convert_start
from mwsdsp.engine.run import Incumbent, Run
from mwsdsp.errors import NoSolutionError
from mwsdsp.instance import Instance
from mwsdsp.methods.auto import auto
from mwsdsp.methods.procedure import Procedure, ProgressCallback
from mwsdsp.problems.kinds import create_problem
from mwsdsp.result import Result
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.model_calls import await_model_call
from mwsdsp.user_models.parts import PART_KINDS
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.problem_reading import read_problem
from mwsdsp.user_models.run import ModelledRun, find_latest_end
from mwsdsp.user_models.sources import ModelSources

#: The last check takes about as long as reading. That time is kept back from the search, up to this share
#: of what is left. The check of a MiniZinc model is quicker, since nothing is made linear for it.
MAX_RESERVED_SHARE = 0.4
MAX_RESERVED_SHARE_FOR_MINIZINC = 0.05

#: The rounds in which a master that reads its candidates gets variations of them, at the end of ``cg``.
VARIATION_ROUNDS = 30


class ModelledProcedure(Procedure):
    """The procedure in which a solution counts only if the user's models accept it."""

    def __init__(self, config: Config, sources: ModelSources, progress: ProgressCallback | None) -> None:
        super().__init__(config, sources.hooks, progress)
        self._sources = sources
        self._start: list[Block] = []

    def create_run(
        self, instance: Instance, k: int, solvers: Solvers, started: float, deadline: Deadline
    ) -> Run:
        """Read the models, and return the run of the problem that they state."""
        config = self.config
        stock = create_problem(instance.weights, k, False, False, config.rules, modelled=True)
        stock_run = Run(stock, config, solvers, started, deadline, self.hooks)
        if self._sources.formulation:  # Reading it takes as long as building it for the solver.
            super().let_method_refuse(stock_run)
        reading_began = time.monotonic()
        reading_deadline = Deadline(find_latest_end(config, started), deadline.stop)

        def show_progress() -> None:
            if self.progress:
                self.progress(stock_run.state("reading"))

        try:
            problem = await_model_call(
                lambda: read_problem(stock_run, self._sources, instance, reading_deadline),
                reading_deadline,
                show_progress,
            )
        except TimeoutError:
            names = " and ".join(config.user_models.values())
            message = f"the time limit ran out while {names} was read; give it more time"
            raise NoSolutionError(message) from None

        max_share = MAX_RESERVED_SHARE_FOR_MINIZINC if self._sources.minizinc else MAX_RESERVED_SHARE
        reserved = min(time.monotonic() - reading_began, max_share * deadline.remaining())
        search_deadline = replace(deadline, end=deadline.end - reserved)
        run = ModelledRun(problem, config, solvers, started, search_deadline, self.hooks)
        for message in (*problem.reading.remarks, *self._sources.function_warnings()):
            run.warn(message)
        if not run.has_solution:
            run.offer([], "start")
        return run

    def list_input_warnings(self, instance: Instance) -> list[str]:
        """Return the warnings about the matrix and the models' data."""
        return [*instance.warnings_for(True), *self._sources.data_warnings()]

    def offer_first_solutions(self, run: Run, instance: Instance, earlier: Result | None) -> None:
        """Keep the ``earlier`` result for the method's thread, since judging it may take a solver."""
        if earlier is not None:
            self._start = convert_start(run, instance, earlier, may_trim=False)

    def let_method_refuse(self, run: Run) -> None:
        """Refuse the method ``milp`` if there is no compact model, or if it is too large."""
        if self.config.method == "milp" and not self._sources.formulation:
            from mwsdsp.user_models.compact_milp import check_compact_model

            check_compact_model(as_modelled(run.problem), self.config.time_limit)

    def find_answer(self, run: Run, attempt: Callable[[], str]) -> tuple[str, Incumbent | None]:
        """Run the method until the user's models accept its answer.

        A rejection may be a matter of rounding, so no bound that rests on one is kept.
        """
        assert isinstance(run, ModelledRun)
        reason = attempt()
        first_bounds = dict(run.bounds)
        best_value = run.answer.value
        answer = run.find_accepted_answer()
        restarts = 0 if self._sources.formulation else BUDGETS.max_restarts
        for _ in range(restarts):
            if answer.value >= best_value or run.is_over:
                break
            reason = attempt()
            if run.is_optimal:
                reason = "finished"
            best_value = run.answer.value
            answer = run.find_accepted_answer()
            run.bounds = dict(first_bounds)
        run.expected_bound = None  # That estimate knows nothing of the models.
        return reason, answer

    def _call_method(self, run: Run) -> str:
        if self._start and not run.is_over:
            from mwsdsp.user_models.start import adopt

            adopt(run, self._start, "start")
        if run.is_over:
            return "finished"
        reason = self._dispatch(run)
        if not (run.solution or self.method.uses_compiled_search):
            from mwsdsp.user_models.start import fall_back

            fall_back(run)
        return reason

    def _dispatch(self, run: Run) -> str:
        """Call the method in the form that it has under models. Each is imported only if it runs."""
        match self.config.method:
            case "auto":
                return auto(run, kinds=PART_KINDS)
            case "bnp":
                return auto(run, math.inf, PART_KINDS)
            case "cg":
                return _generate_columns(run)
            case "milp" if self._sources.formulation:
                from mwsdsp.user_models.formulation_milp import FormulationMilp

                return FormulationMilp(run).solve()
            case "milp":
                from mwsdsp.user_models.compact_milp import solve_compact_model

                return solve_compact_model(run)
        return super()._call_method(run)

    def _count_pool_threads(self) -> int:
        return 1


def _generate_columns(run: Run) -> str:
    """Run ``cg`` from the start too. A master that reads its candidates then gets variations of them."""
    from mwsdsp.methods.cg import generate_from_greedy_start
    from mwsdsp.user_models.search.variations import vary

    reason, candidates = generate_from_greedy_start(run, known=run.solution)
    if not as_modelled(run.problem).knows_together:
        for _ in islice(vary(run, candidates), VARIATION_ROUNDS):
            if run.is_over:
                break
    return reason

"""The run under a user's models, whose answer must pass the last check and may be taken back."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from mwsdsp.blocks import Block, Mask
from mwsdsp.config import Config
from mwsdsp.engine.run import Incumbent, Run
from mwsdsp.errors import NoSolutionError, SolverError
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.signals import signal_scope
from mwsdsp.user_models.last_check.confirmation import Confirmation, confirm
from mwsdsp.user_models.model_calls import await_model_call
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.problem_reading import infeasibility_error
from mwsdsp.user_models.search.for_proofs import alternate_allowed_sides, offer_allowed_rows

#: Reading and checking may overrun a time limit by this share of it, plus these seconds.
OVERRUN_SHARE = 0.1
OVERRUN_SECONDS = 1.5

#: The seconds that one last check may take, also in a run with no time limit.
MAX_CHECK_SECONDS = 120.0

#: After Ctrl-C or SIGTERM, the last check may go on for these seconds.
SIGNALLED_SECONDS = 2.0


def find_latest_end(config: Config, started: float) -> float:
    """Return the moment by which reading or checking the models must end."""
    limit = (config.time_limit or math.inf) * (1 + OVERRUN_SHARE)
    return max(started + limit, time.monotonic()) + OVERRUN_SECONDS


class ModelledRun(Run):
    """A run that remembers its earlier answers, in case the user's models reject a later one."""

    def __init__(self, *arguments: Any) -> None:
        """The ``arguments`` are those of `Run`."""
        super().__init__(*arguments)
        # The answers that were replaced, each with whether it was a solution.
        self._history: list[tuple[Incumbent, bool]] = []
        self._confirmed: Incumbent | None = None

    @property
    def calls_user_code(self) -> bool:
        """Always true, since the models are functions or files of the user's."""
        return True

    def is_confirmed(self, answer: Incumbent) -> bool:
        """Return whether this very ``answer`` has passed the last check. No checkpoint has."""
        return answer is self._confirmed

    def search_core(self, pricing: PricingProblem) -> list[Block] | None:
        """Return good blocks that keep the pricing model, if there is one."""
        problem = as_modelled(self.problem)
        if problem.allows_every_block:
            return None
        return alternate_allowed_sides(self, pricing, problem.user_model.each)

    def choose_rows(self, sets: Mask, target: float, source: str) -> float:
        """Offer rows for these column sets that keep the models, and return a bound on all such rows."""
        return offer_allowed_rows(self, sets, target, source)

    def find_accepted_answer(self) -> Incumbent:
        """Return the best answer that the last check does not reject. What it rejects stays barred."""
        if self.is_infeasible:
            raise infeasibility_error(self.config, self.problem.k)
        while True:
            answer = self.answer
            check = self._check(answer)
            if not self.has_solution and (check.faults or check.warnings):
                raise self._no_solution_error()
            if not check.faults:
                break
            if not answer.blocks and self.problem.allows_empty:
                raise SolverError(f"the solution failed its final check: {'; '.join(check.faults)}")
            self.warn(f"an answer failed the last check and was dropped: {check.faults[0]}")
            rejected_keys = {block.key for block in check.rejected}
            rejected = [block for block in answer.blocks if self.problem.lift(block).key in rejected_keys]
            self.problem = as_modelled(self.problem).barring(rejected, answer.blocks)
            self._retract(rejected)
        for warning in check.warnings:
            self.warn(warning)
        if not check.warnings:
            self._confirmed = answer
        return answer

    def _check(self, answer: Incumbent) -> Confirmation:
        """Hold the ``answer`` against the user's own models."""
        problem = as_modelled(self.problem)
        latest_end = find_latest_end(self.config, self.started)
        deadline = Deadline(min(latest_end, time.monotonic() + MAX_CHECK_SECONDS))
        blocks = [problem.lift(block) for block in answer.blocks]
        objective = problem.in_user_units(answer.value)
        check = partial(confirm, problem.models, blocks, objective, deadline, self.solvers.mip.name)
        with signal_scope() as signals:
            try:
                return await_model_call(check, deadline, _stop_after_signal(signals, deadline))
            except TimeoutError:
                return Confirmation.undecided(self.config.user_models.values())

    def _no_solution_error(self) -> NoSolutionError:
        names = " and ".join(self.config.user_models.values())
        message = f"the run ended with no answer that meets {names}, and did not prove that there is none"
        return NoSolutionError("; ".join([message, *self.warnings[-1:]]))

    def _replace_incumbent(self, incumbent: Incumbent) -> None:
        self._history.append((Incumbent(self.solution, self.objective, self.bonus), self.has_solution))
        super()._replace_incumbent(incumbent)

    def _retract(self, rejected: list[Block]) -> None:
        """Go back to the best answer before this one that has none of the ``rejected`` blocks."""
        with self.lock:
            retracted = self.solution
            rejected_keys = {block.key for block in rejected}
            while self.solution is retracted or any(block.key in rejected_keys for block in self.solution):
                incumbent, self.has_solution = self._history.pop()
                self.solution, self.objective, self.bonus = incumbent
        if rejected:
            self.offer([block for block in retracted if block.key not in rejected_keys], "check")


def _stop_after_signal(signals: list[int], deadline: Deadline) -> Callable[[], None]:
    """Return a function to call from time to time. It stops the ``deadline`` soon after a signal."""
    give_up = math.inf

    def listen() -> None:
        nonlocal give_up
        if signals:
            give_up = min(give_up, time.monotonic() + SIGNALLED_SECONDS)
        if time.monotonic() >= give_up:
            deadline.stop.set()

    return listen
